"""Every example in the README and the docs runs, and every link leads somewhere."""

import contextlib
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from rankmend.lowrank.methods import METHODS
from rankmend.spec import InputSpec, Spec
from rankmend_service.settings import Settings
from tests.serving import clean_environment, free_port

CHECKOUT = Path(__file__).parents[1]
PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def examples(page, language):
    return "".join(code for name, code in BLOCK.findall(page.read_text()) if name == language)


@pytest.mark.parametrize(
    ("page", "language"),
    [(page, language) for page in PAGES for language in ("sh", "python") if examples(page, language)],
    ids=lambda value: getattr(value, "name", value),
)
def test_examples_run(page, language, plain_server, tmp_path):
    ports = {"8000": plain_server.port, "8001": free_port(), "8786": free_port()}
    code = re.sub(rf"\b({'|'.join(ports)})\b", lambda port: str(ports[port[0]]), examples(page, language))
    command = ["bash", "-exo", "pipefail", "-c"] if language == "sh" else [sys.executable, "-c"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = clean_environment() | {"PATH": path, "no_proxy": "127.0.0.1"}
    with (tmp_path / "output").open("w") as output:
        process = subprocess.Popen(
            [*command, code], cwd=tmp_path, env=environment, stdout=output, stderr=output, start_new_session=True
        )
    try:
        assert process.wait(150) == 0, (tmp_path / "output").read_text()[-3000:]
    finally:
        # Some examples leave servers running.
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_no_example_escapes_by_its_language():
    languages = {name for page in PAGES for name, _ in BLOCK.findall(page.read_text())}
    assert languages <= {"sh", "python", "console", "text"}


def test_links_lead_somewhere():
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)$", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("reference/spec.md", [*Spec.model_fields]),
        ("reference/files.md", [*InputSpec.model_fields]),
        ("reference/settings.md", [name.upper() for name in Settings.model_fields]),
        (
            "methods/choosing.md",
            [*METHODS, *(name for method in METHODS.values() for name in method.options.model_fields)],
        ),
    ],
)
def test_every_field_is_documented(page, names):
    text = (CHECKOUT / "docs" / page).read_text()
    assert [name for name in names if f"`{name}`" not in text] == []


def test_every_page_can_be_reached():
    linked = {
        (page.parent / name).resolve() for page in PAGES for name in re.findall(r"\]\(([^)#]+)", page.read_text())
    }
    assert [page for page in PAGES[1:] if page.resolve() not in linked] == []

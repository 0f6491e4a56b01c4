"""Installed outside the checkout, the service migrates itself and runs a job."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from rankmend.kernels.compiler import FINGERPRINT
from rankmend.kernels.posterior import update_lines
from tests.planted import GAPPY, TABLE, error

pytestmark = pytest.mark.slow
CHECKOUT = Path(__file__).parents[2]


def run(*command, **options):
    subprocess.run([str(part) for part in command], check=True, capture_output=True, **options)


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed(source, tmp_path, launch):
    copy, target = tmp_path / "copy", tmp_path / "installed"
    for name in ("core", "service", "alembic"):
        shutil.copytree(CHECKOUT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, copy)
    pip, offline = [sys.executable, "-m", "pip"], ["--no-deps", "--no-build-isolation", "--no-index"]
    if source == "wheel":
        run(*pip, "wheel", *offline, "--wheel-dir", tmp_path, copy)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        identity = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
            run("git", *command, cwd=copy)
        requirement = f"git+{copy.as_uri()}"
    # The dependencies are borrowed from this environment, but not its editable link to the checkout.
    run(sys.executable, "-m", "venv", "--without-pip", target)
    run(*pip, "install", *offline, "--ignore-installed", "--prefix", target, requirement)
    packages = next(target.glob("lib/*/site-packages"))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    script = target / "bin" / "rankmend"
    script.write_text(f"#!{target}/bin/python\n" + script.read_text().partition("\n")[2])
    shutil.rmtree(copy)
    # So are the compiled kernels, which are valid for source files with the same times.
    for kernel in (CHECKOUT / "core/rankmend/kernels").glob("*.py"):
        shutil.copystat(kernel, packages / "rankmend/kernels" / kernel.name)
    (cache := packages / "rankmend/kernels/__pycache__").mkdir(exist_ok=True)
    for compiled in Path(update_lines.stats.cache_path).glob(f"*{FINGERPRINT}*.nb[ic]"):
        shutil.copy(compiled, cache)

    assert (packages / "rankmend_service/migrations/env.py").exists()
    server = launch(command=str(script))
    assert error(server.matrix(server.solve(observations=GAPPY)), TABLE) < 1e-5

"""Installed outside the checkout, the service migrates itself and runs a job."""

import shutil

import pytest

from tests.installing import CHECKOUT, OFFLINE, PIP, install, run
from tests.planted import GAPPY, TABLE, error

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed(source, tmp_path, launch):
    copy, target = tmp_path / "copy", tmp_path / "installed"
    for name in ("core", "service", "alembic"):
        shutil.copytree(CHECKOUT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(CHECKOUT / name, copy)
    if source == "wheel":
        run(*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, copy)
        requirement = next(tmp_path.glob("*.whl"))
    else:
        identity = ["-c", "user.name=Test", "-c", "user.email=test@example.invalid"]
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy"]):
            run("git", *command, cwd=copy)
        requirement = f"git+{copy.as_uri()}"
    packages = install(requirement, target)
    shutil.rmtree(copy)

    assert (packages / "rankmend_service/migrations/env.py").exists()
    server = launch(command=str(target / "bin/rankmend"))
    assert error(server.matrix(server.solve(observations=GAPPY)), TABLE) < 1e-5

"""Schemathesis finds no server error and no answer that the OpenAPI document does not describe."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.planted import GAPPY

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def fuzz(server, folder, configuration, *arguments):
    (folder / "schemathesis.toml").write_text(configuration)
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{server.url}/openapi.json", "--checks", CHECKS]
    command += ["--seed", "1", "--max-examples", "15", "--generation-database", "none", *arguments]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=240)
    assert run.returncode == 0, run.stdout[-6000:]


@pytest.mark.slow
def test_schemathesis(launch, tmp_path):
    # With no workers, the jobs that it makes up stay queued, however endless their specs.
    solving = launch()
    job = solving.solve(observations=GAPPY)
    solving.kill()
    solving.settings["workers"] = 0
    server = solving.start()
    phases = "--phases", "examples,coverage,fuzzing"
    fuzz(server, tmp_path, f'[parameters]\n"path.id" = "{job["id"]}"\n', "--exclude-method", "DELETE", *phases)
    fuzz(server, tmp_path, "", "--include-path-regex", "{id}", "--phases", "fuzzing", "--max-examples", "3")
    assert '"level": "error"' not in server.log()

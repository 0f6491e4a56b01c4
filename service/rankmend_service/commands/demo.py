"""`demo`: a temporary service, an example sent through HTTP, and the error against the truth."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from rankmend_service.client import Client
from rankmend_service.commands.terminal import Bar
from rankmend_service.errors import Unreachable
from rankmend_service.examples import EXAMPLES

_START_SECONDS = 300


@contextlib.contextmanager
def _temporary_service(folder: Path) -> Iterator[str]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    # The user's own database, storage and keys must stay out of it.
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith("RANKMEND_")}
    # -P keeps the working folder off the import path.
    command = [sys.executable, "-Pm", "rankmend_service", "serve", "--port", str(port), "--data-dir", str(folder)]
    with (folder / "log").open("w") as log, subprocess.Popen(command, env=environment, stderr=log) as service:
        try:
            url, deadline = f"http://127.0.0.1:{port}", time.monotonic() + _START_SECONDS
            while not _is_ready(url):
                if service.poll() is not None or time.monotonic() > deadline:
                    raise Unreachable(f"the temporary service did not start: {(folder / 'log').read_text()[-300:]}")
                time.sleep(0.1)
            yield url
        finally:
            service.terminate()


def _is_ready(url: str) -> bool:
    try:
        return httpx.get(f"{url}/readyz", trust_env=False).is_success
    except httpx.TransportError:
        return False


def demo(name: str) -> dict[str, Any]:
    example = EXAMPLES[name]()
    with Bar() as bar, tempfile.TemporaryDirectory() as temporary:
        bar.show("Starting a temporary service")
        folder, paths = Path(temporary), dict[str, Any]()
        for field, (file_name, content) in example.files.items():
            paths[field] = folder / file_name
            paths[field].write_bytes(content)
        with _temporary_service(folder) as url, Client(url) as client:
            job = client.wait(client.submit(**paths, **example.spec, on_upload=bar.uploading)["id"], bar.job)
            # Land has no true value.
            known = ~np.isnan(example.truth)
            errors = (client.result(job["id"]).matrix() - example.truth)[known]
    return {
        "example": f"{example.title}. {example.summary}",
        "input": job["input"],
        "result": job["result"],
        "rmse": float(np.sqrt(np.mean(np.abs(errors) ** 2))),
        "relative_error": float(np.linalg.norm(errors) / np.linalg.norm(example.truth[known])),
    }

"""A real `rankmend serve` process on loopback, for tests and benchmarks."""

import base64
import contextlib
import http.server
import io
import json
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import httpx
import numpy as np
import psutil
import scipy.sparse

from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.records import Records
from rankmend_service.jobs.shares import Shares

RANKMEND = str(Path(sys.executable).with_name("rankmend"))
ENDLESS = {"rank": 3, "tolerance": 0, "max_iterations": 10**8, "holdout": False}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def clean_environment(**settings):
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("RANKMEND_")}
    # Or an S3 client that lacks a setting would ask the cloud's metadata address for it.
    inherited["AWS_EC2_METADATA_DISABLED"] = "true"
    return inherited | {f"RANKMEND_{name.upper()}": str(value) for name, value in settings.items() if value is not None}


def until(condition, seconds=30, what="the condition"):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{what} did not come about in {seconds} s"
        time.sleep(0.02)
    return value


def alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def as_file(value):
    if isinstance(value, bytes):
        return "upload", value
    content = io.BytesIO()
    (scipy.sparse.save_npz if scipy.sparse.issparse(value) else np.save)(content, value)
    return "upload", content.getvalue()


class Server:
    def __init__(self, folder, command=RANKMEND, environment=None, **settings):
        self.folder, self.command, self.settings = Path(folder), command, settings
        self.environment = environment or {}
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data, self.port, self.process = self.folder / "data", free_port(), None
        self.url = f"http://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
        self.http.close()

    def start(self, wait=True):
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(
                [self.command, "serve", "--port", str(self.port), "--data-dir", str(self.data)],
                env=clean_environment(**self.settings) | self.environment,
                cwd=self.folder, stdout=log, stderr=log, start_new_session=True,
            )  # fmt: skip
        if wait:
            try:
                until(self.ready, 150, "readiness")
            except BaseException:
                self.kill()
                raise
        return self

    def ready(self, path="/readyz"):
        assert self.process.poll() is None, self.log()
        with contextlib.suppress(httpx.TransportError):
            return self.http.get(path).is_success

    def kill(self):
        """The service and everything that it started."""
        if self.process:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self.process = None

    def family(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def busy_solver(self):
        """The descendant that is burning processor time."""

        def find():
            with contextlib.suppress(psutil.NoSuchProcess):
                before = {child: child.cpu_times().user for child in self.family()}
                time.sleep(0.2)
                return next((child for child, used in before.items() if child.cpu_times().user > used + 0.04), None)

        return until(find, what="a busy solver")

    def log(self):
        return (self.folder / "log").read_text()

    def files(self):
        """Stored inputs, checkpoints and spooled uploads."""
        return [path for name in ("storage", "uploads") for path in (self.data / name).rglob("*") if path.is_file()]

    def post(self, spec=None, headers=None, path="/v1/jobs", **fields):
        files = {name: as_file(value) for name, value in fields.items()}
        return self.http.post(path, data={"spec": json.dumps(spec or {})}, files=files, headers=headers)

    def submit(self, spec=None, **fields):
        response = self.post(spec, **fields)
        assert response.status_code == 202, response.text
        return response.json()

    def get(self, job, path="", **parameters):
        return self.http.get(f"/v1/jobs/{job['id']}{path}", params=parameters)

    def act(self, job, action, **body):
        return self.http.post(f"/v1/jobs/{job['id']}/{action}", json=body)

    def state(self, job):
        return self.get(job).raise_for_status().json()

    def running(self, job):
        """The job, once it has reported progress."""
        return until(
            lambda: (now := self.state(job))["status"] == "running" and now["progress"] and now, 60, "progress"
        )

    def wait(self, job, seconds=60):
        response = self.http.get(f"/v1/jobs/{job['id']}", headers={"Prefer": f"wait={seconds}"}, timeout=seconds + 10)
        return response.raise_for_status().json()

    def solve(self, spec=None, **fields):
        job = self.wait(self.submit(spec, **fields))
        assert job["status"] == "succeeded", job
        return job

    def matrix(self, job, **parameters):
        return np.load(io.BytesIO(self.get(job, "/matrix", format="npy", **parameters).raise_for_status().content))


def refusal(response, status):
    """The problem's detail."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]


def records_of(database):
    return Records(database, Shares(1000), Outbox(database))


class Receiver(http.server.ThreadingHTTPServer):
    """Takes webhooks on loopback. `answers` gives a path's statuses, the last for ever; None is no answer at all."""

    SECRET = "whsec_" + base64.b64encode(b"an example secret, and no real one").decode()
    daemon_threads, request_queue_size = True, 128

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Receiving)
        self.host, self.answers, self.calls, self.closing = f"127.0.0.1:{self.server_port}", {}, [], threading.Event()
        self.settings = {"webhook_hosts": self.host, "webhook_secret": self.SECRET}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()

    def url(self, path):
        return f"http://{self.host}{path}"

    def at(self, path):
        """(headers, body, status) of each call."""
        return [call[1:] for call in self.calls if call[0] == path]


class _Receiving(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        body, answers = self.rfile.read(int(self.headers["Content-Length"])), self.server.answers.get(self.path, [204])
        status = answers.pop(0) if len(answers) > 1 else answers[0]
        self.server.calls.append((self.path, dict(self.headers), body, status))
        if status is None:
            self.server.closing.wait()
            return
        with contextlib.suppress(OSError):
            self.send_response(status)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    def log_message(self, *_):
        pass

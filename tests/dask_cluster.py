"""A real `dask scheduler` and `dask worker`s on loopback, for tests and benchmarks."""

import subprocess
import sys
from pathlib import Path

import distributed

from tests.serving import clean_environment, free_port


class DaskCluster:
    def __init__(self, folder):
        self.folder, self.port, self.scheduler, self.workers = Path(folder), free_port(), None, {}
        self.address = f"tcp://127.0.0.1:{self.port}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in filter(None, [*self.workers.values(), self.scheduler]):
            process.kill()
            process.wait()

    def _start(self, *arguments, **environment):
        command = [Path(sys.executable).with_name("dask"), *arguments, "--host", "127.0.0.1", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        with (self.folder / "dask.log").open("a") as log:
            return subprocess.Popen(
                command, env=clean_environment() | environment, cwd=self.folder, stdout=log, stderr=log
            )

    def start_scheduler(self):
        self.scheduler = self._start("scheduler", "--port", str(self.port))

    def add_worker(self, name, **environment):
        arguments = ["--nthreads", "1", "--no-nanny", "--name", name, "--local-directory", str(self.folder)]
        self.workers[name] = self._start("worker", self.address, *arguments, **environment)

    def client(self, workers):
        client = distributed.Client(self.address, set_as_default=False)
        client.wait_for_workers(workers, timeout=60)
        return client

"""A Postgres of the tests' own, which listens only on a socket in its temporary folder."""

import contextlib
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.daemons import IS_ROOT, require

# It refuses to run as root.
_OWNER = "nobody" if IS_ROOT else None


class Postgres:
    def __init__(self, folder):
        self.folder, self.data = Path(folder), Path(folder, "data")
        self.programs = Path(require("pg_ctl")).parent

    def url(self, database="postgres"):
        return f"postgresql://postgres@/{database}?host={self.folder}"

    def create(self):
        if _OWNER:
            shutil.chown(self.folder, _OWNER)
        self._run("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")

    def start(self):
        options = f"-c listen_addresses= -k {self.folder} -p 5432"
        self._run("pg_ctl", "start", "--wait", "--log", str(self.folder / "log"), "--options", options)

    def crash(self):
        """Stop with no checkpoint, so that the next start must recover."""
        if (self.data / "postmaster.pid").exists():
            self._run("pg_ctl", "stop", "--mode=immediate")

    def _run(self, program, *arguments):
        command = [self.programs / program, *arguments, "--pgdata", self.data]
        done = subprocess.run(command, user=_OWNER, cwd=self.folder, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr


@contextlib.contextmanager
def running_postgres():
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(folder)
        server.create()
        server.start()
        try:
            yield server
        finally:
            server.crash()

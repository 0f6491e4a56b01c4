"""Real nginx and PgBouncer on loopback. Run as a program, it installs them, Postgres and Firefox, where it can."""

import contextlib
import glob
import os
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.serving import free_port, until

PACKAGES = {"nginx": "nginx-light", "pgbouncer": "pgbouncer", "pg_ctl": "postgresql", "firefox-esr": "firefox-esr"}
IS_ROOT = hasattr(os, "geteuid") and os.geteuid() == 0

_NGINX = """
daemon off;
master_process off;
pid nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path body; proxy_temp_path proxy;
    fastcgi_temp_path fastcgi; scgi_temp_path scgi; uwsgi_temp_path uwsgi;
    server {{
        listen 127.0.0.1:{port};
        {locations}
    }}
}}
"""
# One server connection for all clients, so that whatever one leaves on it meets the next.
_PGBOUNCER = """
[databases]
{name} = host={host} port={server_port} dbname={database} user={server_user}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
default_pool_size = 1
"""


def find(name):
    """On the path, or where Debian keeps a server's programs."""
    folders = ["/usr/sbin", *sorted(glob.glob("/usr/lib/postgresql/*/bin"), reverse=True)]
    return shutil.which(name) or shutil.which(name, path=os.pathsep.join(folders))


def require(name):
    if not find(name):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed (Debian: {PACKAGES[name]})")
    return find(name)


@contextlib.contextmanager
def _running(name, arguments, files, port):
    program = require(name)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        for file_name, text in files.items():
            Path(folder, file_name).write_text(text)
        with subprocess.Popen([program, *arguments], cwd=folder) as process:
            try:
                until(lambda: process.poll() is not None or _listens(port))
                assert process.poll() is None, f"{name} did not start"
                yield port
            finally:
                process.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def nginx(port, locations):
    files = {"nginx.conf": _NGINX.format(port=port, locations=locations)}
    return _running("nginx", ["-p", ".", "-c", "nginx.conf", "-e", "stderr"], files, port)


def pgbouncer(server, name, user, password):
    """Pools the database at the URL `server`, as `name`. Gives its port."""
    port = free_port()
    settings = _PGBOUNCER.format(
        name=name, host=server.host or server.query["host"], server_port=server.port or 5432,
        database=server.database, server_user=server.username, port=port,
    )  # fmt: skip
    files = {"pgbouncer.ini": settings, "users": f'"{user}" "{password}"\n'}
    # It refuses to run as root, and must be able to enter the folder of the server's socket.
    owner = ["-u", Path(server.query["host"], ".s.PGSQL.5432").owner()] if IS_ROOT else []
    return _running("pgbouncer", [*owner, "pgbouncer.ini"], files, port)


if __name__ == "__main__":
    missing = [package for name, package in PACKAGES.items() if not find(name)]
    if missing and IS_ROOT and os.path.exists("/etc/debian_version"):
        subprocess.run(["apt-get", "update", "-qq"], check=False)
        command = ["apt-get", "install", "-qq", "--no-install-recommends", *missing]
        subprocess.run(command, env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"}, check=False)

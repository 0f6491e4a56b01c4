"""Solvers and readers start, whatever lies in the working folder and whatever happens to the temporary one."""

import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

from rankmend_service.execution.processes import Child
from rankmend_service.jobs.spool import Spool
from tests.planted import GAPPY, TABLE, error, low_rank, observe
from tests.serving import ENDLESS, Server, alive, refusal, until

NOISY = observe(low_rank((200, 150), 3), noise=0.05)[0]
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="tests the fork server, and changes a process's limits")


def among_scripts(folder, **settings):
    for name in ("random", "signal", "numpy"):
        (folder / f"{name}.py").write_text("open('imported', 'w')\nraise SystemExit")
    return Server(folder, **settings)


@pytest.fixture(scope="module")
def forking(tmp_path_factory):
    # A socket's path must be short.
    with (
        tempfile.TemporaryDirectory() as temporary,
        among_scripts(tmp_path_factory.mktemp("forking"), environment={"TMPDIR": temporary}) as server,
    ):
        yield server


def kill_children(server):
    """The solvers and readers, but not the fork server."""
    children = [child for child in server.family() if child.ppid() != server.process.pid]
    for child in children:
        child.kill()
    until(lambda: not any(map(alive, children)))


def test_nothing_is_imported_from_the_working_folder(forking):
    forking.solve(observations=GAPPY)
    assert not (forking.folder / "imported").exists()


@pytest.mark.parametrize("method", ["auto", "spawn"])
@pytest.mark.parametrize("before", [None, ""])
def test_starting_a_child_leaves_the_environment_of_its_host_alone(method, before, monkeypatch):
    monkeypatch.delenv("PYTHONSAFEPATH", raising=False)
    if before is not None:
        monkeypatch.setenv("PYTHONSAFEPATH", before)
    environment, child = dict(os.environ), Child(None, method)
    try:
        assert child.call(os.getenv, "PYTHONSAFEPATH") == "1"
    finally:
        child.close()
    assert os.environ == environment


def test_the_fork_server_is_replaced_when_its_socket_is_cleaned_away(forking):
    running = forking.running(forking.submit(ENDLESS, observations=NOISY))
    busy = forking.busy_solver()
    (folder,) = Path(forking.environment["TMPDIR"]).glob("pymp-*")
    shutil.rmtree(folder)
    idle = [child for child in forking.family() if child.ppid() != forking.process.pid and child != busy]
    for child in idle:
        child.kill()
    # A process shows as dead before its last thread has let go of its pipes.
    until(lambda: not any(alive(child) or len(list(Path(f"/proc/{child.pid}").glob("task/*"))) > 1 for child in idle))
    assert forking.solve(observations=GAPPY)["attempts"] == 1
    assert alive(busy) and [forking.state(running)[name] for name in ("status", "attempts")] == ["running", 1]
    forking.act(running, "cancel")
    until(lambda: not alive(busy))


def test_a_service_that_can_start_no_process_says_so_and_recovers(forking):
    forking.solve(observations=GAPPY)
    api = psutil.Process(forking.process.pid)
    usual = api.rlimit(resource.RLIMIT_NOFILE)
    # With no descriptors to spare it can make no pipe. The open connection still serves.
    api.rlimit(resource.RLIMIT_NOFILE, (3, usual[1]))
    try:
        kill_children(forking)
        until(lambda: "A solver process did not start" in forking.log())
        refusal(forking.http.get("/readyz"), 503)
    finally:
        api.rlimit(resource.RLIMIT_NOFILE, usual)
    until(forking.ready)
    assert forking.solve(observations=GAPPY)["attempts"] == 1


@pytest.mark.slow
def test_spawned_children_solve_stop_and_end_with_the_service(tmp_path):
    with among_scripts(tmp_path, start_method="spawn") as server:
        assert error(server.matrix(server.solve(observations=GAPPY)), TABLE) < 1e-5
        job = server.running(server.submit(ENDLESS, observations=NOISY))
        solver = server.busy_solver()
        assert "spawn_main" in " ".join(solver.cmdline())
        server.act(job, "cancel")
        until(lambda: not alive(solver))
        family = server.family()
        server.process.kill()
        until(lambda: not any(map(alive, family)), what="the end of every child")
    assert not (tmp_path / "imported").exists()


def test_only_a_closed_services_uploads_count_as_abandoned(tmp_path):
    first, second = Spool(tmp_path / "uploads"), Spool(tmp_path / "uploads")
    (upload := first.new()).mkdir()
    assert list(second.abandoned()) == []
    first.close()
    assert list(second.abandoned()) == [[upload.name]]
    second.close()
    assert {path.name for path in tmp_path.rglob("*")} == {"uploads", "locks"}


def test_a_child_logs_json_without_aiohttps_second_report_of_a_hang_up(tmp_path):
    (tmp_path / "script.py").write_text("""
import asyncio
from aiohttp import ClientConnectionResetError
from rankmend_service.execution.processes import Child

async def write_bytes(error):
    raise error

async def forget():
    for error in (ClientConnectionResetError("harmless"), ValueError("news")):
        asyncio.create_task(write_bytes(error))
    await asyncio.sleep(0)

def work():
    import rankmend_service.s3
    asyncio.run(forget())

if __name__ == "__main__":
    Child(None, "spawn").call(work)
""")
    log = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=True).stderr
    assert [json.loads(line)["exception"].splitlines()[-1] for line in log.splitlines()] == ["ValueError: news"]

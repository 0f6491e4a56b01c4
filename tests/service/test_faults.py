"""A job answered with 202 ends in a result or a clear error, and publishes at most once, whatever is killed."""

import contextlib
import os
import resource
import signal
import socket
import sqlite3
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
import scipy.sparse

from rankmend_service.execution.processes import Child, ChildStopped
from tests.planted import GAPPY, TABLE, error, low_rank, observe
from tests.postgres import running_postgres
from tests.serving import ENDLESS, alive, refusal, until

TRUTH = low_rank((200, 150), 3)
NOISY = observe(TRUTH, noise=0.05)[0]


def test_kill_of_the_service_in_mid_solve_and_mid_upload(launch, database_url):
    server = launch(database_url=database_url, lease_seconds=2, checkpoint_seconds=0.3)
    finished = server.solve(observations=GAPPY)
    long = server.running(server.submit(ENDLESS | {"time_limit": 3}, observations=NOISY))
    queued = [server.submit({"max_iterations": 9999}, observations=k * GAPPY) for k in (1, 2, 3)]
    until(lambda: any(path.name == "checkpoint" for path in server.files()), what="a checkpoint")
    first_steps = server.get(long, "/trace").json()["seconds"][:3]
    family = server.family()
    with socket.create_connection(("127.0.0.1", server.port)) as upload:
        upload.sendall(b"POST /v1/jobs HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n")
        upload.sendall(b"Content-Length: 9000000\r\n\r\n" + b" " * 3_000_000)
        until(lambda: any(path.name == "body" for path in server.files()), what="the spooled upload")
        server.process.kill()
    until(lambda: not any(map(alive, family)), 10, "the end of every child")
    server.start()
    long = server.wait(long)
    assert (long["status"], long["attempts"]) == ("succeeded", 2) and error(server.matrix(long), TRUTH) < 0.02
    assert server.get(long, "/trace").json()["seconds"][:3] == first_steps, "the retry did not resume"
    for k, job in [(1, finished), *enumerate(queued, 1)]:
        assert error(server.matrix(server.wait(job)), k * TABLE) < 1e-5
    until(lambda: {path.name for path in server.files()} == {job["id"] for job in (finished, long, *queued)})


@pytest.mark.slow
def test_killed_solvers_and_exhausted_memory(launch, database_url):
    server = launch(database_url=database_url, job_memory_bytes="400MB")
    survivor = server.running(server.submit(ENDLESS | {"time_limit": 1.5}, observations=NOISY))
    server.busy_solver().kill()
    assert [server.wait(survivor)[name] for name in ("status", "attempts")] == ["succeeded", 2]

    doomed = server.submit(ENDLESS, observations=NOISY)
    for attempt in (1, 2, 3):
        until(lambda attempt=attempt: server.running(doomed)["attempts"] == attempt)
        server.busy_solver().kill()
    failure = server.wait(doomed)["error"]
    assert failure["code"] == "attempts_exhausted" and "SIGKILL" in failure["message"]

    lines = np.arange(400_000)
    greedy = server.wait(
        server.submit({"rank": 100}, observations=scipy.sparse.coo_array((np.sin(lines), (lines, lines))))
    )
    assert (greedy["error"]["code"], greedy["attempts"]) == ("out_of_memory", 1)
    assert 'rankmend_jobs_failed_total{code="out_of_memory"} 1' in server.http.get("/metrics").text

    for child in (family := server.family()):
        with contextlib.suppress(psutil.NoSuchProcess):
            child.kill()
    until(lambda: not any(map(alive, family)))
    time.sleep(0.2)
    server.solve(observations=GAPPY)


@pytest.mark.slow
def test_a_paused_supervisor_cannot_publish_after_a_takeover(launch, database_url, tmp_path):
    shared = {"database_url": database_url or f"sqlite:///{tmp_path}/shared.db", "storage_url": tmp_path / "storage"}
    first = launch(lease_seconds=2, **shared)
    job = first.running(first.submit(ENDLESS | {"time_limit": 2}, observations=NOISY))
    # Just after a progress report, so that the pause does not catch SQLite's one write lock held.
    until(lambda: first.state(job)["progress"] != job["progress"])
    while True:
        first.process.send_signal(signal.SIGSTOP)
        if database_url or _can_write(tmp_path / "shared.db"):
            break
        first.process.send_signal(signal.SIGCONT)
    second = launch(lease_seconds=2, **shared)
    done = second.wait(job)
    assert (done["status"], done["attempts"]) == ("succeeded", 2)
    first.process.send_signal(signal.SIGCONT)
    second.kill()
    first.solve({"max_iterations": 9999}, observations=GAPPY)
    assert first.state(job) == done
    assert sum(job["id"] in line and "succeeded" in line for line in (first.log() + second.log()).splitlines()) == 1


def _can_write(path):
    with (
        contextlib.suppress(sqlite3.OperationalError),
        contextlib.closing(sqlite3.connect(path, timeout=0.2)) as database,
    ):
        return database.execute("BEGIN IMMEDIATE")


@pytest.mark.slow
def test_sigterm_hands_jobs_back_without_using_an_attempt(launch, database_url):
    server = launch(database_url=database_url, lease_seconds=600)
    job = server.running(server.submit(ENDLESS, observations=NOISY))
    family = server.family()
    os.killpg(server.process.pid, signal.SIGTERM)
    assert server.process.wait(20) == 0
    until(lambda: not any(map(alive, family)), 10, "the end of every child")
    assert server.start().running(job)["attempts"] == 1


def test_cancel_and_delete_racing_the_finish(server):
    def race(index):
        job = server.submit({"rank": 1}, observations=GAPPY)
        time.sleep(index % 10 * 0.01)
        if index % 2:
            assert server.http.delete(job["links"]["self"]).status_code == 204
            return job, None
        return job, server.act(job, "cancel").json()["status"]

    with ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(race, range(60)))
    server.solve(observations=GAPPY)
    for job, status in outcomes:
        assert server.get(job, "/matrix").status_code == {None: 404, "cancelled": 409, "succeeded": 200}[status]
        assert (server.data / "storage" / "inputs" / job["id"]).exists() == bool(status)


def test_a_child_inside_native_code_is_killed_when_told_to_stop():
    child, stop = Child(None), threading.Event()
    process = psutil.Process(child.call(os.getpid))
    stop.set()
    with pytest.raises(ChildStopped):
        child.call(pow, 7, 10**10, stop=stop)
    assert not alive(process) and child.call(pow, 2, 3) == 8
    child.close()


@pytest.mark.skipif(sys.platform != "linux", reason="changes the limits of running processes")
def test_full_or_unwritable_storage_loses_nothing(launch, database_url):
    server = launch(database_url=database_url)
    kept, inputs = server.solve(observations=GAPPY), server.data / "storage" / "inputs"
    api, large = psutil.Process(server.process.pid), np.ones((600, 600))
    for processes in (server.family(), [api]):
        for process in processes:
            process.rlimit(resource.RLIMIT_FSIZE, (1 << 20, resource.RLIM_INFINITY))
        assert "storage is full" in refusal(server.post(observations=large), 503)
        assert [path.name for path in server.files()] == [kept["id"]]
    for process in (api, *server.family()):
        process.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)

    inputs.rename(inputs.with_name("aside"))
    inputs.touch()
    assert "storage" in refusal(server.http.get("/readyz"), 503)
    refusal(server.post(observations=GAPPY), 503)
    assert error(server.matrix(kept), TABLE) < 1e-5
    inputs.unlink()
    inputs.with_name("aside").rename(inputs)
    assert server.ready() and server.solve(observations=large)


@pytest.mark.slow
def test_postgres_restarted_under_load(launch):
    with running_postgres() as postgres:
        server = launch(database_url=postgres.url(), lease_seconds=3)
        long = server.running(server.submit(ENDLESS | {"time_limit": 2}, observations=NOISY))

        def send(k):
            def accepted():
                response = server.post({}, {"Idempotency-Key": str(k)}, observations=k * GAPPY)
                assert response.status_code in (202, 503), response.text
                return response.is_success and response.json()

            return until(accepted, 60, "acceptance")

        stopped = threading.Event()

        def straddling():
            """Admitted while the database is up, and stored while it is down."""
            yield b'{"observations": '
            stopped.wait(30)
            yield b"[[1, 2], [2, 4]]}"

        with ThreadPoolExecutor(4) as pool:
            json_type = {"Content-Type": "application/json"}
            doomed = pool.submit(server.http.post, "/v1/jobs", content=straddling(), headers=json_type)
            sent = pool.map(send, range(1, 41))
            time.sleep(0.2)
            postgres.crash()
            assert "database" in refusal(server.http.get("/readyz"), 503) and server.ready("/healthz")
            stopped.set()
            assert "database" in refusal(doomed.result(), 503)
            time.sleep(2)
            postgres.start()
            jobs = list(sent)
        assert server.wait(long)["status"] == "succeeded"
        for k, job in enumerate(jobs, 1):
            assert error(server.matrix(server.wait(job)), k * TABLE) < 1e-5
        assert len(server.http.get("/v1/jobs?limit=100").json()["jobs"]) == 41
        until(lambda: len(server.files()) == 41, what="the removal of unused inputs")

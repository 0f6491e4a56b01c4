"""Keys share the queue, the lanes and the storage; and downloads hold up no upload."""

import contextlib
import os
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from rankmend import Spec
from rankmend.io.inputs.assembly import assemble
from rankmend_service.execution.orders import STOPPED, Solved
from rankmend_service.execution.readers import READERS
from rankmend_service.jobs import supervisor
from rankmend_service.jobs.costs import is_quick
from rankmend_service.jobs.database import Database
from rankmend_service.jobs.hints import Hints
from rankmend_service.jobs.leases import Leases
from rankmend_service.jobs.outage import StorageOutage
from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.records import NewJob
from rankmend_service.metrics import Metrics
from rankmend_service.settings import Settings
from tests.logs import station
from tests.planted import GAPPY
from tests.serving import records_of, refusal, until

KEYS = {"lab": "first-example-key-0123456789", "shop": "other-example-key-0123456789"}


@pytest.fixture
def database(database_url, tmp_path):
    with contextlib.closing(Database(database_url or f"sqlite:///{tmp_path}/jobs.db")) as opened:
        opened.migrate()
        yield opened


def add(database, owner, quick=False):
    key = uuid.uuid4().hex
    return records_of(database).add(NewJob(key, owner, {}, {}, key, quick, None, None))


def test_keys_take_turns_and_a_latecomer_is_owed_nothing(database):
    leases = Leases(database, 60, Outbox(database))
    add(database, "waiting")
    for owner in "aaaaaaab":
        add(database, owner, quick=True)
    assert [leases.claim(True).owner for _ in range(5)] == list("abaaa")
    for owner in "ccc":
        add(database, owner, quick=True)
    assert [leases.claim(False).owner for _ in range(7)] == ["waiting", *"acacac"]


def test_keys_that_come_and_go_do_not_starve_a_backlog(database):
    leases, order = Leases(database, 60, Outbox(database)), ""
    for owner in "aaaabcd":
        add(database, owner)
    for _ in range(20):
        order += (job := leases.claim(False)).owner
        leases.fail(job, "solver_failed", "")
        if job.owner != "a":
            add(database, job.owner)
    assert order.count("a") == 4


def test_a_job_that_leaves_the_quick_lane_brings_no_early_turn(database):
    leases = Leases(database, 60, Outbox(database))
    for _ in range(12):
        add(database, "a")
    for _ in range(8):
        leases.fail(leases.claim(False), "solver_failed", "")
    add(database, "b", quick=True)
    leases.requeue(leases.claim(True), refund=True, is_large=True)
    for _ in range(3):
        add(database, "b")
    assert "".join(leases.claim(False).owner for _ in range(8)) == "abababab"


def test_a_job_that_proves_large_gives_up_the_quick_lane(database, monkeypatch):
    monkeypatch.setattr(supervisor, "_OVERSTAY_SECONDS", 0.3)
    records, long = records_of(database), {add(database, "").id}

    class Runner:
        prepare, obstacle, close = (lambda _: True), (lambda _: None), (lambda _: None)

        def run(self, order, report, stop):
            return STOPPED if order.job_id in long and stop.wait() else Solved({"solve_seconds": 0}, None, b"result")

    leases = Leases(database, 60, Outbox(database))
    running = supervisor.Supervisor(Settings(), leases, Runner, StorageOutage(int), Hints(), Metrics(), str)
    long.add((hog := add(database, "", quick=True)).id)
    running.start()
    try:
        until(lambda: records.get("", hog.id).status == "running")
        small = add(database, "", quick=True)
        until(lambda: records.get("", small.id).status == "succeeded")
        hog = records.get("", hog.id)
        assert (hog.status, hog.quick, hog.attempts) == ("queued", False, 0)
    finally:
        running.stop()
        running.join(5)


def test_categories_skipped_times_and_cells_count_towards_the_cost():
    def quick(observations, **spec):
        return is_quick(spec, assemble(observations, None, None, None, Spec().table_options)[1])

    generator = np.random.default_rng(0)
    numbers = pd.DataFrame(generator.random((8000, 2)), columns=["x", "y"])
    words = {f"q{each}": generator.choice(list("abcdefgh"), 8000) for each in range(6)}
    assert quick(numbers) and not quick(numbers.assign(**words))
    cube = np.where(generator.random((80, 80, 80)) < 0.95, np.nan, 1.0)
    assert quick(cube.reshape(80, -1)) and not quick(cube) and not quick(cube.reshape(640, -1), rank=200)


def as_key(server, name):
    server.http.headers["Authorization"] = f"Bearer {KEYS[name]}"
    return server


def test_each_key_has_its_own_room(launch, database_url):
    keys = ",".join(map(":".join, KEYS.items()))
    server = launch(database_url=database_url, api_keys=keys, workers=0, max_queue=5, max_stored_bytes="100KB")
    first, _ = (as_key(server, "lab").submit(observations=GAPPY) for _ in range(2))
    assert "this key's limit of 2" in refusal(server.post(observations=GAPPY), 429)
    server.act(first, "cancel")
    large = np.random.default_rng(0).random((60, 50))
    kept = as_key(server, "shop").submit(observations=large)
    assert "Delete some jobs" in refusal(server.post(observations=large), 413)
    rerun = server.act(kept, "rerun").raise_for_status()
    for job in (kept, rerun.json()):
        server.http.delete(f"/v1/jobs/{job['id']}")
    assert server.submit(observations=large) and as_key(server, "lab").submit(observations=large)


def test_an_upload_passes_downloads_that_hang(launch):
    server = launch()
    job, others = server.solve(observations=GAPPY), set(server.family())
    assert server.get(job, "/table").is_success
    # The input becomes a pipe with no writer, so each download waits in its process.
    (stored := server.data / "storage/inputs" / job["id"]).unlink()
    os.mkfifo(stored)
    with ThreadPoolExecutor(2 * READERS) as pool:
        waiting = [pool.submit(server.get, job, "/table") for _ in range(2 * READERS)]
        until(lambda: len(set(server.family()) - others) >= READERS)
        assert server.solve(observations=GAPPY) and not any(each.done() for each in waiting)
        server.kill()


def test_a_list_that_is_paged_is_made_once(launch):
    server, truth = launch(), station(300)
    job = server.solve(observations=truth.mask(np.random.default_rng(0).random(truth.shape) < 0.2).to_csv().encode())
    whole, first = server.get(job, "/changes").json(), server.get(job, "/changes", limit=5).json()
    (server.data / "storage/inputs" / job["id"]).unlink()
    second = server.get(job, "/changes", limit=5, cursor=first["next"]).json()
    assert first["changes"] + second["changes"] == whole["changes"][:10] and second["count"] == whole["count"]
    assert "no longer in storage" in refusal(server.get(job, "/changes", limit=5, observed="cleaned"), 404)

"""Replicas on Postgres, inputs in S3, and solves on Dask, all as real processes on loopback."""

import time

import numpy as np
import pytest
import scipy.sparse

import rankmend
from tests.dask_cluster import DaskCluster
from tests.planted import GAPPY, TABLE, error, low_rank, observe, sensor_log
from tests.relay import Relay
from tests.serving import ENDLESS, Server, refusal, until

pytestmark = pytest.mark.slow
TRUTH = low_rank((300, 200), 3)
DIRTY = observe(TRUTH, noise=0.05, outliers=0.05)[0]
# Too sparse for a local part, so no process needs all of it.
WIDER = low_rank((2000, 1500), 5)
SPARSE = scipy.sparse.coo_array(np.nan_to_num(observe(WIDER, gaps=0.96, noise=0.01, outliers=0.05)[0]))


def test_replicas_start_together_share_s3_and_take_over(launch, postgres_url, s3):
    shared = {"database_url": postgres_url, "storage_url": s3.url, "environment": s3.environment}
    replicas = [launch(wait=False, lease_seconds=2, checkpoint_seconds=0.5, **shared) for _ in range(2)]
    until(lambda: all(replica.ready() for replica in replicas), 90)
    small = replicas[0].solve(observations=GAPPY)
    assert replicas[1].matrix(small, observed="kept")[1, 1] == TABLE[1, 1]
    job = replicas[1].running(replicas[0].submit(ENDLESS | {"time_limit": 2}, observations=DIRTY))
    owner, survivor = sorted(replicas, key=lambda each: f'"Job started", "job_id": "{job["id"]}' not in each.log())
    owner.kill()
    job = survivor.wait(job)
    assert (job["status"], job["attempts"]) == ("succeeded", 2) and error(survivor.matrix(job), TRUTH) < 0.01
    for each in (small, job):
        survivor.http.delete(each["links"]["self"])
    until(lambda: not s3.stored(), what="an empty bucket")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("dask")) as dask:
        dask.start_scheduler()
        dask.add_worker("a")
        dask.add_worker("b")
        with dask.client(2) as client, Server(dask.folder, dask_address=dask.address, checkpoint_seconds=0.3) as server:
            yield dask, client, server


def executing(client):
    return client.run(lambda dask_worker: [task.key for task in dask_worker.state.all_running_tasks])


@pytest.mark.parametrize("spec", [{}, {"method": "hq-pf", "rank": 3}])
def test_blocks_give_the_local_answer(cluster, spec):
    _, client, server = cluster
    before = client.run(lambda dask_worker: dask_worker.state.executed_count)
    job, local = server.solve(spec | {"partitions": 3}, observations=DIRTY), rankmend.recover(DIRTY, **spec)
    assert error(server.matrix(job), local.matrix()) < 1e-5 and job["result"]["outliers"] == len(local.outliers)
    after = client.run(lambda dask_worker: dask_worker.state.executed_count)
    # The leader's whole part is one task.
    assert max(after[worker] - before[worker] for worker in after) > 10
    assert np.array_equal(server.matrix(server.solve(spec, observations=DIRTY)), local.matrix())
    assert "hq-pf" in refusal(server.post({"method": "svp", "partitions": 2}, observations=DIRTY), 422)


def test_a_log_in_blocks_gets_its_local_part(cluster):
    observed = observe(sensor_log(), gaps=0.2)[0]
    observed[100:104] = np.nan
    job = cluster[2].solve({"partitions": 2}, observations=observed)
    assert np.abs(cluster[2].matrix(job) - rankmend.recover(observed).matrix()).max() < 1e-3


@pytest.mark.parametrize("partitions", [1, 2])
def test_progress_cancel_and_time_limit(cluster, partitions):
    _, client, server = cluster
    job = server.running(server.submit(ENDLESS | {"partitions": partitions}, observations=DIRTY))
    server.act(job, "cancel")
    until(lambda: not any(executing(client).values()), 5, "idle workers")
    limited = server.solve(ENDLESS | {"partitions": partitions, "time_limit": 0.5}, observations=DIRTY)
    assert limited["result"]["stop_reason"] == "time_limit"
    until(lambda: all(path.parent.name == "inputs" for path in server.files()), what="the removal of the blocks")


def test_cells_that_stay_in_storage_give_the_local_answer(cluster):
    server, local = cluster[2], rankmend.recover(SPARSE, rank=5)
    job = server.solve({"rank": 5, "partitions": 5}, observations=SPARSE)
    assert error(server.matrix(job), local.matrix()) < 1e-5 and job["result"]["outliers"] == len(local.outliers)
    assert job["result"]["holdout"]["mae"] == pytest.approx(local.holdout.mae, rel=1e-4)
    again = server.wait(server.act(job, "rerun", spec={"rank": 5, "partitions": 2}).json())
    assert error(server.matrix(again), local.matrix()) < 0.01


def test_workers_read_ranges_of_an_input_in_s3(launch, s3, tmp_path):
    with DaskCluster(tmp_path) as dask:
        dask.start_scheduler()
        for name in "ab":
            dask.add_worker(name, **s3.environment)
        dask.client(2).close()
        server = launch(dask_address=dask.address, storage_url=s3.url, environment=s3.environment)
        job = server.solve({"rank": 5, "partitions": 3}, observations=SPARSE)
        assert error(server.matrix(job), rankmend.recover(SPARSE, rank=5).matrix()) < 1e-5
        until(lambda: len(s3.stored()) == 1, what="the removal of the blocks")


@pytest.mark.parametrize(("victim", "stored"), [("helper", False), ("helper", True), ("leader", True)])
def test_a_killed_worker_loses_nothing(cluster, victim, stored):
    spec, observations, truth = ({"rank": 5}, SPARSE, WIDER) if stored else ({}, DIRTY, TRUTH)
    dask, client, server = cluster
    client.wait_for_workers(2, timeout=60)
    # Not a time limit, which a new worker could use up in loading its kernels.
    spec = ENDLESS | spec | {"partitions": 4, "max_iterations": 150}
    job = server.running(server.submit(spec, observations=observations))
    names = client.run(lambda dask_worker: dask_worker.name)
    leads = {names[worker]: any(job["id"] in key for key in keys) for worker, keys in executing(client).items()}
    name = next(name for name, leading in leads.items() if leading == (victim == "leader"))
    dask.workers.pop(name).kill()
    reached = server.state(job)["progress"]["iteration"]
    job = server.wait(job)
    dask.add_worker(f"{name}{name}")
    assert job["status"] == "succeeded" and job["result"]["iterations"] == 150 > reached + 3
    assert error(server.matrix(job), truth) < 0.01


def test_progress_outlasts_a_scheduler_that_is_replaced_at_once(cluster, launch, tmp_path):
    """So quickly that Dask's client reconnects by itself."""
    with DaskCluster(tmp_path) as first, Relay(first.port) as address:
        first.start_scheduler()
        first.add_worker("first")
        server = launch(dask_address=f"tcp://127.0.0.1:{address.port}")
        job = server.running(server.submit(ENDLESS, observations=DIRTY))
        address.target = cluster[0].port
        first.scheduler.kill()
        until(lambda: server.log().count("Job started") == 2)
        assert server.running(job)["attempts"] == 1
        server.act(job, "cancel")


def test_jobs_wait_for_a_missing_or_mismatched_cluster(launch, tmp_path):
    with DaskCluster(tmp_path) as dask:
        server = launch(wait=False, dask_address=dask.address)
        until(lambda: server.ready("/healthz"), 60)
        job = server.submit(observations=GAPPY)

        def waits_for(words):
            until(lambda: words in (server.state(job)["waiting_for"] or ""), 60, words)

        waits_for("cannot be reached")
        (tmp_path / "old/rankmend-0.0.1.dist-info").mkdir(parents=True)
        (tmp_path / "old/rankmend-0.0.1.dist-info/METADATA").write_text("Name: rankmend\nVersion: 0.0.1\n")
        dask.start_scheduler()
        dask.add_worker("old", PYTHONPATH=str(tmp_path / "old"))
        waits_for("has rankmend 0.0.1")
        assert "0.0.1" in refusal(server.http.get("/readyz"), 503)
        dask.workers.pop("old").kill()
        dask.add_worker("new")
        assert [server.wait(job)[name] for name in ("status", "attempts")] == ["succeeded", 1]

        job = server.running(server.submit(ENDLESS, observations=DIRTY))
        dask.scheduler.kill()
        waits_for("Dask scheduler")
        time.sleep(0.5)
        assert [server.state(job)[name] for name in ("status", "attempts")] == ["queued", 0]

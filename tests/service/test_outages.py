"""While something that the service depends on is away, jobs wait, and lose neither their result nor an attempt."""

import threading
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sqlalchemy as sa

from rankmend_service.errands import Errand
from tests.planted import GAPPY, TABLE, error, low_rank, observe
from tests.serving import ENDLESS, Server, refusal, until

NOISY = observe(low_rank((200, 150), 3), noise=0.05)[0]
# Too long for the quick lane, so it queues behind an endless job.
SLOW = {"max_iterations": 9999}


@pytest.fixture(scope="module")
def on_s3(s3, tmp_path_factory):
    for key in ("jobs/inputs/of-a-dead-replica", "other/inputs/theirs"):
        s3.http.post(f"/bucket/{key}?uploads").raise_for_status()
    with Server(tmp_path_factory.mktemp("s3"), storage_url=s3.url, environment=s3.environment) as server:
        yield server


def queued_behind_another(server):
    blocker = server.running(server.submit(ENDLESS, observations=NOISY))
    return blocker, server.submit(SLOW, observations=GAPPY)


def waits_for_storage(server, job):
    until(lambda: "storage" in (server.state(job)["waiting_for"] or ""), 60, "the wait for storage")
    until(lambda: "starting" not in server.http.get("/readyz").text, 150)
    assert "storage" in refusal(server.http.get("/readyz"), 503)


def succeeds_at_the_first_attempt(server, job):
    job = server.wait(job)
    assert (job["status"], job["attempts"]) == ("succeeded", 1) and error(server.matrix(job), TABLE) < 1e-5


def test_jobs_wait_for_s3(on_s3, s3):
    done = on_s3.solve(observations=GAPPY)
    blocker, job = queued_behind_another(on_s3)
    with s3.relay.cut():
        on_s3.act(blocker, "cancel")
        waits_for_storage(on_s3, job)
        assert error(on_s3.matrix(done), TABLE) < 1e-5
        refusal(on_s3.get(done, "/matrix", observed="kept"), 503)
    succeeds_at_the_first_attempt(on_s3, job)


def test_a_storage_that_hangs_holds_up_neither_probes_nor_deletions(on_s3, s3):
    job = on_s3.solve(observations=GAPPY)
    with s3.relay.stalled(), ThreadPoolExecutor() as pool:
        deleted = pool.submit(on_s3.http.delete, job["links"]["self"])
        assert "storage" in refusal(on_s3.http.get("/readyz"), 503) and deleted.result().status_code == 204
    until(lambda: f"jobs/inputs/{job['id']}" not in s3.stored())


def test_the_parts_of_interrupted_uploads_are_removed(on_s3, s3):
    """moto dates every upload to 2010, so the one from before the start counts as old."""
    until(lambda: s3.unfinished() == ["other/inputs/theirs"])
    ended, key = on_s3.solve(observations=GAPPY), uuid.uuid4().hex
    active = on_s3.submit(ENDLESS, observations=NOISY)
    kept = f"jobs/scratch/{active['id']}/checkpoint"
    for name in (kept, f"jobs/scratch/{ended['id']}/checkpoint", f"jobs/inputs/{key}"):
        s3.http.post(f"/bucket/{name}?uploads").raise_for_status()
    # What a service leaves when it is killed while it stores an input.
    (on_s3.folder / "dead" / key).mkdir(parents=True)
    (on_s3.folder / "dead").rename(on_s3.data / "uploads" / "dead")
    until(lambda: set(s3.unfinished()) == {kept, "other/inputs/theirs"})
    on_s3.act(active, "cancel")


def test_a_folder_that_is_unmounted_is_waited_for_and_a_bad_file_is_not(launch):
    server = launch()
    storage = server.data / "storage"
    blocker, job = queued_behind_another(server)
    missing, unreadable = (server.submit(SLOW, observations=GAPPY) for _ in range(2))
    for each in (missing, unreadable):
        (storage / "inputs" / each["id"]).unlink()
    (storage / "inputs" / unreadable["id"]).mkdir()
    share = storage.rename(server.data / "share")
    storage.mkdir()
    server.act(blocker, "cancel")
    waits_for_storage(server, job)
    refusal(server.post(observations=GAPPY), 503)
    server.process.terminate()
    server.process.wait()
    server.start(wait=False)
    until(lambda: server.log().count("Rankmend is ready") == 2, 150)
    waits_for_storage(server, job)
    # This fails if anything was written under the mount point.
    share.rename(storage)
    succeeds_at_the_first_attempt(server, job)
    codes = [server.wait(each)["error"]["code"] for each in (missing, unreadable)]
    assert codes == ["input_missing", "attempts_exhausted"]


def test_a_result_and_its_event_stream_outlast_a_failover(launch, postgres, postgres_url):
    """The database first refuses connections, and then for a while takes no writes."""
    server, name = launch(database_url=postgres_url), sa.make_url(postgres_url).database
    url = sa.make_url(postgres.get_uri()).set(drivername="postgresql+psycopg")

    def alter(*changes):
        with sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool).connect() as connection:
            for change in changes:
                connection.exec_driver_sql(f"ALTER DATABASE {name} {change}")
            connection.exec_driver_sql(
                f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '{name}'"
            )

    job = server.running(server.submit(ENDLESS | {"time_limit": 2}, observations=NOISY))
    with server.http.stream("GET", job["links"]["events"]) as stream:
        lines = stream.iter_lines()
        next(lines)
        alter("ALLOW_CONNECTIONS false", "SET default_transaction_read_only = on")
        until(lambda: "outcome was not recorded" in server.log())
        alter("ALLOW_CONNECTIONS true")
        until(lambda: server.log().count("outcome was not recorded") > 7)
        alter("RESET default_transaction_read_only")
        assert "event: end" in list(lines)
    job = server.state(job)
    assert (job["status"], job["attempts"]) == ("succeeded", 1) and np.isfinite(server.matrix(job)).all()


def test_callers_of_a_hung_errand_share_the_next_run():
    release, runs = threading.Event(), []
    errand = Errand(lambda: runs.append(release.wait()))
    for _ in range(20):
        with pytest.raises(TimeoutError):
            errand.run(0.001)
    release.set()
    errand.run(30)
    assert 1 <= len(runs) <= 3

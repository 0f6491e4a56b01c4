"""While something that the service depends on is away, jobs wait, and lose neither their result nor an attempt."""

import contextlib
import itertools
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sqlalchemy as sa

from rankmend_service.errands import Errand
from rankmend_service.execution.orders import Crashed, FilesAway, Order
from rankmend_service.execution.solving import run_order
from rankmend_service.jobs import janitor
from rankmend_service.jobs.database import Database
from rankmend_service.jobs.hints import Hints
from rankmend_service.jobs.leases import Leases
from rankmend_service.jobs.outage import StorageOutage
from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.records import NewJob
from rankmend_service.jobs.spool import Spool
from rankmend_service.jobs.supervisor import Supervisor
from rankmend_service.metrics import Metrics
from rankmend_service.remote_files import Away
from rankmend_service.s3 import BoundedS3
from rankmend_service.settings import Settings
from rankmend_service.storage import Storage, open_storage
from tests.planted import GAPPY, TABLE, error, low_rank, observe
from tests.relay import Relay
from tests.s3 import S3
from tests.serving import ENDLESS, Server, records_of, refusal, until

NOISY = observe(low_rank((200, 150), 3), noise=0.05)[0]
# Too long for the quick lane, so it queues behind an endless job.
SLOW = {"max_iterations": 9999}
OBJECTS = rb"(GET|HEAD|PUT) /bucket/[^?]+ HTTP"
THEIRS = {"other/inputs/theirs", "jobs/inputs/theirs", "jobs/scratch/theirs/notes"}


@pytest.fixture(scope="module")
def on_s3(s3, tmp_path_factory):
    for key in (f"jobs/inputs/{uuid.uuid4().hex}", *THEIRS):
        s3.http.post(f"/bucket/{key}?uploads").raise_for_status()
    folder = tmp_path_factory.mktemp("s3")
    with Server(folder, storage_url=s3.url, checkpoint_seconds=0.2, environment=s3.environment) as server:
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
        assert "stored" not in refusal(on_s3.get(done, "/matrix", observed="kept"), 503)
    succeeds_at_the_first_attempt(on_s3, job)


def test_jobs_wait_for_an_s3_that_lists_its_files_and_serves_none(on_s3, s3):
    blocker, job = queued_behind_another(on_s3)
    with s3.relay.answering(503, OBJECTS):
        on_s3.act(blocker, "cancel")
        until(lambda: on_s3.log().count(f'"Job handed back", "job_id": "{job["id"]}') >= 2)
    succeeds_at_the_first_attempt(on_s3, job)


def test_a_file_that_always_fails_holds_up_only_its_own_job(on_s3, s3):
    blocker, job = queued_behind_another(on_s3)
    with s3.relay.answering(500, rf"(GET|HEAD) /bucket/jobs/inputs/{job['id']}".encode()):
        on_s3.act(blocker, "cancel")
        until(lambda: "this job's files" in (on_s3.state(job)["waiting_for"] or ""))
        assert on_s3.solve(SLOW, observations=GAPPY) and on_s3.ready()
    succeeds_at_the_first_attempt(on_s3, job)


@pytest.fixture
def remote(s3, monkeypatch):
    for name, value in s3.environment.items():
        monkeypatch.setenv(name, value)
    yield open_storage(s3.url)
    open_storage.cache_clear()
    BoundedS3.clear_instance_cache()


def test_a_refused_delete_is_tried_again_and_holds_up_no_other(remote, s3, tmp_path, monkeypatch):
    monkeypatch.setattr(janitor, "_REFUSED_SECONDS", 0)
    (database := Database(f"sqlite:///{tmp_path}/jobs.db")).migrate()
    records, keys = records_of(database), sorted(uuid.uuid4().hex for _ in range(2))
    for key in keys:
        with remote.writing(f"inputs/{key}") as file:
            file.write(b"upload")
        records.delete("", records.add(NewJob(key, "", {}, {}, key, False, None, None)).id)
    cleaning = janitor.Janitor(records, remote, None, None)
    with s3.relay.answering(403, rf"(DELETE|POST) /bucket(/jobs/inputs/{keys[0]}|\?delete)".encode()):
        cleaning.remove_discarded()
    assert [f"jobs/inputs/{key}" in s3.stored() for key in keys] == [True, False]
    cleaning.remove_discarded()
    assert f"jobs/inputs/{keys[0]}" not in s3.stored() and not records.discarded("", 9)


def test_a_prefix_is_no_glob(remote, s3):
    ours, theirs = open_storage("s3://bucket/site[12]"), open_storage("s3://bucket/site1")
    for storage, path in itertools.product((ours, theirs), ("inputs/a", "scratch/a/b", "scratch/ab/c")):
        with storage.writing(path) as file:
            file.write(b"kept")
    ours.remove("inputs/a")
    ours.remove_folder("scratch/a")
    left = [name for name in s3.stored() if name.startswith("site")]
    assert left == ["site1/inputs/a", "site1/scratch/a/b", "site1/scratch/ab/c", "site[12]/scratch/ab/c"]


def test_an_idle_replica_lists_nothing_and_writes_nothing(remote, s3, tmp_path, monkeypatch):
    monkeypatch.setattr(janitor, "_ROUND_SECONDS", 0.01)
    with S3() as own:
        monkeypatch.setenv("AWS_ENDPOINT_URL", own.environment["AWS_ENDPOINT_URL"])
        BoundedS3.clear_instance_cache()
        (database := Database(f"sqlite:///{tmp_path}/jobs.db")).migrate()
        storage, rounds = Storage(own.url), []
        cleaning = janitor.Janitor(records_of(database), storage, Spool(tmp_path / "uploads"), None)
        monkeypatch.setattr(cleaning, "_expire", lambda: rounds.append(len(own.relay.requests)))
        threading.Thread(target=cleaning.run, daemon=True).start()
        until(lambda: len(rounds) > 20)
        cleaning.stopping.set()
        assert rounds[20] == rounds[1] > 0
        for _ in range(5):
            storage.check()
        assert sum(each.startswith(b"PUT") for each in own.relay.requests) == 1


@pytest.mark.parametrize(("status", "outcome"), [(429, FilesAway), (502, FilesAway), (403, Crashed)])
def test_only_a_definite_answer_blames_the_file(remote, s3, status, outcome):
    with s3.relay.answering(status, OBJECTS):
        assert type(run_order(Order("job", 1, {}, {}, "input", s3.url, 30), print, bool)) is outcome


def test_calls_to_an_s3_that_hangs_end(remote, s3, monkeypatch):
    remote.reach()
    monkeypatch.setattr("rankmend_service.s3.CALL_SECONDS", 0.2)
    with ThreadPoolExecutor() as pool, s3.relay.stalled():
        for call in (remote.reach, remote.check, lambda: remote.reading("inputs/any")):
            assert isinstance(pool.submit(call).exception(5), Away)


def test_a_fit_and_its_status_carry_on_while_s3_hangs(on_s3, s3):
    done, job = on_s3.solve(observations=GAPPY), on_s3.running(on_s3.submit(ENDLESS, observations=NOISY))

    def iteration():
        return on_s3.http.get(job["links"]["self"], timeout=5).json()["progress"]["iteration"]

    # More than there are threads for requests.
    with ThreadPoolExecutor(45) as pool, s3.relay.stalled():
        views = [pool.submit(on_s3.get, done, "/overview") for _ in range(45)]
        time.sleep(1.5)
        before = iteration()
        until(lambda: iteration() > before, 5, "progress")
    on_s3.act(job, "cancel")
    assert {view.result().status_code for view in views} == {200}


def test_a_storage_that_hangs_holds_up_neither_probes_nor_deletions(on_s3, s3):
    job = on_s3.solve(observations=GAPPY)
    with s3.relay.stalled(), ThreadPoolExecutor() as pool:
        deleted = pool.submit(on_s3.http.delete, job["links"]["self"])
        assert "storage" in refusal(on_s3.http.get("/readyz"), 503) and deleted.result().status_code == 204
    until(lambda: f"jobs/inputs/{job['id']}" not in s3.stored())


def test_the_parts_of_interrupted_uploads_are_removed(on_s3, s3):
    """moto dates every upload to 2010, so the one from before the start counts as old."""
    until(lambda: set(s3.unfinished()) == THEIRS)
    ended, key = on_s3.solve(observations=GAPPY), uuid.uuid4().hex
    active = on_s3.submit(ENDLESS, observations=NOISY)
    kept = f"jobs/scratch/{active['id']}/checkpoint"
    for name in (kept, f"jobs/scratch/{ended['id']}/checkpoint", f"jobs/inputs/{key}"):
        s3.http.post(f"/bucket/{name}?uploads").raise_for_status()
    # What a service leaves when it is killed while it stores an input.
    (on_s3.folder / "dead" / key).mkdir(parents=True)
    (on_s3.folder / "dead").rename(on_s3.data / "uploads" / uuid.uuid4().hex)
    until(lambda: set(s3.unfinished()) == {kept, *THEIRS})
    on_s3.act(active, "cancel")


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_result_and_its_event_stream_outlast_a_failover(launch, postgres, postgres_url):
    """The database first refuses connections, and then for a while takes no writes."""
    server, name = launch(database_url=postgres_url), sa.make_url(postgres_url).database
    url = sa.make_url(postgres.url()).set(drivername="postgresql+psycopg")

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


def test_a_database_that_hangs_leaves_holders_time_to_renew(postgres_url):
    url = sa.make_url(postgres_url)
    with Relay(f"{url.query['host']}/.s.PGSQL.5432") as relay:
        relayed = f"postgresql://{url.username}@127.0.0.1:{relay.port}/{url.database}"
        with contextlib.closing(Database(relayed)) as database:
            database.migrate()
            records, leases = records_of(database), Leases(database, 4, Outbox(database))
            records.add(NewJob("job", "", {}, {}, "input", False, None, None))
            Leases(database, 0.1, Outbox(database)).claim(False)
            replica = Supervisor(Settings(workers=0), leases, None, StorageOutage(bool), Hints(), Metrics(), print)
            try:
                with relay.stalled():
                    replica.start()
                    time.sleep(3)
                time.sleep(0.6)
                assert records.statuses(["job"]) == {"job": "running"} and not leases.reclaim_expired(spared=["job"])
                until(lambda: records.statuses(["job"]) == {"job": "queued"}, what="the takeover")
            finally:
                replica.stop()
                replica.join(5)


def test_callers_of_a_hung_errand_share_the_next_run():
    release, runs = threading.Event(), []
    errand = Errand(lambda: runs.append(release.wait()))
    for _ in range(20):
        with pytest.raises(TimeoutError):
            errand.run(0.001)
    release.set()
    errand.run(30)
    assert 1 <= len(runs) <= 3

"""Migrations, and the rules that leases keep."""

import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from rankmend_service.jobs.database import Database
from rankmend_service.jobs.leases import Leases
from rankmend_service.jobs.migrations import VERSION_TABLE
from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.records import NewJob
from rankmend_service.jobs.tables import metadata
from tests.serving import records_of


@pytest.fixture
def database(database_url, tmp_path):
    database = Database(database_url or f"sqlite:///{tmp_path}/test.db")
    database.migrate()
    yield database
    database.close()


def add(database):
    job_id = uuid.uuid4().hex
    return records_of(database).add(NewJob(job_id, "", {}, {}, job_id, False, None, None))


def test_migrations_equal_the_models(database):
    with database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"compare_type": True, "version_table": VERSION_TABLE})
        assert compare_metadata(context, metadata) == []


def test_each_job_is_claimed_once(database):
    ids, leases = [add(database).id for _ in range(30)], Leases(database, 60, Outbox(database))
    with ThreadPoolExecutor(6) as pool:
        claimed = [job.id for job in pool.map(leases.claim, [False] * 40) if job]
    assert sorted(claimed) == sorted(ids)


def test_a_stale_claim_writes_nothing_even_when_its_attempt_was_refunded(database):
    job, leases, records = add(database), Leases(database, 60, Outbox(database)), records_of(database)
    stale = leases.claim(False)
    leases.requeue(stale, refund=True)
    current = leases.claim(False)
    assert stale.attempts == current.attempts == 1
    assert (
        not leases.publish(stale, {}, None, b"stale")
        and not leases.fail(stale, "", "")
        and not leases.requeue(stale, False)
    )
    content = bytes(range(256)) * 40_000
    assert leases.publish(current, {}, None, content) and not leases.publish(current, {}, None, b"again")
    assert records.saved_result(records.get("", job.id)).read() == content


def test_three_lost_leases_fail_the_job(database):
    add(database)
    leases, statuses = Leases(database, -1, Outbox(database)), []
    while leases.claim(False):
        statuses += [job.status for job in leases.reclaim_expired()]
    assert statuses == ["queued", "queued", "failed"]

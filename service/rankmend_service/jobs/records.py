"""What users do to jobs: add, read, list, cancel and delete them."""

import io
from collections.abc import Collection
from dataclasses import asdict, dataclass
from typing import Any

import sqlalchemy as sa

from rankmend_service.errors import Conflict, InvalidInput, NotFound
from rankmend_service.jobs import names
from rankmend_service.jobs.database import ADMISSION_LOCK, Database
from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.shares import Shares, next_turn
from rankmend_service.jobs.tables import Row, discards, jobs, result_chunks, trace_chunks

ACTIVE = ("queued", "running")
# A search finds a job by this many characters of its id, as many as a job with no name is shown by.
_ID_START = 8

_BY_ID = sa.select(jobs).where(jobs.c.id == sa.bindparam("id"), jobs.c.owner == sa.bindparam("owner"))


@dataclass(frozen=True)
class NewJob:
    id: str
    owner: str
    spec: dict[str, Any]
    input: dict[str, Any]
    input_key: str
    quick: bool
    idempotency_key: str | None
    request_digest: str | None
    name: str | None = None
    webhook_url: str | None = None
    input_bytes: int = 0


class Records:
    def __init__(self, database: Database, shares: Shares, outbox: Outbox) -> None:
        self.database, self.shares, self.outbox = database, shares, outbox
        self._insert = (
            jobs.insert().values(status="queued", attempts=0, claim=0, created_at=database.now).returning(jobs)
        )

    def add(self, job: NewJob, parent: str | None = None) -> Row:
        """The new job or, for a repeated request, the first one. A rerun's `parent` is kept from being deleted."""
        with self.database.writing(ADMISSION_LOCK) as connection:
            if earlier := _repeated(connection, job.owner, job.idempotency_key, job.request_digest):
                return earlier
            self.shares.check(connection, job.owner, 0 if parent else job.input_bytes)
            if parent:
                _find(connection, job.owner, parent, lock=True)
            return connection.execute(
                self._insert,
                asdict(job) | names.columns(job.name) | {"turn": next_turn(connection, job.owner, job.quick)},
            ).one()

    def check_room(self, owner: str, idempotency_key: str | None) -> None:
        """Refuse before the upload is read. A repeated request needs no room."""
        with self.database.reading() as connection:
            if not _repeated(connection, owner, idempotency_key, None):
                self.shares.check(connection, owner)

    def repeated(self, owner: str, idempotency_key: str | None, digest: str | None) -> Row | None:
        if idempotency_key is None:
            return None
        with self.database.reading() as connection:
            return _repeated(connection, owner, idempotency_key, digest)

    def get(self, owner: str, job_id: str) -> Row:
        with self.database.reading() as connection:
            return _find(connection, owner, job_id)

    def page(
        self,
        owner: str,
        status: str | None,
        before: int | None,
        limit: int,
        search: str | None = None,
        input_key: str | None = None,
    ) -> list[Row]:
        query = sa.select(jobs).where(jobs.c.owner == owner).order_by(jobs.c.sequence.desc()).limit(limit)
        query = query.where(jobs.c.status == status) if status else query
        query = query.where(jobs.c.input_key == input_key) if input_key else query
        for word in names.folded(names.tidy(search) or "").split():
            query = query.where(
                jobs.c.folded_name.contains(word, autoescape=True)
                | (jobs.c.id.startswith(word, autoescape=True) & (len(word) >= _ID_START))
            )
        query = query.where(jobs.c.sequence < before) if before is not None else query
        with self.database.reading() as connection:
            return list(connection.execute(query))

    def rename(self, owner: str, job_id: str, name: str | None) -> Row:
        with self.database.writing() as connection:
            _find(connection, owner, job_id, lock=True)
            return connection.execute(
                jobs.update().where(jobs.c.id == job_id).values(names.columns(name)).returning(jobs)
            ).one()

    def cancel(self, owner: str, job_id: str) -> Row:
        """A job that has ended stays as it is."""
        with self.database.writing() as connection:
            job = _find(connection, owner, job_id, lock=True)
            if job.status not in ACTIVE:
                return job
            ended = {"status": "cancelled", "finished_at": self.database.now, "lease_expires_at": None}
            job = connection.execute(jobs.update().where(jobs.c.id == job_id).values(ended).returning(jobs)).one()
            return self.outbox.job_ended(connection, job)

    def delete(self, owner: str, job_id: str) -> None:
        with self.database.writing() as connection:
            _delete(connection, [_find(connection, owner, job_id, lock=True)])

    def delete_older(self, seconds: float, most: int) -> int:
        with self.database.writing() as connection:
            cutoff = connection.execute(sa.select(self.database.now)).scalar_one() - seconds
            query = sa.select(jobs.c.id, jobs.c.input_key).where(jobs.c.finished_at < cutoff).limit(most)
            if old := list(connection.execute(query.with_for_update(skip_locked=True))):
                _delete(connection, old)
            return len(old)

    def saved_result(self, job: Row) -> io.BytesIO:
        if job.status != "succeeded":
            reason = f": {job.error['message']}" if job.error else ". Wait for it." if job.status in ACTIVE else "."
            raise Conflict(f"There is no result, because the job's status is {job.status}{reason}")
        content = io.BytesIO()
        query = sa.select(result_chunks.c.content).where(result_chunks.c.job_id == job.id)
        with self.database.reading() as connection:
            content.writelines(connection.execute(query.order_by(result_chunks.c.position)).scalars())
        if not content.tell():
            raise NotFound("The job has just been deleted.")
        content.seek(0)
        return content

    def live_trace(self, job_id: str, after: int = 0) -> list[dict[str, list[Any]]]:
        """The pieces that begin after that iteration."""
        table = trace_chunks
        query = sa.select(table.c.content).where(table.c.job_id == job_id, table.c.first_iteration > after)
        with self.database.reading() as connection:
            return list(connection.execute(query.order_by(table.c.first_iteration)).scalars())

    def active_counts(self) -> dict[str, int]:
        query = sa.select(jobs.c.status, sa.func.count()).where(jobs.c.status.in_(ACTIVE)).group_by(jobs.c.status)
        with self.database.reading() as connection:
            return dict.fromkeys(ACTIVE, 0) | {row[0]: row[1] for row in connection.execute(query)}

    def has_files(self) -> bool:
        """Whether the storage should hold anything: the input of a job, or of one that was just deleted."""
        with self.database.reading() as connection:
            return any(connection.execute(sa.select(table.c.input_key).limit(1)).first() for table in (jobs, discards))

    def used_inputs(self, keys: Collection[str]) -> set[str]:
        with self.database.reading() as connection:
            return set(connection.execute(sa.select(jobs.c.input_key).where(jobs.c.input_key.in_(keys))).scalars())

    def statuses(self, ids: Collection[str]) -> dict[str, str]:
        with self.database.reading() as connection:
            found = connection.execute(sa.select(jobs.c.id, jobs.c.status).where(jobs.c.id.in_(ids)))
            return {row.id: row.status for row in found}

    def latest_end(self) -> float | None:
        with self.database.reading() as connection:
            return connection.execute(sa.select(sa.func.max(jobs.c.finished_at))).scalar()

    def discarded(self, after: str, most: int) -> list[Row]:
        """In the order of their ids."""
        query = sa.select(discards).where(discards.c.job_id > after).order_by(discards.c.job_id)
        with self.database.reading() as connection:
            return list(connection.execute(query.limit(most)))

    def forget_discarded(self, ids: Collection[str]) -> None:
        with self.database.writing() as connection:
            connection.execute(discards.delete().where(discards.c.job_id.in_(ids)))


def _find(connection: sa.Connection, owner: str, job_id: str, lock: bool = False) -> Row:
    query = _BY_ID.with_for_update() if lock else _BY_ID
    # Postgres would raise on some characters that no id has.
    plausible = job_id.isascii() and job_id.isalnum()
    if plausible and (job := connection.execute(query, {"id": job_id, "owner": owner}).first()):
        return job
    raise NotFound("There is no job with this id. It may have been deleted, or belong to another key.")


def _repeated(connection: sa.Connection, owner: str, key: str | None, digest: str | None) -> Row | None:
    if key is None:
        return None
    job = connection.execute(sa.select(jobs).where(jobs.c.owner == owner, jobs.c.idempotency_key == key)).first()
    if job and digest and job.request_digest != digest:
        raise InvalidInput(
            "This Idempotency-Key was already used for a different request. Use a new key for a new job."
        )
    return job


def _delete(connection: sa.Connection, rows: list[Row]) -> None:
    """The files go later; noting them in this transaction means that a crash cannot orphan them."""
    ids = [row.id for row in rows]
    connection.execute(jobs.delete().where(jobs.c.id.in_(ids)))
    for table in (result_chunks, trace_chunks):
        connection.execute(table.delete().where(table.c.job_id.in_(ids)))
    connection.execute(discards.insert(), [{"job_id": row.id, "input_key": row.input_key} for row in rows])

"""What supervisors do to jobs: claim them, keep their leases, and end them.

Every write after a claim matches the job's id, its claim number and the status `running`. So a supervisor that was
presumed dead, or whose job was cancelled or deleted, changes nothing, and a job publishes at most once.
"""

import math
import time
from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from rankmend_service.jobs.database import Database
from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.shares import next_turn
from rankmend_service.jobs.tables import Row, jobs, result_chunks, trace_chunks

MOST_ATTEMPTS = 3
_CHUNK_BYTES = 4 << 20
# A job that is held back waits 2 seconds at first, and at most about 4 minutes.
_MOST_DOUBLINGS = 8
_REQUEUED = {"status": "queued", "lease_expires_at": None, "progress": None}


class Leases:
    def __init__(self, database: Database, seconds: float, outbox: Outbox) -> None:
        self.database, self.seconds, self.outbox = database, seconds, outbox
        self._waiting = {quick: self._next_waiting(quick) for quick in (False, True)}
        self._claims = {quick: self._claim_statement(self._waiting[quick]) for quick in (False, True)}

    def _next_waiting(self, quick_only: bool) -> sa.Select[Any]:
        """Small jobs have a lane of their own, so the other lanes take them only when no large one waits."""
        waiting = jobs.alias("waiting").c
        query = sa.select(waiting.sequence).where(waiting.status == "queued", waiting.not_before <= self.database.now)
        query = query.order_by(waiting.quick, waiting.turn, waiting.sequence).limit(1)
        return query.where(waiting.quick == sa.true()) if quick_only else query

    def _claim_statement(self, waiting: sa.Select[Any]) -> Any:
        now = self.database.now
        chosen = jobs.update().where(jobs.c.sequence == waiting.with_for_update(skip_locked=True).scalar_subquery())
        counters = {"attempts": jobs.c.attempts + 1, "claim": jobs.c.claim + 1}
        return chosen.values(
            status="running", started_at=now, lease_expires_at=now + self.seconds, obstacle=None, **counters
        ).returning(jobs)

    def any_waiting(self, quick_only: bool) -> bool:
        """A read, so that polling an empty queue takes no write lock."""
        with self.database.reading() as connection:
            return connection.execute(self._waiting[quick_only]).first() is not None

    def claim(self, quick_only: bool) -> Row | None:
        with self.database.writing() as connection:
            job = connection.execute(self._claims[quick_only]).first()
            if job and job.claim > 1:
                connection.execute(trace_chunks.delete().where(trace_chunks.c.job_id == job.id))
            return job

    def still_held(self, claimed: Collection[Row], renew: bool) -> set[tuple[str, int]]:
        """The (id, claim) of those jobs that are still this supervisor's to run."""
        held = sa.or_(*(_held(job) for job in claimed))
        if not renew:
            with self.database.reading() as connection:
                return {
                    (job.id, job.claim) for job in connection.execute(sa.select(jobs.c.id, jobs.c.claim).where(held))
                }
        renewal = jobs.update().where(held).values(lease_expires_at=self.database.now + self.seconds)
        with self.database.writing() as connection:
            return {(job.id, job.claim) for job in connection.execute(renewal.returning(jobs.c.id, jobs.c.claim))}

    def report(self, job: Row, progress: dict[str, Any], trace: dict[str, list[Any]] | None) -> None:
        with self.database.writing() as connection:
            if _update(connection, job, progress=progress) and trace:
                # A fit that Dask has restarted reports from the beginning again.
                first = trace["iteration"][0]
                replaced = trace_chunks.c.job_id == job.id, trace_chunks.c.first_iteration >= first
                connection.execute(trace_chunks.delete().where(*replaced))
                chunk = {"job_id": job.id, "first_iteration": first, "content": trace}
                connection.execute(trace_chunks.insert(), chunk)

    def publish(self, job: Row, summary: dict[str, Any], progress: dict[str, Any] | None, content: bytes) -> bool:
        with self.database.writing() as connection:
            if not self._end(
                connection, job, "succeeded", result=summary, progress=progress, result_bytes=len(content)
            ):
                return False
            for position, start in enumerate(range(0, len(content), _CHUNK_BYTES)):
                chunk = {"job_id": job.id, "position": position, "content": content[start : start + _CHUNK_BYTES]}
                connection.execute(result_chunks.insert(), chunk)
            connection.execute(trace_chunks.delete().where(trace_chunks.c.job_id == job.id))
            return True

    def fail(self, job: Row, code: str, message: str) -> bool:
        with self.database.writing() as connection:
            return bool(self._end(connection, job, "failed", error={"code": code, "message": message}))

    def requeue(self, job: Row, refund: bool, obstacle: str | None = None, is_large: bool = False) -> bool:
        """With `refund` the attempt does not count, because the job was not at fault.

        With an `obstacle` it lets the others pass, for longer each time. One that `is_large` leaves the quick lane.
        """
        more: dict[str, Any] = {}
        if obstacle:
            more |= {"obstacle": obstacle, "not_before": self.database.now + 2 ** min(job.claim, _MOST_DOUBLINGS)}
        with self.database.writing() as connection:
            more |= {"quick": False, "turn": next_turn(connection, job.owner, False)} if is_large else {}
            return _update(connection, job, **_REQUEUED, attempts=job.attempts - refund, **more)

    def reclaim_expired(self, spared: Collection[str] = (), deadline: float = math.inf) -> list[Row]:
        """Requeue the jobs of dead supervisors, or fail those that have had their attempts. Returns them, changed.

        If the database answers after the monotonic `deadline` nothing changes, since it kept renewals waiting too.
        """
        expired = sa.select(jobs).where(
            jobs.c.status == "running", jobs.c.lease_expires_at < self.database.now, jobs.c.id.not_in(spared)
        )
        with self.database.reading() as connection:
            if connection.execute(expired.limit(1)).first() is None:
                return []
        message = f"The service stopped during each of {MOST_ATTEMPTS} attempts at this job. Submit it again."
        error, changed = {"code": "attempts_exhausted", "message": message}, list[Row]()
        with self.database.writing() as connection:
            found = connection.execute(expired.with_for_update(skip_locked=True)).all()
            if time.monotonic() > deadline:
                return []
            for job in found:
                if job.attempts < MOST_ATTEMPTS:
                    changed += connection.execute(jobs.update().where(_held(job)).values(_REQUEUED).returning(jobs))
                elif ended := self._end(connection, job, "failed", error=error):
                    changed.append(ended)
        return changed

    def _end(self, connection: sa.Connection, job: Row, status: str, **values: Any) -> Row | None:
        values |= {"status": status, "finished_at": self.database.now, "lease_expires_at": None}
        ended = connection.execute(jobs.update().where(_held(job)).values(values).returning(jobs)).first()
        return ended and self.outbox.job_ended(connection, ended)


def _held(job: Row) -> sa.ColumnElement[bool]:
    return sa.and_(jobs.c.id == job.id, jobs.c.claim == job.claim, jobs.c.status == "running")


def _update(connection: sa.Connection, job: Row, **values: Any) -> bool:
    return connection.execute(jobs.update().where(_held(job)).values(values)).rowcount == 1

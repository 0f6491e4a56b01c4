"""The transactional outbox: a message is written in the transaction that causes it, and stays until it is settled."""

import uuid
from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any

import httpx
import sqlalchemy as sa
from pydantic_core import to_json

from rankmend_service.jobs.answers import job_fields
from rankmend_service.jobs.database import Database
from rankmend_service.jobs.tables import Row, feeds, jobs, messages

_PENDING = {"status": "pending"}


class Outbox:
    def __init__(self, database: Database, prefix: str = "") -> None:
        self.database, self.prefix = database, prefix

    def job_ended(self, connection: sa.Connection, job: Row) -> Row:
        """Returns the job, with its message's state."""
        if not job.webhook_url:
            return job
        noted = jobs.update().where(jobs.c.id == job.id).values(webhook_state=_PENDING)
        job = connection.execute(noted.returning(jobs)).one()
        self._write(connection, job, f"job.{job.status}", job.finished_at, job_fields(job, self.prefix), job_id=job.id)
        return job

    def feed_faulted(self, connection: sa.Connection, feed: Row, faults: list[dict[str, Any]]) -> None:
        noted = feeds.update().where(feeds.c.id == feed.id).values(webhook_state=_PENDING)
        now = connection.execute(noted.returning(feeds.c.updated_at)).scalar_one()
        data = {"id": feed.id, "name": feed.name, "faults": faults}
        self._write(connection, feed, "feed.faults", now, data, feed_id=feed.id)

    def _write(self, connection: sa.Connection, cause: Row, kind: str, time: float, data: Any, **ids: str) -> None:
        body = to_json(
            {"type": kind, "timestamp": datetime.fromtimestamp(time, UTC), "data": data}, inf_nan_mode="null"
        )
        receiver = f"{cause.owner} {httpx.URL(cause.webhook_url).netloc.decode()}"
        fields = {"id": f"msg_{uuid.uuid4().hex}", "receiver": receiver, "url": cause.webhook_url, "body": body}
        connection.execute(messages.insert().values(**fields, **ids, attempts=0, due_at=time))

    def claim(self, seconds: float, busy: Collection[str]) -> Row | None:
        """The message that has been due for longest, of a receiver that is not `busy`. It is due again after the
        `seconds`, in case its sender dies.
        """
        waiting, now = messages.alias("waiting"), self.database.now
        due = sa.select(waiting.c.id).where(waiting.c.due_at <= now, waiting.c.receiver.not_in(busy))
        due = due.order_by(waiting.c.due_at).limit(1)
        # A read first, so that polling an empty outbox takes no write lock.
        with self.database.reading() as connection:
            if connection.execute(due).first() is None:
                return None
        chosen = messages.update().where(messages.c.id == due.with_for_update(skip_locked=True).scalar_subquery())
        with self.database.writing() as connection:
            taken = chosen.values(attempts=messages.c.attempts + 1, due_at=now + seconds)
            return connection.execute(taken.returning(messages)).first()

    def settle(self, message: Row, error: str | None, pause: float | None) -> None:
        """With no `error` it was delivered. With no `pause` it is not tried again."""
        own = messages.c.id == message.id, messages.c.attempts == message.attempts
        table = jobs if message.job_id else feeds
        with self.database.writing() as connection:
            change = messages.delete() if pause is None else messages.update().values(due_at=self.database.now + pause)
            # A sender that was presumed dead changes nothing.
            if (due := connection.execute(change.where(*own).returning(messages.c.due_at)).scalar()) is None:
                return
            status = "pending" if pause else "failed" if error else "delivered"
            state = {"status": status, "attempts": message.attempts, "error": error, "next_attempt_at": pause and due}
            cause = table.c.id == (message.job_id or message.feed_id)
            connection.execute(table.update().where(cause).values(webhook_state=state))

    def count(self) -> int:
        with self.database.reading() as connection:
            return int(connection.execute(sa.select(sa.func.count()).select_from(messages)).scalar_one())

"""The feeds' SQL. A commit names the revision that it read, so of two that race, one wins and the other tries again."""

import uuid
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from rankmend.feeds.feed import RECENT_ROWS
from rankmend.io.feeds.refit import rows_kept
from rankmend.io.feeds.saving import Stored
from rankmend_service.errors import NoSuchFeed, TooLarge
from rankmend_service.execution.feeding import Update
from rankmend_service.jobs.database import ADMISSION_LOCK, Database
from rankmend_service.jobs.outbox import Outbox
from rankmend_service.jobs.records import ACTIVE
from rankmend_service.jobs.tables import Row, feed_parts, feed_rows, feeds, jobs

_OWN = feeds.c.id == sa.bindparam("id"), feeds.c.owner == sa.bindparam("owner")
_BY_ID = sa.select(feeds).where(*_OWN)
_BATCH = 2000
# Enough for every series of the widest feed to have a fault that lasts.
_REMEMBERED_FAULTS = 1000


def _part(name: str) -> Any:
    own = feed_parts.c.feed_id == feeds.c.id, feed_parts.c.name == name
    return sa.select(feed_parts.c.content).where(*own).scalar_subquery().label(name)


# One statement, so that the parts are of one revision.
_WITH_STATE = sa.select(feeds, _part("snapshot"), _part("patch")).where(*_OWN)
_SET_PART = feed_parts.update().where(
    feed_parts.c.feed_id == sa.bindparam("id"), feed_parts.c.name == sa.bindparam("part")
)
_TRIM = feed_rows.delete().where(feed_rows.c.feed_id == sa.bindparam("id"), feed_rows.c.number <= sa.bindparam("last"))


class FeedStore:
    def __init__(self, database: Database, most: int, outbox: Outbox) -> None:
        self.database, self.most, self.outbox = database, most, outbox
        read = feeds.c.id == sa.bindparam("feed"), feeds.c.revision == sa.bindparam("read")
        self._advance = feeds.update().where(*read).values(revision=feeds.c.revision + 1, updated_at=database.now)

    def add(self, job: Row, name: str | None, update: Update, history: bytes, webhook: str | None) -> Row:
        feed_id, now = uuid.uuid4().hex, self.database.now
        fields = {"id": feed_id, "owner": job.owner, "name": name, "job_id": job.id, "summary": update.summary}
        parts = {"snapshot": update.stored.snapshot, "patch": b"", "history": history}
        with self.database.writing(ADMISSION_LOCK) as connection:
            self._check_room(connection, job.owner)
            connection.execute(
                feed_parts.insert(),
                [{"feed_id": feed_id, "name": name, "content": each} for name, each in parts.items()],
            )
            new = feeds.insert().values(**fields, webhook_url=webhook, revision=0, created_at=now, updated_at=now)
            return connection.execute(new.returning(feeds)).one()

    def check_room(self, owner: str) -> None:
        with self.database.reading() as connection:
            self._check_room(connection, owner)

    def _check_room(self, connection: sa.Connection, owner: str) -> None:
        if connection.execute(sa.select(sa.func.count()).where(feeds.c.owner == owner)).scalar_one() >= self.most:
            raise TooLarge(f"This key has its limit of {self.most:,} feeds. Delete one, or raise RANKMEND_MAX_FEEDS.")

    def get(self, owner: str, feed_id: str) -> Row:
        with self.database.reading() as connection:
            return _find(connection, _BY_ID, owner, feed_id)

    def with_state(self, owner: str, feed_id: str) -> tuple[Row, Stored]:
        with self.database.reading() as connection:
            feed = _find(connection, _WITH_STATE, owner, feed_id)
        return feed, Stored(feed.snapshot, feed.patch)

    def page(self, owner: str, before: int | None, limit: int) -> list[Row]:
        query = sa.select(feeds).where(feeds.c.owner == owner).order_by(feeds.c.sequence.desc()).limit(limit)
        with self.database.reading() as connection:
            return list(connection.execute(query if before is None else query.where(feeds.c.sequence < before)))

    def commit(self, feed: Row, update: Update, key: str | None = None, **fields: Any) -> bool:
        """False if the feed has changed or gone since it was read."""
        with self.database.writing() as connection:
            fields |= {"feed": feed.id, "read": feed.revision, "summary": update.summary}
            if news := _news(feed, update):
                fields["announced"] = [*(feed.announced or []), *map(_gist, news)][-_REMEMBERED_FAULTS:]
            if not connection.execute(self._advance, fields).rowcount:
                return False
            if news:
                self.outbox.feed_faulted(connection, feed, news)
            parts = {"patch": update.stored.patch} | (
                {"snapshot": update.stored.snapshot} if update.stored.snapshot else {}
            )
            connection.execute(
                _SET_PART, [{"id": feed.id, "part": name, "content": each} for name, each in parts.items()]
            )
            if update.rows:
                shared = {"feed_id": feed.id, "idempotency_key": key}
                rows = [shared | {"number": number, "content": each} for number, each in sorted(update.rows.items())]
                connection.execute(feed_rows.insert(), rows)
            if (last := update.summary["rows"] - rows_kept(len(update.summary["series"]))) > 0:
                connection.execute(_TRIM, {"id": feed.id, "last": last})
        return True

    def rows(self, feed: Row, count: int, last: int | None = None) -> Iterator[bytes]:
        """So many of those that are kept, in order, up to the number `last` or the latest."""
        last = feed.summary["rows"] if last is None else last
        query = sa.select(feed_rows.c.content).where(feed_rows.c.feed_id == feed.id).order_by(feed_rows.c.number)
        for first in range(max(last - count, 0) + 1, last + 1, _BATCH):
            with self.database.reading() as connection:
                chosen = feed_rows.c.number.between(first, min(first + _BATCH - 1, last))
                batch = connection.execute(query.where(chosen)).scalars().all()
            yield from batch

    def first_with_key(self, feed: Row, key: str) -> int | None:
        own = feed_rows.c.feed_id == feed.id, feed_rows.c.idempotency_key == key
        recent = feed_rows.c.number.between(feed.summary["rows"] - 2 * RECENT_ROWS, feed.summary["rows"])
        with self.database.reading() as connection:
            return connection.execute(sa.select(sa.func.min(feed_rows.c.number)).where(*own, recent)).scalar()

    def history(self, feed: Row) -> bytes:
        with self.database.reading() as connection:
            return bytes(_find(connection, sa.select(_part("history")).where(*_OWN), feed.owner, feed.id).history)

    def await_refit(self, feed: Row, job_id: str) -> None:
        """It takes the place of any earlier one. The revision rises, so that none is being adopted meanwhile."""
        fields = {"refit_id": job_id, "refit_rows": feed.summary["rows"], "revision": feeds.c.revision + 1}
        with self.database.writing() as connection:
            connection.execute(feeds.update().where(feeds.c.id == feed.id).values(fields))

    def forget_refit(self, feed: Row) -> None:
        with self.database.writing() as connection:
            own = feeds.c.id == feed.id, feeds.c.refit_id == feed.refit_id
            connection.execute(feeds.update().where(*own).values(refit_id=None))

    def with_ended_refits(self) -> list[Row]:
        active = sa.exists().where(jobs.c.id == feeds.c.refit_id, jobs.c.status.in_(ACTIVE))
        with self.database.reading() as connection:
            return list(connection.execute(sa.select(feeds).where(feeds.c.refit_id > "", ~active).limit(100)))

    def delete(self, owner: str, feed_id: str) -> None:
        with self.database.writing() as connection:
            _find(connection, _BY_ID.with_for_update(), owner, feed_id)
            connection.execute(feeds.delete().where(feeds.c.id == feed_id))
            for table in (feed_parts, feed_rows):
                connection.execute(table.delete().where(table.c.feed_id == feed_id))


def _gist(fault: dict[str, Any]) -> list[Any]:
    return [fault["id"], fault["kind"], fault["verdict"]]


def _news(feed: Row, update: Update) -> list[dict[str, Any]]:
    """A fault that lasts is told of once, and again only if its kind or its verdict changes."""
    return [each for each in update.faults if feed.webhook_url and _gist(each) not in (feed.announced or [])]


def _find(connection: sa.Connection, query: Any, owner: str, feed_id: str) -> Row:
    # Postgres would raise on some characters that no id has.
    plausible = feed_id.isascii() and feed_id.isalnum()
    if plausible and (feed := connection.execute(query, {"id": feed_id, "owner": owner}).first()):
        return feed
    raise NoSuchFeed("There is no feed with this id. It may have been deleted, or belong to another key.")

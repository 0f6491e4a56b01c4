"""Connections to SQLite or Postgres. What differs between the two is here."""

import contextlib
import os
import sqlite3
import time
from collections.abc import Iterator
from typing import Any

import sqlalchemy as sa

from rankmend_service.jobs import migrations, vacuum
from rankmend_service.logs import warn

# Names of Postgres advisory locks.
MIGRATION_LOCK, ADMISSION_LOCK = 0x52414E4B01, 0x52414E4B02
_BUSY_SECONDS = 20


class Database:
    def __init__(self, url: str, lease_seconds: float = 15) -> None:
        parsed, self._idle_milliseconds = sa.make_url(url), int(1000 * lease_seconds)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        if self.is_sqlite:
            if parsed.database in (None, "", ":memory:"):
                raise ValueError("an in-memory SQLite database would lose every job; give it a file")
            # One writing connection: a second would only wait, and before SQLite 3.51.3 a checkpoint that races a
            # write is reported to corrupt the log.
            self._writer = _sqlite_engine(parsed, "BEGIN IMMEDIATE", pool_size=1, max_overflow=0)
            self._reader = _sqlite_engine(parsed, "BEGIN", pool_size=8, max_overflow=40)
            self.now: Any = (sa.func.julianday("now", type_=sa.Double) - 2440587.5) * 86400.0
        elif parsed.get_backend_name() in ("postgres", "postgresql"):
            self._writer = self._reader = _postgres_engine(parsed)
            self.now = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)
        else:
            raise ValueError(f"the database must be SQLite or Postgres, not {parsed.get_backend_name()}")

    def reading(self) -> sa.Connection:
        return self._reader.connect()

    @contextlib.contextmanager
    def writing(self, lock: int | None = None) -> Iterator[sa.Connection]:
        """A transaction. Those that name the same `lock` run one at a time, as all do on SQLite."""
        with self._writer.begin() as connection:
            if not self.is_sqlite:
                # A replica that freezes must not keep its row locks past its lease. This is set for each transaction,
                # because a pooler refuses start-up options and shares its sessions.
                connection.exec_driver_sql(f"SET LOCAL idle_in_transaction_session_timeout = {self._idle_milliseconds}")
                if lock:
                    connection.execute(sa.select(sa.func.pg_advisory_xact_lock(lock)))
            yield connection

    def migrate(self) -> None:
        """Safe when several replicas start at once: the others wait, and then find nothing to do."""
        with self.writing(MIGRATION_LOCK) as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            migrations.upgrade(connection)
        if self.is_sqlite:
            try:
                with self._outside_transactions() as file:
                    vacuum.enable(file)
            except sqlite3.OperationalError as error:
                warn("The database's file will not shrink until a later start", error)

    def shrink(self) -> None:
        """Postgres has its own vacuum."""
        more = self.is_sqlite
        while more:
            with self._outside_transactions() as file:
                more = vacuum.step(file)
            # Lets a writer that waits take the connection.
            time.sleep(0.01 * more)

    @contextlib.contextmanager
    def _outside_transactions(self) -> Iterator[Any]:
        with contextlib.closing(self._writer.raw_connection()) as pooled:
            yield pooled.driver_connection

    def close(self) -> None:
        self._reader.dispose()
        self._writer.dispose()


def _sqlite_engine(url: sa.URL, begin: str, **pool: int) -> sa.Engine:
    arguments = {"timeout": _BUSY_SECONDS, "check_same_thread": False, "isolation_level": None}
    engine = sa.create_engine(url, connect_args=arguments, hide_parameters=True, pool_timeout=_BUSY_SECONDS, **pool)

    @sa.event.listens_for(engine, "connect")
    def configure(connection: sqlite3.Connection, _: Any) -> None:
        # Switching to WAL ignores the busy timeout when two processes do it at once.
        for _attempt in range(100):
            with contextlib.suppress(sqlite3.OperationalError):
                connection.execute("PRAGMA journal_mode = WAL")
                break
            time.sleep(0.02)
        connection.execute("PRAGMA synchronous = FULL")

    # A transaction that reads first and then writes would fail at once, whatever the timeout, if it were deferred.
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    return engine


def _postgres_engine(url: sa.URL) -> sa.Engine:
    arguments = {
        "connect_timeout": 5,
        "tcp_user_timeout": 20_000,
        # The driver would return bytes for the text of a SQL_ASCII database.
        "client_encoding": "utf8",
        # Behind a pooler, the next transaction may run in a session that has not prepared the statement.
        "prepare_threshold": None,
    }
    # What the operator has set, in the URL or as libpq's variable, stands.
    given = {*url.query, *["connect_timeout"] * bool(os.environ.get("PGCONNECT_TIMEOUT"))}
    arguments = {
        name: value for name, value in arguments.items() if name not in given & {"connect_timeout", "tcp_user_timeout"}
    }
    return sa.create_engine(
        url.set(drivername="postgresql+psycopg"),
        connect_args=arguments,
        hide_parameters=True,
        pool_pre_ping=True,
        pool_size=8,
        max_overflow=12,
    )

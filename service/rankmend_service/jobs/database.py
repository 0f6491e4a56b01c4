"""Connections to SQLite or Postgres, and the migrations. What differs between the two is here."""

import contextlib
import sqlite3
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import alembic.command
import alembic.config
import sqlalchemy as sa

# Names of Postgres advisory locks.
MIGRATION_LOCK, ADMISSION_LOCK = 0x52414E4B01, 0x52414E4B02
_BUSY_SECONDS = 20


def migrations_folder() -> Path:
    """Inside the package in a wheel; at the top of the checkout in an editable install."""
    package = Path(__file__).resolve().parent.parent
    return package / "migrations" if (package / "migrations").is_dir() else package.parent.parent / "alembic"


class Database:
    def __init__(self, url: str, lease_seconds: float = 15) -> None:
        parsed = sa.make_url(url)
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
            self._writer = self._reader = _postgres_engine(parsed, lease_seconds)
            self.now = sa.cast(sa.extract("epoch", sa.func.clock_timestamp()), sa.Double)
        else:
            raise ValueError(f"the database must be SQLite or Postgres, not {parsed.get_backend_name()}")

    def reading(self) -> sa.Connection:
        return self._reader.connect()

    @contextlib.contextmanager
    def writing(self, lock: int | None = None) -> Iterator[sa.Connection]:
        """A transaction. Those that name the same `lock` run one at a time, as all do on SQLite."""
        with self._writer.begin() as connection:
            if lock and not self.is_sqlite:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(lock)))
            yield connection

    def migrate(self) -> None:
        """Safe when several replicas start at once: the others wait, and then find nothing to do."""
        config = alembic.config.Config()
        config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
        with self.writing(MIGRATION_LOCK) as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            config.attributes["connection"] = connection
            alembic.command.upgrade(config, "head")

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


def _postgres_engine(url: sa.URL, lease_seconds: float) -> sa.Engine:
    # A replica that freezes inside a transaction must not keep its row locks past its lease.
    options = f"{url.query.get('options', '')} -c idle_in_transaction_session_timeout={int(1000 * lease_seconds)}"
    return sa.create_engine(
        url.set(drivername="postgresql+psycopg"),
        connect_args={"connect_timeout": 5, "options": options.strip(), "tcp_user_timeout": 20_000},
        hide_parameters=True,
        pool_pre_ping=True,
        pool_size=8,
        max_overflow=12,
    )

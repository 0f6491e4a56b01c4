"""Brings a database's tables up to this release's."""

from pathlib import Path

import alembic.command
import alembic.config
import sqlalchemy as sa

# Not Alembic's usual name, which another application in the same database may use.
VERSION_TABLE = "rankmend_version"
# Early releases did use the usual name, and all of them were at the first revision.
_SHARED = sa.Table("alembic_version", sa.MetaData(), sa.Column("version_num", sa.String))
_FIRST_REVISION, FIRST_TABLES = "0001", {"jobs", "result_chunks", "trace_chunks", "discards"}


def migrations_folder() -> Path:
    """Inside the package in a wheel; at the top of the checkout in an editable install."""
    package = Path(__file__).resolve().parent.parent
    return package / "migrations" if (package / "migrations").is_dir() else package.parent.parent / "alembic"


def upgrade(connection: sa.Connection) -> None:
    config = alembic.config.Config()
    config.set_main_option("script_location", str(migrations_folder()).replace("%", "%%"))
    config.attributes["connection"] = connection
    tables = set(sa.inspect(connection).get_table_names())
    # The tables show whose the shared version is. Its number would not, since others count from 0001 too.
    if VERSION_TABLE not in tables and tables >= FIRST_TABLES:
        alembic.command.stamp(config, _FIRST_REVISION)
        if _SHARED.name in tables:
            _leave_shared_table(connection)
    alembic.command.upgrade(config, "head")


def _leave_shared_table(connection: sa.Connection) -> None:
    connection.execute(_SHARED.delete().where(_SHARED.c.version_num == _FIRST_REVISION))
    if connection.execute(_SHARED.select()).first() is None:
        _SHARED.drop(connection)

"""Gives the space of deleted jobs back to the disk. SQLite would only keep it for later ones."""

import sqlite3

_INCREMENTAL = 2
# A step holds the one write lock, so it is kept short. Less than the second is not worth a step.
_STEP_PAGES, _LEAST_PAGES = 4096, 256


def enable(connection: sqlite3.Connection) -> None:
    """A file that was made without it is rewritten, once. That is too slow for a service that is running."""
    if _pragma(connection, "auto_vacuum") != _INCREMENTAL:
        connection.executescript("PRAGMA auto_vacuum = INCREMENTAL; VACUUM")
        _empty_log(connection)


def step(connection: sqlite3.Connection) -> bool:
    """Whether there was anything to give back."""
    if _pragma(connection, "auto_vacuum") != _INCREMENTAL or _pragma(connection, "freelist_count") < _LEAST_PAGES:
        return False
    # `execute` would stop after the first page.
    connection.executescript(f"PRAGMA incremental_vacuum({_STEP_PAGES})")
    _empty_log(connection)
    return True


def _empty_log(connection: sqlite3.Connection) -> None:
    """The file shrinks at a checkpoint. If a reader is in the way, a later one does it."""
    patience = _pragma(connection, "busy_timeout")
    connection.execute("PRAGMA busy_timeout = 200")
    try:
        _pragma(connection, "wal_checkpoint(TRUNCATE)")
    finally:
        connection.execute(f"PRAGMA busy_timeout = {patience}")


def _pragma(connection: sqlite3.Connection, name: str) -> int:
    return int(connection.execute(f"PRAGMA {name}").fetchall()[0][0])

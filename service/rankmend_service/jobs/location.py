"""Where the database is."""

import contextlib
import logging
import sqlite3
from pathlib import Path
from urllib.parse import quote, unquote

from rankmend_service.jobs.migrations import FIRST_TABLES
from rankmend_service.logs import log
from rankmend_service.settings import Settings


def locate_database(settings: Settings) -> str:
    """Its URL. Ask before anything is made in the data folder, which would then look used."""
    if settings.database_url:
        return settings.database_url.get_secret_value()
    folder = settings.data_dir.absolute()
    path = folder / "rankmend.db"
    # Early releases did not quote the path, so it was cut at a question mark and decoded, and the database kept there.
    astray = Path(unquote(str(path).partition("?")[0]))
    used = (folder / "uploads").is_dir() or (folder / "storage" / "inputs").is_dir()
    if used and not path.exists() and _has_own_tables(astray):
        log("Using the database that an earlier release put outside the data folder", logging.WARNING, path=astray)
        path = astray
    return f"sqlite:///{quote(str(path))}"


def _has_own_tables(path: Path) -> bool:
    try:
        with contextlib.closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as file:
            return {name for (name,) in file.execute("SELECT name FROM sqlite_master")} >= FIRST_TABLES
    except sqlite3.Error:
        return False

"""The work of feeds. It runs in a child process, which keeps nothing: each call gets the feed's stored state."""

import collections
import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from rankmend import InputError, LimitError
from rankmend.feeds.answers import FeedChoices, MendedRow
from rankmend.feeds.feed import RECENT_ROWS, Feed
from rankmend.feeds.opening import adopt
from rankmend.io.feeds import refit
from rankmend.io.feeds.cells import with_numbers
from rankmend.io.feeds.saving import Stored, read_row, row_bytes
from rankmend.io.feeds.text import TextRows
from rankmend.io.feeds.upload import history_of, open_on_upload
from rankmend.io.formats.json_files import parse_json
from rankmend.io.formats.writers.csv_matrix import csv_line
from rankmend.io.mending.choices import Choices
from rankmend_service.execution.mending import Workplace

HISTORY, ROWS = "history", "rows"
# A request may hold so many cells of series. Its rows are limited so that all can be recognised if it is repeated.
MOST_CELLS = 50_000


@dataclass(frozen=True)
class Update:
    """What a commit writes."""

    stored: Stored
    summary: dict[str, Any]
    # The new rows, by number.
    rows: dict[int, bytes]
    # Those that the new rows belong to or brought to light.
    faults: Sequence[dict[str, Any]] = ()


@dataclass(frozen=True)
class Rows:
    """A request."""

    content: bytes
    is_text: bool
    as_text: bool
    choices: FeedChoices


@dataclass(frozen=True)
class Reply:
    content: bytes
    # How many rows the request had.
    count: int


class RecentRowsNeeded(Exception):
    """A row may be a repeat, so the call must be made again with the feed's recent rows."""


class _NotFetched(collections.deque[MendedRow]):
    def __iter__(self) -> Iterator[MendedRow]:
        raise RecentRowsNeeded


def open_feed(place: Workplace) -> tuple[Update, bytes]:
    """Also returns the history that a refit needs."""
    history = history_of(mending := place.open(Choices()))
    feed = open_on_upload(mending, history)
    return Update(Stored.of(feed), feed.summary(), {}), refit.save_history(history, feed.layout)


def append(stored: Stored, recent: list[bytes] | None, rows: Rows, first: int | None) -> tuple[Update | None, Reply]:
    feed = stored.open()
    feed.recent = _NotFetched() if recent is None else collections.deque(map(read_row, recent))
    before, reply = feed.rows, mend_rows(feed, rows, first)
    new = [feed.recent.pop() for _ in range(feed.rows - before)][::-1]
    faults = list({fault["id"]: fault for row in new for fault in row.faults}.values())
    content = {row.number: row_bytes(row) for row in new}
    return Update(stored.updated(feed), feed.summary(), content, faults) if new else None, reply


def mend_rows(feed: Feed, rows: Rows, first: int | None = None) -> Reply:
    text = TextRows(feed, rows.content) if rows.is_text else None
    records = text.records if text else _records(rows.content, feed)
    if len(records) > (most := min(RECENT_ROWS, MOST_CELLS // len(feed.layout.series))):
        raise LimitError(f"A request to this feed is limited to {most:,} rows. Send them in several.")
    places = text.places if text else [f"Row {number}" for number in range(1, len(records) + 1)]
    answer = feed.answer(with_numbers(feed, records, places), rows.choices, places, first)
    if not rows.as_text:
        return Reply(answer_json(vars(answer)), len(records))
    if text:
        return Reply(text.mended(answer, bool(rows.choices.flags)), len(records))
    names = list({name: None for row in answer.rows for name in row})
    lines = [names, *(["" if row.get(name) is None else row[name] for name in names] for row in answer.rows)]
    return Reply(b"".join(map(csv_line, lines)), len(records))


def answer_json(answer: dict[str, Any]) -> bytes:
    return to_json(answer, inf_nan_mode="null")


def _records(content: bytes, feed: Feed) -> list[dict[str, Any]]:
    body = parse_json(content)
    if not isinstance(body, dict) or list(body) != ["rows"] or not isinstance(body["rows"], list):
        raise InputError('body: expected an object such as {"rows": [{"time": "2026-03-01 10:00", "level": null}]}.')
    for number, row in enumerate(body["rows"], 1):
        if not isinstance(row, dict):
            raise InputError(f"Row {number}: expected an object with a key for each column.")
    return list(body["rows"])


def write_refit(folder: Path, count: int) -> None:
    """Turns a folder with the feed's HISTORY, and its `count` ROWS a line each, into an upload."""
    with (folder / ROWS).open("rb") as rows, (folder / "observations").open("wb") as table:
        spec = refit.write_table((folder / HISTORY).read_bytes(), map(read_row, rows), count, table)
    (folder / "spec").write_text(json.dumps(spec))


def adopt_refit(stored: Stored, place: Workplace, last_number: int) -> Update:
    adopt(feed := stored.open(), history_of(place.open(Choices())), last_number)
    return Update(stored.updated(feed), feed.summary(), {})

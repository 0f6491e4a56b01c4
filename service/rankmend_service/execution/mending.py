"""Write a job's mended table, its changes, its faults or its totals to a file. This runs in a child process."""

import functools
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import to_json

from rankmend import load_result
from rankmend.faults.events import FAULT_FIELDS
from rankmend.io.formats.writers.csv_matrix import write_entries
from rankmend.io.mending.choices import Choices, Review, TableChoices
from rankmend.io.mending.reports import CHANGE_FIELDS, count_changes, list_changes
from rankmend.io.mending.table import Kind, Mending
from rankmend.io.mending.totals import TOTAL_FIELDS, TotalChoices, Totals
from rankmend.io.saving import copy_original, load_problem
from rankmend_service.errors import NotFound, reading_failure
from rankmend_service.storage import input_path, open_storage

RESULT, ANSWER = "result", "answer"
# A list that is being paged through is kept for so long. So many are kept, of so many values in all.
_KEPT_SECONDS, _KEPT_LISTS, _KEPT_VALUES = 60, 4, 2_000_000


class ResultNeeded(Exception):
    """The list is not kept, so the call must be made again with the result in its workplace."""


@dataclass(frozen=True)
class Listing:
    name: str
    fields: Sequence[str]
    # The entries from one position up to another.
    listed: Callable[[int, int], Iterator[dict[str, Any]]]
    count: int


# Oldest first, by job and by what was asked: each list, and its job's number of values.
_kept: dict[tuple[str, str], tuple[Listing, int]] = {}


@dataclass(frozen=True)
class Workplace:
    """A folder that holds the job's saved result under RESULT, and gets the ANSWER."""

    folder: Path
    storage_url: str
    input_key: str
    job_id: str
    values: int

    def open(self, choices: Choices) -> Mending:
        tempfile.tempdir = str(self.folder)
        result, original = load_result(self.folder / RESULT), self.folder / "original"
        if result.kind != "completion":
            return Mending(result, None, choices)
        try:
            stored = self._stored_input()
            with stored.open("rb") as file:
                problem = load_problem(file, stored)
            return Mending(
                replace(result, problem=problem), original if copy_original(stored, original) else None, choices
            )
        except FileNotFoundError:
            raise NotFound("The job's input is no longer in storage. Ask for the fitted matrix.") from None
        except OSError as error:
            raise reading_failure(error) from None

    def _stored_input(self) -> Path:
        storage, path = open_storage(self.storage_url), input_path(self.input_key)
        with storage.reading(path) as file:
            if storage.folder:
                return storage.folder / path
            with (self.folder / "input").open("wb") as copy:
                shutil.copyfileobj(file, copy, 1 << 24)
        return self.folder / "input"


def write_table(place: Workplace, choices: TableChoices) -> Kind:
    _make_room(place)
    mending = place.open(choices)
    with (place.folder / ANSWER).open("w+b") as target:
        return mending.write(target, choices.format)


def changes_of(place: Workplace, choices: Choices, coverage: float) -> Listing:
    mending = place.open(choices)
    return Listing("changes", CHANGE_FIELDS, functools.partial(list_changes, mending, coverage), count_changes(mending))


def faults_of(place: Workplace, review: Review, is_longest: bool) -> Listing:
    result = review.applied_to(load_result(place.folder / RESULT))
    faults, axes = result.faults, result.axes if result.kind == "completion" else None
    order = np.argsort(-np.diff(faults.starts), kind="stable") if is_longest else np.arange(len(faults))
    return Listing(
        "faults", FAULT_FIELDS, lambda first, stop: faults.listed(order[first:stop].tolist(), axes), len(faults)
    )


def totals_of(place: Workplace, choices: TotalChoices, review: Review) -> Listing:
    totals = Totals(review.applied_to(place.open(Choices()).result), choices)
    return Listing("totals", TOTAL_FIELDS, totals.listed, len(totals))


def write_page(
    place: Workplace, start: int, limit: int | None, as_csv: bool, make: Callable[..., Listing], *arguments: Any
) -> Kind:
    """The list that `make` gives is kept while further pages remain. A result never changes, so it stays right."""
    if not (kept := _kept.get(key := (place.job_id, repr((make.__name__, arguments))))):
        if not (place.folder / RESULT).exists():
            raise ResultNeeded
        _make_room(place)
    listing = kept[0] if kept else make(place, *arguments)
    stop = listing.count if limit is None else start + limit
    if not kept and stop < listing.count:
        _kept[key] = listing, place.values
        timer = threading.Timer(_KEPT_SECONDS, _kept.pop, [key, None])
        timer.daemon = True
        timer.start()
    with (place.folder / ANSWER).open("wb") as target:
        if as_csv:
            write_entries(listing.fields, listing.listed(start, stop), target)
            return "text/csv", "csv"
        following = str(stop) if stop < listing.count else None
        page = {listing.name: list(listing.listed(start, stop)), "next": following, "count": listing.count}
        target.write(to_json(page, inf_nan_mode="null"))
        return "application/json", "json"


def _make_room(place: Workplace) -> None:
    """What is kept counts against this process's memory."""
    values = place.values
    for count, (key, (_, size)) in enumerate(reversed(_kept.copy().items()), 1):
        if count >= _KEPT_LISTS or (values := values + size) > _KEPT_VALUES:
            _kept.pop(key, None)

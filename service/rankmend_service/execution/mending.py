"""Write a job's mended table, its changes, its faults or its totals to a file. This runs in a reader process."""

import functools
import shutil
import tempfile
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


@dataclass(frozen=True)
class Workplace:
    """A folder that holds the job's saved result under RESULT, and gets the ANSWER."""

    folder: Path
    storage_url: str
    input_key: str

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
    mending = place.open(choices)
    with (place.folder / ANSWER).open("w+b") as target:
        return mending.write(target, choices.format)


def write_changes(
    place: Workplace, choices: Choices, coverage: float, start: int, limit: int | None, as_csv: bool
) -> Kind:
    mending = place.open(choices)
    listed = functools.partial(list_changes, mending, coverage)
    return _write_page(place, "changes", CHANGE_FIELDS, listed, count_changes(mending), start, limit, as_csv)


def write_faults(
    place: Workplace, review: Review, is_longest: bool, start: int, limit: int | None, as_csv: bool
) -> Kind:
    result = review.applied_to(load_result(place.folder / RESULT))
    faults, axes = result.faults, result.axes if result.kind == "completion" else None
    order = np.argsort(-np.diff(faults.starts), kind="stable") if is_longest else np.arange(len(faults))

    def listed(first: int, stop: int) -> Iterator[dict[str, Any]]:
        return faults.listed(order[first:stop].tolist(), axes)

    return _write_page(place, "faults", FAULT_FIELDS, listed, len(faults), start, limit, as_csv)


def write_totals(
    place: Workplace, choices: TotalChoices, review: Review, start: int, limit: int | None, as_csv: bool
) -> Kind:
    totals = Totals(review.applied_to(place.open(Choices()).result), choices)
    return _write_page(place, "totals", TOTAL_FIELDS, totals.listed, len(totals), start, limit, as_csv)


def _write_page(
    place: Workplace,
    name: str,
    fields: Sequence[str],
    listed: Callable[[int, int], Iterator[dict[str, Any]]],
    count: int,
    start: int,
    limit: int | None,
    as_csv: bool,
) -> Kind:
    stop = count if limit is None else start + limit
    with (place.folder / ANSWER).open("wb") as target:
        if as_csv:
            write_entries(fields, listed(start, stop), target)
            return "text/csv", "csv"
        page = {name: list(listed(start, stop)), "next": str(stop) if stop < count else None, "count": count}
        target.write(to_json(page, inf_nan_mode="null"))
        return "application/json", "json"

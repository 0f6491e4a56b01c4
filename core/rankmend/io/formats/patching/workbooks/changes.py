"""Edits as a worksheet sees them: in its own columns, and with values of each column's type."""

import bisect
import datetime
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rankmend.errors import InputError
from rankmend.io.formats.edits import Edits
from rankmend.io.formats.patching.cells import holds_number, is_empty, speller

# Light yellow, as RGB.
TINT = "FFF2CC"
Value = bool | float | str | datetime.date | datetime.time | datetime.timedelta
_KIND_SAMPLE = 500
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class Changes:
    sheet: str
    # By row, then by column.
    cells: dict[int, dict[int, Value]]
    # Each added row's cells, and the old row that it goes before.
    added: list[dict[int, Value]]
    before: list[int]
    # Whether the 0 that the sheet's formulas store stands for a value that was never computed.
    uncomputed: bool = False

    def moved(self, row: int) -> int:
        """Where an old row is once the rows are added."""
        return row + bisect.bisect_right(self.before, row)

    def added_rows(self) -> dict[int, dict[int, Value]]:
        """By their new row."""
        return {
            before + count: cells for count, (before, cells) in enumerate(zip(self.before, self.added, strict=True))
        }


def one_formula_fills(cells: str) -> InputError:
    return InputError(f"format: one formula fills {cells}, so no cell there can change. Ask for format=csv.")


def changes_to(book: Any, guesses: dict[str, Any], edits: Edits) -> Changes:
    sheet = book.get_sheet_by_name(guesses["sheet"])
    rows, left, added = sheet.to_python(), (sheet.start or (0, 0))[1], edits.added
    cells: dict[int, dict[int, Value]] = defaultdict(dict)
    new_rows: list[dict[int, Value]] = [{} for _ in range(len(added))]
    for column in {*edits.columns, *added.cells, *added.times}:
        # From the bottom, away from titles and headings.
        written = (row[column] for row in reversed(rows) if column < len(row) and row[column] != "")
        sample = list(itertools.islice(written, _KIND_SAMPLE))
        convert = _converter(sample, guesses.get("decimal"))
        if changes := edits.columns.get(column):
            for row, value in zip(changes.rows.tolist(), changes.values.tolist(), strict=True):
                if not is_empty(value):
                    cells[row][left + column] = convert(value)
        if column in added.times and (as_time := _time_converter(sample)):
            values, convert = added.times[column].tolist(), as_time
        else:
            values = added.cells[column].tolist() if column in added.cells else []
        for new_row, value in zip(new_rows, values, strict=False):
            if not is_empty(value):
                new_row[left + column] = convert(value)
    return Changes(guesses["sheet"], dict(cells), new_rows, added.before.tolist(), "uncomputed_formulas" in guesses)


def _converter(sample: list[Any], decimal: str | None) -> Callable[[Any], Value]:
    numbers = [cell for cell in sample if not isinstance(cell, str) or holds_number(cell)]
    kind = Counter(map(type, numbers)).most_common(1)[0][0] if numbers else float
    as_text = speller([cell for cell in numbers if isinstance(cell, str)], decimal)

    def convert(value: Any) -> Value:
        if isinstance(value, str):
            is_truth = kind is bool and value.lower() in ("true", "false")
            return value.lower() == "true" if is_truth else _NOT_IN_XML.sub("", value)
        return as_text(value) if kind is str else value >= 0.5 if kind is bool else float(value)

    return convert


def _time_converter(sample: list[Any]) -> Callable[[datetime.datetime], Value] | None:
    """None where the column holds its times as text or as plain numbers."""
    kinds = Counter(map(type, sample))
    dates = kinds[datetime.datetime] + kinds[datetime.date]
    if 2 * (dates + kinds[datetime.time] + kinds[datetime.timedelta]) < len(sample) or not sample:
        return None
    if kinds[datetime.timedelta] > dates + kinds[datetime.time]:
        return lambda moment: moment - datetime.datetime(1970, 1, 1)
    if kinds[datetime.time] > dates:
        return datetime.datetime.time
    return (lambda moment: moment) if kinds[datetime.datetime] else datetime.datetime.date

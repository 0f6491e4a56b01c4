"""The columns of a feed's rows, and the reading of one row."""

import contextlib
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from rankmend.common import limits
from rankmend.common.notices import listing
from rankmend.data.time_format import TimeFormat
from rankmend.errors import InputError


class Limit(str):
    """A cell such as "<0.5". It stays as typed, and is no value to learn from."""


@dataclass(frozen=True)
class Layout:
    # Names: all of them in the upload's order, those of the series, and those that give the time.
    columns: list[str]
    series: list[str]
    times: list[str]
    # None if the upload had no times, so that each row is the next step.
    time_format: TimeFormat | None
    # The numbers that stand for gaps.
    markers: list[float]
    # The series that had no value in the upload, and so may turn out to hold text.
    blank: list[str]

    def flag_name(self, name: str) -> str:
        while (name := f"{name}_flag") in self.columns:
            pass
        return name

    def check_names(self, names: Any) -> None:
        if unknown := set(names).difference(self.columns):
            known = listing(list(map(repr, self.columns)))
            raise InputError(f"the feed has no column {str(min(unknown, key=str))[:60]!r}. Its columns are {known}.")
        if lacking := [name for name in self.times if name not in names]:
            raise InputError(f"the column {lacking[0]!r} is missing, and the feed needs each row's time.")

    def is_text(self, series: str, cell: Any) -> bool:
        is_word = series in self.blank and isinstance(cell, str) and not re.fullmatch(r"[-+.,\d\seE]*", cell)
        return is_word or isinstance(cell, Limit)

    def read(self, row: Mapping[str, Any]) -> tuple[list[float], dict[str, Any]]:
        """The values of the series, with NaN for gaps, and all other cells. A series that is left out is a gap."""
        self.check_names(row)
        others = {name: cell for name, cell in row.items() if name not in self.series or self.is_text(name, cell)}
        for name, cell in others.items():
            if not isinstance(cell, str | int | float | None):
                raise InputError(f"the column {name!r} holds {str(cell)[:40]!r}, which is neither a number nor text.")
        return [math.nan if name in others else self._value(name, row.get(name)) for name in self.series], others

    def _value(self, name: str, cell: Any) -> float:
        value = math.nan if cell is None else None
        if isinstance(cell, str | Real):
            with contextlib.suppress(ValueError, OverflowError):
                value = float(cell)
        if value is None:
            raise InputError(f"the column {name!r} holds {str(cell)[:40]!r}, which is not a number.")
        if abs(value) > limits.MAGNITUDE:
            raise InputError(f"the column {name!r} holds {value:g}, which is infinite or too large. Make it a gap.")
        return math.nan if value in self.markers else value + 0.0

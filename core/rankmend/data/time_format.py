"""How a table writes its times, kept so that later rows can be read one at a time."""

import contextlib
import datetime
import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from rankmend.data.stamps import DAY, HOUR, SECOND, UNKNOWN, YEARLESS, Stamps, read_cells, read_column
from rankmend.data.time_spelling import spell_time
from rankmend.errors import InputError

_EPOCH = datetime.datetime(1970, 1, 1)
_YEARLESS_START = (datetime.datetime(YEARLESS, 1, 1) - _EPOCH).days * DAY
_DURATION = re.compile(r"PT(-?[0-9]{1,12}(?:\.[0-9]+)?)S")
# A time further ahead than this many days, and that many steps, is taken for a slip: no later row could follow it.
_MOST_DAYS, _MOST_STEPS = 180, 100


@dataclass(frozen=True)
class TimeFormat:
    """Times are in microseconds, and in UTC where they have a zone."""

    # For each column of the time: its place in the file, its regular expression, and its latest cell.
    positions: list[int]
    patterns: list[str]
    examples: list[str]
    # The microseconds in each unit of a plain number.
    unit: float
    is_zoned: bool
    is_dated: bool
    # How far the latest wall clock is ahead of UTC.
    offset: int
    # Times with no year, or no date, start again after this long. 0 for others.
    cycle: int
    # The usual distance between two rows.
    step: int

    @classmethod
    def of(cls, stamps: Stamps) -> "TimeFormat":
        fields, latest, parts = stamps.fields, int(np.argmax(stamps.instants)), stamps.parts
        distances = np.diff(np.unique(stamps.instants[stamps.instants != UNKNOWN]))
        is_endless, has_days = fields & {"year", "number", "days"}, fields & {"month", "ordinal", "day"}
        return cls(
            stamps.positions, [each.pattern for each in parts], [each.cells[latest].as_py() for each in parts],
            float(parts[0].unit), bool(fields & {"zone", "utc"}), "year" in fields, int(stamps.offsets[latest]),
            0 if is_endless else 365 * DAY if has_days else DAY,
            int(np.quantile(distances, 0.5, method="lower")) if len(distances) else 1,
        )  # fmt: skip

    def read(self, cells: list[str], last: int) -> int:
        """The time in a row's `cells`: as the upload wrote it, or in ISO 8601. `last` is that of the row before."""
        text = " ".join(cells)[:60]
        instant, has_zone = self._as_uploaded(cells) or self._as_iso(cells[0]) or (0, None)
        if has_zone is None or (len(cells) > 1 and not all(cells)):
            raise InputError(f"its time, {text!r}, cannot be read. Write it like {' '.join(self.examples)!r}.")
        if has_zone != self.is_zoned:
            raise InputError(
                f"its time, {text!r}, must have {'a' if self.is_zoned else 'no'} zone, as the upload's do."
            )
        instant += self.cycle and self.cycle * round((last - instant) / self.cycle)
        if instant - last > max(_MOST_DAYS * DAY, _MOST_STEPS * self.step):
            raise InputError(
                f"its time, {text!r}, is over {_MOST_DAYS} days and {_MOST_STEPS} steps after the feed's last. "
                "If it is not mistyped, open a new feed."
            )
        return instant

    def _as_uploaded(self, cells: list[str]) -> tuple[int, bool] | None:
        return read_cells(cells, self.patterns, self.unit, self.is_zoned)

    def _as_iso(self, text: str) -> tuple[int, bool] | None:
        if not self.is_dated and (duration := _DURATION.fullmatch(text)):
            origin = 0 if "<number>" in self.patterns[0] else _YEARLESS_START
            return origin + round(float(duration[1]) * SECOND), False
        with contextlib.suppress(ValueError, OverflowError):
            if self.is_dated and len(self.patterns) == 1:
                moment = datetime.datetime.fromisoformat(text)
                since = moment.replace(tzinfo=None) - _EPOCH - (moment.utcoffset() or datetime.timedelta())
                return since // datetime.timedelta(microseconds=1), moment.tzinfo is not None
        return None

    def steps_between(self, last: int, instant: int) -> int:
        """At least 1 for a later time, and 0 for an earlier one, unless the clocks have gone back an hour."""
        if instant > last:
            return max(round((instant - last) / self.step), 1)
        if self.is_zoned or not self.is_dated or abs(instant + HOUR - last - self.step) > self.step / 2:
            return 0
        moment = _EPOCH + datetime.timedelta(microseconds=instant)
        # That is on October's last Sunday in Europe, November's first in America, and April's first in Australia.
        is_the_week = moment.day >= 25 if moment.month == 10 else moment.day <= 7 and moment.month in (4, 11)
        return int(self.step <= HOUR and is_the_week and moment.weekday() == 6 and 1 <= moment.hour <= 3)

    def undoes_skip(self, before: int, last: int, instant: int) -> bool:
        """Whether a time follows on from that of the row `before` the last, which then had a mistyped date."""
        return 0 < instant - before <= _MOST_STEPS * self.step < last - instant

    def label(self, cells: list[str], instant: int) -> str:
        """As typed, unless part is left out, as the time of day may be at midnight."""
        typed, example = (len(re.findall("[0-9]+", " ".join(each))) for each in (cells, self.examples))
        return self.spell(instant) if self.is_dated and not self.is_zoned and typed < example else " ".join(cells)

    def spell(self, instant: int) -> str:
        """In the manner of the upload's last row, and with its offset from UTC."""
        cells = (pa.chunked_array([[example]]) for example in self.examples)
        readings = map(read_column, cells, self.positions, self.patterns)
        return " ".join(spell_time(replace(each, unit=self.unit), 0, instant + self.offset) for each in readings)

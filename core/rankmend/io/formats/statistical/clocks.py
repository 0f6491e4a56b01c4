"""Dates are stored as counts since an epoch, and only a variable's display format says so."""

import re
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from rankmend.common.arrays import Array

_FIRST, _LAST = np.datetime64("0001-01-01", "ms"), np.datetime64("9999-12-31T23:59:59.999")
_SECOND, _DAY = 1000, 86_400_000


@dataclass(frozen=True)
class Clock:
    # None for a time of day.
    epoch: str | None
    # What 1 stands for: so many milliseconds, or months.
    step: int
    unit: Literal["ms", "M"] = "ms"

    @property
    def _origin(self) -> Any:
        return np.datetime64(self.epoch or "1970").astype(f"M8[{self.unit}]")

    def read(self, counts: Array) -> Any:
        """An Arrow array of dates or times. None if the counts are no such thing, whatever their format."""
        empty = np.isnan(counts)
        ticks = np.rint(np.clip(np.nan_to_num(counts.astype(float)), -1e15, 1e15) * self.step)
        first, last = ((end.astype(self._origin.dtype) - self._origin).astype(int) for end in (_FIRST, _LAST))
        # The format of a time of day also serves for a duration, which is a measurement and may have gaps.
        first, last = (first, last) if self.epoch else (0, _DAY - 1)
        if ((ticks < first) | (ticks > last)).any() or (empty.any() and not self.epoch):
            return None
        times = (self._origin + ticks.astype(np.int64).astype(f"m8[{self.unit}]")).astype("M8[ms]")
        if not self.epoch:
            return pa.array(times).cast(pa.time32("ms" if (ticks % _SECOND).any() else "s"))
        days = times.astype("M8[D]")
        return pa.array(days if (days == times).all() else times, mask=empty)

    def count(self, times: Array) -> Array:
        ticks = (times.astype(self._origin.dtype) - self._origin) / np.timedelta64(1, self.unit)
        return (ticks if self.epoch else ticks % _DAY) / self.step

    def parse(self, text: str) -> float:
        """What `read` gave, as text."""
        return float(self.count(np.array([text if self.epoch else f"1970-01-01 {text}"], "M8[ms]"))[0])


_STATA = {
    r"%-?t[cC].*": Clock("1960", 1),
    r"%-?t?d.*": Clock("1960", _DAY),
    r"%-?tm.*": Clock("1960", 1, "M"),
    r"%-?tq.*": Clock("1960", 3, "M"),
    r"%-?th.*": Clock("1960", 6, "M"),
}
_SPSS = {"[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR": Clock("1582-10-14", _SECOND), "TIME": Clock(None, _SECOND)}
_SAS = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|(?:[BE]8601|IS8601)D[NTZX]": Clock("1960", _SECOND),
    r"DATE|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|WEEKDAT[EX]|WORDDAT[EX]|NLDATE[A-Z]*"
    r"|(?:[BE]8601|IS8601)DA": Clock("1960", _DAY),
    r"TIME|TIMEAMPM|TOD|HHMM|(?:[BE]8601|IS8601)TM": Clock(None, _SECOND),
}


def clock_of(format_name: str, display: str | None) -> Clock | None:
    clocks = _STATA if format_name == "stata" else _SPSS if format_name.startswith("spss") else _SAS
    # The width and the decimals follow the name.
    return next((clock for name, clock in clocks.items() if re.fullmatch(f"(?:{name})[0-9.]*", display or "")), None)

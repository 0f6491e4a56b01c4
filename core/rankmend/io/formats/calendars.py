"""Gregorian stand-ins for the dates of a climate model's calendar (cftime), in which 30 February may exist."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.common.arrays import Array

# Control runs count their years from 0 or 1, which few readers of dates accept.
_USUAL_YEARS, _STAND_IN_YEAR = range(1700, 2200), 2001


def is_cftime(index: Any) -> bool:
    return hasattr(type(index), "date_type") and len(index) > 0


@dataclass(frozen=True)
class StandIns:
    """They are as many months apart as the dates, if no month has two. Otherwise they are as much time apart."""

    # cftime's.
    dates: Sequence[Any]

    @property
    def _origins(self) -> tuple[Any, np.datetime64]:
        """The first year's start, in the model's calendar and in ours."""
        start = min(self.dates).replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
        return start, np.datetime64(str(start.year if start.year in _USUAL_YEARS else _STAND_IN_YEAR))

    @property
    def _elapsed(self) -> Array:
        own = self._origins[0]
        return np.array([date - own for date in self.dates], "m8[us]")

    @property
    def _months(self) -> Array | None:
        """Since the origin. None if the steps are not months."""
        first = self._origins[0].year
        months = np.array([12 * (date.year - first) + date.month - 1 for date in self.dates])
        by_month = (
            len(set(months)) == len(months) and (np.diff(np.sort(self._elapsed)) >= np.timedelta64(28, "D")).all()
        )
        return months if by_month else None

    def times(self) -> Array:
        ours = self._origins[1]
        if (months := self._months) is not None:
            return (ours + months.astype("m8[M]")).astype("M8[us]")
        return ours + self._elapsed

    def restore(self, times: Array) -> list[Any]:
        """The model's dates for any stand-ins. A month that was added takes the usual day and hour."""
        own, ours = self._origins
        if (months := self._months) is None:
            return [own + elapsed for elapsed in (times - ours).astype("m8[us]").tolist()]
        known = dict(zip(months.tolist(), self.dates, strict=True))
        usual = sorted(self.dates, key=lambda date: date.day)[len(months) // 2]
        at_end = all(date.day == date.daysinmonth for date in self.dates)

        def added(month: int) -> Any:
            first = usual.replace(year=own.year + month // 12, month=month % 12 + 1, day=1)
            return first + datetime.timedelta((first.daysinmonth if at_end else min(usual.day, first.daysinmonth)) - 1)

        return [known.get(month) or added(month) for month in (times.astype("M8[M]") - ours).astype(int).tolist()]

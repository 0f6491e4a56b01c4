"""Columns that are not fitted as they stand: ids, directions and meters.

Each coding reads the inner matrix through a function from a column to all its cells, shape (m,). That is the estimate,
or a draw of it.
"""

import bisect
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.meters import glitches_in, period_starts, resets_in
from rankmend.estimates.estimate import Estimate

Read = Callable[[int], Array]


@dataclass(frozen=True)
class Verbatim:
    """An id or a part of a date. It keeps its place in the matrix, and its gaps stay gaps."""

    values: Array

    def decode(self, read: Read) -> Array:
        return self.values

    def interval(self, inner: Estimate, rows: Array, centres: Array, coverage: float) -> tuple[Array, Array]:
        return centres, centres

    def encode_new(self, values: Array) -> dict[int, Array]:
        return {}

    def decode_new(self, values: Array, read: Read) -> Array:
        return values


@dataclass(frozen=True)
class Angle:
    """Degrees, fitted as a sine and a cosine, so that 359 lies next to 1."""

    sine: int
    cosine: int
    # Where the column's turn begins: 0 or -180.
    start: float

    def decode(self, read: Read) -> Array:
        return np.asarray((np.degrees(np.arctan2(read(self.sine), read(self.cosine))) - self.start) % 360 + self.start)

    def interval(self, inner: Estimate, rows: Array, centres: Array, coverage: float) -> tuple[Array, Array]:
        """From the uncertainty across the direction. The ends are not wrapped, so they may lie outside the turn."""
        cols = [np.full(len(rows), column) for column in (self.sine, self.cosine)]
        sine, cosine = (np.ptp(inner.interval(rows, each, coverage), axis=0) / 2 for each in cols)
        across = np.hypot(sine * np.cos(np.radians(centres)), cosine * np.sin(np.radians(centres)))
        share = across / np.maximum(np.hypot(*(inner.at(rows, each) for each in cols)), 1e-9)
        # Once the uncertainty reaches past the centre of the circle, the direction is anyone's guess.
        reach = np.where(share < 1, np.degrees(np.arcsin(np.minimum(share, 1))), 180 * coverage)
        return centres - reach, centres + reach

    def encode_new(self, values: Array) -> dict[int, Array]:
        return {self.sine: np.sin(np.radians(values)), self.cosine: np.cos(np.radians(values))}

    def decode_new(self, values: Array, read: Read) -> Array:
        return self.decode(read)


@dataclass(frozen=True)
class Meter:
    """A total that only grows. Arrays have the shape (m,).

    One that is seldom reset is fitted as if it had never been. One that starts again every day or the like is fitted
    as it is, by its seasonal period, and each day is a run of its own.
    """

    column: int
    # What the resets up to each row have taken off.
    offsets: Array
    # The readings before and after each row, offsets included.
    low: Array
    high: Array
    # The rows at which a panel's units or a counter's periods begin, and the end.
    starts: Array
    # The gaps in which a reset lies.
    unsure: Array
    periodic: bool = False

    @classmethod
    def of(cls, column: int, values: Array, starts: Array) -> tuple["Meter", Array]:
        """From readings in time order, NaN for gaps. Also returns which of them contradict the others."""
        (offsets, low, high), (wrong, unsure) = np.zeros((3, len(values))), np.zeros((2, len(values)), bool)
        restarts = np.concatenate([_restarts(values, *unit) for unit in itertools.pairwise(starts)])
        starts = np.union1d(starts, restarts)
        for first, last in itertools.pairwise(starts.tolist()):
            rows = first + np.flatnonzero(~np.isnan(values[first:last]))
            wrong[rows] = True
            rows = rows[~glitches_in(values[rows])]
            if (resets := resets_in(values[rows])) is None:
                rows = rows[_longest_rise(values[rows])]
                resets = np.zeros(len(rows) - 1, bool)
            wrong[rows] = False
            rate = np.diff(values[rows])[~resets].sum() / max(np.diff(rows)[~resets].sum(), 1)
            for before, after in zip(rows[:-1][resets], rows[1:][resets], strict=True):
                # In a gap, the reset lies as far back as the meter needs to count up to its next reading.
                reset = int(np.clip(after - np.rint(values[after] / rate if rate else 0) + 1, before + 1, after))
                offsets[reset], unsure[before + 1 : after] = values[before] + rate * (reset - before - 1), True
            offsets[first:last] = np.cumsum(offsets[first:last])
            readings = np.full(last - first, np.nan)
            readings[rows - first] = values[rows] + offsets[rows]
            low[first:last] = np.maximum.accumulate(np.nan_to_num(readings, nan=-np.inf))
            high[first:last] = np.minimum.accumulate(np.nan_to_num(readings, nan=np.inf)[::-1])[::-1]
        low = np.maximum(low, np.where(offsets > 0, offsets, -np.inf))
        return cls(column, offsets, low, high, starts, unsure, periodic=len(restarts) > 0), wrong

    def decode(self, read: Read) -> Array:
        totals = np.clip(read(self.column), self.low, self.high)
        for part in np.split(totals, self.starts[1:-1]):
            # Either sweep alone would push the fills to one side.
            part[:] = np.maximum.accumulate(part) / 2 + np.minimum.accumulate(part[::-1])[::-1] / 2
        return np.asarray(totals - self.offsets)

    def interval(self, inner: Estimate, rows: Array, centres: Array, coverage: float) -> tuple[Array, Array]:
        ends = inner.interval(rows, np.full(len(rows), self.column), coverage)
        lower, upper = np.clip(ends, self.low[rows], self.high[rows]) - self.offsets[rows]
        if (unsure := self.unsure[rows]).any():
            # Either side of the reset is possible.
            before = np.maximum.accumulate(np.arange(len(self.unsure)) * ~self.unsure)[rows[unsure]]
            lower[unsure], upper[unsure] = 0, self.high[rows[unsure]] - self.offsets[before]
        return np.minimum(lower, centres), np.maximum(upper, centres)

    def encode_new(self, values: Array) -> dict[int, Array]:
        return {self.column: values + self.offsets[-1]}

    def decode_new(self, values: Array, read: Read) -> Array:
        starts = np.array([0, len(values)])
        if self.periodic:
            starts = np.union1d(starts, _around_falls(values))
        return Meter.of(self.column, values, starts)[0].decode(lambda column: read(column) - self.offsets[-1])


def _restarts(values: Array, first: int, last: int) -> Array:
    """The rows of one unit at which a counter with a period starts again."""
    rows = first + np.flatnonzero(~np.isnan(values[first:last]))
    if (starts := period_starts(rows, values[rows])) is not None:
        return np.asarray(starts[(starts > first) & (starts < last)])
    # Where no rise takes in most readings, it is not they that are wrong.
    readings = values[rows][~glitches_in(values[rows])]
    is_broken = resets_in(readings) is None and 2 * len(_longest_rise(readings)) < len(readings)
    return first + _around_falls(values[first:last]) if is_broken else rows[:0]


def _around_falls(values: Array) -> Array:
    """Every row at which a fall between two readings may have come."""
    rows = np.flatnonzero(~np.isnan(values))
    falls = np.flatnonzero(np.diff(values[rows]) < 0)
    return np.concatenate([rows[:0], *(np.arange(rows[each] + 1, rows[each + 1] + 1) for each in falls)])


def _longest_rise(readings: Array) -> Array:
    """The positions of the longest subsequence that never falls, by patience sorting."""
    ends: list[float] = []
    lasts: list[int] = []
    before = []
    for position, reading in enumerate(readings.tolist()):
        length = bisect.bisect_right(ends, reading)
        before.append(lasts[length - 1] if length else -1)
        ends[length : length + 1], lasts[length : length + 1] = [reading], [position]
    chain = [lasts[-1]]
    while before[chain[-1]] >= 0:
        chain.append(before[chain[-1]])
    return np.array(chain[::-1])


Coding = Verbatim | Angle | Meter

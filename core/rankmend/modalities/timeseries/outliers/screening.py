"""Screening by running medians (Hampel's filter): the suspects of a time series, before there is a model.

Tables have the shape (series, steps), and each series has a robust standard deviation of 1.
"""

from dataclasses import dataclass

import numpy as np
import scipy
import scipy.special

from rankmend.common import interpolation
from rankmend.common.arrays import Array
from rankmend.faults.ranges import MODEST, WILD, Ranges
from rankmend.modalities.timeseries.outliers import stretches
from rankmend.modalities.timeseries.outliers.stretches import (
    EXCUSED,
    MEDIAN_WINDOW,
    SUSPECT_STEPS,
    typical_steps,
)
from rankmend.modalities.timeseries.pieces import for_pieces
from rankmend.modalities.timeseries.seasons import find_periods, phases

# Peaks recur if there are this many at one phase of a period of at least so many steps, in this share of the cycles,
# and if random ones would do that no more often than the last figure.
_FEWEST_RECURRING, _SHORTEST_PERIOD, _RECURRING, _BY_CHANCE = 5, 5, 0.2, 1e-5
# A peak in this share of the series at once is real, if it is modest.
_SHARED = 0.6
# A phase has a usual value if it was seen in this many cycles.
_FEWEST_TURNS = 4
# A departure of this many robust standard deviations is left out of the search for cycles.
_GROSS = 8.0


@dataclass(frozen=True)
class Screening:
    suspects: Array
    # Values that look like spikes and are known to be real, and suspects that need not look like spikes.
    excused: Array
    obvious: Array
    # Where more suspects may be looked for.
    open: Array | bool = True

    @classmethod
    def of(cls, values: Array, periods: list[float]) -> "Screening":
        return cls._of(values, periods, _FirstLook.of(values))

    @classmethod
    def _of(cls, values: Array, periods: list[float], look: "_FirstLook") -> "Screening":
        suspects, excused = _lone_departures(values, look.sizes, periods), look.excused.copy()

        def judge(series: slice) -> None:
            suspects[series] &= ~look.broken[series]
            away = (suspects[series] | look.excursions[series]) & ~look.broken[series]
            excused[series] |= stretches.habits(values[series], away, look.jumpy[series])

        for_pieces(judge, values.shape)
        excused &= ~look.broken
        return cls(suspects := suspects & ~excused | look.broken, excused, suspects)


@dataclass(frozen=True)
class _FirstLook:
    """What each series shows alone, before its periods are known."""

    sizes: Array
    broken: Array
    excused: Array
    gross: Array
    excursions: Array
    # Shape (series,): whether it moves by jumps.
    jumpy: Array

    @classmethod
    def of(cls, values: Array) -> "_FirstLook":
        def look(series: slice) -> tuple[Array, ...]:
            own = values[series]
            steps = [typical_steps(each[~np.isnan(each)]) for each in own]
            sizes, ranges = _departures(own, steps), list(map(Ranges.of, own))
            broken, timed = np.array([(each.held | each.absurd, each.timed) for each in ranges]).transpose(1, 0, 2)
            excused = (_recurring(own, sizes) | timed) & ~broken
            gross = ((sizes > _GROSS) | (np.abs(own - _medians(own)) > WILD)) & ~excused
            return sizes, broken, excused, gross, *stretches.excursions(own, steps)

        return cls(*map(np.concatenate, zip(*for_pieces(look, values.shape), strict=True)))


def find_periods_and_screen(values: Array, given: float | None) -> tuple[list[float], Screening]:
    """Each needs the other: gross values would drown every season, and a daily peak is no spike."""
    look = _FirstLook.of(values)
    periods = find_periods(np.where(look.gross, np.nan, values), look.excused, given)
    return periods, Screening._of(values, periods, look)


def _medians(values: Array) -> Array:
    """Shape (series, 1)."""
    return np.array([[np.median(seen) if len(seen := each[~np.isnan(each)]) else 0.0] for each in values])


def _departures(values: Array, steps: list[Array] | None = None) -> Array:
    """Each value's distance from its neighbours' median; 0 if that is within a few of its typical `steps`."""
    far = np.zeros(values.shape, np.float32)
    for index, series in enumerate(values):
        if len(seen := np.flatnonzero(~np.isnan(series))) >= MEDIAN_WINDOW:
            sizes = np.abs(series[seen] - scipy.ndimage.median_filter(series[seen], MEDIAN_WINDOW, mode="mirror"))
            far[index, seen] = sizes if steps is None else sizes * (sizes > SUSPECT_STEPS * steps[index])
    return far


def _recurring(values: Array, sizes: Array) -> Array:
    """Of the departures, those that come back at a fixed period in their series, as a daily peak does."""
    found = np.zeros(sizes.shape, bool)
    for series, own, out in zip(values, sizes, found, strict=True):
        steps = np.flatnonzero(own)
        waits = np.diff(steps)
        if len(waits := waits[waits >= _SHORTEST_PERIOD]) + 1 < _FEWEST_RECURRING:
            continue
        period = int(np.argmax(np.bincount(waits)))
        peaks, chances = (
            np.bincount(each % period, minlength=period) for each in (steps, np.flatnonzero(~np.isnan(series)))
        )
        by_chance = scipy.special.bdtrc(peaks - 1, chances, len(steps) / chances.sum()) * period
        regular = (peaks >= np.maximum(_FEWEST_RECURRING, _RECURRING * chances)) & (by_chance < _BY_CHANCE)
        if len(theirs := steps[regular[steps % period]]):
            out[theirs] = own[theirs] <= EXCUSED * np.quantile(own[theirs], 0.75)
    return found


def _lone_departures(values: Array, sizes: Array, periods: list[float]) -> Array:
    """The values that have departures, unless the cycle explains half of it, or the other series have one too."""
    suspects = sizes > 0

    def excuse(series: slice) -> None:
        for period in periods:
            if (
                len(own := series.start + np.flatnonzero(suspects[series].any(axis=1)))
                and values.shape[1] >= 1.5 * _FEWEST_TURNS * period
            ):
                suspects[own] &= _departures(values[own] - _median_course(values[own], period)) > sizes[own] / 2

    for_pieces(excuse, values.shape)
    seen, flagged = np.sum(~np.isnan(values), axis=0), suspects.sum(axis=0)
    shared = np.flatnonzero((flagged >= 3) & (flagged > _SHARED * seen))
    # A logger's own glitch hits all its series too, but it is far out of their range.
    modest = np.abs(values[:, shared] - (_medians(values) if len(shared) else 0)) < MODEST
    suspects[:, shared[(modest & suspects[:, shared]).sum(axis=0) > _SHARED * flagged[shared]]] = False
    return suspects


def _median_course(values: Array, period: float) -> Array:
    places = phases(values.shape[1], period)
    level = scipy.ndimage.uniform_filter1d(interpolation.linear(values), int(period), mode="reflect")
    order = np.argsort(places, kind="stable")
    folded = np.full((len(values), places.max() + 1, np.bincount(places).max()), np.nan, np.float32)
    turns = np.arange(len(order)) - np.searchsorted(places[order], places[order])
    folded[:, places[order], turns] = (values - level)[:, order]
    folded.sort(axis=2)
    counts = np.sum(~np.isnan(folded), axis=2, keepdims=True)
    # The median of a few values may be the spike itself.
    middles = np.where(counts >= _FEWEST_TURNS, np.take_along_axis(folded, np.maximum(counts - 1, 0) // 2, axis=2), 0)
    return np.asarray(middles[:, places, 0])

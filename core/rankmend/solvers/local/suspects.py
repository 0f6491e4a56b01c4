"""A first, crude look for a log's cycles and spikes, before there is a model. Tables have the shape (series, steps)."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage
import scipy.special

from rankmend.arrays import Array, median
from rankmend.model import gaps, interpolation
from rankmend.solvers.local.cycles import find_cycles, phases

# The running median takes this many values, and its scale this many.
_MEDIAN_WINDOW, _SCALE_WINDOW = 7, 21
# A suspect is this many typical steps from that median, and a fault begins and ends with a jump of as many.
_SUSPECT_STEPS = 6.0
# Peaks recur if there are this many at one phase of a period of at least so many steps, in this share of the cycles,
# and if random ones would do that no more often than the last figure.
_FEWEST_RECURRING, _SHORTEST_PERIOD, _RECURRING, _BY_CHANCE = 5, 5, 0.2, 1e-5
# A fault's two jumps differ by at most this share. One that lasts longer than the second share of a series is a regime.
_UNLIKE, _LONGEST_FAULT = 0.35, 0.05
# A series has a habit if it has this many bursts of suspects, each of at least so many values.
_FEWEST_BURSTS, _BURST = 6, 3
_FEWEST_MOVES = 20
# What recurs or is a habit excuses values up to this many times its own usual size.
_EXCUSED = 2.0


@dataclass(frozen=True)
class FirstLook:
    # Periods in steps, the main one first.
    cycles: list[float]
    suspects: Array
    # Values that look like spikes and are known to be real.
    excused: Array

    @classmethod
    def of(cls, values: Array, period: float | None) -> "FirstLook":
        """`period` is that of the main cycle, if the user gave one."""
        sizes = _departures(values)
        excused = _recurring(values, sizes)
        cycles = find_cycles(values, excused, period)
        return cls(cycles, _lone_departures(values, sizes, cycles), excused)

    def with_flags(self, values: Array, flagged: Array) -> "FirstLook":
        """After a look at the values that the low-rank fit has `flagged` too."""
        suspects = self.suspects | _faults(values, flagged)
        excused = self.excused | _habits(values, suspects)
        return FirstLook(self.cycles, suspects & ~excused, excused)


def _departures(values: Array, reach: float = _SUSPECT_STEPS) -> Array:
    """Each value's distance from its neighbours' median, if that is more than `reach` typical steps; else 0."""
    far = np.zeros(values.shape, np.float32)
    for series, out in zip(values, far, strict=True):
        if len(seen := np.flatnonzero(~np.isnan(series))) >= _MEDIAN_WINDOW:
            sizes = np.abs(series[seen] - scipy.ndimage.median_filter(series[seen], _MEDIAN_WINDOW, mode="mirror"))
            out[seen] = sizes * (sizes > reach * _typical_steps(series[seen]))
    return far


def _typical_steps(series: Array) -> Array:
    steps = np.abs(np.diff(series, prepend=series[1]))
    return np.asarray(
        np.maximum(scipy.ndimage.median_filter(steps, _SCALE_WINDOW, mode="mirror"), max(median(steps), grain(steps)))
    )


def grain(steps: Array) -> float:
    """For a series that often rests, such as rain or a rounded reading, its usual step when it moves; else 0.

    A few moves are no habit, and stay free to be spikes.
    """
    moves = steps[steps > 0]
    return median(moves) if _FEWEST_MOVES <= len(moves) < 0.6 * len(steps) else 0.0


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
            out[theirs] = own[theirs] <= _EXCUSED * np.quantile(own[theirs], 0.75)
    return found


def _lone_departures(values: Array, sizes: Array, cycles: list[float]) -> Array:
    """The values that have departures, unless the cycle or the other series have a peak there too."""
    suspects = sizes > 0
    for period in cycles:
        if suspects.any() and values.shape[1] >= 3 * period:
            suspects &= _departures(values - _median_course(values, period), _SUSPECT_STEPS / 2) > 0
    seen, flagged = np.sum(~np.isnan(values), axis=0), suspects.sum(axis=0)
    return np.asarray(suspects & ~((flagged >= 3) & (flagged > 0.6 * seen)))


def _median_course(values: Array, period: float) -> Array:
    places = phases(values.shape[1], period)
    level = scipy.ndimage.uniform_filter1d(interpolation.linear(values), int(period), mode="reflect")
    order = np.argsort(places, kind="stable")
    folded = np.full((len(values), places.max() + 1, np.bincount(places).max()), np.nan, np.float32)
    turns = np.arange(len(order)) - np.searchsorted(places[order], places[order])
    folded[:, places[order], turns] = (values - level)[:, order]
    folded.sort(axis=2)
    middles = np.maximum(np.sum(~np.isnan(folded), axis=2, keepdims=True) - 1, 0) // 2
    return np.asarray(np.nan_to_num(np.take_along_axis(folded, middles, axis=2)[:, places, 0]))


def _faults(values: Array, flagged: Array) -> Array:
    """Stretches that begin with a jump and end with one back, as faults do. A real event builds up and dies down.

    They may be too long for a running median to see. The two jumps must be alike, or else the low-rank fit must have
    `flagged` what lies between.
    """
    found = np.zeros(flagged.shape, bool)
    for series, flags, out in zip(values, flagged, found, strict=True):
        if len(seen := np.flatnonzero(~np.isnan(series))) < _MEDIAN_WINDOW:
            continue
        steps = np.diff(series[seen])
        sizes = np.abs(steps) / np.diff(seen) / np.maximum(_typical_steps(series[seen])[1:], 1e-9)
        level, flags = median(series[seen]), np.cumsum(flags[seen])
        for least in (_SUSPECT_STEPS, _SUSPECT_STEPS / 2):
            jumps = np.flatnonzero(sizes > least)
            there, back = jumps[:-1], jumps[1:]
            alike = (np.abs(steps[there] + steps[back]) < _UNLIKE * np.abs(steps[there])) & (least == _SUSPECT_STEPS)
            chosen = (alike | (flags[back] - flags[there] == back - there)) & (back - there > 1)
            # The stretch between two faults also lies between two jumps, but at the series' own level.
            chosen &= np.abs(series[seen[there + 1]] - level) > np.abs(series[seen[there]] - level)
            chosen &= back - there <= _LONGEST_FAULT * len(seen)
            out[seen] |= gaps.painted((1, len(seen)), 0 * there[chosen], there[chosen] + 1, (back - there)[chosen])[0]
    return found


def _habits(values: Array, suspects: Array) -> Array:
    """The values of ordinary size in series whose suspects mostly come in bursts, as a machine's that is often off."""
    found = np.zeros(suspects.shape, bool)
    for index in np.flatnonzero(suspects.sum(axis=1) >= _FEWEST_BURSTS * _BURST):
        seen = np.flatnonzero(~np.isnan(values[index]))
        lengths = gaps.runs(suspects[index, seen][None])[2]
        if len(bursts := lengths[lengths >= _BURST]) >= _FEWEST_BURSTS and 2 * bursts.sum() > lengths.sum():
            sizes = np.abs(values[index, seen] - median(values[index, seen]))
            found[index, seen] = sizes <= _EXCUSED * np.quantile(sizes[suspects[index, seen]], 0.75)
    return found

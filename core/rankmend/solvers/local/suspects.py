"""A first, crude look for a log's cycles and spikes, before there is a model.

Tables have the shape (series, steps), and each series has a robust spread of 1.
"""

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
# A series with more jumps than this to a new level that lasts moves by jumps, and has no such faults.
_MOST_LASTING = 4
# A series has a habit if it has this many bursts of suspects, each of at least so many values.
_FEWEST_BURSTS, _BURST = 6, 3
_FEWEST_MOVES = 8
# A peak in this share of the series at once is real, if it lies within this many of their spreads.
_SHARED, _MODEST = 0.6, 4.0
# A phase has a usual value if it was seen in this many cycles.
_FEWEST_TURNS = 4
# A series has a course if it usually lies this many of its steps from its median.
_COURSE = 1.5
# A departure of this many spreads is left out of the search for cycles.
_GROSS = 8.0
# A series is broken where it lies this many spreads out, or where it holds one value for at least so many steps; but
# not for more than this share of its values.
_WILD, _HELD_STEPS, _MOST_BROKEN = 30.0, 3, 0.3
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
        # Many gross values would drown every cycle.
        gross = ((sizes > _GROSS) | (np.abs(values - np.nanmedian(values, axis=1, keepdims=True)) > _WILD)) & ~excused
        cycles = find_cycles(np.where(gross, np.nan, values), excused, period)
        return cls(cycles, _lone_departures(values, sizes, cycles), excused)

    def with_flags(self, values: Array, flagged: Array) -> "FirstLook":
        """After a look at the values that the low-rank fit has `flagged` too."""
        suspects, broken = self.suspects | _faults(values, flagged), _broken(values, self.cycles)
        excused = (self.excused | _habits(values, suspects & ~broken)) & ~broken
        return FirstLook(self.cycles, suspects & ~excused | broken, excused)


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


def grain(steps: Array, fewest: int = _FEWEST_MOVES) -> float:
    """For a series that often rests, such as rain or a rounded reading, its usual step when it moves; else 0.

    A few moves are no habit, and stay free to be spikes.
    """
    moves = steps[steps > 0]
    return median(moves) if fewest <= len(moves) < 0.6 * len(steps) else 0.0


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
    """The values that have departures, unless the cycle explains half of it, or the other series have one too."""
    suspects = sizes > 0
    for period in cycles:
        if suspects.any() and values.shape[1] >= 1.5 * _FEWEST_TURNS * period:
            suspects &= _departures(values - _median_course(values, period), 0) > sizes / 2
    seen, flagged = np.sum(~np.isnan(values), axis=0), suspects.sum(axis=0)
    shared = np.flatnonzero((flagged >= 3) & (flagged > _SHARED * seen))
    # A logger's own glitch hits all its series too, but it is far out of their range.
    modest = np.abs(values[:, shared] - np.nanmedian(values, axis=1, keepdims=True)) < _MODEST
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
        sizes = (
            np.abs(steps) / np.diff(seen) / np.maximum(_typical_steps(series[seen])[1:], grain(np.abs(steps), 1) + 1e-9)
        )
        level, flags = median(series[seen]), np.cumsum(flags[seen])
        # In a staircase, two steps may cancel by chance.
        if _moves_by_jumps(series[seen], seen):
            continue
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


def _moves_by_jumps(series: Array, seen: Array) -> bool:
    """Whether a series, given by its values at the `seen` steps, often jumps to a level that then lasts."""
    steps = np.diff(series)
    lasting = np.abs(steps) / np.diff(seen) > _SUSPECT_STEPS * _typical_steps(series)[1:]
    jumps = np.count_nonzero(lasting)
    for window in (_MEDIAN_WINDOW, _SCALE_WINDOW):
        before, after = (
            scipy.ndimage.median_filter(series, window, mode="nearest", origin=side * (window // 2)) for side in (1, -1)
        )
        lasting &= np.abs(after[1:] - before[:-1] - steps) < _UNLIKE * np.abs(steps)
    # Among many spikes, a few seem to last by chance.
    return bool(np.count_nonzero(lasting) > max(_MOST_LASTING, jumps / 10))


def _broken(values: Array, cycles: list[float]) -> Array:
    """Where a series jumps to an absurd level or to one repeated value.

    Such stretches are faults however long and frequent they are, unless they keep to a cycle, as a closed shop does.
    """
    found = np.zeros(values.shape, bool)
    for whole, out in zip(values, found, strict=True):
        if len(seen := np.flatnonzero(~np.isnan(whole))) < _SCALE_WINDOW:
            continue
        series = whole[seen]
        steps, sizes = np.abs(np.diff(series)), np.abs(series - median(series))
        if not median(steps):
            continue
        _, starts, lengths = gaps.runs((steps == 0)[None])
        starts, lengths = starts[lengths >= _HELD_STEPS - 1], lengths[lengths >= _HELD_STEPS - 1] + 1
        # Without a course of its own, an absurd level that varies is just a machine's other state.
        if _COURSE * median(steps) < median(sizes):
            starts, lengths = np.hstack([(starts, lengths), gaps.runs((sizes > _WILD)[None])[1:]])
        jumps = np.pad(steps, 1, constant_values=np.inf)
        least = np.maximum(2 * _SUSPECT_STEPS * median(steps), sizes[starts] / 2)
        sharp = (jumps[starts] > least) & (jumps[starts + lengths] > least) & (sizes[starts] > _MODEST)
        out[seen] = gaps.painted((1, len(seen)), 0 * starts[sharp], starts[sharp], lengths[sharp])[0]
        again = (np.sum(out[round(period) :] & out[: -round(period)]) for period in cycles)
        if out.sum() > _MOST_BROKEN * len(seen) or (
            sizes[out[seen]].max(initial=0) < _WILD and any(count > _SHARED * out.sum() for count in again)
        ):
            out[:] = False
    return found


def _habits(values: Array, suspects: Array) -> Array:
    """The values of ordinary size in series whose suspects mostly come in bursts, as a machine's that is often off.

    In a series that moves by jumps, one of its levels is real even if it lasts only two values.
    """
    found = np.zeros(suspects.shape, bool)
    for index in np.flatnonzero(suspects.any(axis=1)):
        seen = np.flatnonzero(~np.isnan(values[index]))
        series, starts, lengths = gaps.runs(suspects[index, seen][None])
        if (brief := lengths > 1).any() and len(seen) >= _SCALE_WINDOW and _moves_by_jumps(values[index, seen], seen):
            found[index, seen] = gaps.painted((1, len(seen)), series[brief], starts[brief], lengths[brief])[0]
            levels = scipy.ndimage.median_filter(values[index, seen], _MEDIAN_WINDOW, mode="mirror")
            found[index] &= (values[index] > levels.min() - _MODEST) & (values[index] < levels.max() + _MODEST)
        if len(bursts := lengths[lengths >= _BURST]) >= _FEWEST_BURSTS and 2 * bursts.sum() > lengths.sum():
            sizes = np.abs(values[index, seen] - median(values[index, seen]))
            found[index, seen] = sizes <= _EXCUSED * np.quantile(sizes[suspects[index, seen]], 0.75)
    return found

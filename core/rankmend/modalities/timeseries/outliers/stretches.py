"""Stretches of a series that lie between two jumps: which are faults, and which are the series' own states.

Tables have the shape (series, steps), and each series has a robust standard deviation of 1.
"""

import numpy as np
import scipy

from rankmend.common.arrays import Array, median
from rankmend.modalities.timeseries import gaps

# A running median takes this many values, and its scale this many.
MEDIAN_WINDOW, _SCALE_WINDOW = 7, 21
# A jump is this many typical steps.
SUSPECT_STEPS = 6.0
# A level is modest within this many robust standard deviations of the series' median, and absurd past the second
# figure.
MODEST, WILD = 4.0, 30.0
# What recurs or is a habit excuses values up to this many times its own usual size.
EXCUSED = 2.0
# A fault's two jumps differ by at most this share. One that lasts longer than the second share of a series is a regime.
_UNLIKE, _LONGEST_FAULT = 0.35, 0.05
# A series with more jumps than this to a new level that lasts moves by jumps, and has no such faults.
_MOST_LASTING = 4
# A series has a habit if it has this many bursts of suspects, each of at least so many values.
_FEWEST_BURSTS, _BURST = 6, 3
# A series rests if it moves in under this share of its steps. It has a grain if it moves at least so often.
_RESTING, _FEWEST_MOVES = 0.6, 8
# A series has a course if it usually lies this many of its steps from its median.
_COURSE = 1.5
# A value is held if it lasts this many steps. No series is broken for more than this share of its values.
_HELD_STEPS, _MOST_BROKEN = 3, 0.3
# Stretches keep to a timetable if there are this many, and they have this correlation with themselves at some lag.
_FEWEST_TIMED, _TIMED = 4, 0.6


def typical_steps(series: Array) -> Array:
    """Around each of a series' values."""
    if len(series) < MEDIAN_WINDOW:
        return np.ones(len(series))
    steps = np.abs(np.diff(series, prepend=series[1]))
    return np.asarray(
        np.maximum(scipy.ndimage.median_filter(steps, _SCALE_WINDOW, mode="mirror"), max(median(steps), grain(steps)))
    )


def grain(steps: Array, fewest: int = _FEWEST_MOVES) -> float:
    """For a series that often rests, such as rain or a rounded reading, its usual step when it moves; else 0.

    A few moves are no habit, and stay free to be spikes.
    """
    moves = steps[steps > 0]
    return median(moves) if fewest <= len(moves) < _RESTING * len(steps) else 0.0


def faults(values: Array, typical: list[Array]) -> tuple[Array, Array]:
    """Stretches that begin with a jump and end with one back, as faults do. A real event builds up and dies down.

    They may be too long for a running median to see. `typical` holds each series' `typical_steps`. Also says which
    series move by jumps.
    """
    found, jumpy = np.zeros(values.shape, bool), np.zeros(len(values), bool)
    for index, (series, out) in enumerate(zip(values, found, strict=True)):
        if len(seen := np.flatnonzero(~np.isnan(series))) < MEDIAN_WINDOW:
            continue
        steps = np.diff(series[seen])
        rates = np.abs(steps) / np.diff(seen)
        jumpy[index] = _moves_by_jumps(series[seen], np.flatnonzero(rates > SUSPECT_STEPS * typical[index][1:]))
        # In a staircase, two steps may cancel by chance.
        if jumpy[index]:
            continue
        sizes, level = rates / np.maximum(typical[index][1:], grain(np.abs(steps), 1) + 1e-9), median(series[seen])
        jumps = np.flatnonzero(sizes > SUSPECT_STEPS)
        there, back = jumps[:-1], jumps[1:]
        chosen = (np.abs(steps[there] + steps[back]) < _UNLIKE * np.abs(steps[there])) & (back - there > 1)
        # The stretch between two faults also lies between two jumps, but at the series' own level.
        chosen &= np.abs(series[seen[there + 1]] - level) > np.abs(series[seen[there]] - level)
        chosen &= back - there <= _LONGEST_FAULT * len(seen)
        out[seen] = gaps.painted((1, len(seen)), 0 * there[chosen], there[chosen] + 1, (back - there)[chosen])[0]
    return found, jumpy


def _moves_by_jumps(series: Array, jumps: Array) -> bool:
    """Whether a series' `jumps`, each after one of its values, often lead to a level that then lasts."""
    if len(jumps) <= _MOST_LASTING:
        return False
    steps, lasting = series[jumps + 1] - series[jumps], np.ones(len(jumps), bool)
    for window in (MEDIAN_WINDOW, _SCALE_WINDOW):
        sides = jumps[:, None] - np.arange(window), jumps[:, None] + 1 + np.arange(window)
        before, after = np.sort(series.take(sides, mode="clip"))[..., window // 2]
        lasting &= np.abs(after - before - steps) < _UNLIKE * np.abs(steps)
    # Among many spikes, a few seem to last by chance.
    return bool(np.count_nonzero(lasting) > max(_MOST_LASTING, len(jumps) / 10))


def broken_and_timed(values: Array) -> tuple[Array, Array]:
    """Where a series jumps to an absurd level or to one repeated value: as a fault, and on a timetable.

    Such stretches are faults however long and frequent they are, unless they come regularly, as a pump's nights off do.
    """
    broken, timed = np.zeros((2, *values.shape), bool)
    for index, whole in enumerate(values):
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
            starts, lengths = np.hstack([(starts, lengths), gaps.runs((sizes > WILD)[None])[1:]])
        jumps = np.pad(steps, 1, constant_values=np.inf)
        least = np.maximum(2 * SUSPECT_STEPS * median(steps), sizes[starts] / 2)
        sharp = (jumps[starts] > least) & (jumps[starts + lengths] > least) & (sizes[starts] > MODEST)
        odd = gaps.painted((1, len(seen)), 0 * starts[sharp], starts[sharp], lengths[sharp])[0]
        if _keeps_time(odd, seen):
            timed[index, seen] = odd
        elif odd.mean() <= _MOST_BROKEN:
            broken[index, seen] = odd
    return broken, timed


def _keeps_time(odd: Array, seen: Array) -> bool:
    """Whether the stretches where `odd` is true, among the values at the `seen` steps, come back after a fixed lag."""
    starts = seen[gaps.runs(odd[None])[1]]
    # Single values and a few pairs of them line up by chance.
    if len(starts) < _FEWEST_TIMED or odd.all() or odd.sum() < max(2 * len(starts), _SCALE_WINDOW):
        return False
    table = np.zeros((2, seen[-1] + 1))
    table[0, seen], table[1, seen] = (odd - odd.mean()) / odd.std(), 1
    products, pairs = scipy.fft.irfft(np.abs(scipy.fft.rfft(table, 2 * table.shape[1])) ** 2)
    lags = slice(int(median(np.diff(starts))) * 3 // 4 + 1, table.shape[1] // 3)
    return bool((products[lags] > _TIMED * np.maximum(pairs[lags], len(seen) / 4)).any())


def habits(values: Array, suspects: Array, jumpy: Array) -> Array:
    """The values of ordinary size in series whose suspects mostly come in bursts, as a machine's that is often off.

    In a `jumpy` series, one of its levels is real even if it lasts only two values.
    """
    found = np.zeros(suspects.shape, bool)
    for index in np.flatnonzero(suspects.any(axis=1)):
        seen = np.flatnonzero(~np.isnan(values[index]))
        series, starts, lengths = gaps.runs(suspects[index, seen][None])
        if (brief := lengths > 1).any() and len(seen) >= _SCALE_WINDOW and jumpy[index]:
            found[index, seen] = gaps.painted((1, len(seen)), series[brief], starts[brief], lengths[brief])[0]
            levels = scipy.ndimage.median_filter(values[index, seen], MEDIAN_WINDOW, mode="mirror")
            found[index] &= (values[index] > levels.min() - MODEST) & (values[index] < levels.max() + MODEST)
        if len(bursts := lengths[lengths >= _BURST]) >= _FEWEST_BURSTS and 2 * bursts.sum() > lengths.sum():
            sizes = np.abs(values[index, seen] - median(values[index, seen]))
            found[index, seen] = sizes <= EXCUSED * np.quantile(sizes[suspects[index, seen]], 0.75)
    return found

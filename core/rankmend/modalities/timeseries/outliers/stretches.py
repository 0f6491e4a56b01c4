"""A series' habits: its usual steps, and the states that it jumps between, which are no outliers.

Tables have the shape (series, steps), and each series has a robust standard deviation of 1.
"""

import numpy as np
import scipy

from rankmend.common.arrays import Array, median
from rankmend.faults.ranges import MODEST
from rankmend.modalities.timeseries import gaps

# A running median takes this many values, and its scale this many.
MEDIAN_WINDOW, _SCALE_WINDOW = 7, 21
# A jump is this many typical steps.
SUSPECT_STEPS = 6.0
# What recurs or is a habit excuses values up to this many times its own usual size.
EXCUSED = 2.0
# A jump lasts if the levels on its two sides differ by its own size, to within this share.
_UNLIKE = 0.35
# An excursion lasts for at most this share of a series.
_LONGEST = 0.05
# A series with more jumps than this to a new level that lasts moves by jumps.
_MOST_LASTING = 4
# A series has a habit if it has this many bursts of suspects, each of at least so many values.
_FEWEST_BURSTS, _BURST = 6, 3
# A series rests if it moves in under this share of its steps. It has a grain if it moves at least so often.
_RESTING, _FEWEST_MOVES = 0.6, 8


def typical_steps(series: Array) -> Array:
    """Around each of a series' values."""
    if len(series) < MEDIAN_WINDOW:
        return np.ones(len(series))
    steps = np.abs(np.diff(series, prepend=series[1]))
    return np.asarray(
        np.maximum(scipy.ndimage.median_filter(steps, _SCALE_WINDOW, mode="mirror"), max(median(steps), grain(steps)))
    )


def grain(steps: Array) -> float:
    """For a series that often rests, such as rain or a rounded reading, its usual step when it moves; else 0.

    A few moves are no habit, and stay free to be spikes.
    """
    moves = steps[steps > 0]
    return median(moves) if _FEWEST_MOVES <= len(moves) < _RESTING * len(steps) else 0.0


def excursions(values: Array, typical: list[Array]) -> tuple[Array, Array]:
    """The stretches between a jump and a jump back, which a running median may not see; and which series move by jumps.

    `typical` holds each series' `typical_steps`.
    """
    found, jumpy = np.zeros(values.shape, bool), np.zeros(len(values), bool)
    for index, whole in enumerate(values):
        if len(seen := np.flatnonzero(~np.isnan(whole))) < MEDIAN_WINDOW:
            continue
        series, steps = whole[seen], np.diff(whole[seen])
        jumps = np.flatnonzero(np.abs(steps) / np.diff(seen) > SUSPECT_STEPS * typical[index][1:])
        # In a staircase, two steps may cancel by chance.
        jumpy[index] = _often_last(series, jumps)
        if len(jumps) > 1 and not jumpy[index]:
            there, back, sizes = jumps[:-1], jumps[1:], np.abs(series - median(series))
            chosen = np.abs(steps[there] + steps[back]) < _UNLIKE * np.abs(steps[there])
            chosen &= (sizes[there + 1] > sizes[there]) & (back - there > 1) & (back - there <= _LONGEST * len(seen))
            there, back = there[chosen], back[chosen]
            found[index, seen] = gaps.painted((1, len(seen)), 0 * there, there + 1, back - there)[0]
    return found, jumpy


def _often_last(series: Array, jumps: Array) -> bool:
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

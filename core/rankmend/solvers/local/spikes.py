"""Which values of a log are spikes. Tables have the shape (series, steps).

A first, crude look names suspects, which the model then treats as gaps. It judges each one against its own estimate,
which has not seen that value, and lets the innocent back in.
"""

import numpy as np
import scipy.ndimage
import scipy.signal

from rankmend.arrays import Array, median, thin
from rankmend.model import gaps, interpolation
from rankmend.solvers.local.cycles import phases

# A value is set aside past this many standard deviations, and let back in below the second figure.
_GUILTY, _INNOCENT = 5.5, 4.5
# The first look takes a running median of this many values, and its scale from this many.
_MEDIAN_WINDOW, _SCALE_WINDOW = 7, 21
# A suspect is this many typical steps from that median.
_SUSPECT_STEPS = 6.0
# The weight of a neighbour in the local volatility falls by this factor a step.
_MEMORY = 0.88
# Residuals count towards the volatility up to this many times the usual size.
_LOUDEST = 6.0


def first_suspects(values: Array, cycles: list[float]) -> Array:
    """Values far from their neighbours' median, unless the cycle or the other series have a peak there too."""
    suspects = _far_from_neighbours(values)
    for period in cycles:
        if suspects.any() and values.shape[1] >= 3 * period:
            suspects &= _far_from_neighbours(values - _median_course(values, period), _SUSPECT_STEPS / 2)
    seen, flagged = np.sum(~np.isnan(values), axis=0), suspects.sum(axis=0)
    return np.asarray(suspects & ~((flagged >= 3) & (flagged > 0.6 * seen)))


def _far_from_neighbours(values: Array, reach: float = _SUSPECT_STEPS) -> Array:
    far = np.zeros(values.shape, bool)
    for series, out in zip(values, far, strict=True):
        if len(seen := np.flatnonzero(~np.isnan(series))) >= _MEDIAN_WINDOW:
            steps = np.abs(np.diff(series[seen], prepend=series[seen[1]]))
            local = scipy.ndimage.median_filter(steps, _SCALE_WINDOW, mode="mirror")
            level = scipy.ndimage.median_filter(series[seen], _MEDIAN_WINDOW, mode="mirror")
            out[seen] = np.abs(series[seen] - level) > reach * np.maximum(local, max(median(steps), _grain(steps)))
    return far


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


def _grain(steps: Array) -> float:
    """For a series that often rests, such as rain or a rounded reading, its usual step when it moves; else 0.

    A single move is no habit, and stays free to be a spike.
    """
    moves = steps[steps > 0]
    return median(moves) if 6 <= len(moves) < 0.6 * len(steps) else 0.0


def grains(values: Array) -> Array:
    """The least standard deviation by which each series' values are judged, shape (series, 1)."""
    steps = [np.abs(np.diff(series[~np.isnan(series)])) for series in values]
    return np.array([[0.5 * _grain(each)] for each in steps])


def faults(residuals: Array, flagged: Array) -> Array:
    """Of the runs that the low-rank fit `flagged`, those that begin and end with a jump, as faults do and events don't.

    `residuals` are that fit's, with NaN for gaps. A run this long passes any running median.
    """
    found = np.zeros(flagged.shape, bool)
    for index in np.flatnonzero(flagged.any(axis=1)):
        seen = np.flatnonzero(~np.isnan(residuals[index]))
        sizes = np.pad(np.abs(residuals[index, seen]), 1)
        series, starts, lengths = gaps.runs(flagged[index, seen][None])
        ends = starts + lengths
        sharp = (lengths > 1) & (4 * sizes[starts] < sizes[starts + 1]) & (4 * sizes[ends + 1] < sizes[ends])
        found[index, seen] = gaps.painted((1, len(seen)), series[sharp], starts[sharp], lengths[sharp])[0]
    return found


def volatility(scores: Array, seen: Array, usual: Array | float = 1.0) -> Array:
    """The size of the `seen` scores around each cell, its own left out. Far from any, it returns to `usual`."""
    sizes = np.where(seen, np.abs(scores), 0).astype(np.float32)
    return np.asarray((_around(sizes) + 2 * usual) / (_around(seen.astype(np.float32)) + 2))


def _around(values: Array) -> Array:
    taps = np.array([[0, _MEMORY], [1, -_MEMORY]], np.float32)
    return np.asarray(scipy.signal.lfilter(*taps, values) + scipy.signal.lfilter(*taps, values[:, ::-1])[:, ::-1])


def usual_sizes(scores: Array, seen: Array) -> Array:
    """Each series' mean score, with the loudest held in check. Shape (series, 1)."""
    usual = np.ones((len(scores), 1))
    for out, series, chosen in zip(usual, scores, seen, strict=True):
        if len(sizes := np.abs(thin(series[chosen]))):
            out[0] = np.minimum(sizes, 2 * _LOUDEST * np.quantile(sizes, 0.75)).mean()
    return np.maximum(usual, 1e-6)


def review(scores: Array, seen: Array, suspects: Array, judged: Array, least: Array) -> Array:
    """The suspects after another look.

    `scores` are left-out residuals in standard deviations, for the `seen` values and for the `judged` suspects.
    `least` is the smallest score that can be a spike's.
    """
    usual, sizes = usual_sizes(scores, seen), np.abs(scores)
    # A spike disturbs its neighbours' residuals, and must not hide behind them.
    calm = volatility(np.minimum(sizes, _LOUDEST * usual), seen, usual)
    loud = volatility(sizes, seen, usual)
    # A standard deviation, in mean sizes.
    normal = np.sqrt(np.pi / 2)
    peaks = sizes >= scipy.ndimage.maximum_filter1d(np.where(seen, sizes, 0), 5)
    new = seen & peaks & (sizes > np.maximum(_GUILTY * normal * np.maximum(calm, usual), least))
    cleared = judged & (sizes < np.maximum(_INNOCENT * normal * np.maximum(loud, usual), least))
    return np.asarray((suspects & ~cleared) | new)

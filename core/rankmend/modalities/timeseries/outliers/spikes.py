"""Additive outliers in a time series, by leave-one-out residuals over a local volatility.

The smoother treats suspects as gaps. Each is scored against the estimate that has not seen it, and those that pass are
let back in. Tables have the shape (series, steps).
"""

import numpy as np
import scipy  # It loads `signal`, which is slow to import, on first use.
import scipy.ndimage

from rankmend.common import interpolation
from rankmend.common.arrays import Array, thin
from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.outliers.screening import Screening
from rankmend.modalities.timeseries.outliers.stretches import grain
from rankmend.modalities.timeseries.stationary.smoother import Smoother

# A value is set aside past this many standard deviations, and let back in below the second figure.
_SUSPECT, _CLEARED = 5.5, 4.5
# The weight of a neighbour in the local volatility falls by this factor a step.
_MEMORY = 0.88
# Residuals count towards the volatility up to this many times the usual size: in setting a value aside, and in letting
# it back.
_LOUDEST, _STORMIEST = 6.0, 40.0
# A spike is at least this share as far from one neighbour as from the other, and this share of its size off
# the line between them.
_APART, _OFF_LINE = 0.2, 0.1
# In a very smooth series any bend is a surprise. A spike is at least this share of the steps around it, and this
# share of the series' standard deviation.
_LEAST_SPIKE, _LEAST_SHARE = 0.5, 0.01
# Suspects are reviewed up to this many times, until a review changes no more than this share of the values.
_REVIEWS, _SETTLED = 4, 3e-4
# A standard deviation, in mean sizes.
_DEVIATION = np.sqrt(np.pi / 2)


def _grains(values: Array) -> Array:
    """The least size of a spike in each series, shape (series, 1)."""
    steps = [np.abs(np.diff(series[~np.isnan(series)])) for series in values]
    return np.array([[2 * grain(each)] for each in steps])


def volatility(scores: Array, seen: Array, usual: Array | float = 1.0, worth: float = 2.0) -> Array:
    """The size of the `seen` scores around each cell, its own left out. `usual` counts as `worth` more of them."""
    sizes = np.where(seen, np.abs(scores), 0).astype(np.float32)
    return np.asarray((_around(sizes) + worth * usual) / (_around(seen.astype(np.float32)) + worth))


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


def _stand_apart(values: Array, seen: Array, sizes: Array) -> Array:
    """Whether each value looks like a spike of its size beside the `seen` values before and after it.

    One that carries on a neighbour's level is one side of a step, or the victim of a spike next to it. One that lies
    on the line between them is the model's mistake.
    """
    steps, (before, after) = np.arange(values.shape[1]), gaps.distances(~seen)
    back, on = (
        np.where(
            np.abs(apart) <= len(steps),
            values - np.take_along_axis(values, np.clip(steps + apart, 0, steps[-1]), 1),
            np.nan,
        ).astype(np.float32)
        for apart in (-before, after)
    )
    on_line = np.abs(back * after + on * before) < _OFF_LINE * sizes * (before + after)
    return np.asarray(~on_line & (np.fmin(np.abs(back), np.abs(on)) > _APART * np.fmax(np.abs(back), np.abs(on))))


def settle(smoother: Smoother, screening: Screening) -> None:
    for _ in range(_REVIEWS):
        if review(smoother, screening) <= _SETTLED * np.count_nonzero(smoother.seen) or not smoother.attend():
            break


def review(smoother: Smoother, screening: Screening) -> int:
    """Score the smoother's suspects again, and look for more. Returns how many verdicts changed."""
    posterior, seen, values = smoother.posterior(roughly=True), smoother.seen, smoother.values.clip(-1e30, 1e30)
    sizes = np.abs(posterior.scores) * posterior.with_peers
    plain = interpolation.linear(np.where(seen, values, np.nan)).astype(np.float32)
    slopes = scipy.ndimage.uniform_filter1d(np.abs(np.gradient(plain, axis=1)), 9)
    possible = ~screening.excused & (
        sizes > np.maximum(_grains(values), np.maximum(_LEAST_SPIKE * slopes, _LEAST_SHARE))
    )
    possible &= screening.obvious | _stand_apart(values, seen, sizes)
    possible &= smoother.suspects | screening.open
    before, smoother.suspects = smoother.suspects, _suspects(posterior.scores, seen, smoother.suspects, possible)
    return int(np.count_nonzero(before != smoother.suspects))


def _suspects(scores: Array, seen: Array, suspects: Array, possible: Array) -> Array:
    """The suspects after another look.

    `scores` are left-out residuals in standard deviations, for the `seen` values and for the suspects. Only the
    `possible` values can be spikes.
    """
    usual, sizes = usual_sizes(scores, seen), np.abs(scores)
    # A spike disturbs its neighbours' residuals, and must not hide behind them.
    calm, loud = (volatility(np.minimum(sizes, cap * usual), seen, usual) for cap in (_LOUDEST, _STORMIEST))
    new = seen & possible & (sizes > _SUSPECT * _DEVIATION * np.maximum(calm, usual))
    for index in np.flatnonzero(new.sum(axis=1) > 1):
        # Of neighbours, only the worst goes at one look.
        own = np.where(new[index], sizes[index], 0)[seen[index]]
        new[index, seen[index]] &= own >= scipy.ndimage.maximum_filter1d(own, 5)
    # A missed spike can make its surroundings, or a whole series, as loud as it likes. That must not free the others.
    return np.asarray(
        new | (suspects & possible & (sizes >= _CLEARED * _DEVIATION * np.minimum(np.maximum(loud, usual), _LOUDEST)))
    )

"""Additive outliers in a time series, by leave-one-out residuals over a local volatility.

The smoother treats suspects as gaps. Each is scored against the estimate that has not seen it, and those that pass are
let back in. Tables have the shape (series, steps).
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from rankmend.common.arrays import Array, thin
from rankmend.kernels import banded
from rankmend.modalities.timeseries.outliers.screening import Screening
from rankmend.modalities.timeseries.outliers.stretches import grain
from rankmend.modalities.timeseries.pieces import for_pieces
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
_LEAST_SPIKE, _LEAST_SHARE, _SLOPE_REACH = 0.5, 0.01, 5
# Suspects are reviewed up to this many times, until a review changes no more than this share of the values.
_REVIEWS, _SETTLED = 4, 3e-4
# A standard deviation, in mean sizes.
_DEVIATION = math.sqrt(math.pi / 2)
# In the volatility, the usual size counts as this many neighbours.
_USUAL_WORTH = 2.0


def volatility(scores: Array, seen: Array, worth: float) -> Array:
    """The size of the `seen` scores around each cell, its own left out. A size of 1 counts as `worth` more."""
    sizes = np.where(seen, np.abs(scores), 0).astype(np.float32)
    return np.asarray((_around(sizes) + worth) / (_around(seen.astype(np.float32)) + worth))


def _around(values: Array) -> Array:
    out = np.empty(values.shape, np.float32)
    banded.fading_sums(np.ascontiguousarray(values, np.float32), _MEMORY, out)
    return out


def usual_sizes(scores: Array, seen: Array) -> Array:
    """Each series' mean score, with the loudest held in check. Shape (series, 1)."""
    usual = np.ones((len(scores), 1), np.float32)
    for out, series, chosen in zip(usual, scores, seen, strict=True):
        if len(sizes := np.abs(thin(series[chosen]))):
            sizes.partition(quartile := 3 * len(sizes) // 4)
            out[0] = np.minimum(sizes, 2 * _LOUDEST * sizes[quartile]).mean()
    return np.maximum(usual, 1e-6)


def _look_like_spikes(values: Array, seen: Array, steps: Array, sizes: Array) -> tuple[Array, Array]:
    """For residuals of these `sizes` at some `steps` of one series: whether each is large enough, and stands apart.

    A value that carries on the level of a `seen` neighbour is one side of a step, or the victim of a spike next to it.
    One that lies on the line between its neighbours is the model's mistake.
    """
    known = np.flatnonzero(seen)
    if not len(known):
        return np.ones(len(steps), bool), np.zeros(len(steps), bool)
    around = np.interp(steps[:, None] + np.arange(-_SLOPE_REACH, _SLOPE_REACH + 1), known, values[known])
    slopes = np.abs(around[:, 2:] - around[:, :-2]).mean(axis=1) / 2
    large = sizes > np.maximum(2 * grain(np.abs(np.diff(values[~np.isnan(values)]))), _LEAST_SPIKE * slopes)
    sides = np.array([np.searchsorted(known, steps) - 1, np.searchsorted(known, steps, "right")])
    neighbours = known.take(sides, mode="clip")
    back, on = np.where((sides >= 0) & (sides < len(known)), values[steps] - values[neighbours].astype(float), np.nan)
    before, after = np.abs(neighbours - steps)
    on_line = np.abs(back * after + on * before) < _OFF_LINE * sizes * (before + after)
    return large, ~on_line & (np.fmin(np.abs(back), np.abs(on)) > _APART * np.fmax(np.abs(back), np.abs(on)))


def settle(smoother: Smoother, screening: Screening) -> None:
    for _ in range(_REVIEWS):
        if review(smoother, screening) <= _SETTLED * np.count_nonzero(smoother.seen) or not smoother.attend():
            break


def review(smoother: Smoother, screening: Screening) -> int:
    """Score the smoother's suspects again, and look for more. Returns how many verdicts changed."""
    posterior, before = smoother.posterior(roughly=True), smoother.suspects
    allowed = ~screening.excused & (before | screening.open)

    def look(series: slice) -> Array:
        values, scores = smoother.values[series], posterior.scores[series]
        seen, sizes = ~np.isnan(values) & ~before[series], np.abs(scores) * posterior.with_peers[series]

        def possible(cells: Array) -> Array:
            cells = cells & allowed[series] & (sizes > _LEAST_SHARE)
            for index in np.flatnonzero(cells.any(axis=1)):
                steps = np.flatnonzero(cells[index])
                large, apart = _look_like_spikes(values[index], seen[index], steps, sizes[index, steps])
                cells[index, steps] = large & (apart | screening.obvious[series][index, steps])
            return cells

        return _suspects(scores, seen, before[series], possible)

    smoother.suspects = np.concatenate(for_pieces(look, before.shape))
    return int(np.count_nonzero(before != smoother.suspects))


def _suspects(scores: Array, seen: Array, suspects: Array, possible: Callable[[Array], Array]) -> Array:
    """The suspects after another look.

    `scores` are left-out residuals in standard deviations, for the `seen` values and for the suspects. `possible` says
    which of some cells can be spikes.
    """
    usual, sizes = usual_sizes(scores, seen), np.abs(scores)
    # A spike disturbs its neighbours' residuals, and must not hide behind them.
    weights = _around(seen.astype(np.float32)) + _USUAL_WORTH
    calm, loud = (
        np.maximum((_around(np.minimum(sizes, cap * usual) * seen) + _USUAL_WORTH * usual) / weights, usual)
        for cap in (_LOUDEST, _STORMIEST)
    )
    # A missed spike can make its surroundings, or a whole series, as loud as it likes. That must not free the others.
    kept = suspects & (sizes >= _CLEARED * _DEVIATION * np.minimum(loud, _LOUDEST))
    found = possible(seen & (sizes > _SUSPECT * _DEVIATION * calm) | kept)
    new = found & seen
    for index in np.flatnonzero(new.sum(axis=1) > 1):
        # Of neighbours, only the worst goes at one look.
        own = np.where(new[index], sizes[index], 0)[seen[index]]
        new[index, seen[index]] &= own >= scipy.ndimage.maximum_filter1d(own, 5)
    return np.asarray(new | found & suspects)

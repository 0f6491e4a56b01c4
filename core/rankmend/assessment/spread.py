"""How wide each cell of a log's estimate may miss, learned from held-out errors.

The stationary model's own standard deviation is the starting point: it grows into a gap, and is smaller where other
series report. Real logs have calm and stormy times, which that model does not know. So

    log spread = log deviation + a term for the kind of gap + one for the series + β · signs

where the signs are things known at the cell, and β is a ridge regression for the scale of a Laplace law.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from rankmend.arrays import Array
from rankmend.model import gaps
from rankmend.solvers.local import spikes
from rankmend.solvers.local.candidates import Candidates

# The ridge on β, and the cells' worth of prior belief that a series, or a kind of gap, is like the others.
_RIDGE, _SERIES_PRIOR, _KIND_PRIOR = 15.0, 15.0, 25.0
# An error counts as at most this many spreads, so that one spike widens nothing.
_LOUDEST = 8.0
_STEPS = 25
# Spreads are scaled so that this share of the errors lies within a normal law's reach for it.
_SHARE, _REACH = 0.9, 1.645
# Past the deepest held-out cell, a spread grows by this power of the depth, beyond the model's own growth.
_UNTESTED_GROWTH = 0.2
# A gap at the start or the end is an extrapolation, which the holdout does not imitate.
_EDGE = 1.3


def deviations(view: Candidates) -> Array:
    """The stationary model's own, in the log's units. Shape (series, steps)."""
    filling, absent = view.filling, gaps.absent_peers(view.missing) ** 2
    standard = filling.with_peers * (filling.alone / filling.with_peers) ** absent
    return view.scale.stretch(view.stationary, standard).astype(np.float32) + np.float32(1e-20)


def signs(view: Candidates, deviation: Array) -> Iterator[Array]:
    """What hints at a cell's error, none of it taken from the cell's own value. Each has the shape (series, steps)."""
    filling, seen, absent = view.filling, ~view.missing, gaps.absent_peers(view.missing)
    before, after = gaps.distances(view.missing)
    yield np.log(np.minimum(before, after), dtype=np.float32)
    yield absent
    yield absent == 1
    yield (peers_worth := np.log(filling.alone / filling.with_peers))
    yield peers_worth * (absent == 1)
    # How large the left-out residuals are: in the series, near the cell, and in all series at about that time.
    usual = spikes.usual_sizes(filling.scores, seen)
    sizes = np.where(seen, np.minimum(np.abs(filling.scores) / usual, 30), 0).astype(np.float32)
    yield np.broadcast_to(np.log(np.maximum(usual, 0.01)), seen.shape)
    yield np.log(spikes.volatility(sizes, seen))
    sums, counts = (
        scipy.ndimage.convolve1d(each.sum(axis=0, dtype="f"), [0.3, 0.6, 1, 0.6, 0.3]) for each in (sizes, seen)
    )
    yield np.log(np.maximum(sums - sizes + 2, 1) / (counts - seen + 2))
    # The level, how far the series moves across the gap, and how far the candidates disagree.
    left_out = filling.means - np.where(seen, filling.scores * filling.with_peers, 0)
    yield np.clip(left_out, -3, 3)
    steps, left_out = np.arange(seen.shape[1]), view.scale.restore(left_out)
    earlier, later = (
        np.take_along_axis(view.stationary, np.clip(ends, 0, steps[-1]), axis=1)
        for ends in (steps - before, steps + after)
    )
    for difference in (later - earlier, earlier + (later - earlier) * (before / (before + after)) - left_out):
        yield np.log1p(np.abs(difference) / deviation)
    yield np.log1p(np.abs(view.low_rank - left_out) / deviation)


@dataclass(frozen=True)
class SpreadModel:
    # Shape (signs,). A sign is clipped to the range that the holdout saw.
    slopes: Array
    lows: Array
    highs: Array
    # Shapes (KINDS,) and (series,).
    kind_terms: Array
    series_terms: Array
    deepest: int

    @classmethod
    def fit(
        cls, errors: Array, gains: Array, hints: Array, kinds: Array, series: Array, depths: Array, series_count: int
    ) -> "SpreadModel":
        """From held-out cells' `errors` in deviations, and their signs `hints`, shape (signs, cells).

        `gains`, shape (KINDS,), is the blend's error as a share of the stationary model's.
        """
        # The errors within one long gap are much alike, so they count for less.
        weights, sizes = 1 / np.sqrt(depths), np.abs(errors) / gains[kinds] + 1e-9
        centres, units = hints.mean(axis=1), hints.std(axis=1) + 0.05
        design = np.vstack([np.ones(len(sizes)), (hints - centres[:, None]) / units[:, None]])
        ridge = np.append(1e-6, np.full(len(hints), _RIDGE))
        curvature = design * weights @ design.T + np.diag(ridge)
        slopes = np.append(np.log(np.quantile(sizes, 0.7)), np.zeros(len(hints)))
        for _ in range(_STEPS):
            ratios = np.minimum(sizes * np.exp(-slopes @ design), _LOUDEST)
            slopes += 0.6 * np.linalg.solve(curvature, design @ (weights * (ratios - 1)) - ridge * slopes)
        scores = sizes * np.exp(-slopes @ design)
        sums, counts = (np.bincount(series, weights * each, series_count) for each in (np.minimum(scores, _LOUDEST), 1))
        series_terms = np.log((sums + _SERIES_PRIOR) / (counts + _SERIES_PRIOR))
        scores /= np.exp(series_terms[series])
        kind_terms = np.log(gains) + _kind_terms(scores, kinds, weights) + slopes[0] - slopes[1:] @ (centres / units)
        return cls(
            slopes[1:] / units, hints.min(axis=1), hints.max(axis=1), kind_terms, series_terms, int(depths.max())
        )

    def factors(self, hints: Iterator[Array] | Array, kinds: Array, series: Array) -> Array:
        """Spreads in deviations."""
        total = (self.kind_terms[kinds] + self.series_terms[series]).astype(np.float32)
        for sign, slope, low, high in zip(hints, self.slopes, self.lows, self.highs, strict=True):
            total += slope * np.clip(sign.astype(np.float32, copy=False), low, high)
        return np.asarray(np.exp(total))

    def spreads(self, view: Candidates) -> Array:
        """For every cell, in the log's units. Shape (series, steps)."""
        deviation = deviations(view)
        spreads = deviation * self.factors(signs(view, deviation), view.kinds, np.arange(len(deviation))[:, None])
        before, after = gaps.distances(view.missing)
        spreads *= np.maximum(np.minimum(before, after) / np.float32(self.deepest), 1) ** _UNTESTED_GROWTH
        spreads[view.missing & (np.maximum(before, after) > spreads.shape[1])] *= _EDGE
        return np.asarray(spreads)


def _kind_terms(scores: Array, kinds: Array, weights: Array) -> Array:
    """For each kind, the logarithm of the factor that gives it its coverage, shrunk towards that of kinds like it."""
    counts, overall = np.bincount(kinds, weights, gaps.KINDS), np.quantile(scores, _SHARE)
    own = np.log(
        [np.quantile(scores[kinds == kind], _SHARE) if count else overall for kind, count in enumerate(counts)]
    )
    likeness = counts * 0.3 ** gaps.kind_distances()
    nearby = (likeness @ own + _KIND_PRIOR * np.log(overall)) / (likeness.sum(axis=1) + _KIND_PRIOR)
    return np.asarray((counts * own + _KIND_PRIOR * nearby) / (counts + _KIND_PRIOR) - np.log(_REACH))

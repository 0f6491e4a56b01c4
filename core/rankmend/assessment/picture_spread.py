"""How wide each cell of a picture's estimate may miss, learned from held-out errors.

    log spread = (β + γ · log depth) · (1, signs) + a term for the kind of gap

β and γ are a ridge regression of the errors' logarithms. The last term gives each kind its coverage, and is set on
errors that the regression has not seen.
"""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.assessment.holdout import Holdout
from rankmend.common.arrays import Array, median, thin
from rankmend.modalities.images.blend import worth
from rankmend.modalities.images.candidates import KINDS, View

_RIDGE, _KIND_PRIOR, _FOLDS = 3.0, 30.0, 4
# The logarithm of an error that happens to be near zero says little, so this share of its spread is added first.
_FLOOR, _ROUNDS = 0.5, 5
# Spreads are scaled so that this share of the errors lies within a normal law's reach for it.
_SHARE, _REACH = 0.9, 1.645
# Past the deepest held-out cell, a spread grows by this power of the depth.
_UNTESTED_GROWTH = 0.3
# In standard units, the rounding of float32. A flat region's spread is also at least this share of the mean error.
_LEAST_SPREAD, _LEAST_SHARE = 1e-6, 0.01


@dataclass(frozen=True)
class SpreadModel:
    # Shape (2, 1 + signs): β and γ.
    slopes: Array
    # Shape (signs,): a sign is clipped to the range that the holdout saw.
    lows: Array
    highs: Array
    deepest: int
    least: float
    kind_terms: Array

    def spreads(self, view: View) -> Array:
        slopes, depths = self.slopes.astype(np.float32), np.log(view.depths, dtype=np.float32)
        tested = np.minimum(depths, np.float32(np.log(self.deepest)))
        total = slopes[0, 0] + slopes[1, 0] * tested + _UNTESTED_GROWTH * (depths - tested)
        for sign, plain, deep, low, high in zip(view.signs, *slopes[:, 1:], self.lows, self.highs, strict=True):
            total += (plain + deep * tested) * sign.clip(low, high)
        return np.asarray(np.maximum(np.exp(total), self.least) * np.exp(self.kind_terms, dtype=np.float32)[view.kinds])


def learn_spreads(view: View, errors: Array, regions: Array) -> tuple[SpreadModel, Array]:
    """The model, and each held-out cell's spread from one that had not seen its region of the picture."""
    sizes, weights, spreads = np.abs(errors).astype(float), worth(view), np.empty(len(errors))
    folds = np.unique(regions, return_inverse=True)[1] % _FOLDS
    for fold in np.unique(folds):
        others = folds != fold if folds.any() else folds == fold
        spreads[folds == fold] = _regress(view.at(others), sizes[others], weights[others]).spreads(
            view.at(folds == fold)
        )
    scores, counts = sizes / spreads, np.bincount(view.kinds, weights, KINDS)
    # In a drawing nearly all errors are zero, which must not make all spreads so.
    overall = max(float(np.quantile(scores, _SHARE)), 0.1)
    own = [np.quantile(scores[view.kinds == kind], _SHARE) if count else overall for kind, count in enumerate(counts)]
    terms = np.log(np.clip(np.array(own) / overall, 0.25, 4)) * counts / (counts + _KIND_PRIOR) + np.log(
        overall / _REACH
    )
    return replace(_regress(view, sizes, weights), kind_terms=terms), spreads * np.exp(terms[view.kinds])


def _regress(view: View, sizes: Array, weights: Array) -> SpreadModel:
    means, depths = view.signs @ weights / weights.sum(), np.log(view.depths, dtype=float)
    plain = np.vstack([np.ones(len(sizes)), view.signs - means[:, None]])
    design, ridge = np.vstack([plain, plain * depths]), np.full(2 * len(plain), _RIDGE)
    ridge[0] = 0
    weighted, least = design * weights, max(_LEAST_SHARE * sizes.mean(), _LEAST_SPREAD)
    inverse, fitted = np.linalg.inv(weighted @ design.T + np.diag(ridge)), np.full(len(sizes), sizes.mean() / 2)
    for _ in range(_ROUNDS):
        slopes = inverse @ (weighted @ np.log(sizes + _FLOOR * fitted + least))
        fitted = np.exp(slopes @ design)
    slopes = slopes.reshape(2, -1)
    slopes[:, 0] -= slopes[:, 1:] @ means
    ranges = view.signs.min(axis=1), view.signs.max(axis=1)
    return SpreadModel(slopes, *ranges, int(view.depths.max()), float(least), np.zeros(KINDS))


def in_gaps(errors: Array, spreads: Array, kinds: Array, gap_spreads: Array, gap_kinds: Array, unit: float) -> Holdout:
    """The held-out errors, weighed by kind as the real gaps are, and scaled to the spreads at a sample of those."""
    sizes = np.abs(errors).astype(float)
    if not len(gap_kinds):
        gap_spreads, gap_kinds = spreads, kinds
    real, tried = (np.bincount(each, minlength=KINDS) for each in (gap_kinds, kinds))
    # A kind that few held-out cells stand for cannot be left to them alone.
    weights = ((real + 1e-3 * real.sum()) / (tried + _KIND_PRIOR))[kinds]
    mae, square = (
        np.mean(gap_spreads.astype(float) ** power) * (weights @ sizes**power) / (weights @ spreads**power)
        for power in (1, 2)
    )
    typical = median(np.resize(thin(sizes / spreads), len(gap_spreads)) * gap_spreads)
    return Holdout(float(np.sqrt(square) * unit), float(mae * unit), typical * unit, len(sizes))

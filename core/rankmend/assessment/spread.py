"""How wide each cell of a log's estimate may miss, learned from held-out errors.

The stationary model's own standard deviation is the starting point: it grows into a gap, and is smaller where other
series report. Real logs have calm and stormy times, which that model does not know. So

    log spread = log deviation + β · signs + a term for the series + one for the kind of gap

where β is a ridge regression of the errors' logarithms. The last term gives each kind its coverage. It is set on
errors that the rest has not seen, by cross-validation over whole gaps.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmend.assessment.signs import deviations, signs
from rankmend.common.arrays import Array
from rankmend.common.interpolation import linear
from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.candidates import Candidates
from rankmend.modalities.timeseries.seasons import usual_course

# The ridge on β, and the cells' worth of prior belief that a series, or a kind of gap, is like the others.
_RIDGE, _SERIES_PRIOR, _KIND_PRIOR = 8.0, 8.0, 15.0
_MOST_KIND_FACTOR = 6.0
_FOLDS, _FEW_GAPS = 5, 3
# The logarithm of an error that happens to be near zero says little, so this share of its spread is added first.
_FLOOR, _ROUNDS = 0.3, 5
# Spreads are scaled so that this share of the errors lies within a normal law's reach for it.
_SHARE, _REACH = 0.9, 1.645
# Past the deepest held-out cell, a spread grows by this power of the depth, beyond the model's own growth.
_UNTESTED_GROWTH = 0.2
# A gap at the start or the end is an extrapolation, which the holdout does not imitate.
_EDGE = 1.3
# Between regular samples, a spread is at least this share of that of a sample that is left out.
_BETWEEN_SAMPLES = 0.8
# The share of a cycle's swing that stays unknown at an unseen phase where other series report.
_WITH_PEERS = 0.7


@dataclass(frozen=True)
class Evidence:
    """Held-out cells. The last axis of each array runs over them."""

    # The size of the error, in deviations.
    sizes: Array
    signs: Array
    series: Array
    steps: Array
    kinds: Array
    depths: Array
    # The step at which the cell's gap begins.
    starts: Array

    @cached_property
    def deepest(self) -> int:
        """The depth that a few of the gaps reach. One alone shows little."""
        order = np.argsort(-self.depths, kind="stable")
        firsts = np.sort(np.unique(self.starts[order], return_index=True)[1])
        return int(self.depths[order[firsts[:_FEW_GAPS][-1]]])


@dataclass(frozen=True)
class SpreadModel:
    # Shape (signs,). A sign is clipped to the range that the holdout saw, and so is β · signs.
    slopes: Array
    lows: Array
    highs: Array
    reach: tuple[float, float]
    # Shapes (series,) and (KINDS,).
    series_terms: Array
    kind_terms: Array
    deepest: int

    def factors(self, hints: Iterable[Array], kinds: Array, series: Array) -> Array:
        """Spreads in deviations."""
        total = np.zeros(kinds.shape, np.float32)
        for sign, slope, low, high in zip(hints, self.slopes, self.lows, self.highs, strict=True):
            total += float(slope) * np.clip(sign.astype(np.float32, copy=False), low, high)
        np.clip(total, *self.reach, out=total)
        total += self.kind_terms.astype(np.float32)[kinds]
        total += self.series_terms[series]
        return np.asarray(np.exp(total))

    def spreads(self, view: Candidates) -> Array:
        """For every cell, in the log's units. Shape (series, steps)."""
        deviation = deviations(view)
        spreads = deviation * self.factors(signs(view, deviation), view.kinds, np.arange(len(deviation))[:, None])
        spreads *= np.maximum(gaps.depths(view.missing).astype(np.float32) / self.deepest, 1) ** _UNTESTED_GROWTH
        spreads[gaps.at_edges(view.missing)] *= _EDGE
        if (regular := gaps.regularly_sampled(view.missing)).any():
            # No value lies as near to another as these gaps do, so no held-out one shows that they are easier.
            sampled, unaided = (
                linear(np.where(view.missing, np.nan, each)[regular])
                for each in (spreads, view.filling.alone / view.filling.with_peers)
            )
            floors = _BETWEEN_SAMPLES * sampled * np.where(gaps.is_blackout(view.kinds[regular]), unaided, 1)
            spreads[regular] = np.maximum(spreads[regular], floors)
        if view.unseen_phases.any():
            spreads = np.hypot(spreads, _unseen_course(view), dtype=np.float32)
        return np.maximum(spreads, 1e-30)


def _unseen_course(view: Candidates) -> Array:
    """What a cycle may do at phases that no value, held out or not, shows: more, the further they are from any."""
    period, centred = view.model.cycles[0], view.values - view.stationary.mean(axis=1, keepdims=True)
    swing = usual_course(centred, [period], centred.shape[1]).std(axis=1, keepdims=True)
    reach = np.minimum(gaps.depths(view.missing) / (period / 4), 1)
    return np.asarray(view.unseen_phases * swing * reach * np.where(gaps.is_blackout(view.kinds), 1, _WITH_PEERS))


def learn_spreads(evidence: Evidence, gains: Array, series_count: int) -> tuple[SpreadModel, Array]:
    """The model, and each held-out cell's spread in deviations from a model that had not seen its gap.

    `gains`, shape (KINDS,), is the blend's error as a share of the stationary model's.
    """
    # Errors within one gap, or at one time, are much alike, so they count for less.
    weights = 1 / (evidence.depths * np.sqrt(np.bincount(evidence.steps)[evidence.steps]))
    folds, factors = np.unique(evidence.starts, return_inverse=True)[1] % _FOLDS, np.empty(len(weights))
    for fold in np.unique(folds):
        theirs = folds == fold
        model = _regress(evidence, weights * np.where(theirs, 1e-9, 1), gains, series_count)
        factors[theirs] = model.factors(evidence.signs[:, theirs], evidence.kinds[theirs], evidence.series[theirs])
    model = _regress(evidence, weights, gains, series_count)
    terms = _kind_terms(evidence.sizes / factors + 1e-9, evidence.kinds, weights)
    return replace(model, kind_terms=model.kind_terms + terms), np.maximum(
        factors * np.exp(terms[evidence.kinds]), 1e-30
    )


def _regress(evidence: Evidence, weights: Array, gains: Array, series_count: int) -> SpreadModel:
    hints, series, sizes = evidence.signs, evidence.series, evidence.sizes / gains[evidence.kinds] + 1e-9
    centres = hints @ weights / weights.sum()
    design = hints - centres[:, None]
    solver = np.linalg.solve(design * weights @ design.T + _RIDGE * np.eye(len(design)), design * weights)
    fitted = np.full(len(sizes), np.log(np.quantile(sizes, 0.6)))
    series_terms, counts = np.zeros(series_count), np.bincount(series, weights, series_count)
    for _ in range(_ROUNDS):
        targets = np.log(sizes + _FLOOR * np.exp(fitted))
        level = weights @ targets / weights.sum()
        slopes = solver @ (targets - level - series_terms[series])
        fitted = level + slopes @ design
        series_terms = np.bincount(series, weights * (targets - fitted), series_count) / (counts + _SERIES_PRIOR)
        fitted += series_terms[series]
    low, high = np.quantile(slopes @ hints, [0.002, 0.998]).tolist()
    ranges = hints.min(axis=1), hints.max(axis=1), (low, high)
    return SpreadModel(slopes, *ranges, series_terms, np.log(gains) + level - slopes @ centres, evidence.deepest)


def _kind_terms(scores: Array, kinds: Array, weights: Array) -> Array:
    """For each kind, the logarithm of the factor that gives it its coverage, shrunk towards that of kinds like it."""
    counts, overall = np.bincount(kinds, weights, gaps.KINDS), np.quantile(scores, _SHARE)
    own = np.log(
        [np.quantile(scores[kinds == kind], _SHARE) if count else overall for kind, count in enumerate(counts)]
    )
    # In a rare kind, one cell that missed by far would set the width of all.
    own = np.clip(own, np.log(overall / _MOST_KIND_FACTOR), np.log(overall * _MOST_KIND_FACTOR))
    likeness = counts * 0.3 ** gaps.kind_distances()
    nearby = (likeness @ own + _KIND_PRIOR * np.log(overall)) / (likeness.sum(axis=1) + _KIND_PRIOR)
    return np.asarray((counts * own + _KIND_PRIOR * nearby) / (counts + _KIND_PRIOR) - np.log(_REACH))

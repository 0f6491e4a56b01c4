"""Metric learning for the nearest neighbours, by neighbourhood components analysis (Goldberger et al., 2004).

Each column has a metric of its own, with two weights for each other column: one on the squared difference, and one on
any difference at all. The second finds the rows of the same batch, site or design point, which share a value exactly.
"""

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.kernels import threads
from rankmend.modalities.records.mixture_search import TrainingSet
from rankmend.modalities.records.mixture_stack import Conditional, variables
from rankmend.modalities.records.neighbours import Neighbours
from rankmend.validation.screening import encompassing, within_budget

# A metric is learned for so many rows among so many. Each is compared with its nearest, and with as many at random,
# which stand for all the rest.
_ASKED, _POOL, _SHORTLIST = 300, 2000, 24
_COMPARED_COLUMNS, _ITERATIONS = 16, 12
# A neighbour is right by exp(−|difference| / width) on the working scale, and at least by the second figure.
_WIDTH, _LEAST_RIGHT = 0.2, 1e-3
# The first metric weighs a column by its correlation with the target, plus this.
_BASE_RELEVANCE = 0.3
# A weight's logarithm departs from the first metric's proportions under this ridge, and by no more than this.
_RIDGE, _FARTHEST = 2.0, 6.0
# A column has ties to learn from if this share of its values equal the next larger one.
_TIED = 0.2
_FEWEST_VALUES, _LEAST_CORRELATION = 20, 0.08
# The multiplications that the search may take, for each value of the training rows.
_WORK_EACH = 40_000


def learn_neighbours(training: TrainingSet, conditional: Conditional) -> Neighbours | None:
    """For the columns in which they promise to add to the mixtures; None if there are no such columns."""
    rows, seen = training.rows, ~np.isnan(training.rows)
    positions = training.views.to_view("ranks", np.where(seen, rows, conditional.centres))
    ranked, groups = np.where(seen, positions, np.nan).astype(np.float32), variables(seen.shape[1], training.groups)
    weights = _first_metric(ranked[:_POOL], positions[:_POOL], groups)
    residuals = rows - conditional.centres
    pool = Neighbours.of(positions[:_POOL], rows[:_POOL], residuals[:_POOL], weights)
    wanted = seen[:_POOL] & (seen[:_POOL].cumsum(axis=0) <= _ASKED) & (seen[:_POOL].sum(axis=0) >= _FEWEST_VALUES)

    def learn(group: list[int]) -> None:
        training.attend()
        if len(asked := np.flatnonzero(wanted[:, group[0]])) and weights[:, group].any():
            generator = np.random.default_rng([training.seed, 7, group[0]])
            weights[:, group] = _learn_metric(pool, ranked[asked], asked, group, generator)[:, None]

    threads.run_all(learn, groups)
    asked = np.flatnonzero(wanted.any(axis=1))
    wanted, centres = wanted[asked], conditional.centres[asked]
    departures, errors = pool.predict(ranked[asked], asked, wanted, centres) - centres, residuals[asked]
    merits = np.array([encompassing(errors[own, col], departures[:, own, col]) for col, own in enumerate(wanted.T)])
    costs = seen.sum(axis=0) * len(rows) * np.count_nonzero(weights, axis=(0, 2))
    weights[:, ~within_budget(merits - _LEAST_CORRELATION, costs, _WORK_EACH * training.value_count)] = 0
    return Neighbours.of(positions, rows, residuals, weights) if weights.any() else None


def _first_metric(ranked: Array, positions: Array, groups: list[list[int]]) -> Array:
    """Shape (2, targets, columns). A mismatch weighs by how much closer a target is among tied rows than among all."""
    centred = positions - positions.mean(axis=0)
    centred /= np.linalg.norm(centred, axis=0) + 1e-9
    relevance = np.abs(centred.T @ centred) + _BASE_RELEVANCE
    mismatch, usual = np.zeros_like(relevance), np.abs(np.diff(positions, axis=0)).mean(axis=0) + 1e-9
    for col, values in enumerate(ranked.T):
        order = np.argsort(values, kind="stable")[: np.count_nonzero(~np.isnan(values))]
        tied = np.diff(values[order]) == 0
        # Between two values, the squared difference says it all.
        if tied.sum() > _TIED * len(order) and np.count_nonzero(~tied) > 1:
            near = (np.abs(np.diff(positions[order], axis=0))[tied].sum(axis=0) + usual) / (tied.sum() + 1)
            mismatch[:, col] = 3 * np.log(usual / near).clip(0.1)
    weights = np.array([relevance, mismatch], np.float32)
    for group in groups:
        own = weights[:, group].max(axis=1)
        own[:, group] = 0
        own[:, np.argsort(-own.sum(axis=0), kind="stable")[_COMPARED_COLUMNS:]] = 0
        weights[:, group] = own[:, None]
    return weights


def _learn_metric(
    pool: Neighbours, ranked: Array, places: Array, group: list[int], generator: np.random.Generator
) -> Array:
    """The weights, shape (2, columns), under which the rows at these `places` most likely pick a right neighbour."""
    target, weights = group[0], np.array([pool.relevance[group[0]], pool.mismatch[group[0]]])
    holders, wanted = np.flatnonzero(~np.isnan(pool.values[target])), np.zeros(ranked.shape, bool)
    wanted[:, target], count = True, min(_SHORTLIST, len(holders) - 1)
    nearest, drawn = pool.nearest(ranked, places, wanted, count)[0], generator.choice(holders, (len(places), count))
    repeated = (drawn[:, :, None] == np.column_stack([nearest, places])[:, None]).any(axis=2)
    offsets = np.hstack([0 * nearest, np.where(repeated, -1e4, np.log(len(holders) / count))]).astype(np.float32)
    others, (kinds, cols) = np.hstack([nearest, drawn]), np.nonzero(weights)
    terms = np.nan_to_num(ranked.T[cols, :, None] - pool.positions[cols].take(others, axis=1), copy=False) ** 2
    terms[kinds == 1] = terms[kinds == 1] > 0
    terms, values = terms.reshape(len(cols), -1), pool.values[group]
    right = np.exp(-np.abs(values[:, places, None] - values[:, others]).sum(axis=0) / _WIDTH)
    right, first = np.nan_to_num(right) + np.float32(_LEAST_RIGHT), weights[kinds, cols].astype(float)

    def loss(logs: Array) -> tuple[float, Array]:
        own, deviations = first * np.exp(logs), logs - logs.mean()
        scores = offsets - (own.astype(np.float32) @ terms).reshape(offsets.shape)
        chances = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -30))
        chances /= chances.sum(axis=1, keepdims=True)
        success = (chances * right).sum(axis=1, keepdims=True)
        slopes = own * (terms @ (chances * (right / success - 1)).ravel())
        return float(_RIDGE * deviations @ deviations / 2 - np.log(success).sum()), slopes + _RIDGE * deviations

    limits = {"bounds": [(-_FARTHEST, _FARTHEST)] * len(first), "options": {"maxiter": _ITERATIONS}}
    weights[kinds, cols] *= np.exp(scipy.optimize.minimize(loss, 0 * first, jac=True, method="L-BFGS-B", **limits).x)
    return weights

"""Stacking (Wolpert, 1992; Breiman, 1996): the convex mix of candidates with the least out-of-fold loss.

The weights are fitted at three levels: for the strata near each one, for each stratum, and for each variable within
it. James and Stein's rule shrinks each level towards the one before, so a series gets weights of its own only as far
as its own gaps show that it needs them.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, thin_positions
from rankmend.validation.table import Context, OutOfFold

# A stratum lends this share of its evidence over each unit of distance.
FADING = 0.3
_REWEIGHTINGS, _MOST_CELLS = 5, 80_000
# From this many cells on, each variable has the same say, however large its errors are in its own unit.
_FEWEST_TO_SCALE = 1000
# The cells' worth of prior belief in the default candidate.
_RIDGE = 3.0
# No error counts for more than this many mean ones.
_WORST = 15.0
# A smaller weight is not worth computing its candidate for.
_LEAST_WEIGHT = 0.02
# What a free weight gains by fitting noise, in a cluster's usual loss. This is the figure for absolute normal errors.
_OPTIMISM = 0.5


@dataclass(frozen=True)
class Stack:
    # Shape (strata, variables, candidates). Those of a stratum and a variable are not negative and sum to 1.
    weights: Array

    @classmethod
    def fit(cls, table: OutOfFold) -> "Stack":
        table = table.at(thin_positions(len(table), _MOST_CELLS)) if len(table) > _MOST_CELLS else table
        design, context = table.design, table.context
        shape = len(design.distances), design.variable_count, len(design.candidates)
        offered, whole = ~np.isnan(table.predictions).any(axis=1), np.zeros(shape)
        if offered.sum() == 1:
            return cls(whole + offered)
        errors = table.truth - table.predictions[offered]
        if len(table) >= _FEWEST_TO_SCALE:
            sums = np.array([np.bincount(context.variables, np.abs(each), shape[1]) for each in errors])
            errors /= _least_means(sums, context.variables)[context.variables]
        widths = np.broadcast_to(design.widths, shape[1])[context.variables]
        strata = _Groups.fit(errors, context.strata, shape[0], widths, table)
        ridge = _RIDGE * np.diag(np.flatnonzero(offered) != design.default)
        near = least_on_simplex(np.tensordot(FADING**design.distances, strata.moments, 1) + ridge)
        weights = np.repeat(strata.shrunk_towards(near), shape[1], axis=0)
        if shape[1] > 1:
            present, groups = np.unique(
                context.strata.astype(np.intp) * shape[1] + context.variables, return_inverse=True
            )
            weights[present] = _Groups.fit(errors, groups, len(present), widths, table).shrunk_towards(weights[present])
        weights[weights < _LEAST_WEIGHT] = 0
        whole[..., offered] = (weights / weights.sum(axis=1, keepdims=True)).reshape(*shape[:2], -1)
        return cls(whole)

    def combine(self, candidate: Callable[[int], Array], context: Context) -> Array:
        """The stacked prediction. `candidate` gives each one's at the cells, and is asked only if it has a weight."""
        total, groups = np.zeros(context.strata.shape), context.strata.astype(np.intp) * self.weights.shape[1]
        groups += context.variables
        for index, weights in enumerate(self.weights.reshape(-1, self.weights.shape[2]).T):
            if (shares := weights[groups]).any():
                total += shares * candidate(index)
        return total

    def predict(self, table: OutOfFold) -> Array:
        return self.combine(table.predictions.__getitem__, table.context)


@dataclass(frozen=True)
class _Groups:
    """The best weights for each group of cells on its own, by iteratively reweighted least squares."""

    # Shapes (groups, candidates) and (groups, candidates, candidates). The moments are in the group's own unit.
    weights: Array
    moments: Array
    # The cells' losses, in the same unit, under weights for each group.
    losses: Callable[[Array], Array]
    groups: Array
    clusters: Array

    @classmethod
    def fit(cls, errors: Array, groups: Array, count: int, widths: Array, table: OutOfFold) -> "_Groups":
        order = np.argsort(groups, kind="stable")
        groups, widths, evidence, errors = groups[order], widths[order], table.evidence[order], errors.T[order]
        sums = np.array([np.bincount(groups, np.abs(each), count) for each in errors.T])
        errors /= _least_means(sums, groups)[groups, None]
        members = list(itertools.pairwise(np.searchsorted(groups, np.arange(count + 1)).tolist()))
        size = errors.shape[1]
        weights = np.eye(size)[np.argmin(sums, axis=0)]

        def misses(weights: Array) -> Array:
            return np.asarray(np.abs(np.einsum("kc,kc->k", weights.take(groups, axis=0), errors)))

        def losses(weights: Array) -> Array:
            sizes = np.minimum(misses(weights), _WORST)
            return np.asarray(evidence * np.where(sizes < widths, sizes**2 / widths / 2, sizes - widths / 2))

        moments = np.zeros((count, size, size))
        for _ in range(_REWEIGHTINGS):
            sizes = misses(weights)
            pulled = (
                errors * np.sqrt(evidence / np.maximum(sizes, widths) * _WORST / np.maximum(sizes, _WORST))[:, None]
            )
            for group, (first, last) in enumerate(members):
                np.dot(pulled[first:last].T, pulled[first:last], out=moments[group])
            weights = least_on_simplex(moments, weights > 0)
        return cls(weights, moments, losses, groups, table.clusters[order])

    def shrunk_towards(self, prior: Array) -> Array:
        """The gain over the `prior` weights is kept as far as it exceeds what fitting to noise would have gained."""
        count, own = len(prior), self.losses(self.weights)
        gains = np.bincount(self.groups, self.losses(prior) - own, count)
        pairs, which = np.unique(self.clusters.astype(np.int64) * count + self.groups, return_inverse=True)
        sums, owners = np.bincount(which, own), pairs % count
        cluster_loss = np.bincount(owners, sums**2, count) / (np.bincount(owners, sums, count) + 1e-300)
        parameters, clusters = np.count_nonzero(self.weights + prior > 0, axis=1) - 1, np.bincount(owners, None, count)
        optimism = _OPTIMISM * parameters * cluster_loss * clusters / np.maximum(clusters - parameters, 0.5)
        trust = np.where((gains > optimism) & (clusters > 1), 1 - optimism / np.maximum(gains, 1e-300), 0)
        return np.asarray(prior + trust[:, None] * (self.weights - prior))


def _least_means(sums: Array, groups: Array) -> Array:
    """In each group, the mean absolute error of its best candidate. A few lucky cells must not make it zero."""
    sums, count = sums.min(axis=0), sums.shape[1]
    return np.asarray((sums + sums.sum() / len(groups)) / (np.bincount(groups, minlength=count) + 1) + 1e-12)


def least_on_simplex(moments: Array, guess: Array | None = None) -> Array:
    """For each M of shape (count, size, size), the w ≥ 0 with Σ w = 1 that minimises wᵀ M w.

    It is proportional to the v ≥ 0 that minimises vᵀ M v / 2 − Σ v, which Murty's principal pivoting finds,
    the sooner for a `guess` at which weights are positive.
    """
    size, scales = moments.shape[1], np.sqrt(np.einsum("kii->ki", moments)) + 1e-20
    # The small ridge settles a tie between equal candidates.
    systems = moments / scales[:, :, None] / scales[:, None] + 1e-8 * np.eye(size)
    targets = scales.min(axis=1, keepdims=True) / scales
    free = targets == 1 if guess is None else guess.copy()
    solution, unsolved = np.zeros(targets.shape), np.arange(len(moments))
    for _ in range(8 * size):
        chosen, system, target = free[unsolved], systems[unsolved], targets[unsolved]
        reduced = np.where(chosen[:, :, None] & chosen[:, None], system, np.eye(size))
        solution[unsolved] = found = np.linalg.solve(reduced, (target * chosen)[..., None])[..., 0]
        wrong = np.where(chosen, found < 0, np.einsum("kij,kj->ki", system, found) < target - 1e-10)
        unsolved, wrong = unsolved[wrong.any(axis=1)], wrong[wrong.any(axis=1)]
        if not len(unsolved):
            break
        free[unsolved, wrong.argmax(axis=1)] ^= True
    weights = np.maximum(solution, 0) * targets
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))

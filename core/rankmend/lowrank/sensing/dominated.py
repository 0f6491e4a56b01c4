"""Sensing matrices that are all dominated by the same few patterns, as when one entry is in another unit.

Until those patterns are fitted all else looks like noise, and gradient steps stall. With that part of the measurements
turned down, the problem is an easy one, and its fit is a start for the problem as it was given.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.sparse

from rankmend.common.arrays import Array, robust_scale, root_mean_square
from rankmend.data.problems import Problem, Sensing
from rankmend.estimates.factors import Factors
from rankmend.lowrank.fit import Fit, FitPlan

# The operator is copied, densely, so it may take this many entries: 256 MB.
_MOST_ENTRIES = 1 << 25
_TIME_SHARE, _MOST_ITERATIONS = 0.3, 300
# Turning down mixes the values, and so smears outliers. Each round mends those that miss by this many scales.
_ROUNDS, _FAR = 6, 5.0
_NEWTON_STEPS = 6
# A pattern is turned down from this multiple of the largest singular value that chance gives.
_LOUD = 3.0


def quietened_start(problem: Sensing, plan: FitPlan, solve: Callable[[Problem, FitPlan], Fit]) -> Factors | None:
    """None if nothing dominates. The held-out values have no part in it."""
    if problem.count * problem.operator.shape[1] > _MOST_ENTRIES or not len(patterns := problem.sample.dominant()):
        return None
    kept, patterns = np.delete(np.arange(problem.count), plan.held), np.linalg.qr(patterns.T)[0]
    rows = problem.operator[problem.used[kept]]
    operator = (rows.toarray() if scipy.sparse.issparse(rows) else rows).astype(np.float64)
    # The sample also shows patterns that are loud in a few matrices alone, so all of them have the last word.
    if not (loud := _loud(operator, patterns, root_mean_square(_rest(operator, patterns)))[0]).size:
        return None
    patterns = np.linalg.qr(operator.T @ loud)[0]
    # Apart from the patterns, all matrices are to be of one size.
    norms = np.where((norms := _rest(operator, patterns)) > 0, norms, 1)
    operator /= norms[:, None]
    loud, sizes = _loud(operator, patterns, 1)
    strong, cuts = loud.T @ operator, 1 - 1 / sizes
    operator -= (loud * cuts) @ strong
    given = values = problem.values[kept] / norms
    first, before = replace(plan, loss=None, fixed_width=False, ridge=None, held=plan.held[:0]), np.inf
    for _ in range(_ROUNDS):
        targets = loud.T @ values
        quiet = Sensing(problem.shape, operator, np.arange(len(kept)), values - loud @ (cuts * targets))
        fit = solve(quiet, replace(first, monitor=plan.monitor.aside(_TIME_SHARE, _MOST_ITERATIONS))).factors
        fit = _meeting(fit, strong.reshape(-1, *problem.shape), targets)
        misses = given - problem.apply([fit.stacked()])[0][kept] / norms
        scale = robust_scale(misses)
        if not (far := np.abs(misses) > _FAR * scale).any() or scale > before / 2:
            break
        values, before = given - misses * far, scale
    return fit


def _rest(operator: Array, patterns: Array) -> Array:
    """Each matrix's norm without the orthonormal `patterns`, shape (m·n, count)."""
    return np.asarray(np.linalg.norm(operator - operator @ patterns @ patterns.T, axis=1))


def _loud(operator: Array, patterns: Array, norm: float) -> tuple[Array, Array]:
    """The directions among the values in which patterns are loud, and how many times chance, for rows of that norm."""
    vectors, sizes, _ = np.linalg.svd(operator @ patterns, full_matrices=False)
    chance = max(norm * (np.sqrt(operator.shape[0] / operator.shape[1]) + 1), 1e-15 * sizes[0], 1e-300)
    return vectors[:, sizes > _LOUD * chance], sizes[sizes > _LOUD * chance] / chance


def _meeting(fit: Factors, matrices: Array, targets: Array) -> Factors:
    """The least change of the factors that gives these measurements, which are by far the most exact."""
    for _ in range(_NEWTON_STEPS if fit.rank and len(targets) else 0):
        left, right = fit.stacked()
        misses = targets - np.einsum("kij,ij->k", matrices, left @ right.T)
        slopes = np.hstack([matrices @ fit.right, matrices.transpose(0, 2, 1) @ fit.left])
        step = np.linalg.lstsq(slopes.reshape(len(targets), -1), misses)[0].reshape(-1, fit.rank)
        fit = replace(fit, left=fit.left + step[: len(left)], right=fit.right + step[len(left) :])
    return fit

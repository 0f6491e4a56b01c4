"""Validation folds: the values to hold out, as sorted positions. A modality may shape its own like its gaps."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Completion, Problem

# An error is stated only if it was measured on this many values.
FEWEST_HELD = 30
_MOST_HELD = 20_000
NO_FOLD = np.zeros(0, np.intp)


def reported_fold(problem: Problem, rank: int | None, seed: int, shaped: Array = NO_FOLD) -> tuple[Array, str | None]:
    """10% of a small problem, 5% of a larger one; or the `shaped` ones, if enough. If there are none, the reason."""
    wanted = min(max(problem.count // 20, min(problem.count // 10, 250)), _MOST_HELD)
    if isinstance(problem, Completion):
        wanted = max(wanted, min(problem.count // 10, 1000))
    if wanted < FEWEST_HELD:
        return NO_FOLD, f"A holdout needs at least {10 * FEWEST_HELD} values, and there are {problem.count}."
    if problem.count - wanted < 1.1 * problem.unknowns(rank or 1):
        return NO_FOLD, "There are barely more values than unknowns, so none can be spared for a holdout."
    fold = _spare(problem, shaped)
    if len(fold) < FEWEST_HELD:
        fold = _random(problem, wanted, seed)
    if len(fold) < FEWEST_HELD:
        return NO_FOLD, "Too few values can be held out without emptying a row or a column."
    return fold, None


def any_fold(problem: Problem, seed: int) -> Array:
    """A tenth of the values, however few, for a comparison that is not reported."""
    return _random(problem, min(max(problem.count // 10, min(problem.count // 5, FEWEST_HELD)), _MOST_HELD), seed)


def _random(problem: Problem, count: int, seed: int) -> Array:
    chosen = np.random.default_rng([seed, 0]).choice(problem.count, count, replace=False, shuffle=False)
    return _spare(problem, np.sort(chosen))


def _spare(problem: Problem, fold: Array) -> Array:
    """A line must keep a value, or its held-out cells would measure the fallback and not the fit."""
    spare = np.ones(len(fold), bool)
    if isinstance(problem, Completion) and len(fold):
        for lines, counts in zip(problem.cells(fold), problem.counts, strict=True):
            spare &= np.bincount(lines, minlength=len(counts))[lines] < counts[lines]
    return fold[spare]

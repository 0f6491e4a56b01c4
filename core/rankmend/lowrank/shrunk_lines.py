"""Which rows and columns of a completion a ridge has shrunk. Each question is one pass, wherever the values are."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Completion
from rankmend.data.problems.lines import Lines
from rankmend.losses import Loss
from rankmend.lowrank.fit import Fit

# The ridge matters if it has this share of the say in a line, or the line's values this share of the usual weight.
_STRONG, _SET_ASIDE = 0.2, 0.5
# A line is over-shrunk if it kept less than this share of its spread, and most residuals are so many times the noise.
_KEPT, _FAR = 0.8, 3.0
# Shrinking a line with fewer values than this, or than twice the rank, is what a ridge is for.
_FEWEST_VALUES = 8

# From a block, and some products of factors at its cells, to the terms to add up. All have shape (cells,).
Terms = Callable[..., Sequence[Array]]


def ridge_matters_in_a_line(problem: Completion, fit: Fit, ridge: float, unit: float) -> bool:
    """`unit` is the size of the factors' product."""
    factors = fit.factors
    pairs = factors.stacked(), (factors.left / unit, factors.right)
    sums = _line_sums(problem, pairs, functools.partial(_say, fit.loss))
    for (weights, held_by_values), counts, factor in zip(sums, problem.counts, factors.parts, strict=False):
        held_by_ridge = ridge / unit * np.sum(factor**2 / unit, axis=1)
        # A robust loss sets aside the values of a line that the ridge has pulled away from them.
        set_aside = weights < _SET_ASIDE * weights.sum() / problem.count * counts
        if (_can_be_judged(counts, factors.rank) & (set_aside | (held_by_ridge >= _STRONG * held_by_values))).any():
            return True
    return False


def shrunk_lines(problem: Completion, fit: Fit, free: Fit, noise: float, centre: float, spread: float) -> list[Array]:
    """The rows and the columns, beside the `free` fit, whose values have this `centre` and `spread`."""
    rows, cols = free.line_noise or map(np.ones, problem.shape)
    pairs = fit.factors.stacked(), free.factors.stacked(), (rows[:, None], cols[:, None])
    found, sums = [], _line_sums(problem, pairs, functools.partial(_misses, noise, centre, spread))
    for (far, *moments), counts in zip(sums, problem.counts, strict=True):
        means, squares = np.reshape(moments, (2, 2, -1)) / np.maximum(counts, 1)
        kept, whole = np.sqrt(np.maximum(squares - means**2, 0))
        found.append(
            np.flatnonzero(_can_be_judged(counts, free.factors.rank) & (far > counts / 2) & (kept < _KEPT * whole))
        )
    return found


def _can_be_judged(counts: Array, rank: int) -> Array:
    return counts >= max(_FEWEST_VALUES, 2 * rank)


def _say(loss: Loss, lines: Lines, fitted: Array, product: Array) -> list[Array]:
    weights = loss.weight(lines.weigh(lines.values - fitted))
    return [weights, weights * product**2]


def _misses(
    noise: float, centre: float, spread: float, lines: Lines, fitted: Array, wanted: Array, scales: Array
) -> list[Array]:
    far = np.abs(lines.weigh(lines.values - fitted)) / np.maximum(scales, 1) > _FAR * noise
    fitted, wanted = (fitted - centre) / spread, (wanted - centre) / spread
    return [far, fitted, wanted, fitted**2, wanted**2]


def _line_sums(problem: Completion, pairs: Sequence[tuple[Array, Array]], terms: Terms) -> tuple[Array, Array]:
    """Each term's sums over the rows, shape (terms, m), and over the columns, shape (terms, n)."""
    lefts, rights = zip(*pairs, strict=True)
    width = problem.shape[1]
    by_row, by_col = problem.over_rows(functools.partial(_add_up, terms, width), lefts, (np.arange(width), *rights))
    return np.array(by_row), by_col


def _add_up(
    terms: Terms, width: int, lines: Lines, own: Sequence[Array], shared: Sequence[Array]
) -> tuple[list[Array], Array]:
    found = terms(lines, *map(lines.products, own, shared[1:]))
    cols = shared[0].take(lines.crossings)
    return list(map(lines.totals, found)), np.array([np.bincount(cols, each, width) for each in found])

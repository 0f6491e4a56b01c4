"""Each column's held-out error, beside a simple tool's."""

import numpy as np

from rankmend.common.arrays import Array, ratio, thin_positions
from rankmend.data.problems import Completion

MOST_COLUMNS = 10_000
# A column gets a figure if this many of its values were held out, or if it has this many in all.
_FEWEST_HELD, _FEWEST_VALUES = 3, 30
# Fewer held-out cells than this are made up to it with what the other columns lead one to expect.
_STEADY = 5
# Medians are read from a sample of this many values for each column, within these limits in all.
_SAMPLE_EACH, _LEAST_SAMPLE, _MOST_SAMPLE = 20, 50_000, 150_000
_MOST_WEIGHT = 5.0


def column_means(cols: Array, errors: Array, weights: Array, expected: Array, counts: Array) -> Array:
    """The weighted mean of the held-out `errors` in each column, shape (n,); NaN where there is too little to go on.

    `expected` is a rough figure for each column, and `counts` says how many values it has.
    """
    held = np.bincount(cols, minlength=len(counts))
    shares = weights / np.bincount(cols, weights)[cols]
    own = np.minimum(held / _STEADY, 1)
    means = own * np.bincount(cols, shares * errors, len(counts)) + (1 - own) * np.where(own < 1, expected, 0)
    return np.where((held >= _FEWEST_HELD) | (counts >= _FEWEST_VALUES), np.minimum(means, 1.7e308), np.nan)


def gap_odds(counts: Array, width: int) -> Array:
    """How many real gaps a value stands for, up to a factor, in rows with `counts` of their `width` cells given.

    Gaps gather in some rows, and held-out values in the others. A row's chance of a gap is read from its other cells
    under a beta prior, fitted by moments, so all rows count alike where gaps fall at random.
    """
    gaps = width - counts
    share = float(gaps.mean()) / width
    if not 0 < share < 1 or width < 3:
        return np.ones(len(counts))
    clumping = float(np.clip((gaps.var() / (width * share * (1 - share)) - 1) / (width - 1), 1e-9, 0.9))
    prior = 1 / clumping - 1
    odds = (gaps + prior * share) / (np.maximum(counts - 1, 0) + prior * (1 - share))
    return np.asarray(np.clip(odds * (1 - share) / share, 1 / _MOST_WEIGHT, _MOST_WEIGHT))


def medians(problem: Completion, held: Array) -> tuple[Array, Array]:
    """Each column's median without the values at the positions `held`, and their mean distance from it."""
    width = problem.shape[1]
    sample = thin_positions(problem.count, int(np.clip(_SAMPLE_EACH * width, _LEAST_SAMPLE, _MOST_SAMPLE)))
    sample = sample[~np.isin(sample, held, assume_unique=True)]
    values, cols = problem.values[sample], problem.by_row.crossings[sample].astype(np.uint16)
    order = np.argsort(values)
    ranked, counts = values[order[np.argsort(cols[order], kind="stable")]], np.bincount(cols, minlength=width)
    middles = ranked.take(np.cumsum(counts) - (counts + 1) // 2, mode="clip")
    middles = np.where(counts > 0, middles, values[order[len(order) // 2]])
    distances = np.bincount(cols, np.abs(values - middles[cols]) / counts[cols], width)
    return middles, ratio(distances, 1.0 * (counts > 0))

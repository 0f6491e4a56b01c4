"""Screening tests for what a low-rank fit cannot follow: skew, ties, duplicates, and nonlinear structure."""

import numpy as np
import scipy.special

from rankmend.common import limits
from rankmend.common.arrays import Array, thin_positions
from rankmend.data.dataset import Dataset
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import COLS
from rankmend.estimates.factors import Factors
from rankmend.faults.outliers import Outliers
from rankmend.modalities.records.duplicates import find_copies
from rankmend.modalities.records.neighbours import Neighbours

# A fit is exact in a column if most of its residuals are under this share of the column's narrower side.
_EXACT = 0.02
# Skew is (q90 + q10 − 2 q50) / (q90 − q10). For normal values its variance is this over their number.
_SKEW_VARIANCE, _LEAST_SKEW, _BY_CHANCE = 1.07, 0.12, 1e-3
# The residuals of so many rows in so many columns are compared with those of their nearest few.
_ROWS, _COLUMNS, _NEAREST, _SIGNIFICANCE = 300, 16, 4, 3.5
# Misses must follow their neighbours' by more than this share to be worth a fit.
_LEAST_LIKENESS = 0.05
# Repeated records are looked for if this share of the values are ties.
_TIED = 0.01
_SCREENED_ROWS = 1000
# Neighbours in sorted records differ by this share of what rows so much further apart do, and empty rows make up no
# more than the last share of their gaps.
_LEVEL, _FURTHER, _FEW_EMPTY = 0.88, 4, 0.3


def may_be_unordered(data: Dataset) -> bool:
    """Whether any order in the table may be that of records that are sorted or grouped, or whose columns are alike.

    In sorted records, the next row is hardly closer than one a few further on.
    """
    if (axis := data.time_axis) is None or data.dense_cells(axis) > limits.DENSE_CELLS:
        return axis is None
    values, absent = data.table(axis).values, data.table(axis).problem.traits.absent
    missing = np.isnan(values := values if absent is None else values[:, ~absent])
    if np.count_nonzero(missing.all(axis=0)) * len(values) > (0 if data.is_timed else _FEW_EMPTY * missing.sum()):
        return False
    if axis == COLS:
        return not data.is_timed and len(values) >= values.shape[1]
    sample, distances = values[thin_positions(len(values), 2 * _COLUMNS), : 4 * _SCREENED_ROWS], []
    for lag in (1, _FURTHER, _FURTHER + 1):
        steps = np.abs(sample[:, lag:] - sample[:, :-lag])
        distances.append(np.nansum(np.log1p(steps), axis=1) / np.maximum((~np.isnan(steps)).sum(axis=1), 1))
    return bool(np.mean(2 * distances[0] >= _LEVEL * (distances[1] + distances[2])) >= 0.5)


def may_gain(problem: Completion, factors: Factors, outliers: Outliers) -> bool:
    """Beside a low-rank fit with these `factors` and `outliers`, on a sample of the rows."""
    rows, cols = (np.unique(thin_positions(*each)) for each in zip(problem.shape, (_SCREENED_ROWS, 200), strict=True))
    table, cells = problem.dense_rows(rows)[:, cols], (np.repeat(rows, len(cols)), np.tile(cols, len(rows)))
    units, flagged = _quantiles(np.abs(table), (0.75,)), outliers.holds(*cells).reshape(table.shape)
    with np.errstate(over="ignore"):
        table, fitted = np.clip(
            np.array([table, factors.at(*cells).reshape(table.shape)]) / np.where(units, units, 1), -1e15, 1e15
        )
    counts = np.maximum((~np.isnan(table)).sum(axis=0), 1)
    low, middle, high = _quantiles(table, (0.1, 0.5, 0.9))
    residuals = table - fitted
    (usual,) = _quantiles(np.abs(residuals), (0.6,))
    if np.mean(usual <= _EXACT * np.minimum(middle - low, high - middle) + 1e-9) > 0.9:
        return False
    ties = (np.diff(np.sort(table, axis=0), axis=0) == 0).sum(axis=0)
    if ((ties > counts / 2) & (high > low)).any() or _skewed(np.where(flagged, np.nan, table)):
        return True
    if ties.sum() > _TIED * counts.sum() and find_copies(table, np.zeros(len(ties), bool)).trust:
        return True
    standard = (table - middle) / np.maximum(high - low, 1e-9)
    return _neighbours_miss_alike(np.clip(standard, -2, 2), np.clip(residuals / np.maximum(usual, 1e-9), -3, 3))


def _quantiles(table: Array, shares: tuple[float, ...]) -> Array:
    """Of each column's values, shape (shares, columns); 0 for one with none."""
    lasts = np.maximum((~np.isnan(table)).sum(axis=0) - 1, 0)
    places = np.rint(np.outer(shares, lasts)).astype(np.intp)
    return np.nan_to_num(np.take_along_axis(np.sort(table, axis=0), places, axis=0))


def _skewed(table: Array) -> bool:
    low, middle, high = _quantiles(table, (0.1, 0.5, 0.9))
    skews = (high + low - 2 * middle) / np.maximum(high - low, 1e-9)
    squares = skews**2 * (~np.isnan(table)).sum(axis=0) / _SKEW_VARIANCE
    one = (squares > scipy.special.chdtri(1, _BY_CHANCE / len(skews))) & (np.abs(skews) > 2 * _LEAST_SKEW)
    # Two columns' skews correlate about as the cube of their correlation, so like columns count as one (Satterthwaite).
    standard = np.nan_to_num(np.clip((table - middle) / np.maximum(high - low, 1e-9), -1, 1))
    pairs = (seen := 1.0 * ~np.isnan(table)).T @ seen
    products = standard.T @ standard / np.maximum(pairs, 1)
    sizes = np.sqrt(np.diag(products)) + 1e-9
    alike = max(np.sum(np.clip(products / np.outer(sizes, sizes), -1, 1) ** 6) / len(skews), 1)
    unlikely = squares.sum() > alike * scipy.special.chdtri(len(skews) / alike, _BY_CHANCE)
    together = unlikely and np.mean(skews**2) > _LEAST_SKEW**2
    return bool(one.any() or together)


def _neighbours_miss_alike(standard: Array, residuals: Array) -> bool:
    cols = np.unique(thin_positions(standard.shape[1], _COLUMNS))
    asked = np.unique(thin_positions(len(standard), _ROWS))
    standard, residuals = standard[:, cols].astype(np.float32), residuals[:, cols]
    seen, relevance = ~np.isnan(standard), 1 - np.eye(len(cols), dtype=np.float32)
    pool = Neighbours.of(np.nan_to_num(standard), standard, residuals, np.array([relevance, 0 * relevance]))
    wanted, found = np.ascontiguousarray(seen[asked]), np.zeros((len(asked), len(cols), _NEAREST), np.intp)
    found[wanted] = pool.nearest(standard[asked], asked, wanted, _NEAREST)[0]
    residuals = np.nan_to_num(residuals - np.nansum(residuals, axis=0) / np.maximum(seen.sum(axis=0), 1))
    theirs = residuals[found, np.arange(len(cols))[:, None]].mean(axis=2) * wanted
    products = (residuals[asked] - _LEAST_LIKENESS * theirs) * theirs
    # Two rows are often each other's neighbours, which counts a product twice.
    sums, variances = products.sum(axis=0), 1.5 * np.square(products).sum(axis=0) + 1e-9
    return bool(
        sums.sum() > _SIGNIFICANCE * np.sqrt(variances.sum()) or (sums > _SIGNIFICANCE * np.sqrt(variances)).any()
    )

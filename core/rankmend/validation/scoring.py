"""The error to expect in the real gaps, from the out-of-fold errors, by ratio estimation and raking.

Gaps are seldom like the held-out values: they gather in lines that have few values, in long outages and in some
columns. The predictive scale says how much harder each is. So an error's size is modelled as its scale times a ratio
for the size of that scale, one for its stratum and one for its variable, and the model is averaged over the gaps.
Gross errors are added apart, since they do not grow with the scale.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmend.common.arrays import NORMAL_MEAN, Array, cell_keys, median, ratio, root_mean_square, thin_positions
from rankmend.data.problems import Completion
from rankmend.validation.comparison import evidence

MOST_COLUMNS = 10_000
# With a smaller share of values, as in ratings, the cells that people ask for are like those that they have.
DENSE = 0.25
# Gaps are looked for in rows of this many cells in all. So many are kept, and so many for each column.
_SEARCHED_CELLS, _TARGETS, _TARGETS_EACH = 400_000, 20_000, 4
# An error is gross past this many times the upper quartile of the errors over their scales.
_GROSS = 8.0
# The scales are cut into up to so many classes of at least so many cells.
_CLASSES, _CELLS_EACH = 8, 40
# The cells' worth of prior belief that a ratio is 1.
_PRIOR = 5.0
# A column gets a figure if this many of its values were held out, or if it has this many in all.
_FEWEST_HELD, _FEWEST_VALUES = 3, 30
_LARGEST = 1.7e308


@dataclass(frozen=True)
class Holdout:
    """Errors on values that the fit had not seen. Those values carry their own noise, outliers included."""

    rmse: float
    mae: float
    median_error: float
    count: int
    # For a time series, the mean absolute error of linear interpolation on the same cells.
    simple_mae: float | None = None

    @classmethod
    def plain(cls, sizes: Array, simple: Array | None = None) -> "Holdout":
        """Of absolute errors that stand for themselves."""
        simple_mae = None if simple is None else float(np.sum(simple / len(simple)))
        return cls(root_mean_square(sizes), float(np.sum(sizes / len(sizes))), median(sizes), len(sizes), simple_mae)


@dataclass(frozen=True)
class Difficulty:
    """How hard some cells are. Shapes are (cells,)."""

    strata: Array
    variables: Array
    # The predictive scale, in the data's unit.
    scales: Array


@dataclass(frozen=True)
class Targets:
    """The cells whose error is to be stated: a sample of the gaps, and other cells of any column that has none."""

    rows: Array
    cols: Array
    # How many gaps each stands for; 0 for the other cells.
    weights: Array

    @classmethod
    def of(cls, problem: Completion, filled: tuple[Array, Array]) -> "Targets":
        """Only the lines that are `filled` have gaps. If those in the steps that the table skips are its only ones,
        they count.
        """
        (m, n), absent = problem.shape, problem.traits.absent
        rows, cols, weights = np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0)
        if absent is not None:
            own = [lines & ~absent if side == problem.traits.time_axis else lines for side, lines in enumerate(filled)]
            filled = (own[0], own[1]) if own[0].sum() * own[1].sum() > problem.count else filled
        cells = int(filled[0].sum()) * int(filled[1].sum())
        if problem.count < cells and (problem.count >= DENSE * cells or problem.traits.time_axis is not None):
            rows, cols, weights = _sample_gaps(problem, filled)
            if withheld := problem.traits.withheld:
                own_gaps = ~np.isin(cell_keys(rows, cols), cell_keys(*withheld))
                weights = weights * own_gaps if own_gaps.any() else weights
        if n > MOST_COLUMNS:
            return cls(rows, cols, weights)
        others = np.flatnonzero(problem.known[1] & (np.bincount(cols, minlength=n) == 0))
        lines = problem.cells(thin_positions(problem.count, min(max(_TARGETS // n, _TARGETS_EACH), m)))[0]
        rows, cols = np.append(rows, np.tile(lines, len(others))), np.append(cols, np.repeat(others, len(lines)))
        return cls(rows, cols, np.pad(weights, (0, len(rows) - len(weights))))


def _sample_gaps(problem: Completion, filled: tuple[Array, Array]) -> tuple[Array, Array, Array]:
    """Rows are drawn as often as they have gaps, and then each column's gaps in them are thinned."""
    n, counts = problem.shape[1], problem.counts[0]
    totals, draws = np.cumsum(np.maximum(filled[1].sum() - counts, 0) * filled[0]), max(_SEARCHED_CELLS // n, 1)
    if len(counts) <= draws:
        lines, weights = np.flatnonzero(filled[0]), np.ones(np.count_nonzero(filled[0]))
    else:
        picks = np.searchsorted(totals, thin_positions(int(totals[-1]), draws), side="right")
        lines, times = np.unique(picks, return_counts=True)
        weights = times / (filled[1].sum() - counts[lines])
    cols, places = np.nonzero(np.isnan(problem.dense_rows(lines)).T & filled[1][:, None])
    sizes = np.bincount(cols, minlength=n)
    strides = np.maximum(sizes / np.maximum(sizes * _TARGETS / max(len(cols), 1), 10 * _TARGETS_EACH), 1)[cols]
    kept = np.random.default_rng(0).random(len(cols)) * strides < 1
    return lines[places[kept]], cols[kept], (weights[places] * strides)[kept]


@dataclass(frozen=True)
class Scorer:
    held: Difficulty
    # Of the held-out cells, shape (cells,): their columns, and how much each counts.
    cols: Array
    weights: Array
    clusters: Array
    targets: Targets
    wanted: Difficulty

    def holdout(self, sizes: Array, simple: Array | None) -> Holdout:
        """From the absolute errors of the fit, and of interpolation."""
        if not (weights := self.targets.weights).any():
            return Holdout.plain(sizes, simple)
        shares, means = weights / weights.sum(), self._expected(sizes, 1)
        # The errors' shape is that of the held-out ones over what was expected of them.
        shapes = np.sort(self._relative(sizes) / replace(self, wanted=self.held)._expected(sizes, 1))
        draws = means * shapes[(np.arange(len(means)) * 0.618034 % 1 * len(shapes)).astype(np.intp)]
        figures = (
            np.sqrt(shares @ self._expected(sizes, 2)),
            shares @ means,
            np.quantile(draws, 0.5, weights=shares, method="inverted_cdf"),
            0 if simple is None else shares @ self._expected(simple, 1),
        )
        rmse, mae, median_error, simple_mae = (min(round(float(each), 90) * self._unit, _LARGEST) for each in figures)
        return Holdout(rmse, mae, median_error, len(sizes), None if simple is None else simple_mae)

    def by_column(self, sizes: Array, counts: Array) -> Array:
        """The mean absolute error in each column, which has `counts` values. NaN where there is too little to go on."""
        weights, cols = np.where(self.targets.weights > 0, self.targets.weights, 1), self.targets.cols
        shares = weights / np.bincount(cols, weights)[cols]
        with np.errstate(over="ignore"):
            means = np.bincount(cols, shares * self._expected(sizes, 1), len(counts)) * self._unit
        enough = (np.bincount(self.cols, minlength=len(counts)) >= _FEWEST_HELD) | (counts >= _FEWEST_VALUES)
        return np.where(enough, np.minimum(means, _LARGEST), np.nan)

    def by_row(self, sizes: Array, count: int) -> Array:
        """The mean absolute error in the gaps of each of so many rows. NaN for one with none."""
        rows, weights = self.targets.rows, self.targets.weights
        means = ratio(*(np.bincount(rows, weights * each, count) for each in (self._expected(sizes, 1), 1)))
        with np.errstate(over="ignore"):
            return np.asarray(np.minimum(means * self._unit, _LARGEST))

    @cached_property
    def _unit(self) -> float:
        return float(self.held.scales.max())

    def _relative(self, sizes: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.clip(sizes / self._unit, 1e-100, 1e50))

    def _expected(self, sizes: Array, power: int) -> Array:
        """That power of the error at each of the wanted cells, in `_unit`."""
        sizes, scales, wanted = map(self._relative, (sizes, self.held.scales, self.wanted.scales))
        weights, tested = self.weights / self.weights.mean(), np.minimum(wanted, 1)
        body = np.minimum(sizes, _GROSS * np.quantile(sizes / scales, 0.75) * scales) ** power
        level = np.mean(weights * body / scales**power)
        fitted, expected = level * scales**power + 1e-300, level * tested**power + 1e-300
        worths = weights * evidence(self.clusters)

        def rake(observed: Array, ours: Array, theirs: Array, weights: Array) -> None:
            count = max(ours.max(), theirs.max(initial=0)) + 1
            ratios = np.nan_to_num(ratio(*(np.bincount(ours, weights * each, count) for each in (observed, fitted))))
            worth = np.bincount(ours, worths, count)
            factors = (worth * ratios + _PRIOR) / (worth + _PRIOR)
            fitted[:], expected[:] = fitted * factors[ours], expected * factors[theirs]

        count = int(np.clip(len(sizes) // _CELLS_EACH, 1, _CLASSES))
        cuts = np.quantile(scales, np.arange(1, count) / count)
        ours, theirs = np.searchsorted(cuts, scales), np.searchsorted(cuts, tested)
        rake(body, self.held.strata, self.wanted.strata, weights / scales**power)
        rake(body, ours, theirs, weights)
        gross = np.nan_to_num(ratio(*(np.bincount(ours, weights * each, count) for each in (sizes**power - body, 1))))
        fitted += gross[ours]
        expected += gross[theirs]
        rake(sizes**power, self.held.variables, self.wanted.variables, weights)
        # No held-out value speaks for a larger scale than its own, so the rest is taken at its word.
        return np.asarray(expected + (NORMAL_MEAN if power == 1 else 1) * (wanted**power - tested**power))

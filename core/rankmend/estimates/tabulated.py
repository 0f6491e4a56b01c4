"""An estimate whose values and scales are held for every cell: what all the local parts have in common."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array, median, ratio, root_mean_square
from rankmend.common.random_streams import Draw
from rankmend.data.problems.blocks import ROWS
from rankmend.estimates.estimate import Estimate
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.uncertainty import Uncertainty, multipliers

# The tail of the errors where no held-out values show it.
DEGREES = 4.0


@dataclass(frozen=True)
class Tables:
    """They have the shape (series with values, steps), and are in `units`, shape (series with values, 1)."""

    # The matrix's axis along which time runs.
    axis: int
    # Whether the steps with no values at all are filled.
    fills_steps: bool
    units: Array
    # The whole estimate: the low-rank part and the local one together.
    values: Array
    scales: Array
    # Sorted held-out errors over their scales. With none, errors are taken for Student's t.
    scores: Array


@dataclass(frozen=True)
class Tabulated(Estimate):
    """Outside the cells that the local part covers, it is the low-rank part's fallback."""

    low_rank: LowRank
    local: Tables

    @property
    def rank(self) -> int:
        return self.low_rank.rank

    @property
    def singular_values(self) -> Array:
        return self.low_rank.singular_values

    @cached_property
    def filled(self) -> tuple[Array, Array]:
        steps, series = self._turned(*self.low_rank.known)
        return self._turned(steps | self.local.fills_steps, series)

    def at(self, rows: Array, cols: Array) -> Array:
        covered, cells = self._cells(rows, cols)
        values = np.empty(len(rows))
        values[covered] = self.local.values[cells] * self.local.units[cells[0], 0]
        values[~covered] = self.low_rank.at(rows[~covered], cols[~covered])
        return values

    def window(self, rows: slice, cols: slice) -> Array:
        spans = [np.arange(*lines.indices(len(each))) for lines, each in zip((rows, cols), self.filled, strict=True)]
        covered = [each[span] for each, span in zip(self.filled, spans, strict=True)]
        steps, series = self._turned(*(span[chosen] for span, chosen in zip(spans, covered, strict=True)))
        series = self._series_places[series]
        values = self.local.values[np.ix_(series, steps)] * self.local.units[series]
        window = self.low_rank.window(rows, cols)
        window[np.ix_(*covered)] = values.T if self.local.axis == ROWS else values
        return window

    def block_means(self, row_starts: Array, col_starts: Array) -> Array:
        sums = np.clip(self.window(slice(None), slice(None)), -1e290, 1e290) * np.outer(*self.filled)
        sums = np.add.reduceat(np.add.reduceat(sums, row_starts), col_starts, axis=1)
        starts = zip(self.filled, (row_starts, col_starts), strict=True)
        return ratio(sums, np.outer(*(np.add.reduceat(1.0 * lines, each) for lines, each in starts)))

    def interval(self, rows: Array, cols: Array, coverage: float) -> tuple[Array, Array]:
        (covered, cells), (lower, upper) = self._cells(rows, cols), np.empty((2, len(rows)))
        lower[~covered], upper[~covered] = self.low_rank.interval(rows[~covered], cols[~covered], coverage)
        values, scales, units = self.local.values[cells], self.local.scales[cells], self.local.units[cells[0], 0]
        low, high = multipliers(self.local.scores, DEGREES, coverage)
        lower[covered], upper[covered] = (values + low * scales) * units, (values + high * scales) * units
        return lower, upper

    def draw(self, number: int) -> Draw:
        raise NotImplementedError

    def fold_in(self, rows: Array) -> Array:
        raise NotImplementedError

    def _drawn(self, number: int, inside: Draw) -> Draw:
        """A draw that takes the covered cells from `inside`, which is given their series and steps."""
        outside = self.low_rank.draw(number)

        def at(rows: Array, cols: Array) -> Array:
            (covered, cells), values = self._cells(rows, cols), np.empty(len(rows))
            values[covered] = inside(*cells) * self.local.units[cells[0], 0]
            values[~covered] = outside(rows[~covered], cols[~covered])
            return values

        return at

    def as_factors(self) -> tuple[Factors, Uncertainty]:
        """The local part is one more component for each series, and so are the scales among the deviations."""
        local, (plain, uncertainty) = self.local, self.low_rank.as_factors()
        steps, series = self._turned(*self.filled)
        rest = self.window(slice(None), slice(None)) - self.low_rank.window(slice(None), slice(None))
        rest = (rest if local.axis == ROWS else rest.T)[:, series]
        root = np.sqrt(local.units[:, 0])
        picks = np.zeros((len(series), len(root)))
        picks[series, np.arange(len(root))] = root

        def widened(factors: Factors, by_step: Array, by_series: Array) -> Factors:
            left, right = self._turned(by_step, by_series)
            return replace(factors, left=np.hstack([factors.left, left]), right=np.hstack([factors.right, right]))

        floors = 0.9 * local.scales.min(axis=1).astype(float)
        standard_errors = np.sqrt(local.scales.T.astype(float) ** 2 - floors**2) * root
        noise, unit = np.zeros(len(series)), max(median(floors * root**2), 1e-300)
        noise[series] = floors * root**2 / unit
        # A line that is not filled is as unsure as the values differ.
        unsure = root_mean_square((local.values - local.values.mean(axis=1, keepdims=True)) * local.units)
        blank = Factors(0 * plain.left, 0 * plain.right, *(unsure * ~lines for lines in self.filled))
        row_noise, col_noise = self._turned(np.ones(len(steps)), np.where(series, noise, 1))
        uncertainty = Uncertainty(
            unit, row_noise, col_noise, widened(blank, standard_errors, 0 * picks), local.scores, DEGREES
        )
        return widened(plain, rest / root, picks), uncertainty

    def _turned(self, first: Array, second: Array) -> tuple[Array, Array]:
        """From rows and columns to steps and series, or back."""
        return (first, second) if self.local.axis == ROWS else (second, first)

    @cached_property
    def _series_places(self) -> Array:
        return np.cumsum(self._turned(*self.filled)[1]) - 1

    def _cells(self, rows: Array, cols: Array) -> tuple[Array, tuple[Array, Array]]:
        """Whether the local part covers each cell, and where it holds those that it does."""
        covered = np.append(self.filled[0], False)[rows] & np.append(self.filled[1], False)[cols]
        steps, series = self._turned(rows[covered], cols[covered])
        return covered, (self._series_places[series], steps)

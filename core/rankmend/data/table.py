"""A log as a dense table with a series in each row, in units that make the series comparable."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import Array, median, thin, typical_size
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.blocks import ROWS
from rankmend.estimates.estimate import Estimate
from rankmend.modalities.timeseries.stationary.scale import Scale, signed_root

# Values are clipped at this many of their series' spreads, which keeps every square finite.
FAR = 1e12
# Square roots suit series whose steps grow with their level, by at least this rank correlation.
_GROWING_STEPS = 0.15
# A straight line is taken out of a series if it explains this share of the variance.
_TRENDING = 0.5
# What is left of an exact line or a constant is rounding, which must not be blown up to a unit.
_LEAST_UNIT = 1e-4


@dataclass(frozen=True)
class LogTable:
    # The problem's axis along which time runs.
    axis: int
    # Shape (series, steps), NaN for gaps, in `units`. Series with no values are left out.
    values: Array
    # Shape (series, 1).
    units: Array
    # Whether each of the problem's series has values.
    known: Array

    @classmethod
    def of(cls, problem: Completion, axis: int) -> "LogTable":
        known = problem.known[1 - axis]
        table = cls(axis, np.full((known.sum(), problem.shape[axis]), np.nan), np.ones((known.sum(), 1)), known)
        table.values[table.cells(problem.by_row.owners(), problem.by_row.crossings)] = problem.values
        for series, unit in zip(table.values, table.units, strict=True):
            seen = thin(series[~np.isnan(series)])
            centre = median(seen)
            unit[0] = typical_size(seen - centre) or float(np.abs(seen - centre).max()) or abs(centre) or 1.0
            with np.errstate(over="ignore"):
                series[:] = np.clip(series / unit, centre / unit - FAR, centre / unit + FAR)
        return table

    @cached_property
    def missing(self) -> Array:
        return np.asarray(np.isnan(self.values))

    def cells(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """The series and the steps of the problem's cells."""
        steps, series = (rows, cols) if self.axis == ROWS else (cols, rows)
        return series if self.known.all() else (np.cumsum(self.known) - 1)[series], steps

    def tabulated(self, estimate: Estimate) -> Array:
        """An estimate of the problem as such a table, with NaN in the steps that it does not fill."""
        table = self._oriented(estimate.window(slice(None), slice(None)))[self.known] / self.units
        table[:, ~estimate.filled[self.axis]] = np.nan
        return np.ascontiguousarray(np.clip(table, -1e3 * FAR, 1e3 * FAR))

    def position_table(self) -> Array:
        """Each observed cell's position among the problem's values."""
        seen = ~self._oriented(self.missing)
        return self._oriented(np.cumsum(seen).reshape(seen.shape) - 1)

    def positions(self, chosen: Array) -> Array:
        """The sorted positions among the problem's values of the observed cells where `chosen` is true."""
        return np.flatnonzero(self._oriented(chosen)[~self._oriented(self.missing)])

    def interpolation_errors(self, problem: Problem, held: Array) -> Array:
        """The absolute errors of linear interpolation at the values at these positions, in the data's unit."""
        assert isinstance(problem, Completion)
        shown, cells = self.values.copy(), self.cells(*problem.cells(held))
        shown[cells] = np.nan
        errors = np.abs(self.values[cells] - interpolation.linear(shown)[cells])
        return np.asarray(errors * self.units[cells[0], 0])

    def _oriented(self, table: Array) -> Array:
        """Turned from the problem's way to this table's, or back."""
        return table.T if self.axis == ROWS else table


def choose_scale(values: Array) -> Scale:
    """For a table of shape (series, steps) with NaN for gaps and for spikes."""
    seen = [np.flatnonzero(~np.isnan(series)) for series in values]
    present = [series[steps] for series, steps in zip(values, seen, strict=True)]
    positive = np.array([len(each) > 3 and np.quantile(each, 0.01) >= 0 for each in present])
    growths = [_growth(present[index]) for index in thin(np.flatnonzero(positive), 64)]
    # One choice for all: series that are alike stay so only on the same scale.
    rooted = positive & bool(growths and np.median(growths) > _GROWING_STEPS)
    centres, slopes, units = np.zeros((3, len(values), 1))
    for index, (steps, series) in enumerate(zip(seen, present, strict=True)):
        series = signed_root(series) if rooted[index] else series
        centre, slope = series.mean() if len(series) else 0.0, 0.0
        if len(steps) > 3 and 2 * (steps[-1] - steps[0]) > values.shape[1]:
            slope = float((steps - steps.mean()) @ (series - centre) / (len(steps) * steps.var()))
            slope *= slope**2 * steps.var() > _TRENDING * series.var()
            centre -= slope * steps.mean()
        centres[index], slopes[index] = centre, slope
        units[index] = max(float(np.std(series - slope * steps)) if len(series) else 0.0, _LEAST_UNIT)
    return Scale(rooted[:, None], centres, slopes, units)


def _growth(series: Array) -> float:
    """The rank correlation of a step's size with the level at which it is taken."""
    levels, sizes = thin(series[1:] + series[:-1]), thin(np.abs(np.diff(series)))
    ranks = [np.searchsorted(np.sort(each), each) for each in (levels, sizes)]
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if ranks[0].any() and ranks[1].any() else 0.0

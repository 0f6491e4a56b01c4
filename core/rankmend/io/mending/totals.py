"""Sums and means by period, by multiple imputation.

A total is the mean over many draws, since best guesses are nearer to medians and would sum to too little in a skewed
series. Its interval is the draws' own, so it allows for the errors of one gap moving together.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import Field

from rankmend.common import limits
from rankmend.common.arrays import Array, ratio
from rankmend.data.description import Timeline
from rankmend.data.problems import Completion
from rankmend.data.wishes import column_types
from rankmend.errors import InputError, LimitError
from rankmend.io.mending.choices import Choices
from rankmend.io.mending.fills import Fills
from rankmend.result import Result
from rankmend.rules.variables import Variable, read_variable
from rankmend.spec import Strict

Every = Literal["hour", "day", "week", "month", "year", "all"]
TOTAL_FIELDS = "period", "col", "value", "lower", "upper", "filled", "count", "unfilled", "unit"
_UNITS = {"hour": "h", "day": "D", "week": "D", "month": "M", "year": "Y"}
# As many draws as fit in so many cells, within these limits. So many totals are drawn at a time.
_CELLS, _FEWEST_DRAWS, _MOST_DRAWS, _BLOCK = 10_000_000, 39, 199, 100_000


class TotalChoices(Strict):
    every: Every = "all"
    """A week begins on Monday. Periods follow the file's own clock."""
    of: Literal["sum", "mean"] = "sum"
    observed: Literal["kept", "cleaned"] = "kept"
    """`cleaned` counts the outliers as gaps."""
    coverage: float = Field(0.9, gt=0, le=0.99)
    """The share of true totals that the intervals should hold."""


@dataclass(frozen=True)
class Totals:
    """One for each unit, period and series, in that order. Times that the file skips count as gaps."""

    result: Result
    choices: TotalChoices

    def __len__(self) -> int:
        return len(self._periods[1]) * len(self._series)

    def listed(self, start: int, stop: int) -> Iterator[dict[str, Any]]:
        for first in range(start, min(stop, len(self)), _BLOCK):
            yield from self._block(first, min(first + _BLOCK, stop, len(self)))

    @cached_property
    def _problem(self) -> Completion:
        if not isinstance(problem := self.result.problem, Completion):
            raise InputError("Totals need a table and its observations. Sensing has none, nor has a saved result.")
        if problem.shape[0] * problem.shape[1] > limits.SHEET_CELLS:
            raise LimitError(f"The matrix is past the limit of {limits.SHEET_CELLS:,} cells for totals.")
        return problem

    @cached_property
    def _timeline(self) -> Timeline | None:
        return self._problem.description.timeline

    @property
    def _axis(self) -> int:
        return self._timeline.axis if self._timeline else 0

    @cached_property
    def _series(self) -> Array:
        """Ids and times have no total, and neither has a direction."""
        problem, lines = self._problem, np.arange(self._problem.shape[1 - self._axis])
        kinds = {} if self._axis else column_types(problem.description, self.result.spec, len(lines), guessed=True)
        return np.setdiff1d(lines, [index for index, kind in kinds.items() if kind in (None, "angle")])

    @cached_property
    def _steps(self) -> Array:
        """Of each line of the table, and then of each time that it skips."""
        if (timeline := self._timeline) is None:
            return np.arange(self._problem.shape[0])
        return np.append(timeline.steps, np.flatnonzero(timeline.absent & timeline.regular))

    @cached_property
    def _periods(self) -> tuple[Array, list[tuple[str | None, str | None]]]:
        """The period of each of the `_steps`, and each period's unit and first time."""
        timeline, every, steps = self._timeline, self.choices.every, self._steps
        units = np.searchsorted(timeline.starts, steps, "right") - 1 if timeline else 0 * steps
        if timeline is None or timeline.clock is None:
            if every != "all":
                raise InputError(f"every: {_why_undated(timeline)} Without them, only `all` can be given.")
            return units, [(self._unit_name(unit), None) for unit in range(units.max() + 1)]
        times = timeline.clock[steps].astype("datetime64[us]")
        if every == "all":
            starts = (timeline.clock[timeline.starts[units]] + 1).astype("datetime64[us]").astype("datetime64[s]")
        else:
            starts = times.astype(f"datetime64[{_UNITS[every]}]").astype(
                "datetime64[s]" if every == "hour" else "datetime64[D]"
            )
        # Day 0 was a Thursday.
        starts = starts - (starts.astype(np.int64) + 3) % 7 if every == "week" else starts
        _, firsts, periods = np.unique([units, starts.astype(np.int64)], axis=1, return_index=True, return_inverse=True)
        names = {unit: self._unit_name(unit) for unit in range(units.max() + 1)}
        return periods.ravel(), [(names[units[first]], str(starts[first])) for first in firsts]

    def _unit_name(self, unit: int) -> str | None:
        if not (timeline := self._timeline) or not timeline.is_panel:
            return None
        row = self._first_rows[unit]
        cells = ((each.values[row], each.words) for each in self._unit_columns)
        return " ".join(
            "" if value != value else words[int(value)] if words else f"{value:.15g}" for value, words in cells
        )

    @cached_property
    def _first_rows(self) -> Array:
        assert self._timeline
        return np.unique(np.searchsorted(self._timeline.starts, self._timeline.steps, "right"), return_index=True)[1]

    @cached_property
    def _unit_columns(self) -> list[Variable]:
        named = self.result.input.get("time", {}).get("units", [])
        columns = [each for each in self._problem.description.columns if (each.name or each.position) in named]
        return [variable for column in columns if (variable := read_variable(self._problem, column))]

    @cached_property
    def _measured(self) -> Array:
        """Shape (steps, series), with NaN for what is to be drawn. Several values of one cell count as their mean."""
        problem, shape = self._problem, self._problem.shape
        rows, cols = problem.by_row.owners().astype(np.int64), problem.by_row.crossings
        kept = ~self.result.outliers.holds(rows, cols) if self.choices.observed == "cleaned" else slice(None)
        sums, counts = (
            np.bincount((rows * shape[1] + cols)[kept], each, shape[0] * shape[1])
            for each in (problem.values[kept], None)
        )
        table = ratio(sums, counts).reshape(shape)
        table = (table.T if self._axis else table)[:, self._series]
        return np.pad(table, ((0, len(self._steps) - len(table)), (0, 0)), constant_values=np.nan)

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """Each series' first and last step. In a long table, a series is there only from its first line to its last."""
        cells, width = self._problem.description.origin.cells, len(self._series)
        if not cells or not self._timeline:
            return np.zeros(width), np.full(width, np.inf)
        first, last = np.full((2, self._problem.shape[1 - self._axis]), [[np.inf], [-1]])
        np.minimum.at(first, cells[1 - self._axis], self._steps[cells[self._axis]])
        np.maximum.at(last, cells[1 - self._axis], self._steps[cells[self._axis]])
        return first[self._series], last[self._series]

    def _draw(self, number: int, lines: Array, series: Array) -> Array:
        """`lines` count the `_steps`."""
        fills = Fills(self.result, self._problem, Choices(observed=self.choices.observed, draw=number), rounded=False)
        values, own = np.full(len(lines), np.nan), lines < self._problem.shape[self._axis]
        for chosen, times, on_grid in ((own, lines, False), (~own & fills.has_grid, self._steps[lines], True)):
            if chosen.any():
                pair = times[chosen], self._series[series[chosen]]
                values[chosen] = fills.values(pair[self._axis], pair[1 - self._axis], on_grid)
        return values

    def _block(self, start: int, stop: int) -> Iterator[dict[str, Any]]:
        (periods, names), width, size = self._periods, len(self._series), stop - start
        lines = np.flatnonzero((periods >= start // width) & (periods <= stop // width))
        places, measured = periods[lines, None] * width + np.arange(width) - start, self._measured[lines]
        (first, last), steps = self._spans, self._steps[lines, None]
        wanted = (places >= 0) & (places < size) & (first <= steps) & (steps <= last)
        seen, gaps = wanted & ~np.isnan(measured), np.nonzero(wanted & np.isnan(measured))
        base, count = (np.bincount(places[seen], each, size) for each in (measured[seen], None))
        # Enough for the interval's ends to be draws, and not extrapolations.
        fewest = max(_FEWEST_DRAWS, math.ceil(2 / (1 - self.choices.coverage)) - 1)
        draws = max(min(_CELLS // self._measured.size, _MOST_DRAWS), fewest) if len(gaps[0]) else 1
        totals = np.empty((draws, size))
        for number in reversed(range(draws)):
            values = self._draw(number, lines[gaps[0]], gaps[1])
            filled = np.bincount(places[gaps], ~np.isnan(values), size)
            totals[number] = base + np.bincount(places[gaps], np.nan_to_num(values), size)
            totals[number] = ratio(
                totals[number], count + filled if self.choices.of == "mean" else 1.0 * (count + filled > 0)
            )
        tail = (1 - self.choices.coverage) / 2
        value = totals[0] + (totals - totals[0]).mean(axis=0)
        lower, upper = np.quantile(totals, [tail, 1 - tail], axis=0, method="weibull")
        unfilled = np.bincount(places[gaps], minlength=size) - filled
        numbers = np.array([value, np.minimum(lower, value), np.maximum(upper, value)]).T.tolist()
        counts = np.array([filled, count + filled, unfilled], int).T.tolist()
        for index, figures, cells in zip(range(start, stop), numbers, counts, strict=True):
            (unit, period), series = names[index // width], int(self._series[index % width])
            figures = [None if each != each else each for each in figures]
            entry = period, self.result.axes[1 - self._axis].name(series), *figures, *cells, unit
            yield dict(zip(TOTAL_FIELDS, entry, strict=True))


def _why_undated(timeline: Timeline | None) -> str:
    if timeline and timeline.seconds is not None:
        return "this job is from a release that kept no calendar dates. Upload its table again."
    return 'the table has no dates with a year. Name a column of them in `columns`, with the role "time".'

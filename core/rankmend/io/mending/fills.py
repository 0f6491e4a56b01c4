"""The values that go into a table's cells: the estimate or a draw, bounded, rounded, and obeying the rules."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy.special

from rankmend.common.arrays import Array, cell_keys, groups_of, thin_positions
from rankmend.constrained import Constrained
from rankmend.data.meters import resets_in
from rankmend.data.problems import Completion
from rankmend.data.types import Rounding, guess_type
from rankmend.data.wishes import column_types, wishes_for
from rankmend.estimates.estimate import Estimate
from rankmend.io.mending.choices import Choices
from rankmend.result import Result
from rankmend.spec import ColumnType
from rankmend.transforms.bounds import outruns_codes
from rankmend.transforms.codings import Meter

_BLOCK, _SAMPLE, _SAMPLE_OF_SERIES = 1 << 18, 2_000_000, 500


@dataclass(frozen=True)
class Fills:
    """Cells are those of the matrix; or, `on_grid`, their time is a step of the table's grid."""

    result: Result
    problem: Completion
    choices: Choices
    rounded: bool = True

    @property
    def has_grid(self) -> bool:
        """Whether the fit ran on the table's grid of time, and so has a value at every step."""
        timeline = self.problem.description.timeline
        if self.result.estimate.on_time_grid:
            return True
        return timeline is not None and np.array_equal(timeline.steps, np.arange(timeline.length))

    def _estimate(self, on_grid: bool) -> Estimate:
        return (self.result.estimate.on_time_grid if on_grid else None) or self.result.estimate

    def _value_columns(self, cols: Array) -> Array | None:
        """With time across the columns, a step is no column of the matrix, and all have the same bounds."""
        timeline = self.problem.description.timeline
        return None if timeline and timeline.axis else cols

    def values(self, rows: Array, cols: Array, on_grid: bool = False) -> Array:
        """NaN for a cell that is not to be filled."""
        estimate, values = self._estimate(on_grid), np.full(len(rows), np.nan)
        read = self._constrained(on_grid).read
        for start in range(0, len(rows), _BLOCK):
            cells = rows[start : start + _BLOCK].astype(np.intp), cols[start : start + _BLOCK].astype(np.intp)
            # A picture has no way to show a gap, so a line that was scratched out whole gets its fallback.
            filled = (estimate.filled[0][cells[0]] & estimate.filled[1][cells[1]]) | ("image" in self.result.input)
            clipped = self.result.clip(read(*cells), self._value_columns(cells[1]) if on_grid else cells[1])
            values[start : start + _BLOCK] = np.where(filled, clipped, np.nan)
        faults, draw = self.result.sensor_faults, self.choices.draw
        if not on_grid:
            asked, places = faults.repaired(rows, cols)
            repairs = faults.repairs[places] if draw is None else faults.draw(draw, places)
            values[asked] = self.result.clip(repairs, cols[asked])
        self._follow_meters(values, rows, cols, on_grid)
        if self.rounded and "image" not in self.result.input:
            for series, chosen in groups_of(self._series(rows, cols)):
                column = np.array([series]) if self._series_axis == 1 else None
                ends = (self.result.clip(np.array([end]), column)[0] for end in (-np.inf, np.inf))
                values[chosen] = self._rounding(series).apply(values[chosen], *ends)
        return self._corrected(
            lambda each, cells: each.correct(values[cells], rows[cells], cols[cells]), rows, cols, on_grid
        )

    def _corrected(
        self, correct: Callable[[Constrained, Any], Array], rows: Array, cols: Array, on_grid: bool
    ) -> Array:
        """A gap agrees with the values that stay in its row. An outlier's replacement is always that of `cleaned`."""
        corrected = correct(self._constrained(on_grid), slice(None))
        if (
            self.result.rule_set
            and not on_grid
            and len(cells := np.flatnonzero(self.result.outliers.holds(rows, cols)))
        ):
            corrected[..., cells] = correct(self._cleaned, cells)
        return np.clip(corrected, *self.result.spec.limits) if self.result.spec.bounds else corrected

    def _constrained(self, on_grid: bool) -> Constrained:
        return self._on_grid if on_grid else self._cleaned if self.choices.observed == "cleaned" else self._kept

    @cached_property
    def _kept(self) -> Constrained:
        constrained = replace(self.result.constrained, draw=self.choices.draw)
        if not self.rounded:
            return constrained
        rounding = cache(self._rounding)
        return replace(
            constrained, rounding=lambda *cell: rounding(0 if self._series_axis is None else cell[self._series_axis])
        )

    @cached_property
    def _cleaned(self) -> Constrained:
        return self._kept.without(self.result.outliers)

    @cached_property
    def _on_grid(self) -> Constrained:
        own, timeline = self._constrained(False), self.problem.description.timeline
        estimate = self.result.estimate.on_time_grid
        return own.on_grid(estimate, timeline) if estimate and timeline else own

    def _follow_meters(self, values: Array, rows: Array, cols: Array, on_grid: bool) -> None:
        """A long table's series have no columns to be typed by, so its meters are found and obeyed here."""
        problem, timeline = self.problem, self.problem.description.timeline
        if not timeline or not problem.description.origin.cells or self._kinds[None] not in (None, "cumulative"):
            return
        lines, times = (problem.by_row, cols) if timeline.axis else (problem.by_col, rows)
        for series, chosen in groups_of(self._series(rows, cols)):
            seen, readings = slice(*lines.starts[series : series + 2]), np.full(timeline.length, np.nan)
            readings[timeline.steps[lines.crossings[seen]]] = lines.values[seen]
            ordered = readings[steps := np.flatnonzero(~np.isnan(readings))]
            is_declared = self._kinds[None] and len(ordered) and resets_in(ordered) is not None
            if not (is_declared or guess_type(ordered, [(steps, ordered)]) == "cumulative"):
                continue
            chosen = chosen[~np.isnan(values[chosen])]
            steps = times[chosen] if on_grid else timeline.steps[times[chosen]]
            meter = Meter.of(0, readings, timeline.starts)[0]
            totals = np.clip(meter.low, -1e300, None)
            totals[steps] = values[chosen] + meter.offsets[steps]
            # Only these cells and the readings have a say, since the other gaps have no value here.
            known = ~np.isnan(readings) | np.isin(np.arange(len(totals)), steps)
            totals = np.interp(np.arange(len(totals)), np.flatnonzero(known), totals[known])
            values[chosen] = meter.decode(lambda _, totals=totals: totals)[steps]  # type: ignore[misc]

    def intervals(self, rows: Array, cols: Array, now: Array, coverage: float, on_grid: bool) -> tuple[Array, Array]:
        """They hold `now`, which rounding may have moved, unless that is a draw."""
        ends = self._estimate(on_grid).interval(rows.astype(np.intp), cols.astype(np.intp), coverage)
        if not on_grid:
            asked, places = (faults := self.result.sensor_faults).repaired(rows, cols)
            reach = scipy.special.ndtri((1 + coverage) / 2) * faults.errors[places]
            ends[0][asked], ends[1][asked] = faults.repairs[places] - reach, faults.repairs[places] + reach
        lower, upper = (self.result.clip(end, self._value_columns(cols) if on_grid else cols) for end in ends)
        lower, upper = self._corrected(
            lambda each, cells: each.correct_intervals(lower[cells], upper[cells], rows[cells], cols[cells], coverage),
            rows,
            cols,
            on_grid,
        )
        return (np.minimum(lower, now), np.maximum(upper, now)) if self.choices.draw is None else (lower, upper)

    def is_measured(self, keys: Array) -> Array:
        """For cells by their `cell_keys`."""
        return np.asarray(self._measured_keys[np.searchsorted(self._measured_keys[:-1], keys)] == keys)

    @cached_property
    def _measured_keys(self) -> Array:
        return np.append(cell_keys(self.problem.by_row.owners(), self.problem.by_row.crossings), -1)

    def is_unasked(self, rows: Array, cols: Array) -> Array:
        """For cells that stay blank: whether a rule is why."""
        rules = self.result.rule_set
        follow_ups = [rules.variables[rule.follow_up].col for rule in rules.blank_skips] if rules else []
        return np.asarray(
            np.isin(cols, [col for col in follow_ups if col is not None]) & self.result.estimate.filled[0][rows]
        )

    def words(self, text: int, rows: Array) -> Array:
        """The place among its words of each of these cells of the `text`-th text column, or -1."""
        estimate = self.result.estimate
        scores = estimate.category_scores(text, rows, self.choices.draw)
        places = (
            np.full(len(rows), np.nan)
            if scores is None
            else np.where(estimate.filled[0][rows], scores.argmax(axis=1), np.nan)
        )
        places = self._constrained(False).correct(places, rows, np.full(len(rows), -1 - text))
        return np.nan_to_num(places, nan=-1).astype(np.intp)

    @cached_property
    def _series_axis(self) -> int | None:
        """The axis that counts the series, each of which is written in its own way. None if all are alike."""
        description = self.problem.description
        if description.uniform or self.result.estimate.is_uniform:
            return None
        return 1 - description.timeline.axis if description.timeline else 1

    def _series(self, rows: Array, cols: Array) -> Array:
        return np.zeros(len(rows), np.intp) if self._series_axis is None else (rows, cols)[self._series_axis]

    @cached_property
    def _kinds(self) -> dict[int | None, ColumnType | None]:
        """By the matrix's column, and under None the type that the user gave a long table's values."""
        description, spec, n = self.problem.description, self.result.spec, self.problem.shape[1]
        given = [wish.type for column, wish in wishes_for(description, spec, n) if column.role == "value"]
        if description.origin.cells:
            return {None: next(iter(given), None)}
        if self._series_axis == 0:
            return {}
        return dict(column_types(description, spec, n, guessed=True).items())

    @cached_property
    def _samples(self) -> dict[int, Array]:
        """Each series' values; of a large table, those in an even sample."""
        problem = self.problem
        positions = thin_positions(problem.count, max(_SAMPLE, _SAMPLE_OF_SERIES * min(problem.shape)))
        return {
            series: problem.values[positions[each]]
            for series, each in groups_of(self._series(*problem.cells(positions)))
        }

    def _rounding(self, series: int) -> Rounding:
        kind = self._kinds.get(None) or self._kinds.get(series)
        rounding = Rounding.like(self._samples.get(series, np.zeros(0)), kind)
        censored = self.result.censored
        is_censored = censored and series in self._series(censored.rows, censored.cols)
        if rounding.codes is None or not (is_censored or outruns_codes(self.result.holdout, rounding.codes)):
            return rounding
        given = column_types(self.problem.description, self.result.spec, self.problem.shape[1], guessed=False)
        return rounding if "code" in (self._kinds.get(None), given.get(series)) else replace(rounding, codes=None)

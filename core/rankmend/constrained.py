"""A fit's values where more is known than the model says: within detection limits, and obeying the table's rules."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmend.common.arrays import ONE_DEVIATION, Array, groups_of
from rankmend.common.random_streams import Draw
from rankmend.data.description import Timeline
from rankmend.data.types import Rounding
from rankmend.estimates.censored import Censored
from rankmend.estimates.estimate import Estimate
from rankmend.faults.outliers import Outliers
from rankmend.rules.enforcement import Proposal, admissible, enforce
from rankmend.rules.kinds import Relation
from rankmend.rules.rule_set import RuleSet
from rankmend.rules.variables import Variable

_UNROUNDED = Rounding(None, None)
# Values within a limit get decimals until there are this many to choose from.
_FEWEST_STEPS = 3


def _unrounded(row: int, col: int) -> Rounding:
    return _UNROUNDED


@dataclass(frozen=True)
class Constrained:
    """Cells are named by `rows` and `cols`, of shape (count,). The k-th text column is the column -1 - k."""

    estimate: Estimate
    # Takes values and their columns.
    clip: Callable[[Array, Array], Array]
    rules: RuleSet | None
    censored: Censored | None
    # The number of a random draw, or None for the best guess.
    draw: int | None = None
    # How the column of a cell is written.
    rounding: Callable[[int, int], Rounding] = _unrounded

    @cached_property
    def read(self) -> Draw:
        """The model's own values."""
        return self.estimate.at if self.draw is None else self.estimate.draw(self.draw)

    def without(self, outliers: Outliers) -> "Constrained":
        """With these measured values open to change too."""
        if not self.rules or not np.isin(outliers.cols, list(self._names)).any():
            return self
        table = {name: variable.values.copy() for name, variable in self.rules.variables.items()}
        for col, name in self._names.items():
            table[name][outliers.rows[outliers.cols == col]] = np.nan
        return replace(self, rules=self.rules.with_values(table))

    def on_grid(self, estimate: Estimate, timeline: Timeline) -> "Constrained":
        """With a row for every step of time. One that the table skips belongs to the unit of the step before it."""
        if not self.rules or timeline.axis:
            return replace(self, estimate=estimate, rules=None, censored=None)
        rows = np.zeros(timeline.length, np.intp)
        rows[timeline.steps] = np.arange(len(timeline.steps))
        rows = rows[np.maximum.accumulate(np.arange(timeline.length) * ~timeline.absent)]
        table = {
            name: np.where(timeline.absent & (variable.col is not None), np.nan, self.table[name][rows])
            for name, variable in self.rules.variables.items()
        }
        return replace(self, estimate=estimate, rules=self.rules.with_values(table), censored=None)

    def correct(self, values: Array, rows: Array, cols: Array) -> Array:
        """The model's `values` in these cells, with NaN for a blank that a rule explains."""
        if not self.rules and not self.censored:
            return values
        values = values.copy()
        asked, places = self.censored.find(rows, cols) if self.censored else (rows[:0], rows[:0])
        values[asked] = self._within_limits[0][places]
        for name, cells in self._open_cells(rows, cols):
            values[cells] = self.table[name][rows[cells]]
        values[asked] = np.clip(values[asked], *self._within_limits[1:, places])
        return values

    def correct_window(self, window: Array, rows: range, cols: range) -> None:
        if self.censored:
            lines = zip((self.censored.rows, self.censored.cols), (rows, cols), strict=True)
            places = np.array([(each - span.start) / span.step for each, span in lines])
            inside = ((places >= 0) & (places < np.reshape(window.shape, (2, 1))) & (places % 1 == 0)).all(axis=0)
            window[tuple(places[:, inside].astype(np.intp))] = self._within_limits[0][inside]
        for col in (each for each in self._names if each in cols):
            place = cols.index(col)
            window[:, place] = self.correct(window[:, place], np.array(rows, np.intp), np.full(len(rows), col))

    def correct_intervals(self, lower: Array, upper: Array, rows: Array, cols: Array, coverage: float) -> Array:
        """Shape (2, count). A value that rules determine is as unsure as the rounding of those that it comes from."""
        ends = np.array([lower, upper])
        if self.censored:
            asked, places = self.censored.find(rows, cols)
            ends[:, asked] = self.censored.interval(places, coverage)
        for name, cells in self._open_cells(rows, cols):
            low, high, is_determined = (each[rows[cells]] for each in self._admissible[name])
            ends[:, cells] = np.where(is_determined, [low, high], np.clip(ends[:, cells], low, high))
        return ends

    def correct_new_rows(self, fitted: Array, given: Array) -> Array:
        """Both of shape (count, n). New rows have no unit and no text, so only sums, products and orders reach them."""
        if not self.rules or not len(given):
            return fitted
        names = {name: col for col, name in self._names.items() if col >= 0}
        rules = [rule for rule in self.rules.rules if isinstance(rule, Relation) and names.keys() >= set(rule.names)]
        if not rules:
            return fitted
        new = RuleSet({name: Variable(col, given[:, col]) for name, col in names.items()}, rules, 0)
        proposals = {
            name: self._bounded(col, fitted[:, col], np.full(len(given), self.rules.variables[name].scale))
            for name, col in names.items()
        }
        fitted = fitted.copy()
        for name, values in enforce(new, proposals, is_draw=False).items():
            np.copyto(fitted[:, names[name]], values, where=np.isnan(given[:, names[name]]))
        return fitted

    @cached_property
    def _names(self) -> dict[int, str]:
        variables = self.rules.variables if self.rules else {}
        return {variable.col: name for name, variable in variables.items() if variable.col is not None}

    def _open_cells(self, rows: Array, cols: Array) -> Iterator[tuple[str, Array]]:
        """By variable, the positions of those of these cells that are gaps in it."""
        ruled = (
            np.flatnonzero(np.isin(cols, list(self._names)) & (rows < len(self.estimate.filled[0])))
            if self.rules
            else rows[:0]
        )
        for col, cells in groups_of(cols[ruled]):
            assert self.rules
            name, cells = self._names[col], ruled[cells]
            if len(cells := cells[np.isnan(self.rules.variables[name].values[rows[cells]])]):
                yield name, cells

    @cached_property
    def table(self) -> dict[str, Array]:
        """The rules' variables, with their gaps filled."""
        assert self.rules
        return enforce(self.rules, self._proposals, self.draw is not None)

    @cached_property
    def _admissible(self) -> dict[str, tuple[Array, Array, Array]]:
        assert self.rules
        return admissible(self.rules, self._proposals)

    @cached_property
    def _proposals(self) -> dict[str, Proposal]:
        assert self.rules
        return {name: self._proposal(col, self.rules.variables[name].values) for col, name in self._names.items()}

    def _proposal(self, col: int, measured: Array) -> Proposal:
        values, scales = np.full(len(measured), np.nan), np.zeros(len(measured))
        rows = np.flatnonzero(np.isnan(measured) & self.estimate.filled[0] & (col < 0 or self.estimate.filled[1][col]))
        if col < 0:
            if len(rows) and (scores := self.estimate.category_scores(-1 - col, rows, self.draw)) is not None:
                values[rows] = scores.argmax(axis=1)
            return Proposal(values, scales, scales - np.inf, scales + np.inf, _UNROUNDED.within)
        cols = np.full(len(rows), col)
        if len(rows):
            values[rows] = self.clip(self.read(rows, cols), cols)
            scales[rows] = np.ptp(self.estimate.interval(rows, cols, ONE_DEVIATION), axis=0) + 1e-9 * np.abs(
                values[rows]
            )
        proposal = self._bounded(col, values, scales)
        if self.censored:
            asked, places = self.censored.find(rows, cols)
            for table, within in zip((values, proposal.low, proposal.high), self._within_limits, strict=True):
                table[rows[asked]] = within[places]
        return proposal

    def _bounded(self, col: int, values: Array, scales: Array) -> Proposal:
        low, high = (np.full(len(values), end) for end in self.clip(np.array([-np.inf, np.inf]), np.full(2, col)))
        return Proposal(values, scales, low, high, self.rounding(0, col).within)

    @cached_property
    def _within_limits(self) -> Array:
        """Shape (3, censored cells): their values, and the least and the greatest that can be written there."""
        if not (censored := self.censored):
            return np.zeros((3, 0))
        limits = np.where(np.isfinite(censored.high), censored.high, censored.low)
        decimals = np.array(
            [
                self.rounding(*cell).decimals
                for cell in zip(censored.rows.tolist(), censored.cols.tolist(), strict=True)
            ],
            float,
        )
        scales = 10 ** np.maximum(
            decimals, np.ceil(np.log10(_FEWEST_STEPS / np.where(limits, np.abs(limits), np.inf) + 1e-300))
        )
        # Strictly inside, so that a value is seen to be one that was not detected, and has a logarithm.
        low, high = np.floor(censored.low * scales + 1e-6) + 1, np.ceil(censored.high * scales - 1e-6) - 1
        values = censored.values(self.draw)
        rounded = np.array([np.clip(np.rint(values * scales), low, high), low, high]) / scales + 0.0
        return np.where(np.isnan(scales), [values, censored.low, censored.high], rounded)

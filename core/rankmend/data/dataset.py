"""A problem with all that is inferred of its structure, once, before any model is fitted."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, groups_of
from rankmend.data import order
from rankmend.data.cube import Cube
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.stored import StoredCompletion
from rankmend.data.table import Table
from rankmend.errors import InputError
from rankmend.kernels.indexing import find_repeat

# A time column makes a time series of as few steps as this.
_FEWEST_TIMED_STEPS = 6
# A value is imprecise if its weight is below this share of its column's upper quartile: its noise is twice theirs.
_IMPRECISE = 0.25


@dataclass(frozen=True)
class Dataset:
    problem: Problem
    # Whether neighbouring lines may be taken to be alike, and the steps in a seasonal period if the user gave them.
    ordered: bool = True
    period: float | None = None
    # The colour planes, side by side, of an upload that is a picture.
    planes: int | None = None
    # The reader's report on an array of three or more axes, whose unfolding the matrix is.
    cube_layout: Mapping[str, Any] | None = None

    @cached_property
    def cube(self) -> Cube | None:
        return Cube(self.completion, self.cube_layout) if self.completion and self.cube_layout else None

    @cached_property
    def compact(self) -> Problem:
        """The lines that have values, which are all that a solver sees. Each value keeps its position."""
        return self.problem.without_empty_lines() if isinstance(self.problem, Completion) else self.problem

    @cached_property
    def completion(self) -> Completion | None:
        """The problem, if it is a completion whose values are in memory."""
        problem = self.problem
        return problem if isinstance(problem, Completion) and not isinstance(problem, StoredCompletion) else None

    @cached_property
    def has_repeats(self) -> bool:
        """Whether some cell has several values."""
        lines = self.completion.by_row if self.completion else None
        return lines is not None and bool(find_repeat(lines.starts, lines.crossings, lines.crossing_count) >= 0)

    @cached_property
    def time_axis(self) -> int | None:
        """The axis along which time runs, by a time column or by the values themselves."""
        if not (problem := self.completion) or not self.ordered:
            return None
        axis = problem.traits.time_axis
        if axis is None or problem.shape[axis] < _FEWEST_TIMED_STEPS:
            dense = [self.dense_cells(side) <= limits.DENSE_SPARSENESS * problem.count for side in (0, 1)]
            axis = order.time_axis(problem, dense, surely=bool(self.period))
        if self.period and axis is None:
            raise InputError(
                f"spec.options.period: a time series needs at least {order.FEWEST_STEPS} steps, and values in one "
                f"cell of {limits.DENSE_SPARSENESS}. Leave it out."
            )
        if self.period and axis is not None and 2 * self.period > problem.shape[axis]:
            raise InputError(
                f"spec.options.period: a period of {self.period:g} steps does not fit twice into the table's "
                f"{problem.shape[axis]}. Leave it out."
            )
        return axis

    @property
    def is_timed(self) -> bool:
        """Whether the user, or a time column, says that the steps are time."""
        declared = self.completion.traits.time_axis if self.completion else None
        return self.time_axis is not None and (bool(self.period) or declared == self.time_axis)

    def dense_cells(self, axis: int) -> int:
        """The size of the table that `table` would make."""
        return self.problem.shape[axis] * int(np.count_nonzero(self.problem.known[1 - axis]))

    def table(self, axis: int) -> Table:
        assert self.completion
        if axis not in self._tables:
            self._tables[axis] = Table.of(self.completion, axis)
        return self._tables[axis]

    @cached_property
    def _tables(self) -> dict[int, Table]:
        return {}

    @cached_property
    def categorical(self) -> tuple[tuple[int, ...], ...]:
        """For each categorical variable, its indicator columns among those of `compact`."""
        groups = self.completion.traits.indicators if self.completion else ()
        known, places = self.problem.known[1], np.cumsum(self.problem.known[1]) - 1
        return tuple(filter(None, (tuple(int(places[col]) for col in group if known[col]) for group in groups)))

    def is_indicator(self, cols: Array) -> Array:
        """Whether each of these columns of the problem stands for a category."""
        groups = self.completion.traits.indicators if self.completion else ()
        return np.isin(cols, [col for group in groups for col in group])

    def with_whole_categories(self, fold: Array) -> Array:
        """A category is held out with all its indicators, or the others would give it away. The first one decides."""
        if not self.categorical or not (problem := self.completion):
            return fold
        cols = problem.cells(fold)[1]
        parts = [fold[cols == group[0], None] + np.arange(len(group)) for group in problem.traits.indicators]
        return np.sort(np.concatenate([fold[~self.is_indicator(cols)], *(each.ravel() for each in parts)]))

    @cached_property
    def imprecise(self) -> Array:
        """The positions of the values whose weights say that they are far noisier than the rest of their column."""
        if not (problem := self.completion) or (roots := problem.root_weights) is None:
            return np.zeros(0, np.intp)
        usual = np.empty(len(roots))
        for _, positions in groups_of(problem.by_row.owners() if self.time_axis else problem.by_row.crossings):
            usual[positions] = np.quantile(roots[positions], 0.75)
        return np.flatnonzero(roots < np.sqrt(_IMPRECISE) * usual)

    def name(self, side: int, line: int) -> str:
        """How a message calls a row (side 0) or a column (side 1) of `compact`."""
        position = int(np.flatnonzero(self.problem.known[side])[line])
        labels = (self.problem.row_labels, self.problem.col_labels)[side]
        return repr(labels[position]) if labels else str(position)

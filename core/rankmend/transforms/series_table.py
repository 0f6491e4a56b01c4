"""A table of time series as the detectors of faults see it: a series in each row, and a panel's units side by side."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.data.order import time_axis
from rankmend.data.problems import Completion
from rankmend.faults.events import KINDS, Fault, Faults
from rankmend.transforms.panels import side_by_side
from rankmend.transforms.placement import Placement

# Without a time column, only a table this many times longer than wide is a series for sure, and no picture.
_LONG = 4


@dataclass(frozen=True)
class SeriesTable:
    problem: Completion
    # The problem's axis along which time runs.
    axis: int
    # Only for a panel.
    placement: Placement | None

    @classmethod
    def of(cls, problem: Completion) -> "SeriesTable | None":
        """None if it is no time series, or too large to be held so. Rows with a time are in its order."""
        (m, n), axis, timeline = problem.shape, problem.traits.time_axis, problem.description.timeline
        placement, by_steps = side_by_side(timeline, n) if timeline and timeline.is_panel else (None, True)
        cells = np.prod(placement.shape if placement else problem.shape, dtype=float)
        if not by_steps or cells > min(limits.SERIES_CELLS, limits.DENSE_SPARSENESS * problem.count):
            return None
        if axis is None and max(m, n) >= _LONG * min(m, n):
            axis = time_axis(problem, [m >= n, m < n])
        return None if axis is None else cls(problem, axis, placement)

    @cached_property
    def shape(self) -> tuple[int, int]:
        shape = self.placement.shape if self.placement else self.problem.shape
        return shape[1 - self.axis], shape[self.axis]

    def locate(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """The series and the steps of the problem's cells."""
        cells = self.placement.cells(rows, cols) if self.placement else (rows, cols)
        return cells[1 - self.axis], cells[self.axis]

    def spread(self, values: Array, gap: float) -> Array:
        """One of the `values` for each of the problem's, laid out as the table."""
        table = np.full(self.shape, gap, values.dtype)
        table[self.locate(self.problem.by_row.owners(), self.problem.by_row.crossings)] = values
        return table

    def positions(self) -> Array:
        """That of each cell among the problem's values, and -1 for a gap."""
        return self.spread(np.arange(self.problem.count, dtype=np.int32), -1)

    def in_columns(self, cols: Sequence[int]) -> Array:
        """Shape (series,): whether each is one of these columns of the problem, in any unit of a panel."""
        return np.isin(np.arange(self.shape[0]) % self.problem.shape[1], cols) & (not self.axis)

    def gather(self, found: Sequence[Fault]) -> tuple[Faults, Array]:
        """In the problem's terms, with the position of each cell. Where faults overlap, the last that fails has it."""
        found = sorted(found, key=lambda fault: fault.fails)
        table = self.positions()
        positions = np.concatenate([table[fault.series, fault.steps] for fault in found])
        repairs, errors = (
            np.concatenate([np.broadcast_to(getattr(fault, name), len(fault.steps)) for fault in found])
            for name in ("repairs", "errors")
        )
        kinds, sizes, fails, lengths = zip(
            *((KINDS.index(each.kind), each.size, each.fails, len(each.steps)) for each in found), strict=True
        )
        faults = Faults(
            self.axis, np.array(kinds, np.uint8), np.array(sizes, float), np.array(fails),
            np.repeat(np.arange(len(found)), lengths), *self.problem.cells(positions), self.problem.values[positions],
            repairs, errors,
        )  # fmt: skip
        last = np.sort(len(positions) - 1 - np.unique(positions[::-1], return_index=True)[1])
        return faults.at(last), positions[last]

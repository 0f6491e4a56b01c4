"""The estimate of a fit through operators, where it is complex or has a local part."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.keys import Arrays, Header, keyed, restored, stored
from rankmend.common.random_streams import Draw
from rankmend.errors import InputError
from rankmend.estimates.estimate import Estimate
from rankmend.estimates.factors import Factors
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.part import Part
from rankmend.estimates.uncertainty import Uncertainty, multipliers

Component = Literal["abs", "real", "imag"]
# With no scores, errors are taken to have tails as heavy as Student's with these degrees.
_DEGREES = 6.0
_HEADER, _ARRAYS = (
    keyed("", "is_local", "is_positive", "time_axis", "component"),
    keyed("solution.", "values", "scores", spreads="scales"),
)


@dataclass(frozen=True)
class Solution(Part):
    """The whole matrix. If it is complex, so are `scales`: those of its real and its imaginary parts."""

    kind = "solution"

    # Shape (m, n).
    values: Array
    # They broadcast against the values.
    scales: Array
    # Sorted held-out errors over their scales, or none.
    scores: Array
    # Whether the values are more than the low-rank part, and whether they were kept from falling below zero.
    is_local: bool
    is_positive: bool = False
    # The axis of time, along which every line is filled.
    time_axis: int | None = None
    # What a complex matrix is shown as.
    component: Component | None = None

    def added_to(self, low_rank: LowRank) -> "Solved":
        return Solved(low_rank, self)

    def store(self) -> tuple[Header, Arrays]:
        return stored(_HEADER, self), stored(_ARRAYS, self)

    @classmethod
    def restore(cls, header: Header, arrays: Arrays) -> "Solution":
        return cls(**restored(_HEADER, header), **restored(_ARRAYS, arrays))


@dataclass(frozen=True)
class Solved(Estimate):
    """Its intervals are for the true cell."""

    low_rank: LowRank
    solution: Solution

    @property
    def is_nonnegative(self) -> bool:
        return self.solution.is_positive

    @property
    def is_complex(self) -> bool:
        return np.iscomplexobj(self.solution.values) and not self.solution.component

    @property
    def time_axis(self) -> int | None:
        return self.solution.time_axis

    @property
    def rank(self) -> int:
        return self.low_rank.rank

    @property
    def singular_values(self) -> Array:
        return self.low_rank.singular_values

    @property
    def filled(self) -> tuple[Array, Array]:
        rows, cols = (known | (axis == self.solution.time_axis) for axis, known in enumerate(self.low_rank.known))
        return rows, cols

    def _shown(self, values: Array) -> Array:
        values = values.astype(np.result_type(values, np.float64))
        return np.array(getattr(np, self.solution.component)(values)) if self.solution.component else values

    def _cells(self, rows: Array, cols: Array) -> tuple[Array, Array]:
        """The values and their scales. A cell of a line that is not filled gets the mean and spread of all."""
        table, places = self.solution.values, (rows, cols)
        inside = np.all([np.append(lines, False)[at] for lines, at in zip(self.filled, places, strict=True)], axis=0)
        cells = np.where(inside, rows, 0), np.where(inside, cols, 0)
        values, scales = table[cells], np.broadcast_to(self.solution.scales, table.shape)[cells]
        if inside.all():
            return values, scales
        spread = table.real.std() + 1j * table.imag.std() if np.iscomplexobj(table) else table.std()
        return np.where(inside, values, table.mean()), np.where(inside, scales, spread)

    def at(self, rows: Array, cols: Array) -> Array:
        return self._shown(self._cells(rows, cols)[0])

    def window(self, rows: slice, cols: slice) -> Array:
        return self._shown(self.solution.values[rows, cols])

    def block_means(self, row_starts: Array, col_starts: Array) -> Array:
        filled = np.outer(*self.filled)
        sums, counts = (
            np.add.reduceat(np.add.reduceat(each, row_starts, axis=0), col_starts, axis=1)
            for each in (self._shown(self.solution.values) * filled, filled.astype(int))
        )
        return np.asarray(sums / np.where(counts, counts, np.nan))

    def interval(self, rows: Array, cols: Array, coverage: float) -> tuple[Array, Array]:
        (values, scales), component = self._cells(rows, cols), self.solution.component
        low, high = multipliers(self.solution.scores, _DEGREES, coverage)
        if component != "abs":
            return self._shown(values + low * scales), self._shown(values + high * scales)
        angles, sizes = np.angle(values), self._shown(values)
        along = np.hypot(scales.real * np.cos(angles), scales.imag * np.sin(angles))
        return np.maximum(sizes + low * along, 0), sizes + high * along

    def draw(self, number: int) -> Draw:
        raise InputError("draw: sensing observes no cells, so there are no gaps to draw.")

    def fold_in(self, rows: Array) -> Array:
        raise InputError("fold-in needs a completion job: a sensing fit has no noise level for single cells.")

    def as_factors(self) -> tuple[Factors, Uncertainty]:
        """The local part adds a column for each line of the shorter side."""
        factors, uncertainty = self.low_rank.factors, self.low_rank.uncertainty
        if not self.solution.is_local:
            return factors, uncertainty
        rest = self.solution.values - np.matmul(factors.stacked()[0], factors.stacked()[1].T)
        m, n = rest.shape
        left, right = (np.eye(m), rest.T) if m < n else (rest, np.eye(n))
        factors = replace(factors, left=np.hstack([factors.left, left]), right=np.hstack([factors.right, right]))
        # A reader of factors alone gets one spread for each series.
        scales, series = np.abs(np.broadcast_to(self.solution.scales, (m, n))), int(self.solution.time_axis != 1)
        noise = [np.ones(m), np.ones(n)]
        noise[series] = scales.mean(axis=1 - series, dtype=np.float64)
        unit = float(noise[series].max()) or 1.0
        noise[series] /= unit
        none = Factors.plain(np.zeros(factors.left.shape), np.zeros(factors.right.shape))
        return factors, Uncertainty(unit, noise[0], noise[1], none, self.solution.scores, _DEGREES)

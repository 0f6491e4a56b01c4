"""Sensing through an operator on each side: some cells of the table R X Cᵀ are observed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.base import Labels, Problem
from rankmend.data.problems.completion import Completion
from rankmend.data.problems.directions import Directions
from rankmend.data.problems.maps import Map
from rankmend.data.problems.operator import Matrix


@dataclass
class Separable(Problem):
    """R X Cᵀ = (R left)(C right)ᵀ, so only the factors pass through the operators, and no table is formed."""

    table: Completion
    # R and C.
    maps: tuple[Map, Map]
    row_labels: Labels = None
    col_labels: Labels = None
    is_complex: bool = False

    kind = "sensing"
    may_have_intercept = False

    def __post_init__(self) -> None:
        self.shape = self.maps[0].shape[1], self.maps[1].shape[1]
        self.values, self.root_weights = self.table.values, self.table.root_weights

    @property
    def used(self) -> Array:
        """Each value's row-major place in the table."""
        lines = self.table.by_row
        return np.asarray(lines.owners().astype(np.int64) * self.table.shape[1] + lines.crossings)

    @cached_property
    def line_weights(self) -> tuple[Array, Array]:
        """For each row of R, and of C: the energy with which its values measure, summed over the other side."""
        lines, weights = self.table.by_row, self.weigh(self.weigh(np.ones(self.count)))
        rows, cols = lines.owners(), lines.crossings
        return (
            np.bincount(rows, weights * self.maps[1].energies[cols], self.table.shape[0]),
            np.bincount(cols, weights * self.maps[0].energies[rows], self.table.shape[1]),
        )

    @cached_property
    def exposures(self) -> tuple[Array, Array]:
        """`gain` for each row of X alone, and for each column."""
        rows, cols = (each.exposure(weights) for each, weights in zip(self.maps, self.line_weights, strict=True))
        return rows / self.shape[1], cols / self.shape[0]

    @cached_property
    def directions(self) -> tuple[Directions | None, Directions | None]:
        return Directions.of(self.maps[0], self.line_weights[0]), Directions.of(self.maps[1], self.line_weights[1])

    @property
    def known(self) -> tuple[Array, Array]:
        return self.exposures[0] > 0, self.exposures[1] > 0

    @property
    def gain(self) -> float:
        return float(self.exposures[0].mean())

    def unknowns(self, rank: int) -> int:
        sides = zip(self.known, self.table.known, strict=True)
        rows, cols = (min(int(own.sum()), int(measured.sum())) for own, measured in sides)
        rank = min(rank, rows, cols)
        return int(rank * (rows + cols - rank))

    def apply(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        return self.table.apply([(self.maps[0].forward(left), self.maps[1].forward(right)) for left, right in pairs])

    def apply_adjoint(self, values: Array) -> Matrix:
        return _Sandwich(self.maps[0], self.table.apply_adjoint(values), self.maps[1])

    def select(self, kept: Array) -> Self:
        return replace(self, table=self.table.select(kept))

    def with_values(self, values: Array) -> Self:
        return replace(self, table=self.table.with_values(values))


@dataclass(frozen=True)
class _Sandwich:
    """Rᵀ table C."""

    rows: Map
    table: Matrix
    cols: Map

    @cached_property
    def T(self) -> "_Sandwich":
        return _Sandwich(self.cols, self.table.T, self.rows)

    def __matmul__(self, dense: Array) -> Array:
        return self.rows.adjoint(self.table @ np.ascontiguousarray(self.cols.forward(dense)))

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        m, n = self.rows.shape[1], self.cols.shape[1]
        return self @ np.eye(n) if n <= m else (self.T @ np.eye(m)).T

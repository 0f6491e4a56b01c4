"""Sensing: each value is the inner product of the matrix with a known sensing matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse

from rankmend.common.arrays import Array, thin
from rankmend.data.problems.base import Problem
from rankmend.data.problems.operator import Matrix, Restriction
from rankmend.data.problems.rounded import Rounded
from rankmend.data.problems.sensing_sample import Sample
from rankmend.kernels import dense, threads

_PIECE_ENTRIES = 1 << 18
_MOST_PIECES = 8
# Fewer entries stay in the cache anyway, and a rounded copy of more would take over 256 MB.
_ROUNDED_ENTRIES = 1 << 22, 1 << 27
# The most matrices in a sample, and the most entries. They must be too few to span all matrices.
_SAMPLED, _SAMPLED_ENTRIES = 64, 1 << 22


@dataclass
class Sensing(Problem):
    """`operator` is a dense or CSR array of shape (p, m·n), a flattened sensing matrix in each row.

    `used` lists the rows that the values belong to, so gaps and held-out values never copy the operator.
    """

    shape: tuple[int, int]
    operator: Any
    used: Array
    values: Array
    root_weights: Array | None = None
    # Whether a float32 operator may sum in float32, which is faster and good to about six digits.
    rough: bool = False
    # What rough passes read in place of the operator, which is good to between four and five digits.
    rounded: Rounded | None = None

    kind = "sensing"

    @cached_property
    def _pieces(self) -> list[tuple[int, int]]:
        count = min(_MOST_PIECES, 1 + self.operator.size // _PIECE_ENTRIES)
        return threads.ranges(len(self.operator), -(-len(self.operator) // count))

    def _working(self, values: Array) -> tuple[Array, float]:
        """The values in the precision of the sums, divided by a power of two that keeps them in its range."""
        if not (self.rounded or (self.rough and self.operator.dtype == np.float32)):
            return values, 1.0
        unit = 2.0 ** int(np.frexp(np.abs(values).max())[1])
        return (values / unit).astype(np.float32), unit

    def apply(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        matrices = [(left @ right.T).ravel() for left, right in pairs]
        if scipy.sparse.issparse(self.operator):
            return [(self.operator @ matrix)[self.used] for matrix in matrices]
        measured: list[Array] = []
        for start in range(0, len(matrices), 2):
            measured += self._apply_two(matrices[start], matrices[min(start + 1, len(matrices) - 1)])
        return measured[: len(matrices)]

    def _apply_two(self, first: Array, second: Array) -> list[Array]:
        (one, one_unit), (two, two_unit) = self._working(first), self._working(second)
        out = np.empty((2, len(self.operator)))
        entries = self.rounded.entries if self.rounded else self.operator
        threads.run_all(lambda piece: dense.forward_pair(*piece, entries, one, two, out), self._pieces)
        out *= self.rounded.steps if self.rounded else 1
        return [out[0, self.used] * one_unit, out[1, self.used] * two_unit]

    def apply_adjoint(self, values: Array) -> Matrix:
        spread = np.zeros(self.operator.shape[0])
        spread[self.used] = values
        if scipy.sparse.issparse(self.operator):
            return (self.operator.T @ spread).reshape(self.shape)
        spread, unit = self._working(spread * self.rounded.steps if self.rounded else spread)
        entries = self.rounded.entries if self.rounded else self.operator

        def piece_sum(piece: tuple[int, int]) -> Array:
            out = np.zeros(self.operator.shape[1], spread.dtype)
            dense.add_adjoint(*piece, entries, spread, out)
            return out

        total: Array = np.array(threads.run_all(piece_sum, self._pieces)).sum(axis=0, dtype=np.float64)
        return total.reshape(self.shape) * unit

    def restrict(self, side: int, other: Array) -> Restriction:
        """One pass multiplies every sensing matrix by `other`, and the inner steps then read only that product."""
        (m, n), rank = self.shape, other.shape[1]
        if scipy.sparse.issparse(self.operator) or self.rounded:
            return super().restrict(side, other)
        fixed, unit = self._working(other)
        lines, matrices = self.shape[side], self.operator.reshape(-1, m, n)
        products = np.empty((len(matrices), rank, lines) if side else (len(matrices), lines, rank), fixed.dtype)

        def multiply(piece: tuple[int, int]) -> None:
            for first, last in threads.ranges(piece[1] - piece[0], max(1, _PIECE_ENTRIES // (m * n))):
                chunk = slice(piece[0] + first, piece[0] + last)
                products[chunk] = fixed.T @ matrices[chunk] if side else matrices[chunk] @ fixed

        threads.run_all(multiply, self._pieces)
        reduced = replace(self, shape=products.shape[1:], operator=products.reshape(len(products), -1))

        def forward(own: Array) -> Array:
            flat = (own.T if side else own).ravel()
            return self.weigh(reduced._apply_two(flat, flat)[0]) * unit

        def adjoint(values: Array) -> Array:
            gradient = np.asarray(reduced.adjoint(values)) * unit
            return gradient.T if side else gradient

        return Restriction(forward, adjoint)

    @cached_property
    def gain(self) -> float:
        """Estimated from a sample of the rows of a dense operator."""
        energies = self.energies(sampled=True)
        return float((energies if energies.any() else self.energies()).mean()) * self.count / self.operator.shape[1]

    @cached_property
    def sample(self) -> Sample:
        width = self.operator.shape[1]
        rows = self.operator[thin(self.used, max(min(_SAMPLED, width // 2, _SAMPLED_ENTRIES // width), 1))]
        return Sample.of(rows.toarray() if scipy.sparse.issparse(rows) else rows)

    def energies(self, sampled: bool = False) -> Array:
        """Each sensing matrix's squared norm times its weight; or, of a dense operator, only those of a sample."""
        positions = np.arange(self.count)
        if scipy.sparse.issparse(self.operator):
            energies = self.operator.power(2).sum(axis=1)[self.used]
        elif sampled:
            positions = thin(positions, max(64, _PIECE_ENTRIES // self.operator.shape[1]))
            rows = self.operator[self.used[positions]]
            energies = np.einsum("ij,ij->i", rows, rows, dtype=np.float64)
        else:
            energies = np.einsum("ij,ij->i", self.operator, self.operator, dtype=np.float64)[self.used]
        return np.asarray(energies if self.root_weights is None else energies * self.root_weights[positions] ** 2)

    @property
    def rounding(self) -> float:
        if not self.rounded:
            return 0.0
        return float(self.weigh(self.rounded.steps[self.used]).max() / np.sqrt(12))

    def with_rounded(self, sizes: tuple[int, int] = _ROUNDED_ENTRIES) -> Self:
        """Until `with_rough(False)`. For a dense operator, and only if its number of entries is within `sizes`."""
        suits = sizes[0] <= self.operator.size <= sizes[1]
        return replace(self, rounded=Rounded.of(self.operator, self._pieces)) if suits else self

    def with_rough(self, rough: bool) -> Self:
        if self.rounded and not rough:
            return replace(self, rough=False, rounded=None)
        return replace(self, rough=rough) if rough != self.rough and self.operator.dtype == np.float32 else self

    def select(self, kept: Array) -> Self:
        weights = None if self.root_weights is None else self.root_weights[kept]
        return replace(self, used=self.used[kept], values=self.values[kept], root_weights=weights)

    def with_values(self, values: Array) -> Self:
        return replace(self, values=values)

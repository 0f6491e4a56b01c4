"""Sensing through a linear operator that is known only by what it does."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.base import Problem
from rankmend.data.problems.maps import as_complex, as_pairs
from rankmend.data.problems.operator import Matrix

# The gain is estimated from random matrices, until they have given this many values or there are this many of them.
_PROBED_VALUES, _MOST_PROBES = 5000, 8


@dataclass
class Implicit(Problem):
    """`operator` has SciPy's `shape`, `matvec` and `rmatvec`, and takes the matrix flattened in row-major order.

    `used` lists the outputs that the values belong to. If `is_complex`, both count each number as a pair.
    """

    shape: tuple[int, int]
    operator: Any
    used: Array
    values: Array
    root_weights: Array | None = None
    is_complex: bool = False

    kind = "sensing"
    may_have_intercept = False
    measures_together = False

    def _through(self, method: Any, numbers: Array) -> Array:
        """The answer is copied, since an operator may return its own buffer."""
        if self.is_complex:
            return as_pairs(np.array(method(as_complex(numbers)), np.complex128).ravel())
        return np.array(method(numbers), np.float64).ravel()

    def apply_to(self, matrix: Array) -> Array:
        return np.asarray(self._through(self.operator.matvec, matrix.ravel())[self.used])

    def apply(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        return [self.apply_to(left @ right.T) for left, right in pairs]

    def apply_adjoint(self, values: Array) -> Matrix:
        spread = np.zeros(self.operator.shape[0] * (1 + self.is_complex))
        spread[self.used] = values
        return self._through(self.operator.rmatvec, spread).reshape(self.shape)

    @cached_property
    def gain(self) -> float:
        generator, probes = np.random.default_rng(0), min(1 + _PROBED_VALUES // self.count, _MOST_PROBES)
        measured = (self.weigh(self.apply_to(generator.choice([-1.0, 1.0], self.shape))) for _ in range(probes))
        return sum(float(each @ each) for each in measured) / (probes * self.shape[0] * self.shape[1])

    def select(self, kept: Array) -> Self:
        weights = None if self.root_weights is None else self.root_weights[kept]
        return replace(self, used=self.used[kept], values=self.values[kept], root_weights=weights)

    def with_values(self, values: Array) -> Self:
        return replace(self, values=values)

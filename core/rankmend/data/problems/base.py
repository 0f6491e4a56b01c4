"""A problem: an operator with the values that it gave, their weights and their labels."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems.operator import Matrix, Operator

Kind = Literal["completion", "sensing"]
Labels = list[str] | None


class Problem(Operator):
    """Observed `values`, shape (count,), of an unknown matrix of shape (m, n).

    A value's weight is the inverse of its noise variance, up to a common factor. The operator and `targets`
    are both multiplied by `root_weights`, so a solver that uses only them needs to know nothing of weights.
    """

    kind: ClassVar[Kind]
    # Whether a constant in all the values may be noise, and no part of the matrix.
    may_have_intercept: ClassVar[bool] = True
    # Whether two matrices cost little more to measure than one.
    measures_together: ClassVar[bool] = True
    values: Array
    root_weights: Array | None
    row_labels: Labels = None
    col_labels: Labels = None
    # If so, the columns and the values come in pairs: a real part, then an imaginary one.
    is_complex: bool = False

    @property
    def matrix_shape(self) -> tuple[int, int]:
        """The shape that the user sees."""
        return self.shape[0], self.shape[1] // (1 + self.is_complex)

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def known(self) -> tuple[Array, Array]:
        """Whether the values say anything of each row, and of each column."""
        return np.ones(self.shape[0], bool), np.ones(self.shape[1], bool)

    @property
    def targets(self) -> Array:
        return self.weigh(self.values)

    def weigh(self, values: Array) -> Array:
        return values if self.root_weights is None else values * self.root_weights

    def measure_each(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        return [self.weigh(values) for values in self.apply(pairs)]

    def adjoint(self, values: Array) -> Matrix:
        return self.apply_adjoint(self.weigh(values))

    @property
    def rounding(self) -> float:
        """The most standard deviation that rounded entries give a measurement of a matrix of norm 1."""
        return 0.0

    def with_rough(self, rough: bool) -> Self:
        """The problem with float32 sums allowed or forbidden; itself, where that changes nothing."""
        return self

    @abstractmethod
    def apply(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        """`measure_each` without the weights."""

    @abstractmethod
    def apply_adjoint(self, values: Array) -> Matrix:
        """`adjoint` without the weights."""

    @abstractmethod
    def select(self, kept: Array) -> Self:
        """The problem with only the values where the boolean `kept`, shape (count,), is true."""

    @abstractmethod
    def with_values(self, values: Array) -> Self:
        """The same operator with other values."""

"""The operator interface: a linear map from a matrix, given by its factors, to the observed values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol, Self

from rankmend.arrays import Array

Kind = Literal["completion", "sensing"]
Labels = list[str] | None


class Matrix(Protocol):
    """A matrix of the problem's shape that may be too large to hold densely."""

    @property
    def T(self) -> "Matrix": ...

    def __matmul__(self, dense: Array, /) -> Array: ...


@dataclass(frozen=True)
class Restriction:
    """The weighted measurements as a linear map of one factor, and that map's adjoint."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


class Problem(ABC):
    """Observed `values`, shape (count,), of an unknown matrix of shape (m, n).

    A value's weight is the inverse of its noise variance, up to a common factor. The operator and `targets`
    are both multiplied by `root_weights`, so a solver that uses only them needs to know nothing of weights.
    """

    kind: ClassVar[Kind]
    shape: tuple[int, int]
    values: Array
    root_weights: Array | None
    row_labels: Labels = None
    col_labels: Labels = None

    @property
    def count(self) -> int:
        return len(self.values)

    @property
    def targets(self) -> Array:
        return self.weigh(self.values)

    def weigh(self, values: Array) -> Array:
        return values if self.root_weights is None else values * self.root_weights

    def unknowns(self, rank: int) -> int:
        """The degrees of freedom of a matrix of this rank."""
        return rank * (sum(self.shape) - rank)

    def measure(self, left: Array, right: Array) -> Array:
        """The weighted measurements of left @ right.T, for factors of shapes (m, rank) and (n, rank)."""
        return self.measure_each([(left, right)])[0]

    def measure_each(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        """`measure` of several matrices, in one pass over the operator where that is cheaper."""
        return [self.weigh(values) for values in self.apply(pairs)]

    def adjoint(self, values: Array) -> Matrix:
        """The adjoint of `measure`, applied to values of shape (count,)."""
        return self.apply_adjoint(self.weigh(values))

    def restrict(self, side: int, other: Array) -> Restriction:
        """The operator on the left factor (side 0) or the right one (side 1), with the `other` fixed."""
        if side:
            return Restriction(lambda own: self.measure(other, own), lambda values: self.adjoint(values).T @ other)
        return Restriction(lambda own: self.measure(own, other), lambda values: self.adjoint(values) @ other)

    @abstractmethod
    def apply(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        """`measure_each` without the weights."""

    @abstractmethod
    def apply_adjoint(self, values: Array) -> Matrix:
        """`adjoint` without the weights."""

    @property
    @abstractmethod
    def gain(self) -> float:
        """‖measure(X)‖² / ‖X‖² for a matrix X of independent entries."""

    @abstractmethod
    def select(self, kept: Array) -> Self:
        """The problem with only the values where the boolean `kept`, shape (count,), is true."""

    @abstractmethod
    def with_values(self, values: Array) -> Self:
        """The same operator with other values."""

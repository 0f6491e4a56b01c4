"""All that a solver knows of a measurement: a linear map from a matrix, given by its factors, to values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from rankmend.common.arrays import Array


class Matrix(Protocol):
    """A matrix of the operator's shape that may be too large to hold densely."""

    @property
    def T(self) -> "Matrix": ...

    def __matmul__(self, dense: Array, /) -> Array: ...


@dataclass(frozen=True)
class Restriction:
    """The measurements as a linear map of one factor, and that map's adjoint."""

    forward: Callable[[Array], Array]
    adjoint: Callable[[Array], Array]


class Operator(ABC):
    """A map A from matrices of shape (m, n) to `count` values, with ⟨A(X), y⟩ = ⟨X, A*(y)⟩."""

    shape: tuple[int, int]

    @property
    @abstractmethod
    def count(self) -> int: ...

    @property
    @abstractmethod
    def gain(self) -> float:
        """‖A(X)‖² / ‖X‖² for a matrix X of independent entries."""

    @abstractmethod
    def measure_each(self, pairs: Sequence[tuple[Array, Array]]) -> list[Array]:
        """`measure` of several matrices, in one pass over the operator where that is cheaper."""

    @abstractmethod
    def adjoint(self, values: Array) -> Matrix:
        """A*(values), for values of shape (count,)."""

    def measure(self, left: Array, right: Array) -> Array:
        """A(left @ right.T), for factors of shapes (m, rank) and (n, rank)."""
        return self.measure_each([(left, right)])[0]

    def restrict(self, side: int, other: Array) -> Restriction:
        """The operator on the left factor (side 0) or the right one (side 1), with the `other` fixed."""
        if side:
            return Restriction(lambda own: self.measure(other, own), lambda values: self.adjoint(values).T @ other)
        return Restriction(lambda own: self.measure(own, other), lambda values: self.adjoint(values) @ other)

    def unknowns(self, rank: int) -> int:
        """The degrees of freedom of a matrix of this rank, over the lines that are measured."""
        return rank * (sum(self.shape) - rank)

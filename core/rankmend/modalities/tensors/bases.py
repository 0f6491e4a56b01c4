"""An orthonormal basis for each axis of an array, and smooth functions of the coefficients' indices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy

from rankmend.common.arrays import Array

# Past this length the fast transform is quicker than a product with the matrix of cosines.
_LONGEST_MATRIX = 200
# Principal axes are found for an axis up to this long.
_LONGEST_EMPIRICAL = 512
# The distance between a spectrum's knots, in the logarithm of the index. Eigenvalues fall less smoothly than powers.
_SPACING = {"cosine": 0.55, "empirical": 0.2, "identity": math.inf}


def along(array: Array, matrix: Array, axis: int) -> Array:
    """The mode product: `matrix`, shape (new length, length), applied to every fibre along the axis."""
    before, length, after = array.shape[:axis], array.shape[axis], array.shape[axis + 1 :]
    product = matrix @ array.reshape(math.prod(before), length, -1) if after else array.reshape(-1, length) @ matrix.T
    return np.asarray(product).reshape(*before, len(matrix), *after)


def along_all(array: Array, matrices: Sequence[Array]) -> Array:
    for axis, matrix in enumerate(matrices):
        array = along(array, matrix, axis)
    return array


@cache
def _cosines(length: int) -> Array:
    return np.asarray(scipy.fft.dct(np.eye(length), axis=0, norm="ortho"), np.float32)


def unordered_kind(shape: tuple[int, ...], axis: int) -> str:
    """Principal axes need at least as many fibres as each has cells."""
    return "empirical" if shape[axis] <= _LONGEST_EMPIRICAL and shape[axis] ** 2 <= math.prod(shape) else "identity"


@dataclass(frozen=True)
class Basis:
    """`cosine` suits a stationary process along an ordered axis, and `empirical` holds the principal axes."""

    kind: str
    axis: int
    length: int
    # Shape (length, length), a vector in each row. None where no matrix is needed.
    vectors: Array | None = None

    @classmethod
    def of(cls, kind: str, array: Array, axis: int) -> "Basis":
        if kind != "empirical":
            return cls(kind, axis, array.shape[axis])
        fibres = np.moveaxis(array, axis, 0).reshape(array.shape[axis], -1).astype(float)
        return cls(kind, axis, len(fibres), np.linalg.eigh(fibres @ fibres.T)[1].T[::-1].astype(np.float32, order="C"))

    @property
    def _matrix(self) -> Array | None:
        return _cosines(self.length) if self.kind == "cosine" and self.length <= _LONGEST_MATRIX else self.vectors

    def analyse(self, array: Array) -> Array:
        if (matrix := self._matrix) is not None:
            return along(array, matrix, self.axis)
        return scipy.fft.dct(array, axis=self.axis, norm="ortho") if self.kind == "cosine" else array

    def synthesise(self, array: Array) -> Array:
        if (matrix := self._matrix) is not None:
            return along(array, matrix.T, self.axis)
        return scipy.fft.idct(array, axis=self.axis, norm="ortho") if self.kind == "cosine" else array

    def variances(self, array: Array) -> Array:
        """Of the cells, from those of independent coefficients. Cosines spread theirs about evenly."""
        if self.vectors is not None:
            return along(array, self.vectors.T**2, self.axis)
        return array.mean(axis=self.axis, keepdims=True) if self.kind == "cosine" else array

    @cached_property
    def tents(self) -> Array:
        """Shape (length, knots): the weights of linear interpolation between knots that thin out as the index grows."""
        logs = np.log1p(np.arange(self.length))
        knots = np.unique(np.rint(np.expm1(np.linspace(0, logs[-1], 1 + math.ceil(logs[-1] / _SPACING[self.kind])))))
        return np.array([np.interp(logs, np.log1p(knots), each) for each in np.eye(len(knots))], np.float32).T

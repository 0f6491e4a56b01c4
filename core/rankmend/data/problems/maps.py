"""The linear maps that may stand on either side of a matrix.

Every solver is real. A complex line of n cells is held as 2n numbers, each real part followed by its imaginary one.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import scipy
import scipy.sparse

from rankmend.common.arrays import Array


class Map(Protocol):
    """A real matrix of shape (outputs, inputs), applied to the columns of a factor."""

    @property
    def shape(self) -> tuple[int, int]: ...

    @property
    def energies(self) -> Array:
        """Shape (outputs,): the squared length of each row."""

    def forward(self, factor: Array) -> Array: ...

    def adjoint(self, factor: Array) -> Array: ...

    def exposure(self, weights: Array) -> Array:
        """Shape (inputs,): the diagonal of Mᵀ diag(weights) M."""


@dataclass(frozen=True)
class Identity:
    size: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.size, self.size

    @property
    def energies(self) -> Array:
        return np.ones(self.size)

    def forward(self, factor: Array) -> Array:
        return factor

    def adjoint(self, factor: Array) -> Array:
        return factor

    def exposure(self, weights: Array) -> Array:
        return weights


@dataclass(frozen=True)
class Explicit:
    # A dense or a CSR array.
    matrix: Any

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.matrix.shape[0]), int(self.matrix.shape[1])

    @property
    def energies(self) -> Array:
        return np.asarray((self.matrix**2).sum(axis=1))

    def forward(self, factor: Array) -> Array:
        return np.asarray(self.matrix @ factor)

    def adjoint(self, factor: Array) -> Array:
        return np.asarray(self.matrix.T @ factor)

    def exposure(self, weights: Array) -> Array:
        return np.asarray((self.matrix**2).T @ weights)

    def gram(self, weights: Array) -> Array:
        """Shape (inputs, inputs): Mᵀ diag(weights) M."""
        gram = self.matrix.T @ (self.matrix * weights[:, None])
        return np.asarray(gram.toarray() if scipy.sparse.issparse(gram) else gram)

    def paired(self) -> "Explicit":
        """The same map, which may be complex, on complex lines."""
        parts = (self.matrix.real, np.eye(2)), (self.matrix.imag, np.array([[0.0, -1], [1, 0]]))
        if not scipy.sparse.issparse(self.matrix):
            return Explicit(np.kron(*parts[0]) + np.kron(*parts[1]))
        return Explicit(scipy.sparse.csr_array(scipy.sparse.kron(*parts[0]) + scipy.sparse.kron(*parts[1])))


@dataclass(frozen=True)
class Fourier:
    """The unitary 2-D transform of a complex picture in row-major order."""

    height: int
    width: int

    @property
    def shape(self) -> tuple[int, int]:
        return 2 * self.height * self.width, 2 * self.height * self.width

    @property
    def energies(self) -> Array:
        return np.ones(self.shape[0])

    def forward(self, factor: Array) -> Array:
        return self._transform(scipy.fft.fft2, factor)

    def adjoint(self, factor: Array) -> Array:
        return self._transform(scipy.fft.ifft2, factor)

    def exposure(self, weights: Array) -> Array:
        """Exact where both parts of a frequency have the same weight."""
        return np.full(len(weights), weights.mean())

    def _transform(self, transform: Any, factor: Array) -> Array:
        pictures = as_complex(factor.T).reshape(-1, self.height, self.width)
        return np.ascontiguousarray(as_pairs(transform(pictures, norm="ortho")).reshape(-1, len(factor)).T)


def as_pairs(values: Array) -> Array:
    """Complex values as real ones, twice as many along the last axis."""
    return np.ascontiguousarray(values).view(values.real.dtype)


def as_complex(pairs: Array) -> Array:
    return np.ascontiguousarray(pairs).view(np.result_type(pairs, np.complex64))

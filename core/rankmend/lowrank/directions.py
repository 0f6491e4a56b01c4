"""Search directions for one factor."""

import numpy as np

from rankmend.common.arrays import Array


def scaled_direction(gradient: Array, other: Array) -> Array:
    """The direction of gradient @ (otherᵀ other)⁺, at a length of about 1.

    A strong ridge takes the factors so near zero that the product itself would overflow.
    """
    other = _near_one(other)
    return _near_one(_near_one(gradient) @ np.linalg.pinv(other.T @ other, hermitian=True))


def _near_one(values: Array) -> Array:
    """Scaled by a power of two, which changes no digit."""
    return np.asarray(np.ldexp(values, -np.frexp(np.abs(values).max(initial=0))[1]))

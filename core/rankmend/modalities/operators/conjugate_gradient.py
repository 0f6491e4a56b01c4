"""Preconditioned conjugate gradients on several systems at once.

SciPy's takes one right-hand side, and each product here costs much less for a stack than for its members in turn.
"""

from collections.abc import Callable

import numpy as np

from rankmend.common.arrays import Array

Product = Callable[[Array], Array]


def descend(
    product: Product, precondition: Product, solution: Array, residual: Array, steps: int, enough: float,
    attend: Callable[[], bool],
) -> None:  # fmt: skip
    """Improve `solution`, shape (systems, ...), in place, until each `residual`'s energy is below `enough`."""

    def inner(first: Array, second: Array) -> Array:
        sums = [np.vdot(one, other) for one, other in zip(first, second, strict=True)]
        return np.reshape(sums, (-1, *[1] * (first.ndim - 1)))

    direction = precondition(residual)
    energy, tiny = inner(residual, direction), np.finfo(solution.dtype).tiny
    for _ in range(steps):
        if energy.max() <= enough or not attend():
            return
        image = product(direction)
        length = energy / np.maximum(inner(direction, image), tiny)
        solution += length * direction
        residual -= length * image
        scaled, before = precondition(residual), energy
        energy = inner(residual, scaled)
        direction *= energy / np.maximum(before, tiny)
        direction += scaled

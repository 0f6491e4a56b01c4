"""HQ-ASD: half-quadratic alternating steepest descent, Algorithm 2 of the correntropy paper.

With the loss l2 every weight is 1 and this is its baseline ASD (Proposition 4).
"""

from collections.abc import Callable

import numpy as np

from rankmend.arrays import Array
from rankmend.losses import Loss
from rankmend.solvers import half_quadratic
from rankmend.solvers.run import Run


class Options(half_quadratic.KernelOptions):
    scaled: bool = True
    """Multiply each gradient by the other factor's inverse Gram matrix, Eq. (50); false is plain steepest descent."""


def hq_asd(run: Run) -> None:
    half_quadratic.start(run)

    def iterate(phase: str, limit: float, choose_loss: Callable[[Array], Loss]) -> bool:
        residuals = np.clip(run.space.targets, -limit, limit) - run.space.measure(run.left, run.right)
        loss = choose_loss(residuals)
        weights = loss.weight(residuals)  # Eq. (19)
        left, residuals = _descend(run, 0, run.left, run.right, residuals, weights)
        right, residuals = _descend(run, 1, run.right, left, residuals, weights)
        return run.record(phase, left, right, float(loss.value(residuals).sum()) + run.penalty(left, right))

    half_quadratic.schedule(run, iterate)


def _descend(run: Run, side: int, own: Array, other: Array, residuals: Array, weights: Array) -> tuple[Array, Array]:
    """One exact line search on one factor. Returns it and the new residuals."""
    linear = run.space.restrict(side, other)
    gradient = run.ridge * own - linear.adjoint(weights * residuals)  # Eq. (44), (46)
    direction = gradient @ np.linalg.pinv(other.T @ other, hermitian=True) if run.options.scaled else gradient  # (50)
    image = linear.forward(direction)
    curvature = float(weights @ image**2) + run.ridge * float(np.vdot(direction, direction))
    step = float(np.vdot(gradient, direction)) / curvature if curvature else 0.0  # Eq. (45), (47), (51)
    return own - step * direction, residuals + step * image  # Eq. (48), (52)

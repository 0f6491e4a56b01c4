"""HQ-ASD: half-quadratic alternating steepest descent, Algorithm 2 of the correntropy paper.

With the loss l2 every weight is 1 and this is its baseline ASD (Proposition 4).
"""

from collections.abc import Callable

import numpy as np

from rankmend.arrays import Array
from rankmend.losses import Loss
from rankmend.solvers.papers import half_quadratic
from rankmend.solvers.papers.half_quadratic import descend
from rankmend.solvers.run import Run


class Options(half_quadratic.KernelOptions):
    scaled: bool = True
    """Multiply each gradient by the other factor's inverse Gram matrix, Eq. (50); false is plain steepest descent."""


def hq_asd(run: Run) -> None:
    half_quadratic.start(run)
    space, ridge, scaled = run.space, run.ridge, run.options.scaled

    def iterate(phase: str, limit: float, choose_loss: Callable[[Array], Loss]) -> bool:
        residuals = np.clip(space.targets, -limit, limit) - space.measure(run.left, run.right)
        loss = choose_loss(residuals)
        weights = loss.weight(residuals)  # Eq. (19)
        left, residuals = descend(space.restrict(0, run.right), run.left, run.right, residuals, weights, ridge, scaled)
        right, residuals = descend(space.restrict(1, left), run.right, left, residuals, weights, ridge, scaled)
        return run.record(phase, left, right, float(loss.value(residuals).sum()) + run.penalty(left, right))

    half_quadratic.schedule(run, iterate)

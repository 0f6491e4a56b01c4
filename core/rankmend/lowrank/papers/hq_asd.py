"""HQ-ASD: half-quadratic alternating steepest descent, Algorithm 2 of the correntropy paper.

With the loss l2 every weight is 1 and this is its baseline ASD (Proposition 4).
"""

from collections.abc import Callable

import numpy as np

from rankmend.common.arrays import Array
from rankmend.losses import Loss
from rankmend.lowrank.descent import Descent
from rankmend.lowrank.papers import half_quadratic, staged_start
from rankmend.lowrank.papers.half_quadratic import descend


class Options(half_quadratic.KernelOptions):
    scaled: bool = True
    """Multiply each gradient by the other factor's inverse Gram matrix, Eq. (50); false is plain steepest descent."""


def hq_asd(descent: Descent) -> None:
    warm_up_limit = staged_start.start(descent)
    standard, ridge, scaled = descent.standard, descent.ridge, descent.options.scaled

    def iterate(phase: str, limit: float, choose_loss: Callable[[Array], Loss]) -> bool:
        residuals = descent.residuals()
        loss, residuals = choose_loss(residuals), np.clip(residuals, -limit, limit)
        weights = loss.weight(residuals)  # Eq. (19)
        left, residuals = descend(
            standard.restrict(0, descent.right), descent.left, descent.right, residuals, weights, ridge, scaled
        )
        right, residuals = descend(standard.restrict(1, left), descent.right, left, residuals, weights, ridge, scaled)
        return descent.record(phase, left, right, float(loss.value(residuals).sum()) + descent.penalty(left, right))

    half_quadratic.schedule(descent, iterate, warm_up_limit)

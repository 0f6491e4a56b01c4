"""Subgradient descent on the check loss itself, Eq. (3.3) of the NsQMF paper: its baseline without smoothing."""

from typing import Annotated

import numpy as np
from pydantic import Field

from rankmend.lowrank.descent import Descent
from rankmend.lowrank.papers import svp
from rankmend.spec import Count, Positive, Strict


class Options(Strict):
    step_size: Annotated[Positive, Field(le=2)] = 1.0
    """The first step, as a multiple of the one that moves the fitted values by about the residuals' size."""
    patience: Count = 10
    """After this many steps with no new best objective, the descent returns to the best point with a shorter step."""
    step_decay: Annotated[float, Field(gt=0, lt=1)] = 0.5
    """The factor by which the step then shrinks."""
    start_iterations: Count | None = None
    """Iterations of the SVP start; by default 3 log(√r κ) + 5."""


def subgradient(descent: Descent) -> None:
    options, tau = descent.options, getattr(descent.loss, "tau", 0.5)
    svp.initialise(descent, options.start_iterations, descent.follow)
    residuals, descent.smoothed = descent.residuals(), False
    # As for the smoothed loss, the ridge is weighed against the check loss times twice the width.
    weight = 2 * descent.follow(residuals).width
    size = sum(float(np.linalg.norm(factor, 2)) ** 2 for factor in (descent.left, descent.right))
    step = options.step_size * 2 * descent.scale / weight / max(size + descent.ridge, 1e-12)
    best, waited = (np.inf, descent.left, descent.right, residuals), 0
    while not descent.monitor.exhausted():
        gradient = descent.standard.adjoint(weight * (np.sign(residuals) / 2 + tau - 0.5))
        left = descent.left + step * (gradient @ descent.right - descent.ridge * descent.left)
        right = descent.right + step * (gradient.T @ descent.left - descent.ridge * descent.right)
        residuals = descent.standard.targets - descent.standard.measure(left, right)
        objective = weight * float(residuals @ (tau - (residuals < 0))) + descent.penalty(left, right)
        best, waited = ((objective, left, right, residuals), 0) if objective < best[0] else (best, waited + 1)
        if waited >= options.patience or objective > 2 * best[0]:
            (objective, left, right, residuals), step, waited = best, step * options.step_decay, 1
        descent.measure_noise(residuals)
        # Going back to the best point can repeat the last one, which is no sign of convergence.
        moved = left is not descent.left
        if descent.record("subgradient", left, right, objective) and moved:
            break
    descent.left, descent.right = best[1:3]

"""Factorization under any M-estimation loss: Algorithms 1 to 3 of the M-estimation paper.

The non-smooth losses l1 and quantile arrive with Nesterov's smoothing, Eq. (6), already applied: π is their width.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.lowrank.descent import Descent
from rankmend.lowrank.papers import alternating, svp
from rankmend.lowrank.papers.alternating import Subproblem
from rankmend.spec import Positive


class Options(alternating.Options):
    inner_tolerance: Positive = 0.1
    """ε₂: the momentum steps end when one is shorter than this share of the first."""


def alt_nag(descent: Descent) -> None:
    """Algorithm 3."""
    svp.initialise(descent, descent.options.start_iterations, descent.follow)
    while not descent.monitor.exhausted():
        left, _ = Subproblem(descent, 0, descent.left, descent.right, descent.follow).minimise(
            _nag, descent.options.step_size
        )
        right, objective = Subproblem(descent, 1, descent.right, left, descent.follow).minimise(
            _nag, descent.options.step_size
        )
        if descent.record("nesterov", left, right, objective):
            return


def _nag(subproblem: Subproblem, rate: float) -> Array:
    """Algorithm 2. Its line 3 adds the velocity, which would climb; here it is subtracted."""
    options, point = subproblem.descent.options, subproblem.own
    velocity, first = np.zeros_like(point), 0.0
    for _ in range(options.inner_iterations):
        gradient = subproblem.gradient(point - options.momentum * velocity)
        # Momentum that has carried the point past the minimum is dropped, or it would ring for many steps.
        overshot = np.vdot(gradient, options.momentum * velocity + rate * gradient) < 0
        velocity, point = (0 * velocity, point - options.momentum * velocity) if overshot else (velocity, point)
        velocity = options.momentum * velocity + rate * gradient
        point = point - velocity
        length = float(np.linalg.norm(velocity))
        first = first or length
        if not length > options.inner_tolerance * first:
            break
    return point

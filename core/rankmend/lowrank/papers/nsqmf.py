"""NsQMF: quantile factorization with the Nesterov-smoothed check loss, Algorithms 5.1 to 5.4.

`losses.Quantile` is 2δ times the smoothed loss of Eq. (4.4), with δ as its width. With the loss l2 this is the
baseline LSMF, and with the smoothing √(x² + η) the baseline RsQMF.
"""

from dataclasses import asdict
from typing import Literal

import numpy as np

from rankmend.common.arrays import Array
from rankmend.losses import Loss
from rankmend.losses.convex import RoughQuantile
from rankmend.lowrank.descent import Descent
from rankmend.lowrank.noise import NOISE_FLOOR, fitted_scale
from rankmend.lowrank.papers import alternating, svp
from rankmend.lowrank.papers.alternating import Subproblem
from rankmend.spec import Count, Positive


class Options(alternating.Options):
    inner_iterations: Count = 10
    """K, the momentum steps on one factor before the other's turn."""
    delta: Positive = 0.3
    """δ in noise scales, or √η for RsQMF. To give it in the data's unit, set the loss's `width`."""
    smoothing: Literal["shrinking", "fixed"] = "shrinking"
    """Whether δ shrinks with the residuals, which exact recovery needs when τ ≠ 0.5, or stays as the start left it."""
    step_decay: Positive | None = None
    """With d, the step at iteration i is multiplied by d / (d + i), as in Table 7.2."""


def nsqmf(descent: Descent) -> None:
    """Algorithm 5.1."""
    options, started = descent.options, False

    def smoothed(residuals: Array) -> Loss:
        descent.measure_noise(residuals)
        if not descent.plan.fixed_width and not (started and options.smoothing == "fixed"):
            # With half of the values bad, the median residual is a bad one and δ would stop shrinking.
            quartile = max(2 * fitted_scale(residuals, descent.share, 0.25), descent.moving, NOISE_FLOOR)
            descent.loss = descent.loss.with_width(options.delta * min(descent.scale, quartile))
        return descent.loss

    svp.initialise(descent, options.start_iterations, smoothed)
    smoothed(descent.residuals())
    started, iteration = True, 0
    while not descent.monitor.exhausted():
        step_size = options.step_size / (1 + iteration / (options.step_decay or np.inf))
        left, _ = Subproblem(descent, 0, descent.left, descent.right, smoothed).minimise(_momentum, step_size)
        right, objective = Subproblem(descent, 1, descent.right, left, smoothed).minimise(_momentum, step_size)
        iteration += 1
        if descent.record("nesterov", left, right, objective):
            return


def rsqmf(descent: Descent) -> None:
    descent.loss = RoughQuantile(**asdict(descent.loss))
    nsqmf(descent)


def _momentum(subproblem: Subproblem, rate: float) -> Array:
    """Algorithms 5.2 and 5.3. As printed, their line 4 damps the step; Nesterov's method extrapolates."""
    options = subproblem.descent.options
    point = stepped = subproblem.own
    for _ in range(options.inner_iterations):
        previous, stepped = stepped, point - rate * subproblem.gradient(point)
        point = stepped + options.momentum * (stepped - previous)
    return stepped

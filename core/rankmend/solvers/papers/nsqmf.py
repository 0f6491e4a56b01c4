"""NsQMF: quantile factorization with the Nesterov-smoothed check loss, Algorithms 5.1 to 5.4.

`losses.Quantile` is 2δ times the smoothed loss of Eq. (4.4), with δ as its width. With the loss l2 this is the
baseline LSMF, and with the smoothing √(x² + η) the baseline RsQMF.
"""

from dataclasses import asdict
from typing import Literal

import numpy as np

from rankmend.arrays import Array
from rankmend.losses import Loss
from rankmend.losses.convex import RoughQuantile
from rankmend.solvers.noise import NOISE_FLOOR, fitted_scale
from rankmend.solvers.papers import alternating, svp
from rankmend.solvers.papers.alternating import Subproblem
from rankmend.solvers.run import Run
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


def nsqmf(run: Run) -> None:
    """Algorithm 5.1."""
    options, started = run.options, False

    def smoothed(residuals: Array) -> Loss:
        run.measure_noise(residuals)
        if not run.task.fixed_width and not (started and options.smoothing == "fixed"):
            # With half of the values bad, the median residual is a bad one and δ would stop shrinking.
            quartile = max(2 * fitted_scale(residuals, run.share, 0.25), run.moving, NOISE_FLOOR)
            run.loss = run.loss.with_width(options.delta * min(run.scale, quartile))
        return run.loss

    svp.initialise(run, options.start_iterations, smoothed)
    smoothed(run.residuals())
    started, iteration = True, 0
    while not run.monitor.exhausted():
        step_size = options.step_size / (1 + iteration / (options.step_decay or np.inf))
        left, _ = Subproblem(run, 0, run.left, run.right, smoothed).minimise(_momentum, step_size)
        right, objective = Subproblem(run, 1, run.right, left, smoothed).minimise(_momentum, step_size)
        iteration += 1
        if run.record("nesterov", left, right, objective):
            return


def rsqmf(run: Run) -> None:
    run.loss = RoughQuantile(**asdict(run.loss))
    nsqmf(run)


def _momentum(subproblem: Subproblem, rate: float) -> Array:
    """Algorithms 5.2 and 5.3. As printed, their line 4 damps the step; Nesterov's method extrapolates."""
    options = subproblem.run.options
    point = stepped = subproblem.own
    for _ in range(options.inner_iterations):
        previous, stepped = stepped, point - rate * subproblem.gradient(point)
        point = stepped + options.momentum * (stepped - previous)
    return stepped

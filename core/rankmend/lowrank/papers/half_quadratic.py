"""The schedule of the correntropy paper's Algorithms 1 and 2: least squares first, then the adaptive kernel."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from rankmend.common.arrays import Array, thin
from rankmend.data.problems.operator import Restriction
from rankmend.losses import Correntropy, Loss, Squared
from rankmend.lowrank.descent import Descent
from rankmend.lowrank.directions import scaled_direction
from rankmend.spec import Positive, Strict

_MOST_WARM_UP = 100

# One iteration, given its phase, the size at which to clip the residuals, and a function from residuals to the loss.
Iterate = Callable[[str, float, Callable[[Array], Loss]], bool]


class KernelOptions(Strict):
    eta: Positive = 2.0
    """η of Eq. (39): the kernel width σ in interquartile ranges of the residuals."""
    xi: Positive = 1e-9
    """ξ of Eq. (39): the least σ, as a share of the values' typical size."""
    warm_up_tolerance: Annotated[float, Field(gt=0, le=1)] = 0.01
    """ε₁: the least-squares warm-up ends when an iteration lowers the residuals' norm by less than this share."""


def schedule(descent: Descent, iterate: Iterate, limit: float) -> None:
    """The warm-up sees the values clipped to within `limit` of the fit, so that outliers cannot ruin it."""
    monitor = descent.monitor
    # Reweighting a convex loss strands no line, and a width that opened again would only let the outliers back in.
    descent.floor_may_rise = not descent.loss.convex

    def least_squares(residuals: Array) -> Loss:
        descent.measure_noise(residuals)
        return Squared()

    if descent.loss.robust and not descent.warm:
        with monitor.preliminary(0.5):
            norms = [np.inf]
            while len(norms) <= _MOST_WARM_UP and not monitor.exhausted():
                iterate("warm-up", limit, least_squares)
                norms.append(np.sqrt(descent.objective))
                if len(norms) > 3 and norms[-1] >= (1 - descent.options.warm_up_tolerance) * norms[-2]:
                    break
    widest = np.inf

    def kernel(residuals: Array) -> Loss:
        """σ is never let grow, which is what Propositions 1 and 3 need."""
        nonlocal widest
        if descent.plan.fixed_width or not isinstance(descent.loss, Correntropy):
            return descent.follow(residuals)
        descent.measure_noise(residuals)
        widest = min(widest, kernel_width(residuals, descent.options, descent.moving))
        descent.loss = descent.loss.with_width(widest)
        return descent.loss

    while not monitor.exhausted():
        if iterate("half-quadratic" if descent.loss.robust else "least-squares", np.inf, kernel):
            return


def kernel_width(residuals: Array, options: KernelOptions, moving: float = 0.0) -> float:
    """Eq. (39), σ = max(η · IQR, ξ). `moving`, the largest move still being made, stands in for a smaller IQR."""
    low, high = np.quantile(thin(residuals), [0.25, 0.75])
    return float(max(options.eta * max(high - low, moving), options.xi))


def descend(
    linear: Restriction, own: Array, other: Array, residuals: Array, weights: Array, ridge: float, scaled: bool
) -> tuple[Array, Array]:
    """One exact line search on the factor `own`, which `linear` measures. Returns it and the new residuals."""
    gradient = ridge * own - linear.adjoint(weights * residuals)  # Eq. (44), (46)
    direction = scaled_direction(gradient, other) if scaled else gradient  # Eq. (50)
    image = linear.forward(direction)
    curvature = float(weights @ image**2) + ridge * float(np.vdot(direction, direction))
    step = float(np.vdot(gradient, direction)) / curvature if curvature else 0.0  # Eq. (45), (47), (51)
    return own - step * direction, residuals + step * image  # Eq. (48), (52)

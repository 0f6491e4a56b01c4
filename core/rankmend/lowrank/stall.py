"""Telling a run that has arrived from one that has only stopped moving.

A step size far too large or too small, or a loss far narrower than the residuals, makes a run's changes as small as
they are at an optimum. So a run that stops is probed with steps that depend on none of these.
"""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array, root_mean_square
from rankmend.data.problems import Operator
from rankmend.estimates import algebra
from rankmend.losses import Loss
from rankmend.lowrank.directions import scaled_direction

# A run has stalled if the probe moves the fitted values by more than this many times the tolerance, and by more than
# this share of their statistical error. Slow but sound runs stop well within both.
_TOLERANCES, _ERROR_SHARE = 100.0, 0.3
# Below this share of the values' size, a move may be no more than rounding.
_ROUNDING = 1e-6
# Reweighting takes short steps under a narrow loss, so the probe begins with a multiple of its step and halves that.
_LONGEST, _HALVINGS = 4.0, 8
_GAIN_SHARE = 0.5
# A redescending loss is flat if it is this many times narrower than the residuals, and sees hardly more values than
# the fit can pass through anyway.
_NARROW, _FEW_SEEN = 10.0, 1.1


@dataclass(frozen=True)
class Objective:
    """Σ loss(residuals) + Σ_k ridge_k (‖left_k‖² + ‖right_k‖²)/2, for values and an operator of size 1."""

    operator: Operator
    loss: Loss
    # One for all components, or one for each.
    ridge: Array | float

    def at(self, left: Array, right: Array, residuals: Array) -> float:
        squares = np.sum(left**2, axis=0) + np.sum(right**2, axis=0)
        return float(self.loss.value(residuals).sum() + np.sum(self.ridge * squares) / 2)


def is_flat(loss: Loss, residuals: Array, scale: float, share: float) -> bool:
    """Whether the loss has set aside all values but the `share` that the fit's unknowns can pass through."""
    narrow = not loss.convex and scale > max(_NARROW * loss.width, _ROUNDING)
    return bool(narrow and loss.weight(residuals).mean() < _FEW_SEEN * share)


def has_stalled(
    objective: Objective, left: Array, right: Array, residuals: Array, scale: float, tolerance: float | None
) -> bool:
    """Whether a step that matters would still lower the objective, or the loss is too flat to tell.

    `scale` is that of the residuals.
    """
    operator = objective.operator
    share = min(operator.unknowns(left.shape[1]) / operator.count, 1)
    signal = algebra.product_norm(left, right) / np.sqrt(operator.count)
    least = max(_ERROR_SHARE * np.sqrt(share) * scale, _TOLERANCES * (tolerance or 0) * signal, _ROUNDING)
    guide = objective.loss
    if not guide.convex and scale > max(_NARROW * guide.width, _ROUNDING):
        return is_flat(guide, residuals, scale, share)
    # A convex loss is widened to find the way, since a narrow one sees only the nearest of its corners.
    if guide.convex and guide.robust:
        guide = guide.with_width(max(guide.width, guide.tuning * scale))
    weights, widening = guide.weight(residuals), guide.width / objective.loss.width
    gradient, ridge = operator.adjoint(guide.slope(residuals)), objective.ridge * widening
    if not left.any() or not right.any():
        # Zero factors have no gradient of their own, so the matrix's own is used.
        pull = algebra.leading_singular_triplets(gradient, operator.shape, 1, np.random.default_rng(0))[1][0]
        return bool(pull - np.min(ridge) > least * np.sqrt(operator.count) * weights.mean())
    # The fall must be worth a share of what such a move would gain under a parabola, or overshooting would pass.
    gain = _GAIN_SHARE * operator.count * least**2 / 2 * weights.mean() / widening
    wanted = objective.at(left, right, residuals) - gain
    for flipped, own, other in ((False, left, right), (True, right, left)):
        downhill = (gradient.T if flipped else gradient) @ other - ridge * own
        direction = scaled_direction(downhill, other)
        image = operator.measure(other, direction) if flipped else operator.measure(direction, other)
        curvature = float(weights @ image**2 + np.sum(ridge * direction**2))
        length = _LONGEST * float(np.vdot(downhill, direction)) / curvature if curvature else 0.0
        for _ in range(_HALVINGS):
            # Values that the loss has set aside can move far at no gain, so each counts by its weight.
            if length * root_mean_square(np.sqrt(weights) * image) <= least:
                break
            if objective.at(own + length * direction, other, residuals - length * image) < wanted:
                return True
            length /= 2
    return False

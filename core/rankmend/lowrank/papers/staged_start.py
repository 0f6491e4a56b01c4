"""The start of the correntropy paper's methods, which gains the strong components before the weak ones."""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.estimates import algebra
from rankmend.lowrank.descent import Descent
from rankmend.lowrank.noise import NOISE_FLOOR, fitted_scale
from rankmend.lowrank.papers.half_quadratic import descend
from rankmend.lowrank.standard_problem import StandardProblem

# The start and the warm-up see residuals clipped at this many times their own typical size, and at most that many
# times the values'. Under a wider clip, least squares gives the place of a weak component to the outliers.
_CLIP, _WIDEST_CLIP = 2.0, 5.0
# A stage of the start goes on while each step narrows the clip to this share.
_NARROWING, _FEWEST_STEPS, _MOST_STEPS = 0.9, 3, 20
# A component below this share of a stage's strongest waits for a later stage, where the clip is narrower.
_CLEAR = 0.6


def start(descent: Descent) -> float:
    """U⁰ and V⁰, which the algorithms leave open: leading singular vectors of the clipped residuals, a few at a time.

    From random ones, the warm-up sometimes sends a line off to infinity. Taken all at once, the weaker ones describe
    the outliers or the pattern of the gaps and not the matrix, and a gradient method hardly gets rid of them.
    Returns the last size at which the residuals were clipped, which is a few times that of the weakest component.
    """
    if descent.warm:
        return _WIDEST_CLIP
    standard, residuals, limit = descent.standard, descent.standard.targets, _WIDEST_CLIP
    left, right = np.zeros((standard.shape[0], 0)), np.zeros((standard.shape[1], 0))
    while (rank := left.shape[1]) < descent.rank:
        if rank:
            left, right, residuals, limit = _settle(standard, left, right, residuals, limit)
        count = min(max(rank, 1), descent.rank - rank)
        new_left, values, new_right = algebra.leading_singular_triplets(
            standard.adjoint(np.clip(residuals, -limit, limit)), standard.shape, count, descent.generator
        )
        clear = values >= _CLEAR * values[0]
        new_left, new_right = algebra.balanced(new_left[:, clear], values[clear] / 2, new_right[:, clear])
        residuals = residuals - standard.measure(new_left, new_right)
        left, right = np.hstack([left, new_left]), np.hstack([right, new_right])
    descent.left, descent.right = algebra.balanced(*algebra.principal_axes(left, right))
    # Or the kernel would open to the values' own size, and let the outliers back in.
    descent.first_move = limit / _CLIP
    return limit


def _settle(
    standard: StandardProblem, left: Array, right: Array, residuals: Array, limit: float
) -> tuple[Array, Array, Array, float]:
    """Fit the components so far, and narrow the clip to what they leave. Returns the same four, updated."""
    ones, share = np.ones_like(residuals), min(standard.unknowns(left.shape[1]) / standard.count, 0.9)
    for step in range(1, _MOST_STEPS + 1):
        clipped = np.clip(residuals, -limit, limit)
        left, rest = descend(standard.restrict(0, right), left, right, clipped, ones, ridge=0, scaled=True)
        right, rest = descend(standard.restrict(1, left), right, left, rest, ones, ridge=0, scaled=True)
        residuals = residuals - (clipped - rest)
        before, limit = limit, float(np.clip(_CLIP * fitted_scale(residuals, share), NOISE_FLOOR, _WIDEST_CLIP))
        if step >= _FEWEST_STEPS and limit > _NARROWING * before:
            break
    return left, right, residuals, limit

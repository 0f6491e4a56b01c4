"""The noise level, and the loss that suits it, from the residuals of a fit in progress."""

from dataclasses import dataclass

import numpy as np
import scipy.special

from rankmend.common.arrays import Array, robust_scale, root_mean_square, thin
from rankmend.kernels import tails
from rankmend.losses import Loss, StudentT

# The noise is never taken for less than this share of the data's spread, which is about what float64 resolves.
NOISE_FLOOR = 1e-13
# Fewer residuals than this cannot tell one tail from another.
_FEWEST_FOR_TAILS = 100
# Residuals are capped at this many scales, where every robust loss is already flat or straight.
_FAR = 1e9


@dataclass(frozen=True)
class Noise:
    loss: Loss
    # The loss divided by this squared is the negative log likelihood that the posterior uses.
    deviation: float
    # The robust standard deviation of the noise.
    scale: float

    def standard_loss(self) -> Loss:
        """The loss for residuals in units of `deviation`."""
        return self.loss.with_width(self.loss.width / self.deviation)


def estimate_noise(residuals: Array, variances: Array | float, loss: Loss | None, fixed: bool) -> Noise:
    """Fit the noise to a sample of residuals, shape (count,), and the posterior variances of their fitted values.

    A fit absorbs part of the noise, and adding the variances puts it back; without them a flexible model and a
    redescending loss drive the scale to zero. `loss` None fits the tails; `fixed` keeps the loss's own width.
    """
    sizes = inflate(residuals, variances)
    scale = max(float(np.sqrt(min(robust_scale(residuals), 1e150) ** 2 + np.mean(variances))), NOISE_FLOOR)
    if loss is None and len(sizes) < _FEWEST_FOR_TAILS:
        return Noise(StudentT(scale, nu=20, contamination=0.01), scale, scale)
    if loss is None:
        loss = _fit_tails(np.abs(sizes) / scale, scale)
    elif not fixed:
        loss = loss.at_scale(scale)
    if loss.robust:
        sizes = np.clip(sizes, -_FAR * scale, _FAR * scale)
    return Noise(loss, max(_deviation(loss, sizes), NOISE_FLOOR), scale)


def fitted_scale(residuals: Array, share: float, depth: float = 0.5) -> float:
    """The noise's robust standard deviation, from a fit whose unknowns are that share of the values.

    A robust fit can pass through that share of them, so this is taken from the quantile `depth` of the rest.
    """
    sizes, level = np.abs(thin(residuals)), share + (1 - share) * depth
    place = min(int(level * len(sizes)), len(sizes) - 1)
    return float(np.partition(sizes, place)[place] / (scipy.special.ndtri((1 + level) / 2) * np.sqrt(1 - share)))


def inflate(residuals: Array, variances: Array | float) -> Array:
    """Each residual's root mean square under the posterior, with its sign."""
    return np.copysign(np.sqrt(np.square(np.minimum(np.abs(residuals), 1e150)) + variances), residuals)


def _deviation(loss: Loss, residuals: Array) -> float:
    """√(E[ψ²] / E[ψ′]) for the loss's slope ψ: with it the posterior is as wide as the estimate varies."""
    slopes, step = loss.slope(residuals), 0.1
    weight = float(np.mean(loss.weight(residuals)))
    curvature = (float(np.mean(loss.weight(residuals * (1 + step)))) * (1 + step) - weight) / step
    # Under a narrow loss few residuals lie where it curves, and the weights are the better guide.
    return root_mean_square(slopes) / np.sqrt(max(curvature, weight / 2, 1e-12))


def _fit_tails(sizes: Array, scale: float) -> Loss:
    squares, counts = tails.bin_squares(np.square(np.minimum(sizes, 1e6)))
    fits = [(tails.fit_mixture(squares, counts, nu, 12), nu) for nu in tails.DEGREES]
    # A heavier tail has to earn its place.
    (_, variance, contamination, reach), nu = max(fits, key=lambda fit: fit[0][0] + np.log(min(fit[1], 50)) / 2)
    return StudentT(scale * float(np.sqrt(variance)), float(nu), contamination, reach)

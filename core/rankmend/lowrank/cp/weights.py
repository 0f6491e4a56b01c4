"""The weight of each value in a CP fit: iteratively reweighted least squares, on residuals over their local scales."""

import numpy as np

from rankmend.common.arrays import Array, thin
from rankmend.data.cube import Cube
from rankmend.losses import Loss, StudentT
from rankmend.lowrank.cp.local_scale import LEAST_SCALE, local_scales

# Nearly least squares, up to about four scales. Heavier tails would take the peaks of counts for errors.
_DEFAULT_LOSS = StudentT(1, nu=30, contamination=0.02, reach=10)
# A value's precision falls by this power of its local scale. The square would let the fit ignore what it has missed.
_POWER = 0.8
# The loss's weights are looked up by the logarithm of 1 + the score, in these steps.
_STEPS, _STEP = 2048, 0.018


class Weighting:
    """Arrays follow the problem's values, and sizes are in the cube's standard units."""

    def __init__(self, cube: Cube, loss: Loss | None, has_width: bool, held: Array) -> None:
        self.cube, self.loss, self.has_width = cube, loss or _DEFAULT_LOSS, has_width
        roots = cube.problem.root_weights
        self.roots = np.float32(1) if roots is None else roots.astype(np.float32)
        self.used = np.ones(cube.problem.count, bool)
        self.used[held] = False
        standard = self.loss.with_width(1.0) if has_width else self.loss.at_scale(1.0)
        self._table = standard.weight(np.expm1(_STEP * np.arange(_STEPS))).astype(np.float32)

    def rescale(self, residuals: Array) -> None:
        cube = self.cube
        fitted = cube.standard - cube.scattered(residuals)
        scales, self.scale = local_scales(
            cube.scattered(np.where(self.used, residuals * self.roots, np.nan)), fitted, cube.resolution
        )
        scales, self._sample = scales.ravel()[cube.cells], thin(np.flatnonzero(self.used))
        self._precisions = (self.scale / scales) ** np.float32(_POWER) * self.roots**2 * self.used
        self._widths = (cube.at_values(self.loss.width / cube.units) if self.has_width else scales) / self.roots

    def weights(self, residuals: Array, variance: float) -> tuple[Array, float]:
        """The values' precisions, and the noise's variance. `variance` is that of the fitted values."""
        steps = np.minimum(np.log1p(np.abs(residuals) / self._widths) / _STEP + 0.5, _STEPS - 1)
        shares = self._table[steps.astype(np.int16)]
        weights, sample = shares * self._precisions, self._sample
        # The square of the loss's slope, which no gross error can swell.
        squares = weights[sample] @ (shares[sample] * residuals[sample].astype(float) ** 2 + variance)
        noise = max(float(squares / (shares[sample].sum() + 1e-30)), LEAST_SCALE**2)
        return weights / np.float32(noise), noise

    def fitted_loss(self, scale: float) -> Loss:
        return self.loss if self.has_width else self.loss.at_scale(scale)

"""Losses under which a far residual loses its pull altogether. They are not convex and need a good start."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array
from rankmend.losses.base import Loss


def relative_squares(residuals: Array, width: float) -> Array:
    """(residuals / width)², capped short of overflow."""
    return np.square(np.minimum(np.abs(residuals), 1e100 * width) / width)


@dataclass(frozen=True)
class Correntropy(Loss):
    """σ² (1 − exp(−r² / 2σ²)), with the kernel width σ."""

    name = "correntropy"
    summary = "Welsch's loss: ignores residuals past about three widths."
    tuning = 2.11
    convex = False

    def value(self, residuals: Array) -> Array:
        return -(self.width**2) * np.expm1(-relative_squares(residuals, self.width) / 2)

    def weight(self, residuals: Array) -> Array:
        return np.exp(-np.minimum(relative_squares(residuals, self.width) / 2, 600))


@dataclass(frozen=True)
class StudentT(Loss):
    """The negative log density of Student's t with `nu` degrees of freedom and scale `width`.

    A share `contamination` of the values may instead be gross errors, from a Cauchy law `reach` widths wide.
    """

    nu: float = 4.0
    contamination: float = 0.0
    reach: float = 20.0

    name = "student-t"
    summary = "The likelihood of Student's t noise with nu degrees of freedom, and optionally of gross errors."
    convex = False

    def _log_densities(self, squares: Array) -> tuple[Array, Array]:
        """Of the noise and of the gross errors, each times its share."""
        peak = math.lgamma((self.nu + 1) / 2) - math.lgamma(self.nu / 2) - math.log(self.nu * math.pi) / 2
        noise = math.log1p(-self.contamination) + peak - (self.nu + 1) / 2 * np.log1p(squares / self.nu)
        return noise, math.log(self.contamination / (math.pi * self.reach)) - np.log1p(squares / self.reach**2)

    def _precision(self, squares: Array) -> Array:
        """The likelihood's own weight, for a width of 1."""
        precision = (self.nu + 1) / (self.nu + squares)
        if not self.contamination:
            return precision
        noise, gross = self._log_densities(squares)
        share = 1 / (1 + np.exp(np.minimum(gross - noise, 600)))
        return share * precision + (1 - share) * 2 / (self.reach**2 + squares)

    @cached_property
    def _peak_precision(self) -> float:
        return float(self._precision(np.zeros(1))[0])

    def value(self, residuals: Array) -> Array:
        squares = relative_squares(residuals, self.width)
        if self.contamination:
            surprise = np.logaddexp(*self._log_densities(np.zeros(1))) - np.logaddexp(*self._log_densities(squares))
        else:
            surprise = (self.nu + 1) / 2 * np.log1p(squares / self.nu)
        return self.width**2 * surprise / self._peak_precision

    def weight(self, residuals: Array) -> Array:
        return self._precision(relative_squares(residuals, self.width)) / self._peak_precision

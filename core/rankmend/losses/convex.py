"""The convex losses."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.losses.base import Loss


@dataclass(frozen=True)
class Squared(Loss):
    name = "l2"
    summary = "Least squares: best for normal noise, ruined by outliers."
    robust = False

    def value(self, residuals: Array) -> Array:
        return residuals**2 / 2

    def weight(self, residuals: Array) -> Array:
        return np.ones_like(residuals)


@dataclass(frozen=True)
class Huber(Loss):
    name = "huber"
    summary = "Squared within the width and absolute beyond it."
    tuning = 1.345

    def value(self, residuals: Array) -> Array:
        sizes = np.abs(residuals)
        inner = np.minimum(sizes, self.width)
        return inner * (sizes - inner / 2)

    def weight(self, residuals: Array) -> Array:
        return self.width / np.maximum(np.abs(residuals), self.width)


@dataclass(frozen=True)
class Absolute(Huber):
    """Nesterov's smoothing of |r| is Huber's function over its width, so this is `width` times that smoothing."""

    name = "l1"
    summary = "Absolute error, smoothed within the width: fits the median."
    tuning = 0.2
    smooth = False


@dataclass(frozen=True)
class Quantile(Absolute):
    """The check loss |r|/2 + (τ − 1/2) r with |r| smoothed, times twice the width."""

    tau: float = 0.5

    name = "quantile"
    summary = "The check loss, smoothed within the width: fits the quantile tau."
    symmetric = False

    @property
    def tilt(self) -> float:
        return (2 * self.tau - 1) * self.width

    def value(self, residuals: Array) -> Array:
        return super().value(residuals) + self.tilt * residuals


@dataclass(frozen=True)
class RoughQuantile(Quantile):
    """The check loss with √(r² + η) for |r|, where η is the width squared: the smoothing of RsQMF."""

    def value(self, residuals: Array) -> Array:
        root = np.hypot(residuals, self.width)
        return self.width * residuals * (residuals / (root + self.width)) + self.tilt * residuals

    def weight(self, residuals: Array) -> Array:
        return self.width / np.hypot(residuals, self.width)


@dataclass(frozen=True)
class Expectile(Loss):
    tau: float = 0.5

    name = "expectile"
    summary = "Asymmetric least squares: fits the expectile tau."
    robust = False
    symmetric = False

    def value(self, residuals: Array) -> Array:
        return self.weight(residuals) * residuals**2 / 2

    def weight(self, residuals: Array) -> Array:
        return np.where(residuals > 0, self.tau, 1 - self.tau) / max(self.tau, 1 - self.tau)


@dataclass(frozen=True)
class LogCosh(Loss):
    name = "logcosh"
    summary = "log cosh: like Huber's loss, with no corner."
    tuning = 1.205

    def value(self, residuals: Array) -> Array:
        sizes = np.abs(residuals) / self.width
        # The first form keeps its digits near zero, and cosh overflows far from it.
        near = np.log1p(2 * np.sinh(np.minimum(sizes, 20) / 2) ** 2)
        return self.width**2 * np.where(sizes < 20, near, sizes - np.log(2))

    def weight(self, residuals: Array) -> Array:
        sizes = np.maximum(np.abs(residuals) / self.width, 1e-9)
        return np.tanh(sizes) / sizes

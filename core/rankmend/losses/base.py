"""What every loss offers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from rankmend.common.arrays import Array


@dataclass(frozen=True)
class Loss(ABC):
    """A penalty on residuals, observed minus fitted.

    Every loss has unit curvature at zero, so one step size or ridge means the same under all of them.
    For the non-smooth losses, `width` is the smoothing radius.
    """

    width: float = 1.0

    name: ClassVar[str]
    summary: ClassVar[str]
    # The default width, in standard deviations of the noise. For smooth robust losses it keeps 95% of
    # least squares' efficiency on normal noise.
    tuning: ClassVar[float] = 1.0
    convex: ClassVar[bool] = True
    # Whether one residual's pull on the fit is bounded.
    robust: ClassVar[bool] = True
    smooth: ClassVar[bool] = True
    symmetric: ClassVar[bool] = True

    @abstractmethod
    def value(self, residuals: Array) -> Array: ...

    @abstractmethod
    def weight(self, residuals: Array) -> Array:
        """The curvature of the parabola that reweighted least squares puts in the loss's place."""

    @property
    def tilt(self) -> float:
        """The slope at zero."""
        return 0.0

    def slope(self, residuals: Array) -> Array:
        return self.weight(residuals) * residuals + self.tilt

    def with_width(self, width: float) -> Self:
        return replace(self, width=width)

    def at_scale(self, scale: float) -> Self:
        """This loss with its default width for noise of the given standard deviation."""
        return self.with_width(self.tuning * scale)

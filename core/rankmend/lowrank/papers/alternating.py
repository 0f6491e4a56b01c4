"""One factor's subproblem in the first two papers: Eq. (7) of the M-estimation paper, and (4.8) of NsQMF.

M(b − A(U Vᵀ)) + λ ‖UᵀU − VᵀV‖²
"""

from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from rankmend.common.arrays import Array
from rankmend.losses import Loss
from rankmend.lowrank.descent import Descent
from rankmend.spec import Count, Positive, Strict

_POWER_ITERATIONS = 5
_HALVINGS = 20


class Options(Strict):
    momentum: Annotated[float, Field(ge=0, lt=1)] = 0.9
    """γ."""
    balance: Annotated[float, Field(ge=0, le=1e3)] = 1 / 16
    """λ, the weight of the penalty that keeps the two factors equally large."""
    step_size: Positive = 1.0
    """The learning rate, as a multiple of 1/L. Where it would raise the objective, it is halved."""
    inner_iterations: Count = 20
    """The most momentum steps on one factor before the other's turn."""
    start_iterations: Count | None = None
    """Iterations of the SVP start; by default 3 log(√r κ) + 5."""


class Subproblem:
    """The objective as a function of one factor, with the other fixed."""

    def __init__(
        self, descent: Descent, side: int, own: Array, other: Array, choose_loss: Callable[[Array], Loss]
    ) -> None:
        self.descent, self.own, self.linear, self.gram = (
            descent,
            own,
            descent.standard.restrict(side, other),
            other.T @ other,
        )
        self.residuals = descent.standard.targets - self.linear.forward(own)
        self.loss = choose_loss(self.residuals)
        self.weights = self.loss.weight(self.residuals)
        # λ = 1/16 is meant for a loss of unit curvature.
        self.balance = descent.options.balance * float(self.weights.mean())

    def objective(self, point: Array, residuals: Array | None = None) -> float:
        residuals = self.descent.standard.targets - self.linear.forward(point) if residuals is None else residuals
        imbalance = point.T @ point - self.gram
        penalty = self.balance * np.vdot(imbalance, imbalance) + self.descent.ridge / 2 * np.trace(self.gram)
        return float(self.loss.value(residuals).sum() + penalty + self.descent.penalty(point))

    def gradient(self, point: Array) -> Array:
        slopes = self.loss.slope(self.descent.standard.targets - self.linear.forward(point))
        penalty = 4 * self.balance * point @ (point.T @ point - self.gram) + self.descent.ridge * point
        return penalty - self.linear.adjoint(slopes)

    def smoothness(self) -> float:
        """L, by power iteration on the reweighted curvature, plus a bound on the penalties'."""
        probe, largest = self.descent.generator.standard_normal(self.own.shape), 1.0
        for _ in range(_POWER_ITERATIONS):
            probe = self.linear.adjoint(self.weights * self.linear.forward(probe / max(largest, 1e-300)))
            largest = float(np.linalg.norm(probe))
        gram = self.own.T @ self.own
        bend = 8 * np.linalg.norm(gram, 2) + 4 * np.linalg.norm(gram - self.gram, 2)
        return max(1.25 * largest + self.balance * float(bend) + self.descent.ridge, 1e-300)

    def minimise(self, inner: Callable[["Subproblem", float], Array], step_size: float) -> tuple[Array, float]:
        """Run `inner` with a learning rate, halving that until the objective does not rise. So no run diverges."""
        before, rate = self.objective(self.own, self.residuals), step_size / self.smoothness()
        for _ in range(_HALVINGS):
            with np.errstate(all="ignore"):
                point = inner(self, rate)
                after = self.objective(point)
            if after <= before + 1e-13 * abs(before):
                return point, after
            rate /= 2
        return self.own, before

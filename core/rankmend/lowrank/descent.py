"""The state of a named algorithm on its way down: its rescaled problem, its current factors, and when to stop."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Completion, Problem, Separable
from rankmend.estimates import algebra
from rankmend.estimates.factors import Factors
from rankmend.losses import Loss
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.monitor import FINE_CHANGE, FINE_NOISE
from rankmend.lowrank.noise import NOISE_FLOOR, fitted_scale
from rankmend.lowrank.stall import Objective, has_stalled
from rankmend.lowrank.standard_problem import StandardProblem

# By default a run stops when an iteration moves the fit by less than this share of its statistical error.
_SETTLED = 0.003
_RISE, _DAMPING = 1.25, 0.7
# A loss narrowed to this share of its width stands for the loss with no smoothing.
_SHARP = 1e-9


class Descent:
    """Everything here is in the units of `standard`."""

    def __init__(self, problem: Problem, plan: FitPlan) -> None:
        assert plan.rank is not None and plan.loss is not None and plan.ridge is not None
        self.plan, self.rank, self.options, self.monitor = plan, plan.rank, plan.options, plan.monitor
        self.standard, self.generator = StandardProblem(problem, plan.loss.robust), plan.generator()
        self.monitor.unit = self.standard.unit
        self.ridge = self.standard.standard_ridge(plan.ridge)
        self.loss = self.standard.standard_loss(plan.loss)
        self.share = min(problem.unknowns(self.rank) / problem.count, 0.9)
        self.scale, self.objective = 1.0, np.inf
        self.moving, self._ceiling, self._near = 0.0, 1.0, np.zeros(1)
        self.floor_may_rise = True
        # The most that a fitted value is taken to be moving before any move has been seen.
        self.first_move = np.inf
        # False if the algorithm minimises the loss without its smoothing.
        self.smoothed = True
        self.choices: dict[str, Any] = {}
        self.left, self.right = (np.zeros((lines, self.rank)) for lines in problem.shape)
        self.warm = plan.start is not None and plan.start.rank >= self.rank
        if plan.start is not None and self.warm:
            start = self.standard.reduce(plan.start)
            left, values, right = algebra.principal_axes(start.left, start.right)
            self.warm = len(values) >= self.rank and bool(values[self.rank - 1] > 0)
            if self.warm:
                self.left, self.right = algebra.balanced(
                    left[:, : self.rank], values[: self.rank], right[:, : self.rank]
                )

    def residuals(self) -> Array:
        return self.standard.targets - self.standard.measure(self.left, self.right)

    def follow(self, residuals: Array) -> Loss:
        """Measure the noise, and give the loss the width that suits it unless the user fixed one."""
        self.measure_noise(residuals)
        if not self.plan.fixed_width:
            self.loss = self.loss.at_scale(self.scale)
        return self.loss

    def measure_noise(self, residuals: Array) -> None:
        """In a table some lines lag behind the rest. A loss that narrowed to suit the rest would strand them as
        outliers, so the scale stays above the largest move that any fitted value is still making. But a wider loss
        itself moves the fit, so each rise lowers how far the next may go, or the two could chase each other for ever.
        """
        if isinstance(self.standard.problem, Completion | Separable):
            near = np.clip(residuals, -5, 5)
            move = min(float(np.abs(near - self._near).max()), self._ceiling, self.first_move)
            self.first_move = np.inf
            if not self.floor_may_rise:
                self._ceiling = move
            elif move > _RISE * self.scale:
                self._ceiling *= _DAMPING
            self.moving, self._near = min(move, self._ceiling), near
        self.scale = max(fitted_scale(residuals, self.share), self.moving, NOISE_FLOOR)

    def penalty(self, *factors: Array) -> float:
        return self.ridge / 2 * sum(float(np.vdot(factor, factor)) for factor in factors)

    def record(self, phase: str, left: Array, right: Array, objective: float) -> bool:
        """Take new factors and the summed objective at them. Returns whether the run has converged."""
        change = algebra.relative_change((self.left, self.right), (left, right))
        self.left, self.right, self.objective, count = left, right, objective, self.standard.count
        self.monitor.record(phase, objective / count, change, self.scale, lambda: self.fit().factors)
        signal = max(algebra.product_norm(left, right) / np.sqrt(count), 1e-3)
        if self.scale < FINE_NOISE * signal or change < FINE_CHANGE:
            self.standard.set_rough(False)
        return self.monitor.converged(_SETTLED * np.sqrt(self.share) * min(self.scale / signal, 0.1))

    def has_stalled(self) -> bool:
        sharpness, residuals = 1 if self.smoothed else _SHARP, self.residuals()
        objective = Objective(self.standard, self.loss.with_width(sharpness * self.loss.width), sharpness * self.ridge)
        scale = fitted_scale(residuals, self.share)
        # Evening out the factors lowers a ridge's penalty, but is no change in the fit.
        left, right = algebra.balanced(*algebra.principal_axes(self.left, self.right))
        return has_stalled(objective, left, right, residuals, scale, self.monitor.tolerance)

    def fit(self) -> Fit:
        factors = self.standard.restore(Factors.plain(self.left, self.right))
        return Fit(
            factors, self.standard.restore_loss(self.loss), self.scale * self.standard.unit, choices=self.choices
        )


Algorithm = Callable[[Descent], None]


def execute(algorithm: Algorithm, problem: Problem, plan: FitPlan) -> Fit:
    descent = Descent(problem, plan)
    algorithm(descent)
    plan.monitor.confirm(descent.has_stalled)
    fit = descent.fit()
    if isinstance(problem, Completion):
        # A line with no values gets the average factors, as a fallback for `predict`.
        for part, counts in zip((fit.factors.left, fit.factors.right), problem.counts, strict=True):
            part[counts == 0] = part[counts > 0].mean(axis=0)
    return fit

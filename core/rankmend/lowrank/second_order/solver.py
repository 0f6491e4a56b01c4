"""For few samples, bad conditioning and banded gaps: variable projection with damped Gauss-Newton steps.

A ridge that shrinks geometrically leads the first start down from a smooth problem to the real one. It spares large
components, as a log-determinant does: a plain ridge is the nuclear norm, which needs more samples than the rank does.
Banded gaps leave local minima even so, and random restarts follow until the best objective has been reached twice.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from rankmend.common.arrays import Array, root_mean_square
from rankmend.data.problems import Completion
from rankmend.estimates import algebra
from rankmend.losses import Huber, Loss
from rankmend.lowrank.descent import Descent
from rankmend.lowrank.noise import NOISE_FLOOR, fitted_scale
from rankmend.lowrank.second_order.variable_projection import Projection, Weighted
from rankmend.spec import Strict

_STEPS_A_START = 150
_EXACT = 1e-9


class Options(Strict):
    ridge_decay: Annotated[float, Field(gt=0, lt=1)] = 0.8
    """The factor by which the extra ridge shrinks at each step."""
    restarts: Annotated[int, Field(ge=0, le=1000)] | None = None
    """The most random restarts. By default up to 20, and fewer the larger the problem."""


def second_order(descent: Descent) -> None:
    search = _Search(descent)
    restarts = descent.options.restarts
    if restarts is None:
        restarts = min(int(3e7 / (descent.standard.count * descent.rank**2)), 20)
    guide = algebra.leading_singular_triplets(search.clipped(), search.problem.shape, descent.rank, descent.generator)
    first = search.oriented(descent.left, descent.right)[1] if descent.warm else guide[2] * np.sqrt(guide[1])
    with descent.monitor.preliminary(0.5):
        best = search.descend(
            "second-order continuation", first, 0 if descent.warm else 0.3 * guide[1][0], _STEPS_A_START
        )
    with descent.monitor.preliminary(0.8):
        confirmed = 0
        for _ in range(restarts):
            if root_mean_square(best.residuals) < _EXACT or confirmed >= 2 or search.is_spent():
                break
            start = descent.generator.standard_normal(first.shape) * np.sqrt(guide[1][0] / len(first))
            other = search.descend("second-order restart", start, 0.05 * guide[1][0], _STEPS_A_START)
            ours, theirs = search.compare(best, other)
            if theirs < (1 - 1e-4) * ours:
                best, confirmed = other, 1
            elif theirs < (1 + 1e-4) * ours:
                confirmed += 1
    descent.left, descent.right = search.oriented(best.left, best.right)
    descent.follow(search.weighted_residuals(best))
    search.descend("second-order", best.right, 0, np.inf)


class _Search:
    """Works with the longer side as rows, since that is the side which is eliminated."""

    def __init__(self, descent: Descent) -> None:
        problem = descent.standard.problem
        assert isinstance(problem, Completion)
        self.descent, self.flipped = descent, problem.shape[0] < problem.shape[1]
        # A cell's weight and the operator's gain together, so that `targets` are the cells of the run's own matrix.
        roots = problem.weigh(np.ones(problem.count)) / descent.standard.root_gain
        lines = replace(problem.by_row, values=descent.standard.targets / roots, root_weights=roots)
        self.problem = Completion(lines.flipped() if self.flipped else lines)
        self.products = 0

    def is_spent(self) -> bool:
        return self.descent.monitor.exhausted() or self.products >= self.descent.plan.most_products

    def oriented(self, left: Array, right: Array) -> tuple[Array, Array]:
        return (right, left) if self.flipped else (left, right)

    def clipped(self) -> algebra.Matrix:
        return self.problem.adjoint(np.clip(self.problem.targets, -5, 5))

    def weighted_residuals(self, point: Projection) -> Array:
        return self.problem.targets - self.problem.measure(point.left, point.right)

    def compare(self, *points: Projection) -> list[float]:
        """Their objectives under one loss, whose width suits the best of them."""
        residuals = [self.weighted_residuals(point) for point in points]
        scale = min(fitted_scale(each, self.descent.share) for each in residuals)
        loss = (
            self.descent.loss if self.descent.plan.fixed_width else self.descent.loss.at_scale(max(scale, NOISE_FLOOR))
        )
        penalties = [self.descent.penalty(point.left, point.right) for point in points]
        return [float(loss.value(each).sum()) + penalty for each, penalty in zip(residuals, penalties, strict=True)]

    def _weigh(self, residuals: Array, extra: float, values: Array) -> tuple[Weighted, Loss]:
        descent, roots = self.descent, self.problem.by_row.root_weights
        loss = descent.follow(residuals)
        if extra > 1e-3 * descent.scale * np.sqrt(max(self.problem.shape)) and not loss.convex:
            loss = Huber().at_scale(descent.scale)
        weights = np.maximum(loss.weight(residuals), 1e-12)
        targets = self.problem.values + loss.tilt / weights / roots
        return Weighted(
            self.problem, targets, weights * roots**2, descent.ridge + extra * np.minimum(extra / values, 1)
        ), loss

    def descend(self, phase: str, right: Array, extra: float, most: float) -> Projection:
        """Levenberg-Marquardt steps from `right`, while the `extra` ridge shrinks away."""
        descent, damping, steps = self.descent, 1e-2, 0
        residuals = (
            self.problem.targets
            if extra
            else self.problem.targets - self.problem.measure(*self.oriented(descent.left, descent.right))
        )
        point = Projection(self._weigh(residuals, extra, np.sum(right**2, axis=0) + 1e-30)[0], right)
        while steps < most and not self.is_spent():
            _, values, right = algebra.principal_axes(point.left, point.right)
            # A component that the ridge has flattened would stay at zero, which is a saddle point, so keep it alive.
            values = np.maximum(values, max(extra / 2, 1e-12 * values[0], 1e-30))
            weighted, loss = self._weigh(self.weighted_residuals(point), extra, values)
            point = start = Projection(weighted, right * np.sqrt(values))
            metric = np.diag(values) * float(weighted.weights.sum() / np.prod(self.problem.shape))
            point, damping, gain = _improve(point, metric, damping)
            steps, self.products = steps + 1, self.products + start.products
            objective = float(loss.value(self.weighted_residuals(point)).sum()) + descent.penalty(
                point.left, point.right
            )
            done = descent.record(phase, *self.oriented(point.left, point.right), objective)
            if not extra and (done or (most < np.inf and gain < 1e-7)):
                break
            # Once the ridge is far below the noise it has done its work.
            faint = extra**2 < 1e-5 * descent.scale * values[-1] or extra < 1e-13 * values[0]
            extra = 0 if faint else extra * (descent.options.ridge_decay if extra > 0.01 * values[-1] else 0.2)
        return point


def _improve(point: Projection, metric: Array, damping: float) -> tuple[Projection, float, float]:
    """One accepted step, the damping for the next, and the share by which the objective fell."""
    for _ in range(12):
        try:
            step, predicted = point.step(damping, metric)
            trial = Projection(point.weighted, point.right + step)
        except np.linalg.LinAlgError:
            damping *= 10
            continue
        if (fall := point.objective - trial.objective) >= 0:
            return trial, max(damping / (5 if fall > predicted / 2 else 1), 1e-12), fall / max(point.objective, 1e-300)
        if predicted < 1e-15 * point.objective:
            break
        damping *= 8
    return point, min(damping, 1.0), 0.0

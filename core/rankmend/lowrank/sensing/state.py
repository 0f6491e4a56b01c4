"""A sensing fit in progress: its factors, their measurements, and the noise that their residuals show."""

from dataclasses import replace

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, median, root_mean_square
from rankmend.data.problems import Problem
from rankmend.estimates import algebra
from rankmend.estimates.factors import Factors
from rankmend.losses import Huber
from rankmend.lowrank.fit import Fit, FitPlan, supported_rank
from rankmend.lowrank.monitor import FINE_CHANGE, FINE_NOISE
from rankmend.lowrank.noise import NOISE_FLOOR, Noise, estimate_noise, fitted_scale, inflate
from rankmend.lowrank.sensing.inliers import find_inliers, unknown_share
from rankmend.lowrank.stall import Objective, has_stalled
from rankmend.lowrank.standard_problem import StandardProblem

# An intercept is fitted only with this many more values than the matrix has unknowns.
_SPARE_FOR_INTERCEPT = 10
# The warm-up's Huber width in noise scales. A wider loss lets a fit with this many unknowns bend to the outliers.
_WARM_WIDTH = 0.4
# The automatic ridge, as a share of the square of the largest singular value that noise alone gives.
_SHRINKAGE = 0.3
# A fit of nothing is taken to be this large beside the values, since changes are measured against it.
_LEAST_SIGNAL = 1e-3
# Rounded sensing matrices serve until their error is this share of the noise.
_MOST_ROUNDING = 0.05


class State:
    """Everything here is in the units of `standard`.

    With offsets, `left` ends in the columns (offset, 1) and `right` in (1, offset), and the ones stay fixed.
    """

    def __init__(self, problem: Problem, plan: FitPlan) -> None:
        self.plan, self.generator, (m, n) = plan, plan.generator(), problem.shape
        self.ceiling = plan.rank or min(supported_rank((m, n), problem.count), limits.largest_rank((m, n)))
        self.ceiling = self.ceiling if plan.rank else min(self.ceiling, plan.most_rank or self.ceiling)
        spare = problem.count - problem.unknowns(plan.rank or 1)
        self.has_intercept = problem.may_have_intercept and spare > _SPARE_FOR_INTERCEPT
        self.standard = StandardProblem(problem, plan.loss is None or plan.loss.robust, centred=self.has_intercept)
        plan.monitor.unit = self.standard.unit
        self.loss = self.standard.standard_loss(plan.loss) if plan.loss and plan.fixed_width else plan.loss
        self.ridge = self.standard.standard_ridge(plan.ridge or 0)
        # Held-out values stay in the passes, with no weight, so that letting them in later costs nothing.
        self.seen = np.ones(problem.count, bool)
        self.seen[plan.held] = False
        self.ones = problem.weigh(np.ones(problem.count))
        self.draws = self.generator.standard_normal(problem.count)
        start = Factors.plain(np.zeros((m, 0)), np.zeros((n, 0)))
        if plan.start is not None:
            start = self.standard.reduce(plan.start.truncated(min(plan.start.rank, self.ceiling)))
        self.rank = start.rank
        self.left, self.right = start.stacked() if plan.offsets else (start.left, start.right)
        self.measured = self.standard.measure(self.left, self.right) if plan.start else np.zeros(problem.count)
        self.intercept = median(self.standard.targets - self.measured) if self.has_intercept else 0.0
        # The warm-up has a convex loss and no automatic ridge.
        self.warming = True
        # Whether the outliers may be the majority, so that the median residual cannot be trusted.
        self.crowded = False
        # The error of the fitted measurements, and what the weights add to each squared residual for it.
        self.error = self.variance = 0.0
        # The last direction, its preconditioned gradient, and that gradient's energy.
        self.memory: tuple[Array, Array, float] | None = None
        # How far `measured` may be from the truth, through terms that steps have left out.
        self.drift = 0.0
        self.estimate_noise()

    @property
    def signal(self) -> float:
        return max(root_mean_square(self.measured), _LEAST_SIGNAL)

    @property
    def unknowns(self) -> int:
        return self.standard.unknowns(self.left.shape[1])

    @property
    def noise_edge(self) -> float:
        """The largest singular value that a fit to the noise alone would have."""
        return float(self.noise.deviation * np.sqrt(self.standard.shape).sum())

    @property
    def shrinkage(self) -> float:
        """λ of the automatic ridge λ Σ log σ_k, under which a component no larger than the noise's own dies."""
        return 0.0 if self.plan.ridge is not None or self.warming else _SHRINKAGE * self.noise_edge**2

    def residuals(self) -> Array:
        return self.standard.targets - self.measured - self.intercept * self.ones

    def weights(self, residuals: Array) -> Array:
        return self.noise.loss.weight(inflate(residuals, self.variance)) * self.seen

    def slopes(self, residuals: Array, weights: Array) -> Array:
        return weights * residuals + self.noise.loss.tilt * self.seen

    def estimate_noise(self) -> None:
        residuals, draws = self.residuals()[self.seen], self.draws[self.seen]
        if self.crowded:
            inliers = find_inliers(residuals, self.unknowns)
            residuals, draws = residuals[inliers], draws[inliers]
        share = unknown_share(self.unknowns, len(residuals))
        scale = fitted_scale(residuals, share)
        self.error = np.sqrt(share) * scale
        convex = self.loss is not None and self.loss.convex
        self.variance = 0.0 if convex or self.warming else self.error**2
        if self.warming and not convex:
            loss = Huber(max(_WARM_WIDTH * scale, NOISE_FLOOR))
            self.noise: Noise = estimate_noise(residuals, self.error**2, loss, True)
        elif self.loss is None:
            # A sample of the noise under the posterior. Unlike the residuals it has the shape of the noise itself.
            self.noise = estimate_noise(residuals + self.error * draws, 0.0, None, False)
        else:
            self.noise = estimate_noise(residuals, self.error**2, self.loss, self.plan.fixed_width)

    def set_warming(self, warming: bool) -> None:
        self.warming, self.memory = warming, None
        self.estimate_noise()

    def record(self, phase: str, movement: float) -> None:
        """Enter a step in the trace, and leave float32 once the noise or the step nears its precision."""
        noise, signal = self.noise, self.signal
        objective = float(np.mean(noise.loss.value(self.residuals()[self.seen])))
        self.plan.monitor.record(phase, objective, movement / signal, noise.scale, lambda: self.fit().factors)
        fine = min(noise.deviation / FINE_NOISE, movement / FINE_CHANGE) < signal
        if rounding := self.standard.problem.rounding / self.standard.root_gain:
            fine |= rounding * algebra.product_norm(self.left, self.right) > _MOST_ROUNDING * noise.scale
        if fine and self.standard.set_rough(False):
            self.measured = self.standard.measure(self.left, self.right)

    def fix_intercept_at_zero(self) -> None:
        self.has_intercept, self.intercept = False, -self.standard.centre / self.standard.unit

    def axes(self) -> tuple[Array, Array, Array]:
        """The SVD of the matrix without its offsets."""
        return algebra.principal_axes(self.left[:, : self.rank], self.right[:, : self.rank])

    def has_stalled(self) -> bool:
        left, values, right = self.axes()
        ridge = self.ridge + self.shrinkage / np.maximum(values, NOISE_FLOOR)
        objective, tolerance = Objective(self.standard, self.noise.loss, ridge), self.plan.monitor.tolerance
        factors = algebra.balanced(left, values, right)
        return has_stalled(objective, *factors, self.residuals(), self.noise.scale, tolerance)

    def fit(self) -> Fit:
        rank, standard = self.rank, self.standard
        factors = Factors.plain(*algebra.balanced(*self.axes()))
        if self.plan.offsets:
            factors = replace(factors, row_offsets=self.left[:, rank], col_offsets=self.right[:, rank + 1])
        intercept = (self.intercept * standard.unit + standard.centre) * self.has_intercept
        return Fit(
            standard.restore(factors),
            standard.restore_loss(self.noise.loss),
            self.noise.scale * standard.unit,
            intercept=intercept,
            choices={"intercept": intercept if self.has_intercept else None},
        )

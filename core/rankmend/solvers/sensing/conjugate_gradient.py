"""The default sensing solver: preconditioned nonlinear conjugate gradients on the factors.

Reading the sensing matrices is the whole cost, so an iteration reads them twice: once for the gradient, and once
for the two matrices that give the residuals at every point of the search line.
"""

from dataclasses import replace

import numpy as np

from rankmend import limits
from rankmend.arrays import Array, median, root_mean_square
from rankmend.losses import Huber
from rankmend.model import algebra
from rankmend.model.factors import Factors
from rankmend.problems import Problem
from rankmend.solvers.fit import Fit, FitPlan, supported_rank
from rankmend.solvers.monitor import FINE_CHANGE, FINE_NOISE
from rankmend.solvers.noise import NOISE_FLOOR, Noise, estimate_noise, fitted_scale, inflate
from rankmend.solvers.standard_problem import StandardProblem

# A step that moves the measurements by less than this share of the fit's own error has nothing left to find.
_SETTLED = 0.05
# A new direction must exceed the largest that sign-flipped residuals give by this factor.
_MARGIN = 1.04


def solve(problem: Problem, plan: FitPlan) -> Fit:
    search = _Search(problem, plan)
    blind = None
    if len(plan.held):
        with plan.monitor.preliminary(0.75):
            search.run("holdout", 3 * _SETTLED if plan.rank else _SETTLED)
        blind = search.fit()
        search.reveal()
    search.run("final", _SETTLED)
    return replace(search.fit(), blind=blind)


class _Search:
    """With offsets, `left` ends in the columns (offset, 1) and `right` in (1, offset), and the ones stay fixed."""

    def __init__(self, problem: Problem, plan: FitPlan) -> None:
        self.plan, self.generator, (m, n) = plan, plan.generator(), problem.shape
        self.ceiling = plan.rank or min(supported_rank((m, n), problem.count), limits.largest_rank((m, n)))
        self.has_intercept = problem.count > problem.unknowns(plan.rank or 1) + 10
        self.standard = StandardProblem(problem, plan.loss is None or plan.loss.robust, centred=self.has_intercept)
        plan.monitor.unit = self.standard.unit
        self.loss = self.standard.standard_loss(plan.loss) if plan.loss and plan.fixed_width else plan.loss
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
        self.age, self.warming, self.shrinking = 0, True, False
        # The error of the fitted measurements, and what the weights add to each squared residual for it.
        self.error = self.variance = 0.0
        self.searched_noise = np.inf
        self.memory: tuple[Array, Array, float] | None = None
        self.noise: Noise = self._estimate_noise()
        self._prune()
        if self.rank < (plan.rank or 1):
            self._grow(at_least=(plan.rank or 1) - self.rank)

    def run(self, phase: str, settled: float) -> None:
        monitor = self.plan.monitor
        while not monitor.exhausted():
            before = self.noise.scale
            movement = self._step()
            self.age += 1
            noise = self.noise = self._estimate_noise()
            signal = max(root_mean_square(self.measured), 1e-3)
            objective = float(np.mean(noise.loss.value(self._residuals()[self.seen])))
            monitor.record(phase, objective, movement / signal, noise.scale, lambda: self.fit().factors)
            if min(noise.deviation / FINE_NOISE, movement / FINE_CHANGE) < signal and self.standard.set_rough(False):
                self.measured = self.standard.measure(self.left, self.right)
            slow = noise.scale > 0.9 * before and self.age > 2
            steady = noise.scale > 0.97 * before and self.age > 2
            exact = noise.scale < 1e-7 * signal
            done = not self.warming and monitor.converged(settled * self.error / signal * steady)
            if self._prune():
                continue
            if (done or slow) and not exact and noise.scale < 0.9 * self.searched_noise and self._search(signal):
                continue
            if self.warming and (steady or exact or self.age > 30):
                self.warming, self.shrinking, self.memory = False, True, None
                self.noise = self._estimate_noise()
            elif done and not self._drop_intercept():
                return

    def _search(self, signal: float) -> bool:
        """Look for more components. While much is unexplained they can hide in it, so some are added on trust."""
        hopeful = self.warming and self.noise.scale > 0.3 * signal and self.rank < self.ceiling // 2
        return self._grow(min(max(2, self.rank // 2), self.ceiling // 2 - self.rank) if hopeful else 0)

    def reveal(self) -> None:
        self.seen[:], self.memory, self.searched_noise = True, None, np.inf
        self.noise = self._estimate_noise()
        self._drop_intercept()

    def _residuals(self) -> Array:
        return self.standard.targets - self.measured - self.intercept * self.ones

    def _weights(self, residuals: Array) -> Array:
        return self.noise.loss.weight(inflate(residuals, self.variance)) * self.seen

    def _slopes(self, residuals: Array, weights: Array) -> Array:
        return weights * residuals + self.noise.loss.tilt * self.seen

    def _estimate_noise(self) -> Noise:
        residuals = self._residuals()[self.seen]
        share = min(self.standard.unknowns(self.left.shape[1]) / len(residuals), 0.9)
        scale = fitted_scale(residuals, share)
        self.error = np.sqrt(share) * scale
        convex = self.loss is not None and self.loss.convex
        self.variance = 0.0 if convex or self.warming else self.error**2
        if self.warming and not convex:
            # Nearly absolute error: a wider loss lets a fit with this many unknowns bend to the outliers.
            return estimate_noise(residuals, self.error**2, Huber(max(0.4 * scale, NOISE_FLOOR)), True)
        if self.loss is None:
            # A sample of the noise under the posterior. Unlike the residuals it has the shape of the noise itself.
            return estimate_noise(residuals + self.error * self.draws[self.seen], 0.0, None, False)
        return estimate_noise(residuals, self.error**2, self.loss, self.plan.fixed_width)

    def _shrinkage(self) -> float:
        """λ of the automatic ridge λ Σ log σ_k, under which a component no larger than the noise's own dies."""
        if self.plan.ridge is not None or not self.shrinking:
            return 0.0
        return float(0.3 * (self.noise.deviation * np.sqrt(self.standard.shape).sum()) ** 2)

    def _descent(self, own: Array, other: Array, pull: Array, fixed: int) -> tuple[Array, Array, Array]:
        """For one factor: the penalty's gradient, the downhill direction, and that direction preconditioned."""
        rank, ridge = self.rank, self.standard.standard_ridge(self.plan.ridge or 0)
        factor, free = own[:, :rank], np.arange(own.shape[1]) != fixed
        inverse = _inverse(factor.T @ factor)
        penalty = np.zeros_like(own)
        penalty[:, :rank] = ridge * factor + self._shrinkage() * factor @ inverse
        downhill, scaled = (pull - penalty) * free, np.zeros_like(own)
        scaled[:, free] = downhill[:, free] @ _inverse(other[:, free].T @ other[:, free] + ridge * np.eye(free.sum()))
        # Both factors can make a change within the present row and column spaces, so each makes half of it.
        scaled[:, :rank] -= factor @ (inverse @ (factor.T @ scaled[:, :rank])) / 2
        return penalty.ravel(), downhill.ravel(), scaled.ravel()

    def _step(self) -> float:
        """One Polak-Ribière step. Returns the root mean square change of the measurements."""
        residuals = self._residuals()
        gradient = self.standard.adjoint(self._slopes(residuals, self._weights(residuals)))
        parts = zip(
            self._descent(self.left, self.right, gradient @ self.right, self.rank + 1),
            self._descent(self.right, self.left, gradient.T @ self.left, self.rank),
            strict=True,
        )
        penalty, downhill, scaled = (np.concatenate(pair) for pair in parts)
        direction, energy = scaled, float(downhill @ scaled)
        if self.memory is not None and self.memory[2] > 0:
            old_direction, old_scaled, old_energy = self.memory
            bent = scaled + max((energy - downhill @ old_scaled) / old_energy, 0) * old_direction
            direction = bent if bent @ downhill > 0 else scaled
        self.memory = direction, scaled, energy
        to_left = direction[: self.left.size].reshape(self.left.shape)
        to_right = direction[self.left.size :].reshape(self.right.shape)
        tangent = np.hstack([to_left, self.left]), np.hstack([self.right, to_right])
        linear, quadratic = self.standard.measure_each([tangent, (to_left, to_right)])
        ridge = self.standard.standard_ridge(self.plan.ridge or 0)
        length = self._line_search(linear, quadratic, penalty @ direction, ridge * (direction @ direction))
        self.left, self.right = self.left + length * to_left, self.right + length * to_right
        moved = length * (linear + length * quadratic)
        self.measured = self.measured + moved
        return root_mean_square(moved)

    def _line_search(self, linear: Array, quadratic: Array | float, slope: float = 0, curvature: float = 0) -> float:
        """Minimise along measured + t·linear + t²·quadratic by reweighting, moving the intercept too."""
        start, length = self.standard.targets - self.measured, 0.0
        for _ in range(8):
            residuals = start - length * (linear + length * quadratic) - self.intercept * self.ones
            weights = self._weights(residuals)
            slopes, heading = self._slopes(residuals, weights), linear + 2 * length * quadratic
            shift = lean = 0.0
            if self.has_intercept:
                mass = max(float(weights @ self.ones**2), 1e-300)
                shift, lean = slopes @ self.ones / mass, (weights * self.ones) @ heading / mass
                heading = heading - lean * self.ones
            bend = weights @ heading**2 + curvature + 2 * max(-float(np.sum(slopes * quadratic)), 0)
            step = float((slopes @ heading - slope - curvature * length) / bend) if bend > 0 else 0.0
            length, self.intercept = float(length + step), self.intercept + shift - step * lean
            if abs(step) <= 0.01 * abs(length):
                break
        return float(length)

    def _grow(self, at_least: int = 0) -> bool:
        """Add the gradient's singular directions that stand out from those of its sign-flipped twin."""
        room, shape = self.ceiling - self.rank, self.standard.shape
        self.searched_noise = self.noise.scale
        if not room:
            return False
        residuals = self._residuals()
        slopes = self._slopes(residuals, self._weights(residuals))
        spaces = [np.linalg.qr(factor[:, : self.rank])[0] for factor in (self.left, self.right)]

        def directions(values: Array, count: int) -> tuple[Array, Array, Array]:
            if self.has_intercept:
                values = values - self.ones * (values @ self.ones) / (self.ones @ self.ones)
            gradient = np.asarray(self.standard.adjoint(values))
            gradient = gradient - spaces[0] @ (spaces[0].T @ gradient)
            gradient -= gradient @ spaces[1] @ spaces[1].T
            return algebra.leading_singular_triplets(gradient, shape, count, self.generator)

        left, values, right = directions(slopes, min(room, max(at_least, 8, self.rank)))
        added = at_least
        if added < len(values):
            edge = directions(slopes * self.generator.choice([-1, 1], len(slopes)), 1)[1][0]
            added = max(added, int(np.count_nonzero(values > _MARGIN * edge)))
        left, values, right = left[:, :added], values[:added], right[:, :added]
        if not added or not values[0]:
            return False
        values = np.maximum(values, 1e-6 * values[0])
        linear = self.standard.measure(left * values, right)
        length = max(self._line_search(linear, 0.0), 1e-9)
        left, right = algebra.balanced(left, values * length, right)
        self.left, self.right = np.hstack([left, self.left]), np.hstack([right, self.right])
        self.measured = self.measured + length * linear
        self.rank, self.age, self.memory = self.rank + added, 0, None
        self.searched_noise, self.noise = np.inf, self._estimate_noise()
        return True

    def _prune(self) -> bool:
        """Drop components that the automatic ridge has taken past the point of return."""
        rank = self.rank
        if not rank:
            return False
        left, values, right = algebra.principal_axes(self.left[:, :rank], self.right[:, :rank])
        kept = (values**2 > self._shrinkage()) & (values > 1e-9 * values[0])
        if kept.all():
            return False
        left, right = algebra.balanced(left[:, kept], values[kept], right[:, kept])
        self.left, self.right = np.hstack([left, self.left[:, rank:]]), np.hstack([right, self.right[:, rank:]])
        self.rank, self.memory, self.searched_noise = int(kept.sum()), None, self.noise.scale
        self.measured = self.standard.measure(self.left, self.right)
        return True

    def _drop_intercept(self) -> bool:
        """If the sensing matrices have a common part, a constant in the values is signal, and the matrix must fit it.

        It is free until then, because that hides the common part, which would otherwise dwarf every other direction.
        """
        if not self.has_intercept or self.seen.sum() < len(self.seen) or not self._operator_has_mean():
            return False
        self.has_intercept, self.intercept = False, -self.standard.centre / self.standard.unit
        self.memory, self.age, self.searched_noise, self.warming, self.shrinking = None, 0, np.inf, True, False
        self.noise = self._estimate_noise()
        return True

    def _operator_has_mean(self) -> bool:
        common = np.asarray(self.standard.adjoint(self.ones / root_mean_square(self.ones)))
        return bool(np.mean(common**2) > 1.5 + 10 / np.sqrt(common.size))

    def fit(self) -> Fit:
        rank, standard = self.rank, self.standard
        factors = Factors.plain(*algebra.balanced(*algebra.principal_axes(self.left[:, :rank], self.right[:, :rank])))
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


def _inverse(gram: Array) -> Array:
    return np.linalg.inv(gram + np.diag(1e-12 * np.diag(gram) + 1e-200))

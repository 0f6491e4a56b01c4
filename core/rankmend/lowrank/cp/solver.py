"""Fit a CP decomposition: double its rank for as long as held-out values gain by it, and then take those in too."""

import itertools
import math
from dataclasses import replace
from typing import Literal

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, median
from rankmend.data.cube import Cube
from rankmend.data.problems import Problem
from rankmend.estimates.cp import CP
from rankmend.estimates.factors import Factors
from rankmend.lowrank.cp.local_scale import LEAST_SCALE
from rankmend.lowrank.cp.posterior import Cells, Factor, Posterior
from rankmend.lowrank.cp.weights import Weighting
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.spec import Strict

# A variable's level is left to the components, unless it lies so many of its scales from zero.
_FAR_FROM_ZERO = 10.0
# New components would be shrunk away before they had found their places. So after each doubling the likelihood counts
# for this much more, which falls to 1 over the first of so many sweeps.
_TEMPERING, _TEMPERED_SWEEPS, _GROWING_SWEEPS = 30.0, 5, 8
# A rank below this one is always doubled. Past it, a doubling must have cut the error by this share per component.
_SURE_RANK, _GAIN_EACH, _MOST_RANK = 32, 0.01, 128
# A fit held to the true rank often ends in a local minimum, so the search may pass a given rank by so many.
_SPARE = 15
# Errors are winsorised at so many usual scales, since some held-out values are gross errors.
_WINSORISED = 3.0
# The fit has converged when a sweep moves it by this share of the noise, or so many cut the noise by less than this.
_NEGLIGIBLE, _RECENT_SWEEPS, _PROGRESS = 0.02, 5, 0.01
# A component is spare if the noise's variance grows by less than this factor without it.
_SAME_NOISE = 1.003
_SWEEPS_PER_SCALE = 4
# Extrapolation between sweeps (Ang and Gillis, 2019): its first and its largest share of the last step.
_MOMENTUM, _MOST_MOMENTUM = 0.5, 0.85
_BLIND_PHASES = _GROWING, _REFINING = "growing", "refining"

EmptyPlaces = Literal["auto", "keep", "fill"]


class Options(Strict):
    ordered: bool = True
    """Let neighbouring slices inform each other, where the factors show that they are alike."""
    empty_places: EmptyPlaces = "auto"
    """Whether places with no value at any step `keep` empty, as land should, or get a `fill`."""


def solve(problem: Problem, plan: FitPlan) -> Fit:
    """`problem` holds those lines of the `plan`'s cube that have values."""
    assert plan.cube
    solver, phases = _Solver(plan.cube, plan), plan.monitor.trace.phase
    # A checkpoint of the first phases has not seen the held-out values. Any other start has, and is of no use.
    if plan.start and plan.start.rank and phases and phases[-1] in _BLIND_PHASES:
        solver.start_from(plan.start)
    with plan.monitor.preliminary(0.8):
        solver.grow()
        solver.sweep(_REFINING)
        solver.shrink()
        solver.meet_rank()
    blind = solver.fit() if len(plan.held) else None
    solver.weighting.used[:] = True
    solver.sweep("final")
    return replace(solver.fit(), blind=blind)


class _Solver:
    def __init__(self, cube: Cube, plan: FitPlan) -> None:
        self.cube, self.plan, self.generator = cube, plan, plan.generator()
        # A rank that was asked for has no room for offsets.
        self.offsets = cube.centres * (np.abs(cube.centres) / _FAR_FROM_ZERO > cube.units) * (plan.rank is None)
        levels = ((cube.centres - self.offsets) / cube.units).astype(np.float32)
        self.cells = Cells(cube.shape, cube.cells, cube.at_values(cube.standard + levels))
        self.weighting = Weighting(cube, plan.loss, plan.fixed_width, plan.held)
        self.unit = plan.monitor.unit = median(cube.units.ravel())
        empty = tuple(Factor.certain(np.zeros((length, 0))) for length in cube.shape)
        self.posterior, self.residuals = Posterior(empty, plan.options.ordered), self.cells.values
        # For each axis, the sum of the weights in each slice.
        self.masses = [np.ones(length) for length in cube.shape]
        self.is_rank_fixed = False
        self.weighting.rescale(self.residuals)

    def start_from(self, start: Factors) -> None:
        factors = list(CP.nearest(start.scattered(self.cube.problem.known), self.cube.shape).factors)
        axis = self.cube.variable_axis or 0
        factors[axis] = factors[axis] / self.cube.units.reshape(-1, 1)
        rank = start.rank - self.offsets.any()
        self._take(replace(self.posterior, factors=tuple(map(Factor.certain, factors))).balanced(np.arange(rank)))

    def _take(self, posterior: Posterior) -> None:
        self.posterior, self.residuals = posterior, self.cells.values - self.cells.fitted(posterior.means)

    def grow(self) -> None:
        """From a low rank, at which gross errors stand out, to the one that predicts best."""
        plan, best, tried = self.plan, self.posterior, self.posterior.rank
        # The best fit's errors on the held-out values, and the size at which both it and its rival are winsorised.
        errors, cap = np.array(np.inf), np.inf
        most = _most_rank(self.cube.shape, int(self.weighting.used.sum()))
        most = min(most, plan.rank + _SPARE) if plan.rank else most
        while tried < most:
            self._grow_to(tried := min(max(2 * tried, 2), most))
            sizes = np.abs(self.residuals[plan.held] if len(plan.held) else self.residuals)
            error, least = (float(np.minimum(each, cap).mean()) for each in (sizes, errors))
            if error < least:
                best, errors, cap = self.posterior, sizes, _WINSORISED * self.weighting.scale
            is_spent = error < 10 * LEAST_SCALE or (tried >= _SURE_RANK and error > least * (1 - _GAIN_EACH * tried))
            if plan.monitor.exhausted() or is_spent:
                break
        self._take(best)

    def _grow_to(self, rank: int) -> None:
        weights = self._weights()[0]
        pulls = weights * self.residuals / (weights.mean() + 1e-30)
        self._take(self.posterior.grown(rank - self.posterior.rank, self.cells, pulls, self.generator))
        self.sweep(_GROWING)

    def meet_rank(self) -> None:
        """Come to a rank that was asked for from the fit that was found, and keep it from then on."""
        if not (rank := self.plan.rank):
            return
        self.is_rank_fixed = True
        if self.posterior.rank > rank:
            self._take(self.posterior.pruned(self.masses, len(self.residuals), rank, rank))
        while self.posterior.rank < rank:
            self._grow_to(min(max(2 * self.posterior.rank, 2), rank))
        self.sweep(_REFINING)

    def shrink(self) -> None:
        """Backward elimination. Two components can share the work of one, and then neither looks spare on its own."""
        allowed = max(_SAME_NOISE * self._weights()[1], (10 * LEAST_SCALE) ** 2)
        while self.posterior.rank > (self.plan.rank or 1) and not self.plan.monitor.exhausted():
            fuller = self.posterior
            self._take(fuller.pruned(self.masses, len(self.residuals), fuller.rank - 1))
            self.sweep(_REFINING)
            if self._weights()[1] > allowed:
                return self._take(fuller)

    def _weights(self) -> tuple[Array, float]:
        return self.weighting.weights(self.residuals, self.posterior.variance(self.masses))

    def sweep(self, phase: str) -> None:
        monitor, momentum, earlier, noises = self.plan.monitor, _MOMENTUM, None, []
        for count in range(_GROWING_SWEEPS) if phase == _GROWING else itertools.count():
            if monitor.exhausted():
                return
            if count % _SWEEPS_PER_SCALE == 0:
                self.weighting.rescale(self.residuals)
            tempering = _TEMPERING ** max(1 - count / _TEMPERED_SWEEPS, 0) if phase == _GROWING else 1
            (weights, noise), old = self._weights(), self.residuals
            weights *= tempering
            self.masses = [self.cells.slice_sums(axis, weights) + 1e-30 for axis in range(len(self.masses))]
            swept = self.posterior.swept(self.cells, weights, self.masses, monitor.attend)
            may_prune = tempering == 1 and not self.is_rank_fixed
            swept = swept.pruned(self.masses, len(old)) if may_prune else swept.balanced()
            momentum, earlier = self._extrapolate(swept, earlier, momentum, weights), swept
            moved = self.residuals - old
            change = math.sqrt((weights * moved) @ moved / self.masses[0].sum())
            monitor.record(phase, noise / 2, change, self.weighting.scale, self._factors)
            noises.append(math.sqrt(noise))
            creeps = count > _RECENT_SWEEPS and noises[-1] > (1 - _PROGRESS) * noises[-1 - _RECENT_SWEEPS]
            negligible = math.inf if creeps else max(_NEGLIGIBLE * noises[-1], LEAST_SCALE / 3)
            if tempering == 1 and monitor.converged(negligible):
                return

    def _extrapolate(self, swept: Posterior, earlier: Posterior | None, momentum: float, weights: Array) -> float:
        """Go on past the sweep's end, unless that fits worse than its start. Returns the momentum for the next one."""
        if earlier and earlier.rank == swept.rank:
            before, pairs = (weights * self.residuals) @ self.residuals, zip(swept.means, earlier.means, strict=True)
            self._take(swept.with_means([new + momentum * (new - old) for new, old in pairs]))
            # The prior is no part of this sum, which may therefore rise a little in a good step.
            if (weights * self.residuals) @ self.residuals <= 1.002 * before:
                return min(1.1 * momentum, _MOST_MOMENTUM)
            momentum /= 1.5
        self._take(swept)
        return momentum

    def _decomposition(self) -> CP:
        """In the data's unit. The variables' offsets are one more component, the last."""
        factors, axis = self.posterior.means, self.cube.variable_axis or 0
        factors[axis] = factors[axis] * self.cube.units.reshape(-1, 1)
        if self.offsets.any():
            factors = [np.column_stack([each, np.ones(len(each))]) for each in factors]
            factors[axis][:, -1] = self.offsets.ravel()
        # Each side of the unfolding takes the root of the unit, so that neither's squares overflow.
        factors[axis], factors[not axis] = (
            factors[axis] / math.sqrt(self.unit),
            factors[not axis] * math.sqrt(self.unit),
        )
        return CP(tuple(factors))

    def _factors(self) -> Factors:
        return self._decomposition().unfolded().select(*self.cube.problem.known)

    def fit(self) -> Fit:
        scale = self.weighting.scale * self.unit
        return Fit(self._factors(), self.weighting.fitted_loss(scale), scale, decomposition=self._decomposition())


def _most_rank(shape: tuple[int, ...], count: int) -> int:
    """No more unknowns than values. The slices' systems and the unfolded factors stay within a few cubes' memory."""
    room = max(2 * math.prod(shape), 2_000_000)
    in_memory = min(math.isqrt(room // max(shape)), 2 * room // math.prod(shape[1:]))
    return max(min(_MOST_RANK, count // sum(shape), in_memory, limits.largest_cp_rank(shape)), 1)

"""The order of a sensing fit: warm up under a convex loss, search for the rank, then settle under the real loss."""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import root_mean_square
from rankmend.lowrank.fit import Fit
from rankmend.lowrank.sensing.rank import drop_remnants, grow, prune
from rankmend.lowrank.sensing.state import State
from rankmend.lowrank.sensing.step import step

# A step that moves the measurements by less than this share of the fit's own error has nothing left to find.
_SETTLED = 0.05
# Once so many steps have each moved less than `_QUICK` of the one before, `_HARMLESS` of that error may still be to
# come, which adds 2% to it.
_STEADY_STEPS, _QUICK, _HARMLESS = 2, 0.75, 0.2
# With the rank given, the fit that has not seen the held-out values decides nothing and may be this much rougher.
_BLIND_LEEWAY = 3
# The share of both limits that this fit may use.
_BLIND_SHARE = 0.75
# A step that leaves more than these shares of the noise is slow, or steady. New components get a few steps first.
_SLOW, _STEADY, _YOUNG = 0.9, 0.97, 2
# The warm-up ends at the latest this many steps after the last new component.
_MOST_WARM_STEPS = 30
# A search that found nothing is repeated once the noise has fallen to this share.
_SEARCH_AGAIN = 0.9
# Noise below the first share of the signal is rounding. Above the second, components can hide in it.
_EXACT, _UNEXPLAINED = 1e-7, 0.3
# Matrices with no common part sum to entries of mean square 1, give or take √(2 / entries). This is well past that.
_COMMON_PART, _COMMON_DOUBT = 1.5, 10


class Schedule:
    def __init__(self, state: State) -> None:
        self.state, self.plan = state, state.plan
        # Steps since the last new component, and the noise at the last search that found none.
        self.age, self.searched_noise = 0, np.inf
        # The noise before the last new component came.
        self.grown_noise = np.inf
        if prune(state):
            self.searched_noise = state.noise.scale
        if (lacking := (self.plan.rank or 1) - state.rank) > 0:
            self._grow(lacking)

    def solve(self) -> Fit:
        state, blind = self.state, None
        if len(self.plan.held):
            with self.plan.monitor.preliminary(_BLIND_SHARE):
                self._run("holdout", _BLIND_LEEWAY * _SETTLED if self.plan.rank else _SETTLED)
            blind = state.fit()
            state.seen[:], state.memory, self.searched_noise = True, None, np.inf
            state.estimate_noise()
            self._drop_intercept()
        self._run("final", _SETTLED)
        if self.plan.monitor.stop_reason == "tolerance":
            drop_remnants(state, self.plan.monitor.trace.change[-1])
        # With a width that suits the residuals each step is itself the probe, which would cost three more passes.
        if self.plan.fixed_width and state.rank:
            self.plan.monitor.confirm(state.has_stalled)
        return replace(state.fit(), blind=blind)

    def _run(self, phase: str, settled: float) -> None:
        state, monitor = self.state, self.plan.monitor
        while not monitor.exhausted():
            before = state.noise.scale
            state.record(phase, step(state))
            self.age += 1
            scale, signal = state.noise.scale, state.signal
            slow = scale > _SLOW * before and self.age > _YOUNG
            steady = scale > _STEADY * before and self.age > _YOUNG
            exact = scale < _EXACT * signal
            enough = max(settled, self._harmless_move()) * state.error / signal
            done = not state.warming and monitor.converged(enough * steady)
            if prune(state):
                # A false component raises the noise, whose fall would then call for the same one again, for ever.
                self.searched_noise = min(scale, self.grown_noise)
                continue
            if (done or slow) and not exact and scale < _SEARCH_AGAIN * self.searched_noise and self._search():
                continue
            if state.warming and (steady or exact or self.age > _MOST_WARM_STEPS):
                state.set_warming(False)
            elif done and not self._drop_intercept():
                return

    def _harmless_move(self) -> float:
        """While each step moves a share ρ of the one before, ρ / (1 − ρ) of the last move is still to come."""
        changes = np.array(self.plan.monitor.trace.change[-_STEADY_STEPS - 1 :])
        if self.age < len(changes) or len(changes) <= _STEADY_STEPS or not changes.all():
            return 0.0
        contraction = max((changes[1:] / changes[:-1]).max(), 0.5)
        return _HARMLESS * (1 / contraction - 1) if contraction < _QUICK else 0.0

    def _search(self) -> bool:
        """Look for more components. While much is unexplained they can hide in it, so some are added on trust."""
        state = self.state
        room = state.ceiling // 2 - state.rank
        hopeful = state.warming and state.noise.scale > _UNEXPLAINED * state.signal and room > 0
        return self._grow(min(max(2, state.rank // 2), room) if hopeful else 0)

    def _grow(self, at_least: int) -> bool:
        self.searched_noise = self.state.noise.scale
        if grown := grow(self.state, at_least):
            self.age, self.grown_noise, self.searched_noise = 0, self.searched_noise, np.inf
        return grown

    def _drop_intercept(self) -> bool:
        """If the sensing matrices have a common part, a constant in the values is signal, and the matrix must fit it.

        It is free until then, because that hides the common part, which would otherwise dwarf every other direction.
        """
        state = self.state
        if not state.has_intercept or not state.seen.all():
            return False
        common = np.asarray(state.standard.adjoint(state.ones / root_mean_square(state.ones)))
        if np.mean(common**2) <= _COMMON_PART + _COMMON_DOUBT / np.sqrt(common.size):
            return False
        state.fix_intercept_at_zero()
        state.set_warming(True)
        self.age, self.grown_noise, self.searched_noise = 0, np.inf, np.inf
        return True

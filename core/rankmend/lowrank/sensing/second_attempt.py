"""A second attempt at a sensing fit that has missed the matrix.

The first attempt is quick because it trusts the median residual, frees the intercept and drops what the noise could
have made. These fail when half of the values are outliers, when those are all on one side, and when there are so few
values that the matrix itself looks like noise. This one minimises nearly absolute error over all the values, under a
ridge that falls with the residuals. Its fit is taken only if it leaves far less noise, and then only as a start.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rankmend.data.problems import Problem
from rankmend.losses import Huber
from rankmend.lowrank.fit import FitPlan, supported_rank
from rankmend.lowrank.noise import NOISE_FLOOR, Noise, fitted_scale
from rankmend.lowrank.sensing.inliers import inlier_scale, unknown_share
from rankmend.lowrank.sensing.rank import grow
from rankmend.lowrank.sensing.state import State
from rankmend.lowrank.sensing.step import step

# With fewer values for each unknown than this, a fit passes through so many that they would pass for the inliers.
_SCANT = 2.5
# With this many values for each unknown, a first fit is in doubt if its noise exceeds the signal; with fewer, if it
# exceeds a share of it that falls with the values to spare, down to the second figure.
_AMPLE, _LEAST_DOUBT = 8.0, 0.01
# It is also in doubt if its noise is this many times the inliers' own, or the least that it had on the way.
_EXCESS = 2.0
# Noise below this share of the signal leaves no doubt.
_EXACT = 1e-6
# Each descent's width in noise scales, and its ridge as a share of the most pull that noise can have on a component.
# A narrow loss withstands more outliers, but crawls where values are scant. There a fit with no ridge bends to the
# outliers, and one with a strong ridge is held back by its bias, so the ridge is eased instead.
_STAGES = (0.3, 0.13), (0.06, 0.13)
_SCANT_STAGES = (0.3, 0.13), (0.2, 0.06)
# A matrix hidden in its own noise has from this many values for each unknown down to that; so many ranks are tried.
_MOST_VALUES, _FEWEST_VALUES, _RANKS_TRIED = 3.0, 1.15, 8
# No higher rank is tried once one leaves this many times the noise that a lower one did.
_WORSE = 1.5
# A descent ends when so many steps leave more than this share of the noise.
_PATIENCE, _PROGRESS = 20, 0.97
_MOST_STEPS, _TIME_SHARE = 1000, 0.5
# To win, a fit must divide the noise by this much over the share of the values that it cannot pass through. A descent
# that has divided it by the second figure need go no further.
_WINS, _CERTAIN = 2.5, 100.0
# Zero is taken for the intercept if at least this share of the values lies on each side of it.
_EACH_SIDE = 0.05


class _Patient(State):
    """Always warming up, with a width and a ridge that follow the lower residuals."""

    width, ridge_share = _STAGES[0]

    def estimate_noise(self) -> None:
        residuals = self.residuals()
        share = unknown_share(self.unknowns, len(residuals))
        # With half of the values bad, the median residual is a bad one and the width would stop shrinking.
        scale = max(min(fitted_scale(residuals, share), 2 * fitted_scale(residuals, share, 0.25)), NOISE_FLOOR)
        self.noise = Noise(Huber(self.width * scale), scale, scale)
        self.ridge = self.ridge_share * self.width * self.noise_edge


def improve(problem: Problem, first: State) -> State | None:
    """A better state to run the schedule from, if the first fit is in doubt and one is found."""
    plan = first.plan
    if not _is_allowed(plan):
        return None
    scale = fitted_scale(first.residuals(), unknown_share(first.unknowns, problem.count))
    missed = _has_missed(first, scale)
    if scale < _EXACT * first.signal or not (missed or scale > _EXCESS * _noise_left(first)):
        return None
    aside = plan.monitor.aside(_TIME_SHARE, min(_MOST_STEPS, plan.monitor.max_iterations))
    state = _Patient(problem, replace(plan, loss=None, start=None, held=plan.held[:0], monitor=aside))
    low, high = np.quantile(problem.values, [_EACH_SIDE, 1 - _EACH_SIDE], method="nearest")
    if low < 0 < high:
        state.fix_intercept_at_zero()
        state.estimate_noise()
    least = np.inf
    for rank in _ranks(state, first.rank, missed):
        grow(state, rank - state.rank, search=not state.rank)
        for stage in _SCANT_STAGES if _is_scant(state) else _STAGES:
            state.width, state.ridge_share = stage
            _descend(state, scale / _CERTAIN)
        if _WINS * _noise_left(state) < scale * (1 - state.unknowns / problem.count):
            return _resumed(problem, plan, state)
        if not plan.rank and _noise_left(state) > _WORSE * least:
            break
        least = min(least, _noise_left(state))
    return None


def _is_allowed(plan: FitPlan) -> bool:
    """Not under a loss, a width or a ridge whose own optimum may be the fit that leaves much unexplained."""
    robust = plan.loss is None or (plan.loss.robust and plan.loss.symmetric and not plan.fixed_width)
    return robust and not plan.ridge and not plan.monitor.exhausted()


def _has_missed(first: State, scale: float) -> bool:
    """Whether whole components may be lacking."""
    standard, scales = first.standard, first.plan.monitor.trace.scale
    spare = standard.count / max(first.unknowns, standard.unknowns(first.plan.rank or 1)) - 1
    doubt = float(np.clip(spare / (_AMPLE - 1), _LEAST_DOUBT, 1))
    return scale > doubt * first.signal or scales[-1] > _EXCESS * min(scales)


def _is_scant(state: State) -> bool:
    return state.standard.count < _SCANT * state.unknowns


def _noise_left(state: State) -> float:
    if _is_scant(state):
        return fitted_scale(state.residuals(), unknown_share(state.unknowns, state.standard.count))
    return inlier_scale(state.residuals(), state.unknowns)


def _ranks(state: State, found: int, missed: bool) -> Iterator[int]:
    """The ranks to try, rising. Near the limit of the values only the true one succeeds, so they lie close."""
    ranks = [state.plan.rank] if state.plan.rank else [1, found]
    if missed and not state.plan.rank:
        shape, count = state.standard.shape, state.standard.count
        low, high = (supported_rank(shape, int(count / each)) for each in (_MOST_VALUES, _FEWEST_VALUES))
        ranks += sorted([2 * found + 1, *np.linspace(low, high, _RANKS_TRIED).round().astype(int).tolist()])
    for rank in ranks:
        if state.rank < rank <= state.ceiling and not state.plan.monitor.exhausted():
            yield rank


def _descend(state: State, enough: float) -> None:
    """Step for as long as the noise keeps falling, or until it is down to `enough`."""
    state.set_warming(True)
    least = [state.noise.scale]
    while least[-1] > enough and not state.plan.monitor.exhausted():
        state.record("second attempt", step(state))
        least.append(min(least[-1], state.noise.scale))
        if len(least) > _PATIENCE and least[-1] > _PROGRESS * least[-1 - _PATIENCE]:
            return


def _resumed(problem: Problem, plan: FitPlan, found: State) -> State:
    state = State(problem, replace(plan, start=found.fit().factors))
    state.intercept, state.crowded = found.intercept, not _is_scant(found)
    state.set_warming(False)
    return state

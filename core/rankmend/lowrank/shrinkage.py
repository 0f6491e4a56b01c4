"""Noticing that a ridge which the user fixed has shrunk the fit far past what the noise justifies.

A fit cannot show this by itself, since what the ridge took looks like noise, or under a robust loss like outliers. So
where the ridge is strong enough to matter, the fit is compared with one whose ridge follows the data.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, robust_scale, root_mean_square, thin_positions
from rankmend.common.notices import Notice, listing
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.stored import StoredCompletion
from rankmend.lowrank import default
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.shrunk_lines import ridge_matters_in_a_line, shrunk_lines

# The ridge matters if its bias may be this share of the fit's spread.
_STRONG = 0.03
# The comparison's share of the time that is left, and its iterations.
_TIME_SHARE, _MOST_ITERATIONS = 0.5, 200
# The whole fit is over-shrunk if it lost this share of its spread, and its residuals are so many times the noise.
_LOST, _FAR = 0.1, 1.5
_MOST_SAMPLED = 500_000

# A value is given up if it is missed by this many noise scales, and this share of such values matters.
_GIVEN_UP, _GIVEN_UP_SHARE = 8.0, 0.005
# From a side and a line of the problem to what the user calls that line.
Namer = Callable[[int, int], str]


def over_shrunk(problem: Problem, plan: FitPlan, fit: Fit, name: Namer) -> list[Notice]:
    if not plan.ridge:
        return []
    judged, held = _judged_values(problem, plan.held)
    fitted = _fitted(judged, fit)
    # A run that stalled at zero never felt the ridge.
    unmoved = plan.monitor.stop_reason == "stalled" and not fit.factors.left.any()
    if unmoved or not _ridge_matters(problem, judged, plan, fit, fitted):
        return []
    aside = plan.monitor.aside(_TIME_SHARE, _MOST_ITERATIONS)
    options = default.Options(second_order=False)
    free = default.solve(
        problem, replace(plan, ridge=None, fixed_width=False, options=options, monitor=aside, start=None)
    )
    if not (finding := _compare(problem, judged, fit, fitted, free, held, name)):
        return []
    message = (
        f"The ridge of {plan.ridge:g} has shrunk {finding}, far more than the noise justifies. "
        'Set `ridge` to "auto", or lower it.'
    )
    if fit.loss.robust:
        message += f" Under a robust loss, keep it below the noise, which is about {free.noise_scale:.2g}."
    return [Notice("over_shrunk", message)]


def _judged_values(problem: Problem, held: Array) -> tuple[Problem, Array]:
    """The problem, or a sample of one that stays in storage; and the positions of the held-out values in that."""
    if not isinstance(problem, StoredCompletion):
        return problem, held
    chosen = np.union1d(thin_positions(problem.count, _MOST_SAMPLED), held)
    weights = None if problem.root_weights is None else problem.root_weights[chosen]
    sample = Completion.from_cells(problem.shape, *problem.cells(chosen), problem.values[chosen], weights)
    return sample, np.searchsorted(chosen, held)


def _fitted(problem: Problem, fit: Fit) -> Array:
    return problem.apply([fit.factors.stacked()])[0] + fit.intercept


def _ridge_matters(problem: Problem, judged: Problem, plan: FitPlan, fit: Fit, fitted: Array) -> bool:
    assert plan.ridge is not None
    factors, weights = fit.factors, fit.loss.weight(judged.weigh(judged.values - fitted))
    # The ridge takes ridge / (gain · weight) from each singular value, perhaps from one more than the fit has left.
    share = judged.count / problem.count
    bias = plan.ridge * share * np.sqrt((plan.rank or factors.rank + 1) / judged.gain / judged.count)
    if bias > _STRONG * weights.mean() * _spread(judged.weigh(fitted)):
        return True
    if not isinstance(problem, Completion):
        return False
    unit = root_mean_square(judged.measure(factors.left, factors.right)) or 1.0
    return ridge_matters_in_a_line(problem, fit, plan.ridge, unit)


def _compare(
    problem: Problem, judged: Problem, fit: Fit, fitted: Array, free: Fit, held: Array, name: Namer
) -> str | None:
    """What has been shrunk, in words, beside the fit whose ridge is `free`. `fitted` is at the `judged` values."""
    wanted, residuals = _fitted(judged, free), judged.weigh(judged.values - fitted)
    noise = max(free.noise_scale, robust_scale(judged.weigh(judged.values - wanted)))
    if free.blind:
        # That fit may itself have too little ridge, which only values that it has not seen can show.
        noise = max(noise, robust_scale(judged.weigh(judged.values - _fitted(judged, free.blind))[held]))
    lost, spread = root_mean_square(wanted - fitted), _spread(wanted) or root_mean_square(wanted)
    whole_fit = f"the fit by {min(lost / spread, 1):.0%} of its spread" if lost > _LOST * spread > 0 else None
    if whole_fit and robust_scale(residuals) > _FAR * noise:
        return whole_fit
    # Under a robust loss a fit may give up a minority of the values altogether, and fit the rest well.
    explained = np.abs(judged.weigh(judged.values - wanted)) < _FAR * noise
    given_up = np.mean(explained & (np.abs(residuals) > _GIVEN_UP * noise)) > _GIVEN_UP_SHARE
    if not isinstance(problem, Completion) or not spread:
        return whole_fit if given_up else None
    parts, found = [], shrunk_lines(problem, fit, free, noise, float((wanted / len(wanted)).sum()), spread)
    for side, (word, shrunk) in enumerate(zip(("row", "column"), found, strict=True)):
        if len(shrunk):
            named = [name(side, line) for line in shrunk[:6]]
            parts.append(f"{len(shrunk)} {word}{'s' * (len(shrunk) > 1)} ({listing(named, 5)})")
    return " and ".join(parts) or (whole_fit if given_up else None)


def _spread(values: Array) -> float:
    return root_mean_square(values - (values / len(values)).sum())

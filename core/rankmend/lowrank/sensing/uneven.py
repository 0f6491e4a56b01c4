"""Sensing matrices of very different sizes.

Their residuals fall at different rates, so a robust loss takes the large ones for outliers, and the small ones say
little. With each measurement divided by its matrix's norm the problem is an easy one, and its fit is a start that is
close enough for the problem as it was given.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmend.common.arrays import root_mean_square
from rankmend.data.problems import Problem, Sensing
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.sensing.dominated import quietened_start

# Norms are uneven if the ninth decile is this many times the first.
_UNEVEN = 10.0
# A matrix with less than this share of the first decile's energy is weighed as if it had that much.
_FAINT = 0.01
_TIME_SHARE, _MOST_ITERATIONS = 0.5, 300


def with_even_start(problem: Sensing, plan: FitPlan, solve: Callable[[Problem, FitPlan], Fit]) -> Fit:
    if plan.start is not None:
        return solve(problem, plan)
    if start := quietened_start(problem, plan, solve):
        return solve(problem, replace(plan, start=start))
    energies = problem.energies(sampled=True)
    low, high = np.quantile(energies[energies > 0], [0.1, 0.9]) if energies.any() else (0, 0)
    if high <= _UNEVEN**2 * low:
        return solve(problem, plan)
    roots = problem.weigh(np.ones(problem.count)) / np.sqrt(np.maximum(problem.energies(), _FAINT * low))
    even = replace(problem, root_weights=roots / root_mean_square(roots))
    aside = plan.monitor.aside(_TIME_SHARE, _MOST_ITERATIONS)
    # A width and a ridge are in the units of the values as they were given.
    first = solve(even, replace(plan, loss=None, fixed_width=False, ridge=None, monitor=aside))
    # The blind fit, so that the start has not seen the held-out values.
    return solve(problem, replace(plan, start=(first.blind or first).factors))

"""A robust fit can set aside values that are right, if the operator gives some far more signal than others.

A random operator mixes every cell into every value, so all residuals fall together. A sampling or a Fourier transform
does not: the loss narrows to suit most values, and strands those that lag. Least squares strands none, and it leaves
far less absolute error only if they were no outliers.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.problems import Problem
from rankmend.losses import LOSSES
from rankmend.lowrank.fit import Fit, FitPlan

# A fit is in doubt if its mean absolute residual is this many noise scales. Normal noise gives 0.8.
_DOUBTFUL = 1.2
# The other must leave less than this share of it, with this many values for each of its unknowns.
_WINS, _SPARE = 0.7, 1.3
_TIME_SHARE, _MOST_ITERATIONS = 0.5, 300


def rescue(problem: Problem, plan: FitPlan, solve: Callable[[Problem, FitPlan], Fit]) -> Fit:
    def residuals(fit: Fit) -> Array:
        return np.abs(problem.weigh(problem.values - problem.apply([fit.factors.stacked()])[0] - fit.intercept))

    first = solve(problem, plan)
    left = float(residuals(first).mean())
    if plan.loss is not None or left < _DOUBTFUL * first.noise_scale or plan.monitor.exhausted():
        return first
    aside = plan.monitor.aside(_TIME_SHARE, _MOST_ITERATIONS)
    plain = solve(problem, replace(plan, loss=LOSSES["l2"](), start=None, monitor=aside))
    if residuals(plain).mean() > _WINS * left or _SPARE * problem.unknowns(plain.factors.rank) > problem.count:
        return first
    robust = solve(problem, replace(plan, start=plain.factors, held=plan.held[:0]))
    return replace(robust, blind=plain.blind) if residuals(robust).mean() < _WINS * left else plain

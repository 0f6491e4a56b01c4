"""When `auto` turns to the second-order solver: the problem is small, and the sweeps have stalled.

Sweeps crawl along banded gaps, and on a handful of values a Bayesian fit takes an exact pattern for noise. The
second-order fit replaces theirs only on clear evidence.
"""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, median, root_mean_square, typical_size
from rankmend.data.problems import Completion
from rankmend.losses import Squared, StudentT
from rankmend.lowrank.bayes import joining
from rankmend.lowrank.descent import execute
from rankmend.lowrank.fit import Fit, FitPlan, supported_rank
from rankmend.lowrank.monitor import Monitor
from rankmend.lowrank.second_order.solver import Options, second_order
from rankmend.validation.comparison import clearly_smaller

# The most values times the rank squared, which is about what one step costs.
MOST_WORK = 1e6
_FEWEST_ITERATIONS = 1000
_STALLED_SWEEPS = 60
_TINY = 60
# In a long, narrow band every step costs hundreds of products with the Hessian, for minutes and to no avail.
_MOST_PRODUCTS = 12_000
# Residuals as a share of the values' spread. A fit that is already good must not give way to an exact one of higher
# rank, which would only be fitting its outliers.
_GOOD, _EXACT = 1e-4, 1e-7


def is_allowed(problem: Completion, plan: FitPlan) -> bool:
    """Not under limits that the user tightened: those ask for the sweeps as they stand."""
    unhurried = plan.monitor.max_iterations >= _FEWEST_ITERATIONS and plan.monitor.tolerance != 0
    plain = plan.ridge is None and (plan.loss is None or plan.loss.symmetric)
    small = problem.count * (plan.rank or 1) ** 2 <= MOST_WORK
    return bool(plan.options.second_order and unhurried and plain and small)


def improve(problem: Completion, plan: FitPlan, fit: Fit) -> Fit:
    monitor, rank = plan.monitor, plan.rank or max(fit.factors.rank, 1)
    tiny, scant = problem.count <= _TINY, problem.count < 3 * problem.unknowns(rank)
    sweeps = sum(phase != joining.PHASE for phase in monitor.trace.phase)
    stalled = tiny or sweeps >= _STALLED_SWEEPS or (scant and plan.rank is not None)
    if not stalled or problem.count * rank**2 > MOST_WORK or monitor.exhausted() or _is_exact(problem, fit, _GOOD):
        return fit
    ranks = range(1, min(supported_rank(problem.shape, problem.count), 3) + 1) if tiny and not plan.rank else [rank]
    for each in ranks:
        # A fit with as many unknowns as values is always exact, which says nothing unless its rank was asked for.
        if problem.count + (plan.rank is not None or min(problem.shape) == 1) <= problem.unknowns(each):
            break
        loss = plan.loss or (Squared() if tiny else StudentT())
        options = Options(restarts=0 if tiny else 4, ridge_decay=0.5 if tiny else 0.8)
        attempt = replace(plan, rank=each, loss=loss, ridge=0.0, options=options, held=plan.held[:0], start=None)
        if better := _attempt(problem, attempt, fit, plan.held, monitor):
            return replace(better, groups=fit.groups)
    return fit


def _attempt(problem: Completion, plan: FitPlan, fit: Fit, held: Array, monitor: Monitor) -> Fit | None:
    """Try on the side. Only a fit that wins is finished under the real monitor."""
    kept = np.ones(problem.count, bool)
    kept[held] = False
    aside = replace(plan, monitor=monitor.aside(0.5, 400), most_products=_MOST_PRODUCTS)
    trial = execute(second_order, problem.select(kept), aside)
    if fit.blind:
        old, new = (np.abs(_residuals(problem, each)[held]) for each in (fit.blind, trial))
        wins = clearly_smaller(1.2 * new, old)
    else:
        spare = problem.count > 1.3 * problem.unknowns(trial.factors.rank) + 20
        wins = _is_exact(problem, trial) or (spare and trial.noise_scale < fit.noise_scale / 3)
    if not wins:
        return None
    final = execute(second_order, problem, replace(plan, start=trial.factors, options=Options(restarts=0)))
    choices = {"offsets": [], "second_order": True}
    return replace(final, blind=trial if fit.blind else None, choices=choices, is_second_order=True)


def _residuals(problem: Completion, fit: Fit) -> Array:
    return problem.values - problem.apply([fit.factors.stacked()])[0]


def _is_exact(problem: Completion, fit: Fit, share: float = _EXACT) -> bool:
    """Outliers aside."""
    spread = typical_size(problem.values - median(problem.values)) or root_mean_square(problem.values)
    return bool(np.quantile(np.abs(_residuals(problem, fit)), 0.9, method="higher") <= share * spread)

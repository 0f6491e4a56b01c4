"""`method: auto`: the variational solver for completion, conjugate gradients for sensing, CP for a cube."""

from dataclasses import replace
from functools import partial
from typing import Annotated

import scipy.sparse
from pydantic import Field

from rankmend.data.problems import Completion, Implicit, Problem, Sensing, Separable
from rankmend.lowrank.bayes import solver
from rankmend.lowrank.cp import solver as cp
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.second_order import fallback
from rankmend.lowrank.sensing import conjugate_gradient, stranded
from rankmend.lowrank.sensing.uneven import with_even_start
from rankmend.lowrank.separable import via_table
from rankmend.lowrank.standard_cells import prepare
from rankmend.spec import Number, Strict


class Options(Strict):
    line_noise: bool = True
    """Completion: let rows and columns have noise scales of their own, where the data shows that they differ."""
    ordered: bool = True
    """Let neighbouring rows or columns inform each other, where the data shows that they are alike."""
    second_order: bool = True
    """Completion: try the second-order solver on a small problem where the sweeps stall."""
    local: bool = True
    """Add a local part, or who rated what, where the holdout shows that it helps. False leaves both out."""
    faults: bool = True
    """Time series: look for stuck sensors, offsets, drifts, noise and changes of unit, and keep them out of the fit."""
    period: Annotated[Number, Field(ge=2, lt=2**31)] | None = None
    """Time series: the steps in a seasonal period, if you know it. By default periods are found in the data."""
    empty_places: cp.EmptyPlaces = "auto"
    """Cubes: whether places with no value at any step `keep` empty, as land should, or get a `fill`."""


def solve(problem: Problem, plan: FitPlan) -> Fit:
    if plan.cube:
        return cp.solve(problem, plan)
    resumed = len(plan.monitor.trace) > 0
    # A start has seen the held-out values. A fit never forgets whole runs of them, nor any under a fixed ridge.
    remembers = plan.held_in_runs or (plan.ridge is not None and not resumed)
    if plan.start is None or not len(plan.held) or not remembers:
        return _solve(problem, plan)
    blind = _solve(problem, replace(plan, start=None, monitor=plan.monitor.aside(0.4))).blind
    return replace(_solve(problem, replace(plan, held=plan.held[:0])), blind=blind)


def _solve(problem: Problem, plan: FitPlan) -> Fit:
    if isinstance(problem, Separable):
        return via_table.solve(problem, plan, _solve, conjugate_gradient.solve)
    rescued = partial(stranded.rescue, solve=conjugate_gradient.solve)
    if isinstance(problem, Implicit):
        return rescued(problem, plan)
    if isinstance(problem, Sensing) and scipy.sparse.issparse(problem.operator):
        return with_even_start(problem, plan, rescued)
    if isinstance(problem, Sensing):
        return with_even_start(problem.with_rounded(), plan, conjugate_gradient.solve)
    if not isinstance(problem, Completion):
        return conjugate_gradient.solve(problem, plan)
    robust = plan.loss is None or plan.loss.robust
    # A width or a ridge that the user fixed is in the data's unit, so it needs all lines to share that unit.
    line_units = plan.ridge is None and not plan.fixed_width
    cells = plan.place(prepare(problem, plan.held, plan.offsets is not False, robust, line_units))
    if not fallback.is_allowed(problem, plan):
        return solver.solve(cells, plan, plan.most_rank)
    with plan.monitor.rationed(0.5):
        fit = solver.solve(cells, plan, plan.most_rank)
    return fallback.improve(problem, plan, fit)

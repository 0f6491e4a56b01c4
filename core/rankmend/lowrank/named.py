"""What the named methods share: a run's bookkeeping, and the choices and holdout that surround it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rankmend.data.problems import Problem
from rankmend.estimates import algebra
from rankmend.estimates.factors import Factors
from rankmend.lowrank import default
from rankmend.lowrank.descent import Algorithm, execute
from rankmend.lowrank.fit import Fit, FitPlan


def solver(algorithm: Algorithm) -> Callable[[Problem, FitPlan], Fit]:
    """The algorithm as a method. Its trace is that of one run on all the values; earlier stages leave none."""

    def solve(problem: Problem, plan: FitPlan) -> Fit:
        held, none = plan.held, plan.held[:0]
        kept = np.ones(problem.count, bool)
        kept[held] = False
        pilots: tuple[Factors | None, Factors | None] = None, None
        if plan.rank is None or plan.ridge is None or plan.offsets is not False:
            plan, pilots = _choose(problem, plan)
        blind = None
        if len(held):
            blind_plan = replace(plan, monitor=plan.monitor.aside(0.4), held=none, start=None)
            blind = _run(algorithm, problem.select(kept), blind_plan, pilots[0])
        return replace(_run(algorithm, problem, replace(plan, held=none), pilots[1]), blind=blind)

    return solve


def _choose(problem: Problem, plan: FitPlan) -> tuple[FitPlan, tuple[Factors | None, Factors | None]]:
    """Take the rank, the ridge and the offsets, where they are wanted, from a fit by the default solver."""
    tilted = plan.loss is not None and not plan.loss.symmetric and plan.offsets is not False
    pilot = default.solve(
        problem,
        replace(
            plan, loss=plan.loss if tilted else None, fixed_width=False, ridge=None, offsets=plan.offsets is not False,
            options=default.Options(), monitor=plan.monitor.aside(0.3, 300),
        ),
    )  # fmt: skip
    factors, ridge = pilot.factors, plan.ridge
    if ridge is None:
        # The noise variance over that of a balanced factor's entries, which is the ridge that a normal prior gives.
        spread = 2 * algebra.principal_axes(factors.left, factors.right)[1].sum() / sum(problem.shape)
        ridge = float(pilot.noise_scale * (pilot.noise_scale * factors.rank / spread)) if spread else 0.0
    chosen = replace(plan, rank=plan.rank or max(factors.rank, 1), ridge=ridge)
    return chosen, (None, None) if plan.offsets is False else ((pilot.blind or pilot).factors, factors)


def _run(algorithm: Algorithm, problem: Problem, plan: FitPlan, pilot: Factors | None) -> Fit:
    offsets = pilot.truncated(0) if pilot else None
    if offsets:
        problem = problem.with_values(problem.values - problem.apply([offsets.stacked()])[0])
    elif plan.start and (plan.start.row_offsets.any() or plan.start.col_offsets.any()):
        plan = replace(plan, start=Factors.plain(*plan.start.stacked()))
    fit = execute(algorithm, problem, plan)
    factors = fit.factors
    if offsets:
        factors = replace(factors, row_offsets=offsets.row_offsets, col_offsets=offsets.col_offsets)
    choices = {"ridge": plan.ridge, "offsets": ["rows", "columns"] if offsets else []}
    return replace(fit, factors=factors, choices=choices | fit.choices, offsets=(bool(offsets),) * 2)

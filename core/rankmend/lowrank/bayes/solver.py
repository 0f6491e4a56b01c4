"""The way into the variational solver: a fit without the held-out cells, trials on it, and a fit with them."""

import math
from dataclasses import replace

from rankmend.lowrank.bayes import joining, one_sided, trials
from rankmend.lowrank.bayes.model import Model
from rankmend.lowrank.bayes.schedule import Schedule
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.fit import Fit, FitPlan
from rankmend.lowrank.groups.finding import Groups, find_groups
from rankmend.lowrank.stall import is_flat
from rankmend.lowrank.standard_cells import StandardCells


def solve(cells: StandardCells, plan: FitPlan, most_rank: int | None = None) -> Fit:
    """Fit the cells. `most_rank` caps a rank that the solver chooses; a rank in the plan overrides it."""
    monitor = plan.monitor
    monitor.unit = cells.units.unit
    schedule = Schedule.begin(Model.of(cells, plan), most_rank)
    blind, groups = None, find_groups(cells.block_set, cells.totals) if plan.joins_groups else None
    most = TUNING.stopping.capped_sweeps if most_rank and monitor.tolerance is None else math.inf
    if cells.hide:
        with monitor.preliminary(TUNING.stopping.holdout_share):
            schedule.run("holdout", most)
            schedule = _try_others(schedule, groups, most_rank)
        blind = schedule.fit()
        schedule.reveal()
        schedule.run("final", most)
    else:
        schedule.run("final", most)
        sweeps, stop_reason = len(monitor.trace), monitor.stop_reason
        with monitor.preliminary(TUNING.stopping.holdout_share):
            schedule = _try_others(schedule, groups, most_rank)
        # Trials stop by rules of their own, so the last word is again the final fit's.
        monitor.stop_reason = stop_reason
        if len(monitor.trace) > sweeps:
            schedule.run("final", most)
    if plan.fixed_width:
        # A sweep takes full steps, so it can stall only where the user's width leaves the loss no slope.
        noise, residuals = schedule.posterior.noise, schedule.posterior.residuals
        share = min(max(schedule.posterior.rank, 1) * sum(cells.shape) / cells.totals[0].sum(), 1)
        monitor.confirm(lambda: is_flat(noise.loss, residuals, noise.scale, share))
    schedule.drop_negligible()
    return replace(schedule.fit(), blind=blind, groups=groups)


def _try_others(schedule: Schedule, groups: Groups | None, most_rank: int | None) -> Schedule:
    if groups:
        schedule = joining.join(schedule, groups, most_rank)
    if side := one_sided.suspected_side(schedule):
        schedule = one_sided.refit(schedule, side, most_rank)
    if schedule.model.plan.rough_tolerance:
        return schedule
    return trials.simplify(schedule) or trials.use_pattern(schedule) or trials.embolden(schedule)

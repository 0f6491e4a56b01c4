"""Join groups of lines that few values link.

Turning all the factors of one group changes none of its own fitted values. Only the links object, and a sweep moves
one line at a time, so it cannot make the turn: it calls the links outliers, or spends components on them. `turning`
makes it, and the sweeps go on from there.
"""

from dataclasses import replace

import numpy as np

from rankmend.arrays import clearly_smaller, root_mean_square
from rankmend.model.factors import Factors
from rankmend.problems.groups import Groups
from rankmend.solvers.bayes.schedule import Schedule
from rankmend.solvers.bayes.spreading import spread
from rankmend.solvers.bayes.tuning import TUNING
from rankmend.solvers.bayes.turning import group_ranks, misfit, one_group, turned
from rankmend.solvers.standard_cells import Sample

_TUNING = TUNING.joining
PHASE = "joining"


def join(schedule: Schedule, groups: Groups, most_rank: int | None) -> Schedule:
    """Fit again from the turned groups, for as long as that helps."""
    model, plan = schedule.model, schedule.model.plan
    links = Sample(groups.rows, groups.cols, groups.values, groups.root_weights, np.ones(len(groups.rows), bool))
    shown = links.select(~np.isin(groups.positions, plan.held)) if model.cells.hide else links
    far, tried = groups.cells_between(plan.generator()), set()
    # Between two groups, a turn does all that spreading can.
    if len(groups) > 2 and not plan.monitor.exhausted():
        simplest = int(np.argmin(group_ranks(schedule.posterior, groups)))
        members = [each == simplest for each in groups.labels]
        if start := spread(schedule, one_group(schedule.posterior, groups, simplest), members):
            schedule = _if_better(start, schedule, links, most_rank) or schedule
    for _ in range(_TUNING.attempts):
        # A group that is twisted in itself has too many components, and a small one may have too few.
        ranks = group_ranks(schedule.posterior, groups)
        untried = [rank for rank in (min(ranks), max(ranks)) if rank not in tried]
        if not untried or not len(shown.values) or plan.monitor.exhausted():
            break
        tried.add(untried[0])
        if trial := _if_better(turned(schedule, groups, shown, untried[0]), schedule, links, most_rank):
            moved = root_mean_square(trial.posterior.factors().at(*far) - schedule.posterior.factors().at(*far))
            schedule, tried = trial, set()
            if moved < _TUNING.settled * trial.posterior.noise.deviation:
                break
    return schedule


def _if_better(start: Factors, old: Schedule, links: Sample, most_rank: int | None) -> Schedule | None:
    model = old.model
    trial = Schedule.begin(replace(model, plan=replace(model.plan, start=model.cells.units.restore(start))), most_rank)
    trial.run(PHASE)
    return trial if _is_better(trial, old, links) else None


def _is_better(trial: Schedule, old: Schedule, links: Sample) -> bool:
    """Spare components can fit the links better than the truth does, so a simpler fit need only fit them well."""
    noise = min(each.posterior.noise.scale for each in (old, trial))
    if old.model.judged:
        worse = clearly_smaller(_TUNING.handicap * old.held_errors(), trial.held_errors())
    else:
        worse = trial.posterior.noise.scale > _TUNING.noise_handicap * noise
    before, after = (misfit(links.residuals(each.posterior.factors()), noise) for each in (old, trial))
    simpler = trial.posterior.rank < old.posterior.rank
    return not worse and after < (max(_TUNING.leeway * before, _TUNING.noise_misfit) if simpler else before)

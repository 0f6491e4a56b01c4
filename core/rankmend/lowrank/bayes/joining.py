"""Join groups of lines that few values link.

Turning all the factors of one group changes none of its own fitted values. Only the links object, and a sweep moves
one line at a time, so it cannot make the turn: it calls the links outliers, or spends components on them. `turning`
makes it, and the sweeps go on from there.
"""

from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, root_mean_square
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.estimates.factors import Factors
from rankmend.lowrank.bayes.schedule import Schedule
from rankmend.lowrank.bayes.spreading import spread
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.bayes.turning import group_ranks, misfit, one_group, turned
from rankmend.lowrank.groups.finding import Groups
from rankmend.lowrank.groups.uncertainty import Sizes, uncertainty_between
from rankmend.lowrank.standard_cells import Sample
from rankmend.validation.comparison import clearly_smaller

_TUNING = TUNING.joining
PHASE = "joining"


def join(schedule: Schedule, groups: Groups, most_rank: int | None) -> Schedule:
    """Fit again from the turned groups, for as long as that helps."""
    return _Joining(schedule, groups, most_rank).run()


class _Joining:
    def __init__(self, schedule: Schedule, groups: Groups, most_rank: int | None) -> None:
        self.first, self.best, self.groups, self.most_rank = schedule, schedule, groups, most_rank
        self.model, self.monitor = schedule.model, schedule.model.plan.monitor
        self.links = Sample(
            groups.rows, groups.cols, groups.values, groups.root_weights, np.ones(len(groups.rows), bool)
        )
        self.between = groups.cells_between()
        self.side = ROWS if self.model.cells.units.side == ROWS else COLS
        self.sizes = Sizes.of(schedule.posterior.factors(), groups, self.side)
        # A trial starts nearer its end than the first fit did.
        self.trial_sweeps = max(len(self.monitor.trace), _TUNING.fewest_sweeps)

    def run(self) -> Schedule:
        groups, links, tried = self.groups, self.links, set()
        shown = links.select(~np.isin(groups.positions, self.model.plan.held)) if self.model.cells.hide else links
        if not len(shown.values):
            return self.first
        # Between two groups, a turn does all that spreading can.
        if len(groups) > 2 and not self.monitor.exhausted():
            simplest = int(np.argmin(group_ranks(self.best.posterior, groups)))
            members = [each == simplest for each in groups.labels]
            if start := spread(self.best, one_group(self.best.posterior, groups, simplest), members):
                self._try(start)
        for _ in range(_TUNING.attempts):
            # A group that is twisted in itself has too many components, and a small one may have too few.
            ranks = group_ranks(self.best.posterior, groups)
            untried = [rank for rank in (min(ranks), max(ranks)) if rank not in tried]
            if not untried or self.monitor.exhausted():
                break
            tried.add(untried[0])
            old = self.best
            if self._try(turned(old, groups, shown, untried[0])):
                moved = root_mean_square((self._fills(self.best) - self._fills(old)) * self.sizes.at(*self.between))
                if (
                    moved < _TUNING.settled * self.best.posterior.noise.deviation
                    or self._standard_error() > _TUNING.hopeless
                ):
                    break
                tried = set()
        # The joined fit errs by its standard error. If its guesses are as good as the truth's, the first errs by their
        # distance.
        distance = root_mean_square(self._fills(self.best) - self._fills(self.first))
        return self.best if self.best is self.first or self._standard_error() < distance else self.first

    def _try(self, start: Factors) -> bool:
        plan = replace(self.model.plan, start=self.model.cells.units.restore(start))
        trial = Schedule.begin(replace(self.model, plan=plan), self.most_rank)
        trial.run(PHASE, self.trial_sweeps)
        if better := self._is_better(trial, self.best):
            self.best = trial
        return better

    def _is_better(self, trial: Schedule, old: Schedule) -> bool:
        """Spare components can fit the links better than the truth does, so a simpler fit need only fit them well."""
        negligible = _TUNING.negligible * old.posterior.signal
        noise = max(min(each.posterior.noise.scale for each in (old, trial)), negligible)
        if self.model.can_validate:
            worse = clearly_smaller(_TUNING.handicap * old.held_errors() + negligible, trial.held_errors())
        else:
            worse = trial.posterior.noise.scale > _TUNING.noise_handicap * noise
        wild = root_mean_square(self._fills(trial)) > max(root_mean_square(self._fills(old)), _TUNING.wild)
        before, after = (misfit(self.links.residuals(each.posterior.factors()), noise) for each in (old, trial))
        simpler = trial.posterior.rank < old.posterior.rank
        fits = after < (max(_TUNING.leeway * before, _TUNING.noise_misfit) if simpler else before)
        # Wild fills are believed only where nothing else explains the links.
        return fits and not worse and (not wild or after < min(_TUNING.noise_misfit, before / _TUNING.proof))

    def _fills(self, schedule: Schedule) -> Array:
        return self.sizes.standardise(schedule.posterior.factors(), *self.between)

    def _standard_error(self) -> float:
        """Of the best fit between groups, in sizes."""
        posterior, groups = self.best.posterior, self.groups
        fit, noise = posterior.factors(), posterior.noise.scale * posterior.line_scales(groups.rows, groups.cols)
        between = uncertainty_between(fit, groups, self.side, groups.values, noise)
        return root_mean_square(between.at(*self.between) / self.sizes.at(*self.between))

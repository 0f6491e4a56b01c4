"""The variational solver's schedule: when to grow, prune, reveal the held-out cells and stop."""

import copy
from dataclasses import replace

import numpy as np

from rankmend import limits
from rankmend.arrays import Array, clearly_smaller
from rankmend.solvers.bayes import structure
from rankmend.solvers.bayes.model import Model
from rankmend.solvers.fit import Fit, FitPlan, supported_rank
from rankmend.solvers.monitor import FINE_CHANGE, FINE_NOISE
from rankmend.solvers.standard_cells import StandardCells

_FIRST_RANK = 6
_WARMING_SWEEPS = 2
# A sweep that moves the fitted values by less than this many noise deviations has nothing left to find.
_SETTLED = 0.03
# Where every component is strong, the holdout fit only has to give an error figure. The final fit goes the rest.
_BLIND_LEEWAY = 4
# Thresholds on `structure.evidence`: a component is dead, borderline, worth keeping, or beyond doubt.
_DEAD, _HELPFUL, _WORTHY, _STRONG = 0.05, 0.45, 0.8, 10.0
# Bolder settings that the held-out cells may prefer: (caution, the evidence that keeps a component).
_BOLDER = ((0.5, 0.3), (0.2, 0.1))
_TRIAL_SWEEPS = 6
_CHEAP_RANKS = 1e8


def solve(cells: StandardCells, plan: FitPlan) -> Fit:
    monitor = plan.monitor
    monitor.unit = cells.units.unit
    schedule = _Schedule(Model(cells, plan), plan)
    blind = None
    if cells.hide:
        with monitor.preliminary(0.75):
            schedule.run("holdout")
            schedule = _simplify(schedule) or _embolden(schedule)
        blind = schedule.fit()
        schedule.reveal()
    schedule.run("final")
    return replace(schedule.fit(), blind=blind)


def _simplify(schedule: "_Schedule") -> "_Schedule | None":
    """Drop weak components that lie far below all others, unless the held-out cells miss them.

    In a narrow matrix such components can stand in for the noise itself, at no cost to the bound.
    """
    if schedule.plan.rank or not schedule.model.uncertain or schedule.plan.monitor.exhausted():
        return None
    evidence = structure.evidence(schedule.model)
    strong = evidence > 2 * _STRONG
    if strong.all() or not strong.any() or evidence[strong].min() < 10 * evidence[~strong].max():
        return None
    trial = schedule.branch()
    structure.keep(trial.model, strong)
    trial.ceiling, trial.warm_until = trial.model.rank, trial.sweeps + _WARMING_SWEEPS
    trial.model.forget_noise()
    trial.run("trial", 3 * _TRIAL_SWEEPS)
    return None if clearly_smaller(1.02 * schedule.held_errors(), trial.held_errors()) else trial


def _embolden(schedule: "_Schedule") -> "_Schedule":
    """Shrink less and keep weaker components, for as long as that predicts the held-out cells clearly better."""
    for caution, worthy in _BOLDER:
        if not schedule.model.uncertain or schedule.plan.monitor.exhausted():
            break
        trial = schedule.branch()
        trial.model.caution, trial.worthy = caution, min(worthy, trial.worthy)
        trial.grow(trial.plan.rank or max(_FIRST_RANK, trial.model.rank // 2))
        trial.run("trial", _TRIAL_SWEEPS)
        if not clearly_smaller(trial.held_errors(), schedule.held_errors()):
            break
        schedule = trial
    return schedule


class _Schedule:
    def __init__(self, model: Model, plan: FitPlan) -> None:
        self.model, self.plan, self.generator = model, plan, plan.generator()
        lines = [int(np.count_nonzero(side.counts)) for side in model.sides]
        cell_count = int(model.cells.totals[0].sum())
        # The prior lets a fit use more unknowns than there are values. That gains little, so only where it is cheap.
        supported = max(supported_rank(lines, cell_count), int(np.sqrt(_CHEAP_RANKS / cell_count)))
        supported = min(supported, max(min(lines) - 1, 1))
        self.ceiling = min(plan.rank or min(supported, limits.largest_rank(model.cells.shape)), *lines)
        self.worthy = _DEAD if plan.rank else _HELPFUL
        self.settled = _SETTLED
        # A start needs every sweep to forget the held-out cells, and a plain ridge to show how far it overfits.
        self.blind_leeway = _BLIND_LEEWAY if plan.start is None and model.bayesian else 1
        self.sweeps, self.warm_until = 0, _WARMING_SWEEPS
        # Of the last growth: sweeps since, the rank that would show it was all needed, and the noise at the time.
        self.age, self.full_rank, self.earlier_noise = 0, 0, np.inf
        self.movement, self.effort = 0.0, 1
        self.second_chances, self.search_again = 2, False
        self.held_history: list[float] = []
        if plan.start is not None:
            model.start_from(plan.start)
            structure.canonicalise(model)
            structure.keep(model, np.arange(model.rank) < self.ceiling)
            self.sweeps, self.full_rank = 1, model.rank + 1
        else:
            model.sweep()
        if plan.start is None or plan.rank:
            self.grow(plan.rank or _FIRST_RANK)

    def run(self, phase: str, most: float = np.inf) -> None:
        monitor, first = self.plan.monitor, self.sweeps
        while self.sweeps < first + most and not monitor.exhausted():
            model, before = self.model, self.model.noise.deviation
            model.warming = self.sweeps < self.warm_until
            change = model.sweep() / model.signal
            structure.canonicalise(model)
            self.sweeps, self.age = self.sweeps + 1, 0 if model.warming else self.age + 1
            noise = model.noise
            objective = float(np.mean(noise.loss.value(model.residuals)))
            monitor.record(phase, objective, change, noise.scale, lambda: self.fit().factors)
            if noise.deviation < FINE_NOISE * model.signal or change < FINE_CHANGE:
                model.dtype = np.float64
            self.movement = change * model.signal / noise.deviation
            steady = noise.deviation > 0.98 * before or (self.settled > _SETTLED and noise.deviation > 0.9 * before)
            stalled = self._held_error_stalled()
            slow = noise.deviation > 0.8 * before and not (stalled and model.uncertain)
            growing = model.growing
            if self._adapt_rank(slow) or growing or model.warming:
                continue
            leeway = self.blind_leeway if model.cells.hide else 1.0
            if model.uncertain:
                # Weak components can trade places for ever, to no effect, so patience runs out.
                leeway = min(1 + max(self.sweeps - first - 10, 0) / 5, 5)
            if stalled or monitor.converged(leeway * self.settled * noise.deviation / model.signal * steady):
                return
            model.frozen = model.frozen or (steady and self.movement < _SETTLED / 3)

    def reveal(self) -> None:
        """The final fit need go no further than the point at which the held-out error stopped improving."""
        self.model.reveal()
        self.model.frozen = self.model.uncertain and self.movement > _SETTLED
        if self.model.uncertain:
            self.earlier_noise = 0
        reached = self.movement if self.model.uncertain else self.movement / self.blind_leeway
        self.settled = min(max(reached, _SETTLED), 5 * _SETTLED)

    def branch(self) -> "_Schedule":
        twin = copy.copy(self)
        twin.model, twin.held_history = self.model.copy(), []
        twin.model.frozen = False
        return twin

    def held_errors(self) -> Array:
        """Each held-out cell's error: absolute, or under the loss itself where that aims at a quantile."""
        residuals = self.model.cells.held.residuals(self.model.factors())
        tau = getattr(self.plan.loss, "tau", 0.5)
        return np.abs(residuals) * np.where(residuals > 0, tau, 1 - tau)

    def _held_error_stalled(self) -> bool:
        """Whether three sweeps gained the held-out cells next to nothing, while the fit itself has calmed."""
        if not self.model.cells.hide:
            return False
        errors = self.held_errors()
        self.held_history.append(float(np.minimum(errors, 10 * np.median(errors)).mean()))
        recent = self.held_history[-4:]
        return len(recent) == 4 and self.age >= 4 and self.movement < 5 * _SETTLED and recent[-1] > 0.994 * recent[0]

    def _adapt_rank(self, slow: bool) -> bool:
        """Prune and grow. Returns whether the rank is still in doubt."""
        model = self.model
        if model.frozen or not model.bayesian:
            return False
        if self.age < 2:
            return True
        if self.age > 3 and self.age % 4 and model.rank == self.ceiling and not model.uncertain:
            return False
        evidence = structure.evidence(model)
        if model.loss is None or model.loss.robust:
            spikes = structure.spikes(model) & (evidence > self.worthy)
            evidence[spikes] = 0
            # A true component may have been tangled up with a spike and gone with it, so search again, twice at most.
            if spikes.any() and self.second_chances:
                self.second_chances, self.search_again = self.second_chances - 1, True
        worthy = evidence > max(self.worthy, _WORTHY * (self.plan.rank is None and model.caution == 1))
        # Where some components are weak anyway, borderline ones still help. Beside strong ones they are noise.
        lenient = model.cells.hide or model.uncertain
        kept = evidence > self.worthy if lenient and (evidence[worthy] < _STRONG).any() else worthy
        model.uncertain = bool((evidence[kept] < _STRONG).any())
        if not kept.all():
            structure.keep(model, kept)
        if model.rank < self.ceiling and model.noise.deviation > 1e-7 * model.signal:
            if self.age == 2 and worthy.sum() >= self.full_rank:
                return self.grow(max(_FIRST_RANK, model.rank))
            # In very sparse data the first directions can be too poor to survive, though better ones exist.
            if self.effort == 1 and model.rank < (self.plan.rank or 1) and not model.uncertain:
                self.effort, self.warm_until = 4, self.sweeps + _WARMING_SWEEPS
                return self.grow(self.plan.rank or _FIRST_RANK)
            # A weak component shows only once the noise has fallen below it.
            if self.age > 2 and slow and (self.search_again or model.noise.scale < 0.8 * self.earlier_noise):
                self.search_again = False
                return self.grow(self.ceiling if self.plan.rank else max(_FIRST_RANK, model.rank // 4))
        model.growing = False
        if self.age == 2:
            self.earlier_noise = min(self.earlier_noise, model.noise.scale)
        return self.age < 4 and (self.search_again or not kept.all())

    def grow(self, wanted: int) -> bool:
        model = self.model
        added = min(wanted, self.ceiling - model.rank)
        if added > 0:
            self.age, self.earlier_noise = 0, model.noise.scale
            self.full_rank = model.rank + int(np.ceil(0.8 * added))
            structure.grow(model, added, self.generator, self.effort)
        return added > 0

    def fit(self) -> Fit:
        return self.model.fit()

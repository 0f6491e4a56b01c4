"""A fit in progress: it sweeps, moves from phase to phase, and stops."""

from dataclasses import dataclass, field, replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.estimates.factors import Factors
from rankmend.lowrank.bayes import newcomers, structure
from rankmend.lowrank.bayes.model import Model
from rankmend.lowrank.bayes.noise_distribution import first_noise, refresh_noise
from rankmend.lowrank.bayes.phase import Event, Phase
from rankmend.lowrank.bayes.posterior import Posterior, as_fit
from rankmend.lowrank.bayes.rank_search import RankSearch, Verdict
from rankmend.lowrank.bayes.sweep import sweep
from rankmend.lowrank.bayes.tuning import TINY, TUNING
from rankmend.lowrank.fit import Fit
from rankmend.lowrank.monitor import FINE_CHANGE, FINE_NOISE

_TUNING = TUNING.stopping


@dataclass
class Schedule:
    model: Model
    posterior: Posterior
    search: RankSearch
    phase: Phase
    warming_left: int = _TUNING.warming_sweeps
    # In noise deviations: how far the last sweep moved the fitted values, and how little is enough to stop.
    movement: float = 0.0
    settled: float = _TUNING.settled
    # Its share of the movement before. A run's first sweep answers to a change, and keeps the earlier figure.
    contraction: float = 1.0
    # The validation cells' mean error after each sweep.
    held_history: list[float] = field(default_factory=list)

    @classmethod
    def begin(cls, model: Model, most_rank: int | None) -> "Schedule":
        """From the plan's start, or else from the offsets and the leading directions of what they leave."""
        plan, posterior = model.plan, Posterior.blank(model, first_noise(model))
        phase = Phase.STARTING if plan.rank is None and model.bayesian else Phase.WARMING
        schedule = cls(model, posterior, RankSearch.of(model, most_rank), phase)
        if plan.start is None:
            sweep(model, posterior, phase)
        else:
            schedule._adopt(plan.start)
        if plan.start is None or plan.rank:
            schedule.search.grow(model, posterior, plan.rank or TUNING.rank.first)
        return schedule

    def run(self, label: str, most: float = np.inf) -> None:
        """Sweep until the fit converges, a limit is reached or `most` sweeps are done. `label` goes in the trace."""
        posterior, monitor, done = self.posterior, self.model.plan.monitor, 0
        while done < most and not monitor.exhausted():
            before, earlier = posterior.noise.deviation, self.movement
            self._sweep(label)
            done, deviation, may_stop = done + 1, posterior.noise.deviation, self.phase.may_stop
            if done > 1:
                self.contraction = self.movement / max(earlier, TINY)
            stalled = self._held_error_stalled()
            slow = deviation > _TUNING.slow * before and not (stalled and posterior.has_weak_components)
            if not self._review_rank(slow) or not may_stop:
                continue
            steady = deviation > (_TUNING.roughly_steady if self.settled > _TUNING.settled else _TUNING.steady) * before
            harmless = self._harmless_movement() * (deviation > _TUNING.roughly_steady * before)
            enough = max(self._leeway(done) * self.settled * steady, harmless)
            if stalled or monitor.converged(enough * deviation / posterior.signal):
                return
            if steady and self.movement < _TUNING.settled / _TUNING.freezing:
                self.phase = self.phase.after(Event.SETTLED)

    def persist(self, label: str, sweeps: int) -> None:
        """So many sweeps at the present rank, for a change that pays too slowly for the stopping rules to see."""
        for _ in range(sweeps):
            if self.model.plan.monitor.exhausted():
                return
            self._sweep(label)

    def reveal(self) -> None:
        """Let the held-out cells in. The final fit need go no further than where their error stopped improving."""
        cells, posterior, weak = self.model.cells, self.posterior, self.posterior.has_weak_components
        for index in (self.model.long, self.model.short):
            newcomers.admit(self.model, posterior, index)
        cells.hide = False
        for index, side in enumerate(posterior.sides):
            side.counts = cells.counts(index)
        if posterior.sides[0].directions:
            self.read_pattern()
        posterior.priors.clear()
        self.phase = self.phase.after(Event.SETTLED if weak and self.movement > _TUNING.settled else Event.DISTURBED)
        if weak:
            self.search.earlier_noise = 0
        reached = self.movement if weak else self.movement / self._blind_leeway()
        self.settled = min(max(reached, _TUNING.settled), _TUNING.calm * _TUNING.settled)

    def read_pattern(self) -> None:
        """From now on, let the choice of each line's cells move the centre of its prior."""
        for index, side in enumerate(self.posterior.sides):
            side.directions = self.model.pattern.directions(index, self.model.plan.generator())
        self.posterior.priors.clear()

    def branch(self) -> "Schedule":
        """A copy to try something on."""
        phase = self.phase.after(Event.DISTURBED)
        return replace(self, posterior=self.posterior.copy(), search=replace(self.search), phase=phase, held_history=[])

    def restart(self) -> None:
        self.phase, self.warming_left = self.phase.after(Event.RESTARTED), _TUNING.warming_sweeps

    def drop_negligible(self) -> None:
        """A component can die after the rank was last reviewed, and a fixed ridge has no reviews at all."""
        dead = structure.negligible(self.model, self.posterior)
        if dead.any() and self.model.plan.rank is None:
            structure.keep(self.posterior, ~dead)

    def held_errors(self) -> Array:
        """Each validation cell's error: absolute, or under the loss itself where that aims at a quantile."""
        residuals = self.model.validation.residuals(self.posterior.factors())
        tau = getattr(self.model.loss, "tau", 0.5)
        return np.abs(residuals) * np.where(residuals > 0, tau, 1 - tau)

    def fit(self) -> Fit:
        return as_fit(self.model, self.posterior)

    def fit_so_far(self) -> Factors:
        """Not by `fit`, which settles the priors early: a checkpoint must leave no mark on the fit."""
        return self.model.cells.units.restore(self.posterior.factors())

    def _adopt(self, start: Factors) -> None:
        model, posterior = self.model, self.posterior
        standard = model.cells.units.reduce(start)
        parts = (standard.left, standard.row_offsets), (standard.right, standard.col_offsets)
        for index, (side, (means, offsets)) in enumerate(zip(posterior.sides, parts, strict=True)):
            side.widen(means)
            side.means[:, -1] = offsets * side.has_offsets
            posterior.fresh[index] = np.full(side.size, TUNING.prior.given_variance)
        refresh_noise(model, posterior, self.phase)
        structure.canonicalise(model, posterior)
        structure.keep(posterior, np.arange(posterior.rank) < self.search.ceiling)
        # The start stands for one warming sweep, and its components are no sign that there are more.
        self.warming_left, self.search.full_rank = self.warming_left - 1, posterior.rank + 1

    def _sweep(self, label: str) -> None:
        model, posterior = self.model, self.posterior
        if not self.warming_left:
            self.phase = self.phase.after(Event.WARMED)
        change = sweep(model, posterior, self.phase) / posterior.signal
        structure.canonicalise(model, posterior)
        self.warming_left = max(self.warming_left - 1, 0)
        self.search.age = 0 if self.phase.warms else self.search.age + 1
        noise = posterior.noise
        objective = float(np.mean(noise.loss.value(posterior.residuals)))
        model.plan.monitor.record(label, objective, change, noise.scale, self.fit_so_far)
        if noise.deviation < FINE_NOISE * posterior.signal or change < FINE_CHANGE:
            posterior.dtype = np.float64
        self.movement = change * posterior.signal / noise.deviation

    def _review_rank(self, slow: bool) -> bool:
        """Returns whether the rank is beyond doubt."""
        if self.phase is Phase.FROZEN or not self.model.bayesian:
            return True
        verdict = self.search.review(self.model, self.posterior, slow)
        if verdict is Verdict.RESTARTED:
            self.restart()
        elif verdict is not Verdict.OPEN:
            self.phase = self.phase.after(Event.RANK_FOUND)
        return verdict is Verdict.FOUND

    def _leeway(self, done: int) -> float:
        """The multiple of `settled` at which a run may stop after `done` sweeps."""
        if self.posterior.has_weak_components:
            return min(1 + max(done - _TUNING.patience, 0) / _TUNING.impatience, _TUNING.calm)
        return self._blind_leeway() if self.model.cells.hide else 1.0

    def _harmless_movement(self) -> float:
        """While each sweep moves a share ρ of the one before, ρ / (1 − ρ) of the last movement is still to come."""
        model, posterior = self.model, self.posterior
        if posterior.has_weak_components or model.plan.start is not None or not model.bayesian:
            return 0.0
        if self.contraction > _TUNING.quick:
            return 0.0
        count = posterior.sides[0].counts.sum()
        error = np.sqrt(min(posterior.rank * sum(model.cells.shape) / count, 1))
        share = _TUNING.harmless_blind if model.cells.hide else _TUNING.harmless
        return float(share * error * (1 / max(self.contraction, _TUNING.least_contraction) - 1))

    def _blind_leeway(self) -> float:
        """A start needs every sweep to forget the held-out cells, and a plain ridge to show how far it overfits."""
        return _TUNING.blind_leeway if self.model.plan.start is None and self.model.bayesian else 1

    def _held_error_stalled(self) -> bool:
        """Whether the last sweeps gained the validation cells next to nothing, while the fit itself has calmed."""
        if not self.model.can_validate:
            return False
        errors, history = self.held_errors(), self.held_history
        history.append(float(np.minimum(errors, _TUNING.held_error_cap * np.median(errors)).mean()))
        if len(history) <= _TUNING.stall_sweeps or self.search.age < TUNING.rank.mature_age:
            return False
        calm = self.movement < _TUNING.calm * _TUNING.settled
        return calm and history[-1] > _TUNING.stall_share * history[-1 - _TUNING.stall_sweeps]

"""When to add components and when to drop them."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.lowrank.bayes import structure
from rankmend.lowrank.bayes.model import Model
from rankmend.lowrank.bayes.posterior import Posterior
from rankmend.lowrank.bayes.tuning import TUNING
from rankmend.lowrank.fit import supported_rank

_TUNING = TUNING.rank


class Verdict(Enum):
    # Components are too young to judge, or have just been added.
    OPEN = auto()
    # The search has begun again, from directions sought with more effort.
    RESTARTED = auto()
    # No more are to be added for now, but the fit has yet to make up for those that were dropped.
    PRUNED = auto()
    FOUND = auto()


@dataclass
class RankSearch:
    ceiling: int
    # A component with less evidence is never kept.
    least_evidence: float
    generator: np.random.Generator
    # Of the last growth: sweeps since, the rank that would show it was all needed, and the noise scale at the time.
    age: int = 0
    full_rank: int = 0
    earlier_noise: float = np.inf
    # A multiple of the usual rounds of subspace iteration.
    effort: int = 1
    # Searches that dropped spikes may still ask for, and whether one is due.
    searches_left: int = _TUNING.searches_after_spikes
    search_due: bool = False
    # The highest rank that it has grown from, and how often it has grown since without passing that.
    highest: int = -1
    futile: int = 0

    @classmethod
    def of(cls, model: Model, most_rank: int | None) -> "RankSearch":
        """`most_rank` lowers the ceiling of a rank that is to be chosen, and leaves a given one alone."""
        cells, plan = model.cells, model.plan
        lines, cell_count = (
            [int(np.count_nonzero(cells.counts(side))) for side in (ROWS, COLS)],
            int(cells.totals[0].sum()),
        )
        supported = max(supported_rank(lines, cell_count), int(np.sqrt(TUNING.cost.cheap_ranks / cell_count)))
        supported = min(supported, max(min(lines) - 1, 1), limits.largest_rank(cells.shape))
        if most_rank is not None:
            supported = min(supported, most_rank)
        ceiling = min(plan.rank or supported, *lines)
        return cls(ceiling, _TUNING.dead if plan.rank else _TUNING.helpful, plan.generator())

    def grow(self, model: Model, posterior: Posterior, wanted: int) -> None:
        added = min(wanted, self.ceiling - posterior.rank)
        if added > 0:
            self.age, self.earlier_noise = 0, posterior.noise.scale
            self.futile, self.highest = (
                (self.futile + 1) * (posterior.rank <= self.highest),
                max(self.highest, posterior.rank),
            )
            self.full_rank = posterior.rank + int(np.ceil(_TUNING.full_share * added))
            structure.grow(model, posterior, added, self.generator, self.effort)

    def review(self, model: Model, posterior: Posterior, slow: bool) -> Verdict:
        """Prune, then grow. `slow` is whether sweeps at the present rank have little left to gain."""
        if self.age < _TUNING.testable_age:
            return Verdict.OPEN
        mature, at_rest = self.age >= _TUNING.mature_age, not posterior.has_weak_components
        if mature and at_rest and posterior.rank == self.ceiling and self.age % _TUNING.review_interval:
            return Verdict.FOUND
        worthy, kept = self._prune(model, posterior)
        has_room = posterior.rank < self.ceiling and posterior.noise.deviation > _TUNING.exact * posterior.signal
        if has_room and (verdict := self._search(model, posterior, int(worthy.sum()), slow)):
            return verdict
        if self.age == _TUNING.testable_age:
            self.earlier_noise = min(self.earlier_noise, posterior.noise.scale)
        return Verdict.PRUNED if not mature and (self.search_due or not kept.all()) else Verdict.FOUND

    def _prune(self, model: Model, posterior: Posterior) -> tuple[Array, Array]:
        """Returns which components were worthy and which were kept, both of shape (rank before,)."""
        evidence = structure.evidence(model, posterior)
        if model.robust:
            spikes = structure.spikes(model, posterior) & (evidence > self.least_evidence)
            evidence[spikes] = 0
            if spikes.any() and self.searches_left:
                self.searches_left, self.search_due = self.searches_left - 1, True
        strict = model.plan.rank is None and posterior.caution == 1
        worthy = evidence > max(self.least_evidence, _TUNING.worthy * strict)
        # Where some components are weak anyway, borderline ones still help. Beside strong ones they are noise.
        lenient = (model.can_validate or posterior.has_weak_components) and (evidence[worthy] < _TUNING.strong).any()
        kept = evidence > self.least_evidence if lenient else worthy
        posterior.least_evidence = float(evidence[kept].min(initial=np.inf))
        if not kept.all():
            structure.keep(posterior, kept)
        return worthy, kept

    def _search(self, model: Model, posterior: Posterior, worthy: int, slow: bool) -> Verdict | None:
        """Add components if there is a reason to."""
        if self.futile >= _TUNING.futile_searches and posterior.rank <= self.highest:
            self.search_due = False
            return None
        given, rank = model.plan.rank, posterior.rank
        if self.age == _TUNING.testable_age and worthy >= self.full_rank:
            self.grow(model, posterior, rank // 2 if model.is_dear(rank) and not given else max(_TUNING.first, rank))
            return Verdict.OPEN
        if self.effort == 1 and rank < (given or 1) and not posterior.has_weak_components:
            self.effort = _TUNING.greater_effort
            self.grow(model, posterior, given or _TUNING.first)
            return Verdict.RESTARTED
        quieter = posterior.noise.scale < _TUNING.quieter * self.earlier_noise
        if self.age > _TUNING.testable_age and slow and (self.search_due or quieter):
            self.search_due = False
            self.grow(model, posterior, self.ceiling if given else max(_TUNING.first, int(rank * _TUNING.later_share)))
            return Verdict.OPEN
        return None

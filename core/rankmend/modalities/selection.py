"""Model selection: every modality that applies is validated on the same cells, and a paired test picks the winner."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.data.dataset import Dataset
from rankmend.lowrank.fit import FitPlan
from rankmend.lowrank.fitting import LowRankFit
from rankmend.modalities import MODALITIES
from rankmend.modalities.base import LOCAL_TIME, Modality
from rankmend.spec import Spec
from rankmend.validation.comparison import FoldErrors
from rankmend.validation.ensemble import Ensemble
from rankmend.validation.folds import NO_FOLD, reported_fold
from rankmend.validation.table import OutOfFold

# A fit needs this many iterations to spare some for a holdout, and this many to have a local part too.
_HOLDOUT_ITERATIONS, _LOCAL_ITERATIONS = 8, 20
# A more complex model must cut the error by this share. It gets the benefit of so many standard errors, and one that
# wins ties of so many.
_WORTHWHILE, _BENEFIT, _BENEFIT_IN_TIES = 0.02, 0.5, 2.0
# The rank is raised by this factor, for as long as that cuts the error by this share.
_RANK_GROWTH, _PAYING = 1.5, 0.05
# A rough fit stops once an iteration changes it by this share.
_ROUGH = 0.02
# A low-rank fit with this weight in the stack is worth improving.
_PROMISING = 0.4
_OUT_OF_TIME = "The fit reached its limit first."
_NO_BETTER = "On held-out values it was no better than the low-rank part alone, or too little to matter."


@dataclass(frozen=True)
class Entry:
    """A modality with its out-of-fold predictions."""

    modality: Modality
    ensemble: Ensemble
    low_rank: LowRankFit

    @cached_property
    def shared(self) -> FoldErrors:
        """In the fold that all entries share. Where a value is in the table twice, the first is the fold's."""
        table = self.ensemble.table
        firsts = np.unique(table.positions, return_index=True)[1]
        firsts = firsts[np.isin(table.positions[firsts], self.low_rank.fold)]
        return FoldErrors(table.positions, self.modality.errors(self.ensemble), table.clusters).at(firsts)

    def gain_over(self, other: "Entry") -> tuple[float, float]:
        return self.shared.gain_over(other.shared, self.modality.units(self.shared.positions))

    def beats(self, simpler: "Entry") -> bool:
        if not simpler.modality.is_local and self.modality.supersedes_low_rank(self.ensemble):
            return True
        gain, error = self.gain_over(simpler)
        if self.modality.wins_ties() and not simpler.modality.wins_ties():
            return gain + _BENEFIT_IN_TIES * error > -_WORTHWHILE
        return gain + _BENEFIT * error > _WORTHWHILE


class Selection:
    def __init__(self, data: Dataset, spec: Spec, plan: FitPlan) -> None:
        self.data, self.spec, self.plan = data, spec, plan
        *specific, self.matrix = (kind(data, plan) for kind in MODALITIES)
        # The modalities with a local part that suit the data. The `contenders` are those that nothing rules out.
        self.local: list[Modality] = []
        for modality in specific:
            if not any(each.is_certain() for each in self.local) and modality.applies():
                self.local.append(modality)
        self.is_declined = not getattr(plan.options, "local", True)
        self.contenders = [each for each in self.local if not self._obstacle(each)]
        if len(data.imprecise):
            self.contenders = [each for plain in self.contenders for each in (plain.hiding(data.imprecise), plain)]
        # Why the error will not be reported, if the fold is the low-rank fit's own.
        self.holdout_reason: str | None = None
        # With the fold, for low-rank fits that a local part comes after.
        self.full_plan = plan

    def fit_low_rank(self, shared: Array | None) -> LowRankFit:
        """With a fold held out at first: the one `shared` with another fit, or one `shaped` like the real gaps."""
        lead, monitor = next(iter(self.contenders or self.local), self.matrix), self.plan.monitor
        shaped = (NO_FOLD if lead.obstacle() or self.data.has_repeats else lead.fold()) if shared is None else shared
        shaped = np.setdiff1d(shaped, self.data.imprecise, assume_unique=True) if self.contenders else shaped
        if not self.spec.holdout:
            fold, self.holdout_reason = NO_FOLD, "The spec turned the holdout off."
        elif monitor.max_iterations < _HOLDOUT_ITERATIONS:
            fold, self.holdout_reason = (
                NO_FOLD,
                f"A holdout needs a `max_iterations` of at least {_HOLDOUT_ITERATIONS}.",
            )
        else:
            fold, self.holdout_reason = reported_fold(self.data.compact, self.plan.rank, self.plan.seed, shaped)
        plan = replace(self.plan, held=self.data.with_whole_categories(fold), held_in_runs=len(shaped) > 0)
        if not self.contenders or not lead.iterations:
            return LowRankFit.run(self.data, self.spec, plan)
        held = self.data.with_whole_categories(shaped) if len(shaped) else plan.held
        self.full_plan, rank = replace(plan, held=held), lead.first_rank()
        tolerance = _ROUGH if rank else None
        with monitor.leaving(lead.iterations, lead.time_share, tolerance):
            return self._fit_up_to(rank, tolerance)

    def _fit_up_to(self, rank: int | None, tolerance: float | None = None) -> LowRankFit:
        """A capped rank leaves much unexplained, which is no reason to call on the slower solver."""
        options = self.plan.options.model_copy(update={"second_order": False} if rank else {})
        return LowRankFit.run(
            self.data, self.spec, replace(self.full_plan, most_rank=rank, rough_tolerance=tolerance, options=options)
        )

    def choose(self, low_rank: LowRankFit) -> Entry:
        """The winner, validated in full."""
        self.contenders = [each for each in self.contenders if each.is_promising(low_rank)]
        if not self.contenders and not low_rank.fit.blind:
            return Entry(self.matrix, Ensemble.fit(OutOfFold.empty()), low_rank)
        best = self._raise_rank(self._best(low_rank))
        return replace(best, ensemble=best.modality.refine(best.ensemble, best.low_rank))

    def _raise_rank(self, best: Entry) -> Entry:
        """After a rough or capped low-rank fit: fit it in full at ever higher ranks, for as long as that pays."""
        is_rough = bool(best.low_rank.plan.rough_tolerance)
        while (is_rough or best.low_rank.is_capped) and not self.plan.monitor.exhausted():
            if (rank := self._next_rank(best, is_rough)) == 0:
                break
            with self.plan.monitor.leaving(0, LOCAL_TIME if rank else 0):
                again, is_rough = self._best(self._fit_up_to(rank)), False
            # The fuller fit is kept unless it is clearly worse, and is followed by another only if clearly better.
            gain = again.gain_over(best)[0]
            best = again if gain > -_PAYING or rank is None else best
            if gain < _PAYING and best.modality is not self.matrix:
                break
        return best

    def _next_rank(self, best: Entry, is_rough: bool) -> int | None:
        """The next fit's cap: none if the low-rank part has won alone, and 0 if no further fit is worth its time."""
        if best.modality is self.matrix:
            return None
        share = sum(share for name, share in best.ensemble.shares().items() if "low_rank" in name)
        promised = best.modality.promised_rank(best.ensemble) if is_rough else 0
        if not promised and share < _PROMISING:
            return 0
        expected = max(promised, _RANK_GROWTH * (best.low_rank.plan.most_rank or 0))
        # The cap leaves room above the rank that is expected.
        return int(_RANK_GROWTH * expected)

    def _best(self, low_rank: LowRankFit) -> Entry:
        """From the simplest modality to the most specific, each must beat the best so far."""
        best = None
        for modality in (self.matrix, *reversed(self.contenders)):
            if best and not modality.is_required() and (self.plan.monitor.exhausted() or not low_rank.attend()):
                break
            if (table := modality.validate(low_rank)) is not None:
                entry = Entry(modality, Ensemble.fit(table), low_rank)
                best = entry if best is None or entry.beats(best) else best
        assert best
        return best

    def report(self, winner: Entry) -> tuple[dict[str, object], list[Notice]]:
        """What `choices.local` says; and a warning, if a local part was ruled out that the data calls for."""
        if winner.modality is not self.matrix:
            return winner.modality.describe() | {"used": True}, []
        if self.contenders:
            reason: str | None = _OUT_OF_TIME if self.plan.monitor.exhausted() else _NO_BETTER
            return self.contenders[0].describe() | {"used": False, "reason": reason}, []
        for modality in self.local:
            if (reason := self._obstacle(modality)) and (
                modality.iterations or self._is_missed(modality, winner.low_rank)
            ):
                message = (
                    f"The data looks like {modality.noun}, which a local part usually fills better than the low-rank "
                    f"part alone, but it has none. {reason}"
                )
                notices = [] if self.is_declined else [Notice("low_rank_only", message)]
                return modality.describe() | {"used": False, "reason": reason}, notices
        return {}, []

    def _is_missed(self, modality: Modality, low_rank: LowRankFit) -> bool:
        return not self.is_declined and self.spec.method == "auto" and modality.is_promising(low_rank)

    def _obstacle(self, modality: Modality) -> str | None:
        spec, plan = self.spec, self.plan
        if modality.is_required():
            return None
        if spec.method != "auto":
            return "Only the method `auto` has one."
        if self.is_declined:
            return "The spec turned it off."
        if spec.rank != "auto":
            return "The spec gives a `rank`."
        if plan.loss and not plan.loss.symmetric:
            return f"The loss {plan.loss.name} asks for a level that it does not fit."
        if plan.monitor.max_iterations < _LOCAL_ITERATIONS:
            return f"It needs a `max_iterations` of at least {_LOCAL_ITERATIONS}."
        return "Some cells have several values." if self.data.has_repeats else modality.obstacle()

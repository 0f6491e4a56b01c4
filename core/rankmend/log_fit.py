"""The local part of a log: fitted once without the held-out values, which judge it, and then with them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.arrays import Array, median, thin
from rankmend.assessment import warnings
from rankmend.assessment.holdout import FEWEST_HELD, Holdout
from rankmend.assessment.imitation import imitate_gaps
from rankmend.assessment.outliers import Outliers
from rankmend.assessment.rehearsal import Rehearsal
from rankmend.model import gaps
from rankmend.model.local import LocalPart
from rankmend.model.low_rank import LowRank
from rankmend.notices import Notice
from rankmend.problems import Completion
from rankmend.solvers.fit import FitPlan
from rankmend.solvers.local import suspects
from rankmend.solvers.local.candidates import LOW_RANK, NAMES, Candidates
from rankmend.solvers.local.cycles import find_cycles
from rankmend.solvers.local.stationary import StationaryFit
from rankmend.solvers.local.table import LogTable, choose_scale

# Rounds of EM between reviews of the suspects. None follows the holdout: the held-out errors vouch for this model
# alone, and the few values that it has not seen would hardly change it.
_ROUNDS = (2, 4)
ITERATIONS = sum(_ROUNDS)
# A small log is rehearsed again, on other held-out values, until this many cells have been fitted.
_REHEARSED_CELLS, _MOST_REHEARSALS = 150_000, 5
# Where blackouts are this share of the gaps, they are rehearsed until so many have been held out.
_BLACKOUT_SHARE, _ENOUGH_BLACKOUTS = 0.3, 80
# An empty step is filled if a value's neighbours leave at most this share of its series' standard deviation.
_ORDERLY = 0.93
# The low-rank fit's outliers stand as they are where it has this weight in the estimate.
_DOMINANT = 0.9
_MOST_SCORES = 8192


@dataclass(frozen=True)
class LogFindings:
    local: LocalPart
    outliers: Outliers
    holdout: Holdout | None
    choices: dict[str, Any]
    notices: list[Notice]


class LogFit:
    def __init__(
        self, problem: Completion, table: LogTable, plan: FitPlan, low_rank: LowRank, flagged: Outliers
    ) -> None:
        """`low_rank` is the final low-rank fit, and `flagged` its outliers."""
        self.problem, self.table, self.plan, self.low_rank, self.flagged = problem, table, plan, low_rank, flagged
        self.generator = np.random.default_rng([plan.seed, 2])
        self.robust = plan.loss is None or plan.loss.robust
        sizes = suspects.departures(table.values)
        self.excused = suspects.recurring(table.values, sizes)
        self.cycles = find_cycles(table.values, self.excused, plan.options.period)
        self.fitted = table.tabulated(low_rank)
        self.flags = np.zeros(table.values.shape, bool)
        self.flags[table.cells(flagged.rows, flagged.cols)] = True
        self.suspects = suspects.first_suspects(table.values, sizes, self.cycles) | suspects.faults(
            table.values, self.flags
        )
        self.excused |= suspects.habits(table.values, self.suspects)
        self.suspects &= ~self.excused
        self.scale = choose_scale(np.where(self.suspects, np.nan, table.values))

    def run(self, held: Array, blind: LowRank, refit: Callable[[Array], LowRank]) -> LogFindings | None:
        """None if the local part does not help. `blind` has not seen the `held` cells; `refit` makes another such."""
        table = self.table
        model, rehearsal = self._rehearse(held, blind, "local")
        rehearsals = [rehearsal]
        while len(rehearsals) < min(_REHEARSED_CELLS // held.size, _MOST_REHEARSALS) and self._attend():
            other = imitate_gaps(table.missing, self.generator)
            if other.any():
                rehearsals.append(self._rehearse(other, refit(other), None)[1])
        fills_steps = self._is_orderly(model)
        needed = fills_steps and table.missing.all(axis=0).any()
        if not needed and not Rehearsal.joined(rehearsals, self.suspects | model.suspects).beats_low_rank():
            return None
        model.reveal(table.values, self.suspects & held)
        model.review()
        rehearsals += self._rehearse_blackouts(model, sum(each.blackouts for each in rehearsals))
        rehearsal = Rehearsal.joined(rehearsals, model.suspects & self.robust)
        view, (spread_model, held_spreads) = (
            self._view(model, table.values, self.fitted),
            rehearsal.spread_model(len(held)),
        )
        values, spreads = view.blended(rehearsal.weights), spread_model.spreads(view)
        low_rank_weights = rehearsal.weights[:, LOW_RANK]
        judged = model.suspects | (self.flags & ~self.excused & (low_rank_weights[view.kinds] > _DOMINANT))
        outliers = self._outliers(judged, values, spreads)
        if not self.robust:
            model.suspects = np.zeros_like(held)
            view = self._view(model, table.values, self.fitted)
            values, spreads = view.blended(rehearsal.weights), spread_model.spreads(view)
        # A square root was taken because the series has no negative values, and a blend must not invent any.
        np.maximum(
            values, np.where(self.scale.rooted & ~(view.values < 0).any(axis=1, keepdims=True), 0, -np.inf), out=values
        )
        real = table.missing & (fills_steps | ~table.missing.all(axis=0))
        holdout = rehearsal.in_gaps(
            held_spreads, table.units, view.kinds[real], (spreads * (table.units / table.units.max()))[real]
        )
        scores = np.sort(thin(rehearsal.blend_errors / held_spreads, _MOST_SCORES))
        local = LocalPart(
            table.axis, fills_steps, table.units, values, spreads, scores if len(scores) >= FEWEST_HELD else scores[:0],
            view.missing, low_rank_weights, self.scale, model.spectrum,
        )  # fmt: skip
        shares = (
            np.bincount(view.kinds[real] if real.any() else rehearsal.kinds, minlength=gaps.KINDS) @ rehearsal.weights
        )
        choices = {
            "cycles": self.cycles,
            "square_root": bool(self.scale.rooted.any()),
            "weights": {name: round(float(share / shares.sum()), 3) for name, share in zip(NAMES, shares, strict=True)},
        }
        notices = warnings.long_gaps(gaps.runs(real)[2], spread_model.deepest)
        return LogFindings(local, outliers, holdout if holdout.count >= FEWEST_HELD else None, choices, notices)

    def _rehearse(self, held: Array, blind: LowRank, phase: str | None) -> tuple[StationaryFit, Rehearsal]:
        shown = np.where(held, np.nan, self.table.values)
        model = StationaryFit(
            shown, self.suspects & ~held, self.excused, self.scale, self.cycles, self.generator, self._attend
        )
        self._learn(model, _ROUNDS, phase)
        fitted = self.table.tabulated(blind)
        fitted[:, np.isnan(shown).all(axis=0)] = np.nan
        return model, Rehearsal.of(self._view(model, shown, fitted), self.table.values, held, self.table.units)

    def _rehearse_blackouts(self, model: StationaryFit, count: int) -> Iterator[Rehearsal]:
        """All series share the luck of a blackout, so the `count` held out so far may be too few to go by.

        More cost one solve each time: what the model has learned from a few whole steps does not help to fill them.
        """
        table = self.table
        blackouts = np.broadcast_to(table.missing.all(axis=0), (1, table.missing.shape[1]))
        for _ in range(
            _MOST_REHEARSALS - 1 if blackouts.sum() * len(table.values) > _BLACKOUT_SHARE * table.missing.sum() else 0
        ):
            if count >= _ENOUGH_BLACKOUTS or not self._attend():
                return
            if (held := imitate_gaps(blackouts.copy(), self.generator) & ~table.missing).any():
                shown, fitted = np.where(held, np.nan, table.values), np.where(held.any(axis=0), np.nan, self.fitted)
                yield (
                    rehearsal := Rehearsal.of(
                        self._view(model.shown(shown), shown, fitted), table.values, held, table.units
                    )
                )
                count += rehearsal.blackouts

    def _learn(self, model: StationaryFit, stages: tuple[int, ...], phase: str | None) -> None:
        """A rehearsal on the side has no `phase`, and leaves no trace."""
        monitor = self.plan.monitor
        for rounds in stages:
            for _ in range(rounds):
                if monitor.exhausted():
                    return
                change = model.learn()
                if phase:
                    noise = model.noise() * median(self.table.units[:, 0]) / monitor.unit
                    monitor.record(phase, min(noise, 1e150) ** 2 / 2, change, noise, lambda: self.low_rank.factors)
            model.review()

    def _attend(self) -> bool:
        return self.plan.monitor.attend(lambda: self.low_rank.factors)

    def _view(self, model: StationaryFit, values: Array, fitted: Array) -> Candidates:
        trusted = np.where(model.suspects, np.nan, values)
        return Candidates(trusted, fitted, model, model.fill(), self.plan.seed)

    def _is_orderly(self, model: StationaryFit) -> bool:
        """Sorted records show a faint order too, but a record with no values must not be invented from it."""
        alone = np.mean(1 / model.spectrum.own_spectra(), axis=1) ** -0.5
        whole = np.hypot(1, self.scale.slopes * model.steps / np.sqrt(12) / self.scale.units)[:, 0]
        return bool(self.plan.options.period or np.quantile(alone / whole, 0.25) < _ORDERLY)

    def _outliers(self, judged: Array, values: Array, spreads: Array) -> Outliers:
        """The suspects that the whole estimate, which has not seen them, cannot explain."""
        table, threshold = self.table, self.flagged.threshold
        scores = np.abs(table.values[judged] - values[judged]) / np.maximum(spreads[judged], 1e-6)
        positions = table.position_table()[judged][scores > threshold]
        order = np.argsort(-scores[scores > threshold], kind="stable")
        fitted = (values * table.units)[judged][scores > threshold]
        scale = median(thin((spreads * table.units)[~table.missing]))
        rows, cols = self.problem.cells(positions[order])
        return Outliers(
            rows,
            cols,
            self.problem.values[positions[order]],
            fitted[order],
            scores[scores > threshold][order].astype(float),
            threshold,
            scale,
        )

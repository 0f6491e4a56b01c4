"""The local part of a log: learned without the held-out values, judged by them, and then given them too."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.assessment import warnings
from rankmend.assessment.columns import MOST_COLUMNS, column_means
from rankmend.assessment.holdout import FEWEST_HELD, Holdout
from rankmend.assessment.outliers import Outliers, outlier_threshold
from rankmend.assessment.rehearsal import Rehearsal
from rankmend.common.arrays import Array, median, thin
from rankmend.common.notices import Notice
from rankmend.data.order import FEWEST_STEPS
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import ROWS
from rankmend.data.table import LogTable, choose_scale
from rankmend.estimates.local import LocalPart
from rankmend.estimates.low_rank import LowRank
from rankmend.lowrank.fit import FitPlan
from rankmend.modalities.timeseries.candidates import LOW_RANK, NAMES, Candidates, gap_weights
from rankmend.modalities.timeseries.folds import imitate_gaps
from rankmend.modalities.timeseries.outliers.screening import FirstLook
from rankmend.modalities.timeseries.stationary.learning import StationaryFit

# Rounds of EM between reviews of the suspects. None follows the holdout: the held-out errors vouch for this model
# alone, and the few values that it has not seen would hardly change it.
_ROUNDS = (2, 4)
ITERATIONS = sum(_ROUNDS)
# Then they are reviewed up to this many times more, until a review changes no more than this share of the values.
_LAST_REVIEWS, _SETTLED = 4, 3e-4
# A log is rehearsed again, on other held-out values, until this many gaps have been tried, or so many cells fitted.
_ENOUGH_GAPS, _REHEARSED_CELLS, _MOST_REHEARSALS = 300, 700_000, 5
# Where blackouts are this share of the gaps, they are rehearsed until so many have been held out.
_BLACKOUT_SHARE, _ENOUGH_BLACKOUTS = 0.3, 80
# An empty step is filled if the other steps leave at most this share of a series' standard deviation.
_ORDERLY = 0.93
# The low-rank fit's outliers are judged too, where it has this weight in the estimate.
_DOMINANT = 0.9
# A log is spiky if this share of its cells are suspect.
_SPIKY = 1e-3
_MOST_SCORES = 8192
# A series is scant with fewer values than this, which are also under this share of the steps.
_FEWEST_VALUES, _SCANT = 6, 0.3
_ONE_DEVIATION = 0.683
# On exact data the errors are rounding, so no score is taken over a smaller spread than this, in the log's units.
_LEAST_SPREAD = 1e-6


@dataclass(frozen=True)
class LogFindings:
    local: LocalPart
    outliers: Outliers
    holdout: Holdout | None
    choices: dict[str, Any]
    notices: list[Notice]
    column_errors: Array | None


class LogFit:
    def __init__(
        self, problem: Completion, table: LogTable, look: FirstLook, plan: FitPlan, low_rank: LowRank, flagged: Outliers
    ) -> None:
        """`low_rank` is the final low-rank fit, and `flagged` its outliers."""
        self.problem, self.table, self.plan, self.low_rank = problem, table, plan, low_rank
        self.generator, self.robust = np.random.default_rng([plan.seed, 2]), plan.loss is None or plan.loss.robust
        self.fitted, self.threshold = table.tabulated(low_rank), outlier_threshold(problem.count, 0)
        self.flags = np.zeros(table.values.shape, bool)
        self.flags[table.cells(flagged.rows, flagged.cols)] = True
        self.look = look.with_flags(table.values, self.flags)
        self.scale = choose_scale(np.where(self.look.suspects, np.nan, table.values))

    def run(self, held: Array, blind: LowRank, refit: Callable[[Array], LowRank]) -> LogFindings | None:
        """None if the local part does not help. `blind` has not seen the `held` cells; `refit` makes another such."""
        table = self.table
        model, first = self._rehearse(held, blind, traced=True)
        rehearsals = [first]
        for _ in range(min(_REHEARSED_CELLS // held.size, _MOST_REHEARSALS) - 1):
            if sum(each.gap_count for each in rehearsals) >= _ENOUGH_GAPS or not self._attend():
                break
            if (other := imitate_gaps(table.missing, self.generator, model.cycles)).any():
                rehearsals.append(self._rehearse(other, refit(other), traced=False)[1])
        timed = bool(self.plan.options.period) or self.problem.traits.time_axis == table.axis
        fills_steps = timed or model.unexplained_share() < _ORDERLY
        # In a true log, only the whole estimate can fill an empty step, or tell a spike from a peak.
        spiky = bool(model.suspects.mean() > _SPIKY)
        needed = fills_steps and (spiky or table.missing.all(axis=0).any())
        # A short log has too few values to prove a gain, and its blend can still be the low-rank part alone.
        needed |= timed and table.values.shape[1] < FEWEST_STEPS
        if not needed and not Rehearsal.joined(rehearsals, self.look.suspects | model.suspects).beats_low_rank():
            return None
        model.reveal(table.values, self.look.suspects & held)
        for _ in range(_LAST_REVIEWS):
            # In a clean log, more looks at the same values find only the model's own mistakes.
            if model.review(spiky or held) <= _SETTLED * self.problem.count or not self._attend():
                break
        if fills_steps:
            rehearsals += self._rehearse_blackouts(model, sum(each.blackouts for each in rehearsals))
        return self._conclude(model, Rehearsal.joined(rehearsals, model.suspects & self.robust), fills_steps)

    def _rehearse(self, held: Array, blind: LowRank, traced: bool) -> tuple[StationaryFit, Rehearsal]:
        table, look = self.table, self.look
        shown, fitted = np.where(held, np.nan, table.values), table.tabulated(blind)
        fitted[:, np.isnan(shown).all(axis=0)] = np.nan
        model = StationaryFit(shown, look.suspects & ~held, look, self.scale, self.generator, self._attend)
        self._learn(model, traced)
        return model, Rehearsal.of(self._view(model, shown, fitted), table.values, held, table.units)

    def _rehearse_blackouts(self, model: StationaryFit, count: int) -> Iterator[Rehearsal]:
        """All series share the luck of a blackout, so the `count` held out so far may be too few to go by.

        More cost one solve each time: what the model has learned from a few whole steps does not help to fill them.
        """
        table, empty = self.table, np.asarray(self.table.missing.all(axis=0))
        if empty.sum() * len(table.values) <= _BLACKOUT_SHARE * table.missing.sum():
            return
        for _ in range(_MOST_REHEARSALS - 1):
            if count >= _ENOUGH_BLACKOUTS or not self._attend():
                return
            if (held := imitate_gaps(empty[None], self.generator, model.cycles) & ~table.missing).any():
                shown, fitted = np.where(held, np.nan, table.values), np.where(held.any(axis=0), np.nan, self.fitted)
                rehearsal = Rehearsal.of(self._view(model.shown(shown), shown, fitted), table.values, held, table.units)
                count += rehearsal.blackouts
                yield rehearsal

    def _learn(self, model: StationaryFit, traced: bool) -> None:
        monitor = self.plan.monitor
        for rounds in _ROUNDS:
            for _ in range(rounds):
                if monitor.exhausted() if traced else not self._attend():
                    return
                change = model.learn()
                if traced:
                    noise = min(model.noise(self.table.units) / monitor.unit, 1e150)
                    monitor.record("local", noise**2 / 2, change, noise, lambda: self.low_rank.factors)
            model.review()

    def _attend(self) -> bool:
        return self.plan.monitor.attend(lambda: self.low_rank.factors)

    def _view(self, model: StationaryFit, values: Array, fitted: Array) -> Candidates:
        filling, suspects = model.fill(), model.suspects
        # A low-rank fit can follow spikes that come together in a step, and is then no guide to that step.
        ours = self.scale.restore(filling.means)[suspects]
        followed = np.abs(fitted[suspects] - values[suspects]) < np.abs(fitted[suspects] - ours)
        if len(misled := np.nonzero(suspects)[1][followed]):
            fitted = fitted.copy()
            fitted[:, misled] = np.nan
        return Candidates(np.where(suspects, np.nan, values), fitted, model, filling, self.plan.seed)

    def _conclude(self, model: StationaryFit, rehearsal: Rehearsal, fills_steps: bool) -> LogFindings:
        table, weights = self.table, rehearsal.weights
        spread_model, held_spreads = rehearsal.spread_model(len(table.values))

        def estimate() -> tuple[Array, Array, Array]:
            view = self._view(model, table.values, self.fitted)
            return view.blended(weights, rehearsal.favourites), spread_model.spreads(view), view.kinds

        values, spreads, kinds = estimate()
        flags = self.flags & ~self.look.excused & (weights[:, LOW_RANK] > _DOMINANT)[kinds]
        outliers = self._outliers(model.suspects | flags, values, spreads)
        if not self.robust and model.suspects.any():
            model.suspects = np.zeros_like(flags)
            values, spreads, kinds = estimate()
        self._leave_scant_series(values, spreads)
        real, absent = table.missing & (fills_steps | ~table.missing.all(axis=0)), self.problem.traits.absent
        # The error that matters is that in the table's own cells, if it has gaps there.
        if absent is not None and self.problem.traits.time_axis == table.axis and (real & ~absent).any():
            real &= ~absent
        gap_spreads = spreads[real] * np.repeat(table.units[:, 0] / table.units.max(), real.sum(axis=1))
        holdout = rehearsal.in_gaps(held_spreads, table.units, kinds[real], gap_spreads)
        enough = holdout.count >= FEWEST_HELD
        scores = np.sort(thin(rehearsal.blend_errors / held_spreads, _MOST_SCORES)) if enough else np.zeros(0)
        local = LocalPart(
            table.axis, fills_steps, table.units, values, spreads, scores, table.missing | model.suspects,
            weights[:, LOW_RANK].copy(), self.scale, model.spectrum,
        )  # fmt: skip
        cells = (kinds[real], np.nonzero(real)[0]) if real.any() else (rehearsal.kinds, rehearsal.series)
        shares = gap_weights(weights, rehearsal.favourites, thin(cells[0]), thin(cells[1])).sum(axis=0)
        choices = {
            "cycles": model.cycles,
            "square_root": bool(self.scale.rooted.any()),
            "weights": {name: round(float(share / shares.sum()), 3) for name, share in zip(NAMES, shares, strict=True)},
        }
        notices = warnings.long_gaps(real, spread_model.deepest)
        errors = self._column_errors(rehearsal, held_spreads, spreads, kinds, real)
        return LogFindings(local, outliers, holdout if enough else None, choices, notices, errors)

    def _column_errors(
        self, rehearsal: Rehearsal, held_spreads: Array, spreads: Array, kinds: Array, real: Array
    ) -> Array | None:
        """Held-out errors, scaled to the spreads in each column's `real` gaps, or in all its cells if it has none."""
        table, width = self.table, self.problem.shape[1]
        if width > MOST_COLUMNS:
            return None
        along, unit = int(table.axis == ROWS), float(table.units.max())
        lines = np.flatnonzero(table.known) if along else np.arange(width)
        cols, relative = lines[rehearsal.series if along else rehearsal.steps], table.units / unit
        counted, figures = real | ~real.any(axis=along, keepdims=True), []
        for errors, factors in rehearsal.sizes_by_kind(held_spreads):
            usual, expected = held_spreads * factors[rehearsal.kinds], np.zeros(width)
            expected[lines] = np.mean(spreads * factors[kinds] * relative, axis=along, where=counted)
            weights = usual * relative[rehearsal.series, 0] + 1e-300
            scaled = errors / usual * expected[cols]
            figures.append(column_means(cols, scaled, weights, expected, self.problem.counts[1]))
        with np.errstate(over="ignore"):
            return np.asarray(np.minimum(np.column_stack(figures) * unit, 1.7e308))

    def _leave_scant_series(self, values: Array, spreads: Array) -> None:
        """A few values show nothing of how a series moves, so it keeps the low-rank fit and that fit's spreads."""
        table, steps = self.table, np.arange(values.shape[1])
        for series in np.flatnonzero((~table.missing).sum(axis=1) < min(_FEWEST_VALUES, _SCANT * len(steps))):
            lines = np.full(len(steps), np.flatnonzero(table.known)[series])
            rows, cols = (lines, steps) if table.axis else (steps, lines)
            lower, upper = np.array(self.low_rank.interval(rows, cols, _ONE_DEVIATION)) / table.units[series]
            values[series] = self.low_rank.at(rows, cols) / table.units[series]
            spreads[series] = np.clip((upper - lower) / 2, spreads[series], 1e30)

    def _outliers(self, judged: Array, values: Array, spreads: Array) -> Outliers:
        """Of the `judged` values, which the estimate has not seen, those that it cannot explain."""
        table = self.table
        scores = np.abs(table.values[judged] - values[judged]) / np.maximum(spreads[judged], _LEAST_SPREAD)
        worst = np.argsort(-scores, kind="stable")[: np.count_nonzero(scores > self.threshold)]
        series, steps = (lines[worst] for lines in np.nonzero(judged))
        positions, fitted = table.position_table()[series, steps], values[series, steps] * table.units[series, 0]
        scale = median(thin((spreads * table.units)[~table.missing]))
        cells, observed = self.problem.cells(positions), self.problem.values[positions]
        return Outliers(*cells, observed, fitted, scores[worst], self.threshold, scale)

"""Time series: the candidates are learned without the held-out values, validated on them, and then given them too."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common import interpolation, limits
from rankmend.common.arrays import ONE_DEVIATION, Array, cell_keys, median, thin
from rankmend.data.table import Table
from rankmend.estimates.low_rank import LowRank
from rankmend.faults.outliers import Outliers, outlier_threshold
from rankmend.lowrank import warnings
from rankmend.lowrank.fitting import LowRankFit
from rankmend.lowrank.rank_probe import promising_rank
from rankmend.modalities.base import MOSTLY, Imputation, Modality
from rankmend.modalities.timeseries import forest, gaps
from rankmend.modalities.timeseries.candidates import (
    LINEAR,
    LOW_RANK,
    LOW_RANK_AND_LINEAR,
    NAMES,
    STATIONARY,
    TREES,
    Block,
    Candidates,
)
from rankmend.modalities.timeseries.donors import Donors
from rankmend.modalities.timeseries.estimate import SeriesPart, low_rank_table
from rankmend.modalities.timeseries.folds import imitate_gaps
from rankmend.modalities.timeseries.model import Imputed, SeriesModel
from rankmend.modalities.timeseries.outliers import spikes
from rankmend.modalities.timeseries.outliers.screening import Screening, find_periods_and_screen
from rankmend.modalities.timeseries.seasons import phases
from rankmend.modalities.timeseries.stationary.smoother import Smoother
from rankmend.modalities.timeseries.stationary.transform import Transform
from rankmend.validation.calibration import conformal_scores
from rankmend.validation.ensemble import Ensemble
from rankmend.validation.folds import FEWEST_HELD
from rankmend.validation.scoring import Difficulty
from rankmend.validation.stacking import Stack
from rankmend.validation.table import Context, Design, OutOfFold

# Rounds of EM between reviews of the suspects. None follows the validation, whose errors vouch for this model alone.
_FIRST_ROUNDS, _MOST_ROUNDS = 2, 8
# The later rounds leave this share of the way to go. A small table gets more, as far as they fit in so many cells.
_CONVERGED, _FREE_CELLS = 0.1, 400_000
# About this share of the values is not held out.
_KEPT = 0.9
# Further folds are tried until so many gaps have been held out, within these limits on the cells fitted and the folds.
_ENOUGH_GAPS, _VALIDATED_CELLS, _MOST_FOLDS = 250, 700_000, 5
# Where blackouts are this share of the gaps, so many are held out.
_BLACKOUT_SHARE, _ENOUGH_BLACKOUTS = 0.3, 80
# A candidate with less weight than this in the first fold is left out of the others, and so of the stack.
_LEAST_SHARE = 0.01
# With this many steps for each series, the stationary model can stand in for components past the second figure.
_LONG, _FIRST_RANK = 4, 20
# A higher rank is probed for in so many steps.
_PROBED_STEPS = 10_000
# An empty step is filled if the other steps leave at most this share of a series' standard deviation.
_ORDERLY = 0.93
# The series are spiky if this share of their cells are suspect.
_SPIKY = 1e-3
# A series is scant with fewer values than this, which are also under this share of the steps.
_FEWEST_VALUES, _SCANT = 6, 0.3
# With a time column, a table of any size may have this many cells for each value, and a small one any number.
_SPARSENESS, _SMALL = 200, 1_000_000


class TimeSeries(Modality):
    kind, noun, part = "log", "a time series", SeriesPart

    def applies(self) -> bool:
        return self.data.time_axis is not None

    @property
    def axis(self) -> int:
        return self.data.time_axis or 0

    def obstacle(self) -> str | None:
        cells = self.data.dense_cells(self.axis)
        if cells > limits.SERIES_CELLS:
            return f"It has more than {limits.SERIES_CELLS:,} cells, which is all that the memory allows."
        if cells > max(_SPARSENESS * self.data.problem.count, _SMALL):
            return f"Fewer than one in {_SPARSENESS} of its cells have values. A longer `input.step` makes fewer cells."
        return None

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"time": ("rows", "columns")[self.axis]}

    @cached_property
    def table(self) -> Table:
        return self.data.table(self.axis)

    @cached_property
    def values(self) -> Array:
        return (
            np.where(self.table.mask(self.hidden), np.nan, self.table.values) if len(self.hidden) else self.table.values
        )

    @cached_property
    def _first_look(self) -> tuple[list[float], Screening]:
        return find_periods_and_screen(self.values, self.data.period)

    @cached_property
    def transform(self) -> Transform:
        return Transform.suiting(np.where(self._first_look[1].suspects, np.nan, self.values))

    @cached_property
    def generator(self) -> np.random.Generator:
        return np.random.default_rng([self.plan.seed, 2])

    def fold(self) -> Array:
        return self.table.positions(imitate_gaps(self.table.missing, self.generator, self._first_look[0]))

    @property
    def iterations(self) -> int:
        """Rounds of EM, which converges at about the rate of the share that is missing or held out."""
        cells = self.data.dense_cells(self.axis)
        needed = np.log(_CONVERGED) / np.log(np.clip(1 - _KEPT * self.data.problem.count / cells, 0.01, 0.99))
        affordable = min(_FREE_CELLS // cells, _MOST_ROUNDS // 2)
        return _FIRST_ROUNDS + int(np.clip(max(np.ceil(needed), affordable), _FIRST_ROUNDS, _MOST_ROUNDS))

    def first_rank(self) -> int | None:
        return _FIRST_RANK if self.values.shape[1] > _LONG * len(self.values) else None

    def validate(self, low_rank: LowRankFit) -> OutOfFold | None:
        if not len(low_rank.fold):
            return None
        if not hasattr(self, "smoother"):
            self.smoother = self._learn(low_rank.fold, low_rank, traced=True)
            self.with_trees = self._screen_forests(low_rank.fold)
        return self._predict(self.smoother, low_rank.fold, low_rank.blind, range(len(NAMES)))

    def _learn(self, fold: Array, low_rank: LowRankFit, traced: bool = False) -> Smoother:
        (periods, screening), held, monitor = self._first_look, self.table.mask(fold), self.plan.monitor
        shown = self.transform.standardise(np.where(held, np.nan, self.values))
        smoother = Smoother(shown, screening.suspects & ~held, periods, low_rank.attend)
        for rounds in (_FIRST_ROUNDS, self.iterations - _FIRST_ROUNDS):
            for _ in range(rounds):
                if monitor.exhausted() if traced else not low_rank.attend():
                    return smoother
                change = smoother.learn(self.generator)
                if traced:
                    sizes = self.transform.typical(smoother.spectrum.least_deviations) * self.table.units
                    noise = min(median(sizes[:, 0]) / monitor.unit, 1e150)
                    monitor.record("local", noise**2 / 2, change, noise, lambda: low_rank.fit.factors)
            spikes.review(smoother, screening)
        smoother.stop_learning()
        return smoother

    def _screen_forests(self, fold: Array) -> Array:
        held = self.table.mask(fold) & ~self._first_look[1].suspects
        truth = np.where(held, self.transform.standardise(self.values), np.nan)
        return forest.screen(self.smoother, truth, self.table.missing.sum(axis=1), self.plan.seed)

    def _predict(self, smoother: Smoother, fold: Array, blind: LowRank, wanted: Iterable[int]) -> OutOfFold:
        """Of the `wanted` candidates. Suspects are left out, since a gap is to be filled with the signal."""
        table, suspects = self.table, self._first_look[1].suspects & self.robust
        held = table.mask(fold) & ~np.isnan(self.values)
        held = held & ~suspects if (held & ~suspects).any() else held
        fitted = low_rank_table(blind, self.axis, table.units)
        candidates = Candidates(self.values, fitted, self.transform, smoother, self.plan.seed, self.with_trees)
        candidates.prepare(wanted := set(wanted) & set(candidates.offered))

        def predict(block: Block) -> tuple[Array, Array, Context]:
            cells = held[block.series]
            predictions = np.full((len(NAMES), np.count_nonzero(cells)), np.nan)
            for candidate in wanted:
                predictions[candidate] = block.predict(candidate)[cells]
            # The gaps that begin at one step share their luck.
            return predictions, np.nonzero(cells)[1] - block.distances[0][cells], block.context(cells)

        predictions, clusters, contexts = zip(*candidates.for_blocks(predict), strict=True)
        series, steps = np.nonzero(held)
        positions = np.empty(len(series), np.intp)
        positions[np.argsort(series if self.axis else steps, kind="stable")] = table.positions(held)
        design = Design(NAMES, len(held), gaps.stratum_distances(), default=STATIONARY)
        context, ones = Context.joined(contexts), np.broadcast_to(1.0, len(positions))
        return OutOfFold(
            design, positions, self.values[held], np.hstack(predictions), context, np.concatenate(clusters), ones
        )

    def errors(self, ensemble: Ensemble) -> Array:
        return np.asarray(np.abs(ensemble.errors) * self.units(ensemble.table.positions))

    def units(self, positions: Array) -> Array:
        return np.asarray(self.table.units[self.table.cells(positions)[0], 0])

    @cached_property
    def fills_steps(self) -> bool:
        return self.data.is_timed or self.smoother.unexplained_share(self.values, self.transform) < _ORDERLY

    def supersedes_low_rank(self, ensemble: Ensemble) -> bool:
        """It alone can fill an empty step. And a stack that leans on other candidates has shown that they help."""
        is_mixed = ensemble.shares()[NAMES[LOW_RANK]] < MOSTLY
        return self.fills_steps and (is_mixed or bool(self.table.missing.all(axis=0).any()))

    def wins_ties(self) -> bool:
        """It alone can tell a spike from a peak."""
        return self.data.is_timed or (self.fills_steps and bool(self.smoother.suspects.mean() > _SPIKY))

    def promised_rank(self, ensemble: Ensemble) -> int:
        table, steps = ensemble.table, min(self.smoother.steps, _PROBED_STEPS)
        table = table.at(self.table.cells(table.positions)[1] < steps)
        cells, fill = self.table.cells(table.positions), self.transform.restore(self.smoother.mean[:, :steps])
        fill[cells] = ensemble.stack.predict(table)
        means, errors = fill.mean(axis=1, keepdims=True), table.truth - fill[cells]
        truth = table.truth - means[cells[0], 0]
        return promising_rank(fill - means, ~self.smoother.seen[:, :steps], cells, truth, errors) if len(table) else 0

    def refine(self, ensemble: Ensemble, low_rank: LowRankFit) -> Ensemble:
        """Try further folds. Then take the held-out values in, and leave those that prove spikes out of the table."""
        shares, tables = ensemble.shares().values(), [ensemble.table]
        wanted = {LINEAR} | {candidate for candidate, share in enumerate(shares) if share >= _LEAST_SHARE}
        for _ in range(min(_VALIDATED_CELLS // self.values.size, _MOST_FOLDS) - 1):
            if sum(map(_gaps_worth, tables)) >= _ENOUGH_GAPS or not low_rank.attend():
                break
            if len(fold := self.data.with_whole_categories(np.setdiff1d(self.fold(), self.data.imprecise))):
                blind = low_rank.without(fold) if wanted & {LOW_RANK, LOW_RANK_AND_LINEAR} else low_rank.blind
                tables.append(self._predict(self._learn(fold, low_rank), fold, blind, wanted))
        smoother, screening, held = self.smoother, self._first_look[1], self.table.mask(low_rank.fold)
        # In clean series, more looks at the same values would find only the model's own mistakes.
        screening = screening if smoother.suspects.mean() > _SPIKY else replace(screening, open=held)
        smoother.values, smoother.suspects = (
            self.transform.standardise(self.values),
            smoother.suspects | screening.suspects & held,
        )
        spikes.settle(smoother, screening)
        tables += self._more_blackouts(tables, low_rank, wanted)
        table = OutOfFold.joined(tables) if len(tables) > 1 else tables[0]
        kept = ~smoother.suspects[self.table.cells(table.positions)] | (not self.robust)
        return ensemble if len(tables) == 1 and kept.all() else Ensemble.fit(table.at(kept) if kept.any() else table)

    def _more_blackouts(self, tables: list[OutOfFold], low_rank: LowRankFit, wanted: set[int]) -> list[OutOfFold]:
        """All series share the luck of a blackout, so the few in a fold may be too few to go by.

        More cost one solve each time: what the model has learned from a few whole steps does not help to fill them.
        """
        smoother, missing, more = self.smoother, self.table.missing, list[OutOfFold]()
        empty = np.asarray(missing.all(axis=0))
        for _ in range(_MOST_FOLDS - 1 if empty.sum() * len(missing) > _BLACKOUT_SHARE * missing.sum() else 0):
            count = sum(len(np.unique(each.clusters[gaps.is_blackout(each.context.strata)])) for each in tables + more)
            if count >= _ENOUGH_BLACKOUTS or not low_rank.attend():
                break
            if (held := imitate_gaps(empty[None], self.generator, smoother.periods) & smoother.seen).any():
                values = np.where(held, np.nan, smoother.values)
                blind = Smoother(values, smoother.suspects, smoother.periods, smoother.attend, smoother.spectrum)
                more.append(self._predict(blind, self.table.positions(held), low_rank.estimate, wanted))
        return more

    def impute(self, ensemble: Ensemble, low_rank: LowRankFit) -> Imputation:
        table, smoother, periods = self.table, self.smoother, self._first_look[0]
        # In a series with no forest, the stationary model stood in for one.
        weights, bare = ensemble.stack.weights.copy(), ~np.isin(np.arange(len(self.values)), self.with_trees)
        weights[:, bare, STATIONARY] += weights[:, bare, TREES]
        weights[:, bare, TREES], stack = 0, Stack(weights)
        model = SeriesModel(self.transform, smoother.spectrum, periods, stack, ensemble.scale_model, self.plan.seed)
        imputed = model.condition(
            self.values, low_rank_table(low_rank.estimate, self.axis, table.units), smoother, self.robust
        )
        self._leave_scant_series(imputed, low_rank.estimate)
        if low_rank.between:
            self._widen_between_groups(imputed.scales, low_rank.estimate)
        scores = conformal_scores(ensemble.errors, ensemble.scales)[: None if len(ensemble.table) >= FEWEST_HELD else 0]
        missing = np.isnan(self.values) | imputed.suspects & self.robust
        steps, season = table.cells(ensemble.table.positions)[1], phases(missing.shape[1], periods[0] if periods else 1)
        donors = Donors.of(ensemble, steps, self.values, missing, season) if len(scores) else None
        part = SeriesPart(
            self.axis, self.fills_steps, table.units, imputed.values, imputed.scales, scores, missing, model, donors
        )

        def difficulty(rows: Array, cols: Array) -> Difficulty:
            cells = table.locate(rows, cols)
            return Difficulty(imputed.strata[cells], cells[0], imputed.scales[cells] * table.units[cells[0], 0])

        real, own = table.missing & (self.fills_steps | ~table.missing.all(axis=0)), ensemble.table
        units, sample = self.units(own.positions), np.divmod(thin(np.flatnonzero(real)), real.shape[1])
        notices = ensemble.scale_model.warn_of_depth(gaps.greatest_depth(real), "steps")
        notices += warnings.linkage(low_rank.problem, low_rank.fit.estimate(low_rank.problem), low_rank.between)
        shares = replace(ensemble, stack=stack).shares(imputed.strata[sample], sample[0])
        return Imputation(
            low_rank.estimate,
            part,
            self._outliers(imputed),
            notices,
            {"cycles": periods, "square_root": bool(self.transform.rooted.any()), "weights": shares},
            Difficulty(own.context.strata, own.context.variables, ensemble.scales * units),
            difficulty,
            simple_errors=np.abs(own.truth - own.predictions[LINEAR]) * units,
        )

    def _leave_scant_series(self, imputed: Imputed, estimate: LowRank) -> None:
        """A few values show nothing of how a series moves, so it keeps the low-rank fit and that fit's scales."""
        table, steps = self.table, np.arange(self.values.shape[1])
        for series in np.flatnonzero((~table.missing).sum(axis=1) < min(_FEWEST_VALUES, _SCANT * len(steps))):
            rows, cols = (steps, np.full(len(steps), table.lines[series]))[:: -1 if self.axis else 1]
            scales = np.ptp(estimate.interval(rows, cols, ONE_DEVIATION), axis=0) / 2 / table.units[series]
            imputed.values[series] = estimate.at(rows, cols) / table.units[series]
            imputed.scales[series] = np.clip(scales, imputed.scales[series], 1e30)

    def _widen_between_groups(self, scales: Array, estimate: LowRank) -> None:
        """No copy of a gap lies between weakly linked groups. A fill there errs by about the series' size at most."""
        series, steps = np.nonzero(self.table.missing)
        standard_errors = estimate.scales_between(*(steps, self.table.lines[series])[:: -1 if self.axis else 1])
        sizes = np.nanstd(interpolation.linear(self.values), axis=1).clip(1, 1e30)[series]
        scales[series, steps] = np.maximum(
            scales[series, steps], np.minimum(standard_errors / self.table.units[series, 0], sizes)
        )

    def _outliers(self, imputed: Imputed) -> Outliers:
        table, threshold = self.table, outlier_threshold(self.data.problem.count)
        series, steps = np.nonzero(imputed.suspects)
        order, fills = np.argsort(series if self.axis else steps, kind="stable"), imputed.fills * table.units[series, 0]
        sample = np.divmod(thin(np.flatnonzero(~table.missing)), table.missing.shape[1])
        scale = median(imputed.scales[sample] * table.units[sample[0], 0])
        found = Outliers.at(
            table.problem, table.positions(imputed.suspects), fills[order], imputed.scores[order], threshold, scale
        )
        return found.where(found.scores > threshold)


def _gaps_worth(table: OutOfFold) -> float:
    """How many equally long gaps the held-out ones are worth: a few long ones outweigh many short."""
    lengths = np.unique(cell_keys(table.context.variables, table.clusters + 2**30), return_counts=True)[1]
    return float(lengths.sum() ** 2 / (lengths @ lengths))

"""Records: the candidates are cross-fitted over rows, so every training value is also an out-of-fold one."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array, median, thin
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import ROWS
from rankmend.data.table import Table
from rankmend.faults.outliers import Outliers, outlier_threshold
from rankmend.lowrank import warnings
from rankmend.lowrank.fitting import LowRankFit
from rankmend.modalities.base import Imputation, Modality
from rankmend.modalities.records import screening
from rankmend.modalities.records.amputation import amputate, like_gaps
from rankmend.modalities.records.candidates import FAMILIES, NEIGHBOURS, TREES, Predictions
from rankmend.modalities.records.columns import Columns, choose_views
from rankmend.modalities.records.distribution import ErrorDistribution, learn_distribution
from rankmend.modalities.records.duplicates import find_copies
from rankmend.modalities.records.estimate import RecordsPart, plain_scales
from rankmend.modalities.records.mixture_search import TrainingSet
from rankmend.modalities.records.mixture_stack import NEW
from rankmend.modalities.records.model import Imputed, Predictor, RecordsModel
from rankmend.modalities.records.outliers import learn_scorer, learn_screen
from rankmend.modalities.records.training import learn_candidates
from rankmend.validation.baselines import median_errors
from rankmend.validation.calibration import conformal_scores
from rankmend.validation.draws import unlike_draws
from rankmend.validation.ensemble import Ensemble
from rankmend.validation.scoring import Difficulty
from rankmend.validation.stacking import Stack
from rankmend.validation.table import OutOfFold

# A table of records has at least so many rows, at most so many columns, and at most so many cells for each value.
_FEWEST_ROWS, _MOST_COLUMNS, _SPARSENESS = 20, 200, 3
# The rows that are learned from: at most this many, and in a wide table as many as have this many cells.
_MOST_ROWS, _MOST_CELLS = 16_000, 250_000
# A cell counts for this much if a duplicate gives it away, or if it is unlike the gaps.
_MINOR = 0.1
# A column keeps its trees if they have this weight.
_LEAST_TREE_WEIGHT = 0.1
# A low-rank fit is crowded if it has this share as many components as a row has values.
_CROWDED = 0.6
# The columns' errors must be under this share of their medians' for the table to show a structure.
_STRUCTURE = 0.98


class Records(Modality):
    kind, noun, part = "records", "a table of records", RecordsPart

    def applies(self) -> bool:
        """Where the rows show an order, only if it may be that of sorted or grouped records."""
        (rows, cols), data = self.data.compact.shape, self.data
        shaped = rows >= max(_FEWEST_ROWS, cols / 2 if cols <= _MOST_COLUMNS else 2 * cols) and cols >= 2
        dense = rows * cols <= _SPARSENESS * data.problem.count
        dense &= math.prod(data.problem.shape) <= limits.DENSE_SPARSENESS * data.problem.count
        return bool(data.completion and shaped and dense and not data.planes and screening.may_be_unordered(data))

    def obstacle(self) -> str | None:
        if self.data.compact.shape[1] > _MOST_COLUMNS:
            return f"It has more than {_MOST_COLUMNS} columns."
        if np.prod(self.data.problem.shape) > limits.DENSE_CELLS:
            return f"It has more than {limits.DENSE_CELLS:,} cells."
        return None if self.plan.ridge is None else "The spec gives a `ridge`."

    def describe(self) -> dict[str, Any]:
        axis = self.data.time_axis
        return super().describe() | ({} if axis is None else {"time": ("rows", "columns")[axis]})

    def is_promising(self, low_rank: LowRankFit) -> bool:
        """It wins ties where a low-rank fit's draws and outliers mean little.

        That fit has no notion of a category. And with nearly as many components as a row has values, it follows them
        whatever they are.
        """
        problem, estimate = self.problem, low_rank.estimate
        most = _CROWDED * problem.count / problem.shape[0]
        crowded = estimate.rank > most and estimate.strong_components() > most
        self.preferred = bool(self.data.categorical or crowded or unlike_draws(self.data.problem, estimate))
        return self.preferred or screening.may_gain(problem, low_rank.fit.factors, low_rank.outliers)

    def wins_ties(self) -> bool:
        return (self.preferred and self.data.time_axis is None) or bool(self.data.categorical)

    @cached_property
    def problem(self) -> Completion:
        assert isinstance(self.data.compact, Completion)
        return self.data.compact

    @cached_property
    def table(self) -> Table:
        return Table.of(self.problem, ROWS)

    def validate(self, low_rank: LowRankFit) -> OutOfFold:
        """The shared fold; then each training value, left out alone; then some under the gaps of other rows."""
        if not hasattr(self, "candidates"):
            self._learn(low_rank)
        training, seen, fold = self.training, ~np.isnan(self.rows[self.chosen]), self.table.mask(low_rank.fold).T
        fold &= ~np.isnan(self.rows)
        rows = np.flatnonzero(fold.any(axis=1))
        shown = np.where(fold[rows] | self.suspects[rows], np.nan, self.rows[rows])
        shared = self.candidates.out_of_fold(shown, self.places[rows], fold[rows])
        places, hidden, wanted = amputate(~np.isnan(training.rows), self.own.deviations)
        amputated = self.candidates.out_of_fold(np.where(hidden, np.nan, training.rows[places]), places, wanted)
        counted = like_gaps(seen, self.own.deviations, wanted, amputated.deviations)
        lines, cols = np.nonzero(np.vstack([fold[rows], seen, wanted]))
        self.cells = np.concatenate([rows, self.chosen, self.chosen[places]])[lines], cols
        self.counted = np.concatenate([np.zeros(fold.sum(), bool), counted[np.vstack([seen, wanted])]])
        self.found = Predictions.joined([shared, self.own.at(seen), amputated])
        weights = np.where(self.counted, 1, _MINOR) * np.where(np.isnan(self.copies.values[self.cells]), 1, _MINOR)
        positions = (np.cumsum(~self.table.missing.T) - 1).reshape(self.rows.shape)[self.cells]
        design, context = training.design(FAMILIES), self.found.context(cols)
        return OutOfFold(design, positions, self.rows[self.cells], self.found.values, context, positions, weights)

    def _learn(self, low_rank: LowRankFit) -> None:
        self.values = np.where(self.table.mask(self.hidden).T, np.nan, self.table.values.T).copy("C")
        (count, width), self.columns = self.values.shape, Columns.of(self.values)
        views, self.threshold = choose_views(self.values, self.columns), outlier_threshold(self.problem.count)
        self.transform, self.rows = views.working, views.working.standardise(self.values)
        self.chosen = np.random.default_rng([self.plan.seed, 4]).permutation(count)[
            : min(_MOST_ROWS, _MOST_CELLS // width)
        ]
        self.places = np.full(count, NEW)
        self.places[self.chosen] = np.arange(len(self.chosen))
        self.screen = learn_screen(self.rows[self.chosen], self.columns, self.transform, self.threshold)
        self.suspects = self.screen[1].suspects(self.rows, self.screen[0])
        self.copies = find_copies(self.values, self.columns.piled)
        shown = np.where(self.suspects, np.nan, self.rows)[self.chosen]
        importance = ~np.isnan(shown) * np.where(np.isnan(self.copies.values[self.chosen]), 1, _MINOR)
        groups = self.data.categorical
        self.training = TrainingSet(
            shown, importance, views, groups, self.columns.piled, self.plan.seed, low_rank.attend
        )
        self.candidates, self.own = learn_candidates(self.training)

    def errors(self, ensemble: Ensemble) -> Array:
        return np.asarray(np.abs(self._fills(ensemble) - self.values[self.cells]) * self.table.units[self.cells[1], 0])

    def _fills(self, ensemble: Ensemble) -> Array:
        """In the table's units."""
        cols, copies, (low, high) = self.cells[1], self.copies.values[self.cells], self.plan.limits
        fills = self.transform.restore(ensemble.predictions, cols)
        if hasattr(self, "distribution"):
            fills = self.distribution.fills(cols, ensemble.predictions, self.columns.snapping)
        units = self.table.units[cols, 0]
        return np.asarray(np.clip(np.where(np.isnan(copies), fills, copies), low / units, high / units))

    def units(self, positions: Array) -> Array:
        return np.asarray(np.nan_to_num(median_errors(self.problem))[self.problem.cells(positions)[1]] + 1e-300)

    def refine(self, ensemble: Ensemble, low_rank: LowRankFit) -> Ensemble:
        """Drop the trees and the neighbours that have next to no weight, which saves their time and their space."""
        weights, candidates, cols = ensemble.stack.weights[0].copy(), self.candidates, self.cells[1]
        forests = {
            col: each for col, each in candidates.forests.items() if weights[col, TREES].sum() >= _LEAST_TREE_WEIGHT
        }
        bare = ~np.isin(np.arange(len(weights)), list(forests))
        lonely = ~candidates.neighbours.targets if candidates.neighbours else np.ones(len(bare), bool)
        for family, dropped in ((TREES, bare), (NEIGHBOURS, lonely)):
            weights[dropped, 0] += weights[dropped, family].sum(axis=1)
            weights[dropped, family] = 0
        for found, cells in ((self.found, bare[cols]), (self.own, np.broadcast_to(bare, self.own.deviations.shape))):
            found.values[TREES, cells], found.disagreement[cells] = found.values[0, cells], np.nan
        self.candidates = replace(candidates, forests=forests)
        return replace(
            ensemble, table=replace(ensemble.table, context=self.found.context(cols)), stack=Stack(weights[None])
        )

    def impute(self, ensemble: Ensemble, low_rank: LowRankFit) -> Imputation:
        model, imputed = self._condition(Predictor(self.candidates, ensemble.stack, ensemble.scale_model))
        cols, values, units = self.cells[1], self.values, self.table.units[:, 0]
        missing, counted = np.isnan(values) | imputed.bad, self.counted & ~imputed.bad[self.cells]
        held = cols[counted], values[self.cells][counted], ensemble.predictions[counted], ensemble.scales[counted]
        places = np.flatnonzero(self.data.problem.known[0])[self.cells[0][counted]]
        self.distribution: ErrorDistribution = learn_distribution(
            places, *held, np.where(missing, np.nan, values), self.columns, self.transform
        )
        cells, copied, fills = np.nonzero(missing), ~np.isnan(self.copies.values) & ~imputed.bad, values.copy()
        fills[cells] = self.distribution.fills(cells[1], imputed.centres[cells], self.columns.snapping)
        np.copyto(fills, self.copies.values, where=copied & missing)
        scales, held_scales = (
            plain_scales(self.transform, imputed.centres, imputed.scales),
            plain_scales(self.transform, ensemble.predictions, ensemble.scales, cols),
        )
        # Empty rows are never filled from these tables, and repeat the row before them.
        known, held_fills = self.data.problem.known, self._fills(ensemble)
        lines = np.maximum(np.cumsum(known[0]) - 1, 0)
        whole = fills if self.robust else np.where(np.isnan(values), fills, values)
        tables = whole[lines], missing[lines], imputed.centres[lines], imputed.scales[lines], (copied & missing)[lines]
        scores = conformal_scores((values[self.cells] - held_fills)[counted], held_scales[counted])
        part = RecordsPart(
            model, self.distribution, units, self.columns.snapping, *tables,
            self.copies.least_evidence, self.copies.trust, scores,
        )  # fmt: skip

        def difficulty(rows: Array, cols: Array) -> Difficulty:
            at, standard_errors = (
                (lines[rows], (np.cumsum(known[1]) - 1)[cols]),
                low_rank.estimate.scales_between(rows, cols),
            )
            return Difficulty(copied[at] * 1, at[1], np.maximum(scales[at] * units[at[1]], standard_errors))

        errors = np.abs(self.columns.snapped(held_fills, cols) - values[self.cells]) * units[cols]
        notices = warnings.linkage(self.problem, low_rank.fit.estimate(self.problem), low_rank.between)
        if np.average(np.minimum(errors / self.units(ensemble.table.positions), 1e6), weights=counted) > _STRUCTURE:
            notices.append(warnings.NO_STRUCTURE)
        outliers = self._outliers(model, imputed, fills * units, median(thin((scales * units)[~missing])))
        return Imputation(
            low_rank.estimate,
            part,
            outliers.among(known),
            notices,
            self._choices(ensemble) | {"copied": int(np.count_nonzero(copied & missing))},
            Difficulty(copied[self.cells] * 1, cols, held_scales * units[cols]),
            difficulty,
            weights=counted + 1e-9 * ~imputed.bad[self.cells],
            rounded_errors=errors,
        )

    def _condition(self, predictor: Predictor) -> tuple[RecordsModel, Imputed]:
        """The training values have been predicted already, and their residuals say how far a good one may lie."""
        hidden, chosen = np.isnan(self.rows) | self.suspects, self.chosen
        centres, scales = predictor.predict(
            np.where(hidden, np.nan, self.rows), self.places, hidden, hidden, self.training.attend
        )
        for table, own in zip((centres, scales), predictor.combine(self.own), strict=True):
            table[chosen] = np.where(hidden[chosen], table[chosen], own)
        scorer = learn_scorer(
            self.rows[chosen],
            centres[chosen],
            scales[chosen],
            self.columns,
            self.transform,
            self.threshold,
            self.screen[1],
        )
        model = RecordsModel(predictor.candidates, predictor.stack, predictor.scale_model, scorer, *self.screen)
        first = Imputed(centres.astype(np.float32), scales.astype(np.float32), self.suspects)
        return model, model.condition(self.rows, self.places, first, self.training.attend)

    def _outliers(self, model: RecordsModel, imputed: Imputed, fills: Array, scale: float) -> Outliers:
        rows = np.flatnonzero(imputed.bad.any(axis=1))
        scores = model.scorer.scores(self.rows[rows], imputed.centres[rows], imputed.scales[rows])[imputed.bad[rows]]
        positions, scores = self.table.positions(imputed.bad.T), np.maximum(scores, self.threshold)
        return Outliers.at(self.problem, positions, fills[imputed.bad], scores, self.threshold, scale)

    def _choices(self, ensemble: Ensemble) -> dict[str, Any]:
        mixtures, shares = self.candidates.mixtures, ensemble.stack.weights[0].mean(axis=0)
        views, leading = [each.view for each in mixtures.members], []
        for col, weights in enumerate(mixtures.weights.T):
            view = max(dict.fromkeys(views), key=lambda view: float(weights @ np.equal(views, view)))
            leading.append({"working": "logs" if self.transform.widths[col] else "plain"}.get(view, view))
        names = iter(leading)
        return {
            "scales": [next(names) if known else None for known in self.data.problem.known[1]],
            "weights": {name: round(float(shares @ np.equal(FAMILIES, name)), 3) for name in dict.fromkeys(FAMILIES)},
        }

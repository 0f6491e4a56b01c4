"""The local part of a table of records: learned in folds, so that every studied value is also a held-out one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.assessment.columns import gap_odds
from rankmend.assessment.holdout import HeldOut, Holdout
from rankmend.assessment.outliers import Outliers, outlier_threshold
from rankmend.assessment.trial import Trial, weights_like
from rankmend.common.arrays import Array, median, thin
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import ROWS
from rankmend.data.table import LogTable
from rankmend.measured_lines import MeasuredLines
from rankmend.modalities.records.columns import Columns, choose_scales
from rankmend.modalities.records.committee import GUESSES
from rankmend.modalities.records.committees import learn_committee
from rankmend.modalities.records.copies import find_copies
from rankmend.modalities.records.judges import learn_guard, learn_judge
from rankmend.modalities.records.laws import learn_law
from rankmend.modalities.records.panel import NEW
from rankmend.modalities.records.panels import Study
from rankmend.modalities.records.part import RecordsPart, plain_spreads
from rankmend.modalities.records.reader import Reader, Reading
from rankmend.modalities.records.validation import Validation
from rankmend.spec import Spec

# The rows that are learned from: at most this many, and in a wide table as many as have this many cells.
_MOST_ROWS, _MOST_CELLS = 16_000, 250_000
# A value that a twin gives away says little of how to fill the others.
_COPY_IMPORTANCE = 0.1
# The gain over the low-rank part must reach this share, given the benefit of so many standard errors.
_WORTHWHILE, _BENEFIT = 0.02, 0.5
# Only this part can judge its fills of words, and of gaps that are harder than any single held-out value. That is
# worth so much of a loss in the other cells.
_FOR_WORDS = 0.2
# The same, where the low-rank fit flags this many times more values, and this share of all besides.
_FALSE_ALARMS, _MANY_FLAGGED = 4, 0.03
# No error counts for more than this many usual ones in that comparison.
_WORST = 10.0
_MOST_SCORES = 8192
# The mean size of a standard normal number.
_MEAN_SIZE = 0.798


@dataclass(frozen=True)
class RecordsFindings:
    part: RecordsPart
    outliers: Outliers
    holdout: Holdout | None
    # Shape (columns with values, 2).
    column_errors: Array
    choices: dict[str, Any]


class RecordsFit:
    def __init__(self, measured: MeasuredLines, spec: Spec, robust: bool, attend: Callable[[], bool]) -> None:
        """Learns from a sample of the rows. `attend` says whether there is time to go on.

        Without a `robust` loss the outliers are named, and stay in the estimate.
        """
        assert isinstance(measured.whole, Completion) and isinstance(measured.problem, Completion)
        self.problem, self.known, self.spec, self.robust = measured.problem, measured.whole.known, spec, robust
        table = LogTable.of(self.problem, ROWS)
        self.table, self.units = np.ascontiguousarray(table.values.T), table.units[:, 0]
        count, width = self.table.shape
        self.groups = measured.indicators
        self.words = np.isin(np.arange(width), [col for group in self.groups for col in group])
        self.columns = columns = Columns.of(self.table)
        scales, threshold = choose_scales(self.table, columns), outlier_threshold(self.problem.count, 0)
        self.bend, self.rows = scales.working, scales.working.standardise(self.table)

        self.studied = np.random.default_rng([spec.seed, 4]).permutation(count)[: min(_MOST_ROWS, _MOST_CELLS // width)]
        self.places = np.full(count, NEW)
        self.places[self.studied] = np.arange(len(self.studied))
        rows = self.rows[self.studied]
        guard, guard_judge = learn_guard(rows, columns, self.bend, threshold)
        self.suspects = guard_judge.suspects(self.rows, guard)
        self.copies = find_copies(self.table, columns.piled)
        shown = np.where(self.suspects[self.studied], np.nan, rows)
        importance = ~np.isnan(shown) * gap_odds(self.problem.counts[0], width)[self.studied, None]
        importance *= np.where(np.isnan(self.copies.values[self.studied]), 1, _COPY_IMPORTANCE)
        study = Study(shown, importance, scales, self.groups, columns.piled, spec.seed, attend)
        committee, self.validation = learn_committee(study)
        centres, spreads = self.validation.centres[: len(rows)], self.validation.spreads[: len(rows)]

        hidden = np.isnan(shown)
        told = committee.tell(shown, study.places, hidden, hidden)
        self.told = np.where(hidden, told[0], centres), np.where(hidden, told[1], spreads)
        judge = learn_judge(rows, *self.told, columns, self.bend, threshold, guard_judge)
        self.reader = Reader(committee, judge, guard, guard_judge)

    def beats(self, held: HeldOut, favoured: bool, flagged: int) -> bool:
        """Whether it tells the low-rank fit's held-out values better, with all of those hidden from it too.

        That fit has `flagged` so many outliers.
        """
        rows, cols = self.problem.cells(held.positions)
        chosen, which = np.unique(rows, return_inverse=True)
        wanted = np.zeros((len(chosen), len(self.units)), bool)
        wanted[which, cols] = True
        shown = np.where(wanted | self.suspects[chosen], np.nan, self.rows[chosen])
        centres = self.reader.committee.tell(shown, self.places[chosen], wanted, np.zeros_like(wanted))[0]
        copies, truth = self.copies.values[rows, cols], self.table[rows, cols]
        ours = np.where(np.isnan(copies), self.bend.restore(centres[which, cols], cols), copies)
        theirs, gains = np.clip(held.fitted / self.units[cols], -1e100, 1e100), np.zeros(len(rows))
        # A miss counts both as it is and on the working scale, where a small country's is as large as a large one's.
        for bend in (self.reader.committee.panel.scales.plain, self.bend):
            errors = np.abs(bend.standardise(np.array([ours, theirs]), cols) - bend.standardise(truth, cols))
            errors = np.minimum(errors, _WORST * np.quantile(errors.max(axis=0), 0.75))
            gains += (errors[1] - errors[0]) / (2 * errors[1].mean() + 1e-12)
        # The low-rank fit reads a word off its other indicators.
        gains, needed = gains[~self.words[cols]], -_WORTHWHILE if favoured else _WORTHWHILE
        if self.groups or (favoured and len(self.validation.places) > len(self.studied)):
            needed = -_FOR_WORDS
        # A low-rank fit takes a skewed column's tail for outliers, which is worth a loss to be rid of.
        if flagged > _FALSE_ALARMS * self.suspects.sum() + _MANY_FLAGGED * self.problem.count:
            needed = min(needed, -_FOR_WORDS)
        return not len(gains) or bool(gains.mean() + _BENEFIT * gains.std() / np.sqrt(len(gains)) > needed)

    def conclude(self) -> RecordsFindings:
        reading, table = self._read_all(), self.table
        good, validation = np.where(reading.bad, np.nan, table), self._reviewed(reading)
        tried = self.studied[validation.places]
        law = learn_law(good[tried], validation, self.columns, self.bend)
        snapping, copied = self.columns.piled & ~self.columns.coded, ~np.isnan(self.copies.values) & ~reading.bad

        def filled(wanted: Array, centres: Array, rows: Array | slice) -> Array:
            cells, fills = np.nonzero(wanted), np.full(wanted.shape, np.nan)
            fills[cells] = law.fills(cells[1], centres[cells], snapping)
            return np.where(copied[rows] & wanted, self.copies.values[rows], fills)

        missing, spreads = np.isnan(good), plain_spreads(law, reading.centres, reading.spreads)
        fills = filled(missing, reading.centres, slice(None))
        held = np.where(validation.counted, good[tried], np.nan)
        held_fills = filled(validation.counted, validation.centres, tried)
        held_spreads = plain_spreads(law, validation.centres, validation.spreads)
        scores = ((held - held_fills) / held_spreads)[validation.counted]
        part = RecordsPart(
            reader=self.reader,
            law=law,
            units=self.units,
            snapping=snapping,
            values=self._with_empty_rows(np.where(missing if self.robust else np.isnan(table), fills, table)),
            missing=self._with_empty_rows(missing),
            centres=self._with_empty_rows(reading.centres),
            spreads=self._with_empty_rows(reading.spreads),
            copied=self._with_empty_rows(copied & missing),
            least_evidence=self.copies.least_evidence,
            twin_trust=self.copies.trust,
            scores=np.sort(thin(scores, _MOST_SCORES)),
        )
        trial = self._trial(held, held_fills, np.where(copied[tried], 0, held_spreads), np.where(copied, 0, spreads))
        holdout = trial.holdout(np.isnan(table).sum(axis=0), ~self.words)
        outliers = self._outliers(reading, fills, spreads)
        return RecordsFindings(
            part, outliers, holdout, trial.column_errors(self.problem.counts[1]), self._choices(part)
        )

    def _read_all(self) -> Reading:
        centres, spreads = np.empty((2, *self.rows.shape), np.float32)
        reading = Reading(centres, spreads, self.suspects.copy())
        reading.centres[self.studied], reading.spreads[self.studied] = self.told
        new = self.places == NEW
        rest = self.reader.first_reading(self.rows[new], self.places[new], self.suspects[new])
        reading.centres[new], reading.spreads[new] = rest.centres, rest.spreads
        self.reader.review(self.rows, self.places, reading)
        return reading

    def _reviewed(self, reading: Reading) -> Validation:
        """Without the outliers, with the suspects that proved innocent, and as their rows were then predicted."""
        validation, studied = self.validation, self.studied
        counted, centres, spreads = validation.counted.copy(), validation.centres.copy(), validation.spreads.copy()
        counted[: len(studied)] |= self.suspects[studied]
        centres[: len(studied)], spreads[: len(studied)] = reading.centres[studied], reading.spreads[studied]
        return Validation(validation.places, counted & ~reading.bad[studied[validation.places]], centres, spreads)

    def _with_empty_rows(self, table: Array) -> Array:
        """They are never filled from these tables, and repeat the row before them."""
        if self.known[0].all():
            return table
        return np.asarray(table[np.maximum(np.cumsum(self.known[0]) - 1, 0)])

    def _trial(self, held: Array, fills: Array, spreads: Array, table_spreads: Array) -> Trial:
        """The first three have the shape of the validation's rows, and `held` is NaN in the cells that do not count."""
        parts = []
        for col, unit in enumerate(self.units):
            if not len(rows := np.flatnonzero(~np.isnan(held[:, col]))):
                continue
            values, low, high = held[rows, col], *(limit / unit for limit in self.spec.limits)
            ours = np.clip(fills[rows, col], low, high)
            errors = np.abs(values - [ours, self.columns.snapped(ours, col), np.full(len(rows), median(values))]) * unit
            weights = weights_like(spreads[rows, col], thin(table_spreads[np.isnan(self.table[:, col]), col]))
            parts.append((np.full(len(rows), col), *errors, weights))
        return Trial(*map(np.concatenate, zip(*parts, strict=True)))

    def _outliers(self, reading: Reading, fills: Array, spreads: Array) -> Outliers:
        judge, flagged = self.reader.judge, np.flatnonzero(reading.bad.any(axis=1))
        scores = judge.scores(self.rows[flagged], reading.centres[flagged], reading.spreads[flagged])[
            reading.bad[flagged]
        ]
        order, seen = np.argsort(-scores, kind="stable"), ~np.isnan(self.table)
        rows, cols = (lines[order] for lines in np.nonzero(reading.bad))
        observed, fitted = self.problem.values[reading.bad[seen]][order], fills[rows, cols] * self.units[cols]
        scale = median(thin((spreads * self.units)[seen])) / _MEAN_SIZE
        return Outliers(
            rows, cols, observed, fitted, np.maximum(scores[order], judge.threshold), judge.threshold, scale
        )

    def _choices(self, part: RecordsPart) -> dict[str, Any]:
        committee, names = self.reader.committee, ("mixtures", "trees", "neighbours")
        shares = committee.weights.mean(axis=1)
        views, leading = [each.view for each in committee.panel.members], []
        for col, weights in enumerate(committee.panel.weights.T):
            view = max(dict.fromkeys(views), key=lambda view: float(weights @ np.equal(views, view)))
            leading.append({"working": "logs" if self.bend.widths[col] else "plain"}.get(view, view))
        scales = iter(leading)
        return {
            "scales": [next(scales) if known else None for known in self.known[1]],
            "weights": {name: round(float(shares @ np.equal(GUESSES, name)), 3) for name in names},
            "copied": int(part.copied[self.known[0]].sum()),
        }

"""Fit a matrix whose ids, directions, meters, words and stuck runs have been turned into plain numbers or gaps."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rankmend.assessment.outliers import Outliers
from rankmend.common.arrays import Array
from rankmend.data.order import time_axis
from rankmend.data.problems import Completion
from rankmend.data.wishes import column_types
from rankmend.errors import InputError
from rankmend.findings import Findings
from rankmend.lowrank import methods
from rankmend.spec import Spec
from rankmend.transforms import stuck
from rankmend.transforms.codings import Angle, Coding, Meter, Verbatim
from rankmend.transforms.estimate import Arrangement
from rankmend.transforms.nesting import FitRequest, joined, outwards, worst_first
from rankmend.transforms.panels import fit_panel
from rankmend.transforms.placement import Placement

_ONE_DEVIATION = 0.683


def may_rearrange(spec: Spec) -> bool:
    """A named method, a given rank and `local: false` ask for a fit of the matrix as it is."""
    return spec.method == "auto" and spec.rank == "auto" and getattr(methods.options_of(spec), "local", True)


def fit_recoded(problem: Completion, request: FitRequest) -> Findings:
    """The rows of `problem` are in time order, if it has a time."""
    spec, timeline = request.spec, problem.description.timeline
    free = may_rearrange(spec)
    follows_time = free and spec.options.get("ordered", True)
    kinds = column_types(problem.description, spec, problem.shape[1], guessed=follows_time)
    recoded = (None, "angle") if timeline and timeline.axis else (None, "angle", "cumulative")
    special = {index: kind for index, kind in kinds.items() if kind in recoded}
    at_rest = {index for index, kind in kinds.items() if kind in (None, "cumulative")}
    is_picture = "image" in (request.report or {})
    runs = stuck.find_stuck(problem, at_rest) if follows_time and not is_picture else None
    words = problem.description.words if free and _words_help(problem) else None
    wrong = runs.cells if runs else np.zeros(problem.count, bool)
    if not special and words is None:
        findings = _fit(problem.select(~wrong) if runs else problem, request)
    else:
        findings, wrong = _Recoder(problem, wrong).fit(special, words, request)
    if not wrong.any():
        return findings
    flagged = joined(findings.outliers, _as_outliers(problem, findings, np.flatnonzero(wrong)))
    return replace(findings, outliers=flagged, warnings=findings.warnings + (runs.notices if runs else []))


def _words_help(problem: Completion) -> bool:
    """In a true log, words with no gaps add little to the neighbouring steps, and would count among its series."""
    description, timeline = problem.description, problem.description.timeline
    if description.words is None or problem.root_weights is not None or (timeline and timeline.axis):
        return False
    if not timeline or timeline.is_panel or any(column.gaps for column in description.text_columns):
        return True
    return time_axis(problem, [True, False]) is None


def _fit(problem: Completion, request: FitRequest) -> Findings:
    timeline = problem.description.timeline
    return (
        fit_panel(problem, timeline, request, may_rearrange(request.spec))
        if timeline and timeline.is_panel
        else request.run(problem)
    )


def _as_outliers(problem: Completion, findings: Findings, positions: Array) -> Outliers:
    cells, observed, old = problem.cells(positions), problem.values[positions], findings.outliers
    fitted = findings.estimate.at(*cells)
    spreads = np.ptp(findings.estimate.interval(*cells, _ONE_DEVIATION), axis=0) / 2
    scores = np.abs(observed - fitted) / np.maximum(spreads, 1e-6 * np.abs(observed - fitted) + 1e-300)
    scores = np.maximum(scores, old.threshold)
    return replace(old, rows=cells[0], cols=cells[1], observed=observed, fitted=fitted, scores=scores)


class _Recoder:
    """Gathers the inner matrix's cells. `wrong`, shape (count,), marks the values that are left out."""

    def __init__(self, problem: Completion, wrong: Array) -> None:
        self.problem, self.wrong = problem, wrong
        self.rows, self.cols = problem.by_row.owners(), problem.by_row.crossings
        self.roots = np.ones(problem.count) if problem.root_weights is None else problem.root_weights
        self.names = problem.col_labels or list(map(str, range(problem.shape[1])))
        self.labels: list[str] = []
        self.cells: list[tuple[Array, Array, Array, Array]] = []

    def fit(
        self, special: Mapping[int, str | None], words: Array | None, request: FitRequest
    ) -> tuple[Findings, Array]:
        """Also returns the values that are wrong though the inner fit does not say so."""
        problem, (m, n) = self.problem, self.problem.shape
        plain = ~np.isin(np.arange(n), list(special))
        places = np.where(plain, np.cumsum(plain) - 1, -1)
        self.labels = [name for name, kept in zip(self.names, plain, strict=True) if kept]
        kept = plain[self.cols] & ~self.wrong
        self.cells.append((self.rows[kept], places[self.cols[kept]], problem.values[kept], self.roots[kept]))
        codings = {column: self._code(column, kind) for column, kind in special.items()}
        for column, coding in codings.items():
            places[column] = coding.column if isinstance(coding, Meter) else -1
        groups = self._add_words(words) if words is not None else ()
        rows, cols, values, roots = map(np.concatenate, zip(*self.cells, strict=True))
        if not len(values):
            raise InputError("observations: only ids and times have values; every other cell is a gap.")
        shape = m, len(self.labels)
        inner = replace(
            Completion.from_cells(shape, rows, cols, values, None if problem.root_weights is None else roots),
            row_labels=problem.row_labels,
            col_labels=self.labels,
            traits=replace(
                problem.traits, indicators=tuple(tuple(range(first, first + count)) for first, count in groups)
            ),
            description=problem.description,
        )
        placement = Placement(np.arange(m), places, np.zeros(m, np.intp), shape)
        rank = request.spec.rank if request.spec.rank == "auto" else min(request.spec.rank, *shape)
        found = _fit(inner, replace(request.through(placement), spec=request.spec.model_copy(update={"rank": rank})))
        findings = replace(outwards(problem, Arrangement(placement, found, codings, groups)), spec=request.spec)
        return self._conclude(findings, found, codings), self.wrong

    def _add(self, name: str, rows: Array, values: Array, roots: Array) -> int:
        self.cells.append((rows, np.full(len(rows), len(self.labels)), values, roots))
        self.labels.append(name)
        return len(self.labels) - 1

    def _code(self, column: int, kind: str | None) -> Coding:
        positions, name = np.flatnonzero((self.cols == column) & ~self.wrong), self.names[column]
        rows, values, roots = self.rows[positions], self.problem.values[positions], self.roots[positions]
        whole = np.full(self.problem.shape[0], np.nan)
        whole[rows] = values
        if kind is None:
            return Verbatim(whole)
        if kind == "angle":
            sine, cosine = (self._add(name, rows, each(np.radians(values)), roots) for each in (np.sin, np.cos))
            return Angle(sine, cosine, -180.0 if (values < 0).any() else 0.0)
        timeline = self.problem.description.timeline
        meter, wrong = Meter.of(len(self.labels), whole, timeline.starts if timeline else np.array([0, len(whole)]))
        self.wrong[positions], right = wrong[rows], ~wrong[rows]
        self._add(name, rows[right], (values + meter.offsets[rows])[right], roots[right])
        return meter

    def _add_words(self, words: Array) -> tuple[tuple[int, int], ...]:
        groups = []
        for column, codes in zip(self.problem.description.text_columns, words.T, strict=True):
            rows = np.flatnonzero(codes >= 0)
            groups.append((len(self.labels), len(column.words)))
            for code, word in enumerate(column.words):
                self._add(
                    f"{column.name or column.position}: {word}", rows, 1.0 * (codes[rows] == code), np.ones(len(rows))
                )
        return tuple(groups)

    def _conclude(self, findings: Findings, inner: Findings, codings: dict[int, Coding]) -> Findings:
        """A meter's readings agree with each other, and a direction is wrong if its sine or its cosine is."""
        errors, old = findings.column_errors, findings.outliers
        kept = ~np.isin(old.cols, list(codings))
        for column, coding in codings.items():
            if isinstance(coding, Angle):
                both = [coding.sine, coding.cosine]
                rows = inner.outliers.rows[np.isin(inner.outliers.cols, both)]
                self.wrong |= (self.cols == column) & np.isin(self.rows, rows)
                if errors is not None and inner.column_errors is not None:
                    # The two errors are the sides of a chord of the unit circle.
                    errors[column] = np.degrees(2 * np.arcsin(np.minimum(np.hypot(*inner.column_errors[both]) / 2, 1)))
        return replace(findings, outliers=worst_first(old, kept))

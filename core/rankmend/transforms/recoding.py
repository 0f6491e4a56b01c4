"""Recode ids, directions, meters and categories as plain numbers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeGuard

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.order import time_axis
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.stored import StoredCompletion
from rankmend.data.wishes import column_types
from rankmend.errors import InputError
from rankmend.faults.events import Faults
from rankmend.findings import Findings
from rankmend.transforms.codings import Angle, Coding, Meter, Verbatim
from rankmend.transforms.estimate import Arrangement
from rankmend.transforms.nesting import outwards
from rankmend.transforms.placement import Placement
from rankmend.transforms.request import FitRequest, Transformed


def recode(problem: Problem, request: FitRequest) -> Transformed | None:
    if not _is_table(problem):
        return None
    timeline, guessed = problem.description.timeline, request.may_rearrange and request.follows_time
    kinds = column_types(problem.description, request.spec, problem.shape[1], guessed)
    recoded = (None, "angle") if timeline and timeline.axis else (None, "angle", "cumulative")
    special = {index: kind for index, kind in kinds.items() if kind in recoded}
    words = problem.description.words if request.may_rearrange and _categories_help(problem) else None
    is_needed = special or words is not None or request.telling_blanks
    return _Recoder(problem).transformed(special, words, request) if is_needed else None


def _is_table(problem: Problem) -> TypeGuard[Completion]:
    return isinstance(problem, Completion) and not isinstance(problem, StoredCompletion)


def _categories_help(problem: Completion) -> bool:
    """In a true time series, categories with no gaps add little, and would count among its series."""
    description, timeline = problem.description, problem.description.timeline
    if description.words is None or (timeline and timeline.axis):
        return False
    if not timeline or timeline.is_panel or any(column.gaps for column in description.text_columns):
        return True
    return time_axis(problem, [True, False]) is None


def _flagging(problem: Completion, findings: Findings, wrong: Array) -> Findings:
    """With the values that are `wrong`, shape (count,), among the outliers."""
    cells, observed = problem.cells(np.flatnonzero(wrong)), problem.values[wrong]
    faults = Faults.of_cells("spike", *cells, observed, observed)
    return replace(findings, outliers=faults.as_outliers(findings.outliers, findings.estimate))


class _Recoder:
    """Gathers the inner matrix's cells. `wrong`, shape (count,), marks the values that are left out."""

    def __init__(self, problem: Completion) -> None:
        self.problem, self.wrong = problem, np.zeros(problem.count, bool)
        self.rows, self.cols = problem.by_row.owners(), problem.by_row.crossings
        self.roots = np.ones(problem.count) if problem.root_weights is None else problem.root_weights
        self.names = problem.col_labels or list(map(str, range(problem.shape[1])))
        self.labels: list[str] = []
        self.cells: list[tuple[Array, Array, Array, Array]] = []

    def transformed(self, special: Mapping[int, str | None], words: Array | None, request: FitRequest) -> Transformed:
        problem, (m, n) = self.problem, self.problem.shape
        plain = ~np.isin(np.arange(n), list(special))
        places = np.where(plain, np.cumsum(plain) - 1, -1)
        self.labels = [name for name, kept in zip(self.names, plain, strict=True) if kept]
        kept = plain[self.cols]
        self.cells.append((self.rows[kept], places[self.cols[kept]], problem.values[kept], self.roots[kept]))
        codings = {column: self._code(column, kind) for column, kind in special.items()}
        for column, coding in codings.items():
            places[column] = coding.column if isinstance(coding, Meter) else -1
        groups = self._add_words(words) if words is not None else ()
        for column in request.telling_blanks:
            self._add_response_indicator(column)
        rows, cols, values, roots = map(np.concatenate, zip(*self.cells, strict=True))
        if not len(values):
            raise InputError("observations: only ids and times have values; every other cell is a gap.")
        shape = m, len(self.labels)
        inner = replace(
            Completion.from_cells(shape, rows, cols, values, None if problem.root_weights is None else roots),
            row_labels=problem.row_labels,
            col_labels=self.labels,
            traits=replace(
                problem.traits,
                indicators=tuple(tuple(range(first, first + count)) for first, count in groups),
                withheld=(withheld := problem.traits.withheld) and (withheld[0], places[withheld[1]]),
            ),
            description=problem.description,
        )
        placement = Placement(np.arange(m), places, np.zeros(m, np.intp), shape)
        rank = request.spec.rank if request.spec.rank == "auto" else min(request.spec.rank, *shape)
        return Transformed(
            inner,
            request.through(placement).with_spec(rank=rank),
            lambda found: self._restored(
                outwards(problem, Arrangement(placement, found, codings, groups)), found, codings
            ),
        )

    def _add(self, name: str, rows: Array, values: Array, roots: Array) -> int:
        self.cells.append((rows, np.full(len(rows), len(self.labels)), values, roots))
        self.labels.append(name)
        return len(self.labels) - 1

    def _code(self, column: int, kind: str | None) -> Coding:
        positions, name = np.flatnonzero(self.cols == column), self.names[column]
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

    def _add_response_indicator(self, column: int) -> None:
        description, rows = self.problem.description, np.flatnonzero(self.problem.known[0])
        if column < 0 and description.words is not None:
            name, answered = description.text_columns[-1 - column].name, description.words[rows, -1 - column] >= 0
        else:
            name, answered = self.names[column], np.isin(rows, self.rows[self.cols == column])
        self._add(f"{name}: answered", rows, 1.0 * answered, np.ones(len(rows)))

    def _restored(self, findings: Findings, inner: Findings, codings: dict[int, Coding]) -> Findings:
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
        findings = replace(findings, outliers=old.where(kept))
        return _flagging(self.problem, findings, self.wrong) if self.wrong.any() else findings

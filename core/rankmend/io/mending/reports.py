"""The changes and the columns of a mended table, as plain data."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, cell_keys
from rankmend.data.description import Column
from rankmend.data.problems import Completion
from rankmend.data.types import guess_type
from rankmend.data.wishes import columns_of, wishes_for
from rankmend.errors import InputError, LimitError
from rankmend.faults.events import KINDS
from rankmend.io.mending.changes import Changes
from rankmend.io.mending.table import Mending
from rankmend.result import Result

CHANGE_FIELDS = "row", "col", "kind", "was", "now", "lower", "upper", "line", "reason"
_BLOCK, _MOST_COLUMNS = 50_000, 100_000


def count_changes(mending: Mending) -> int:
    return len(mending.changes) + (len(mending.absent.changes) if mending.absent else 0)


def list_changes(mending: Mending, coverage: float, start: int, stop: int) -> Iterator[dict[str, Any]]:
    """In the order of the file, and then those in the rows that are added."""
    parts = [mending.changes, *([mending.absent.changes] if mending.absent else [])]
    for added, changes in enumerate(parts):
        for first in range(max(start, 0), min(stop, len(changes)), _BLOCK):
            yield from _described(
                mending, changes.select(slice(first, min(first + _BLOCK, stop))), coverage, bool(added)
            )
        start, stop = start - len(changes), stop - len(changes)


def _described(mending: Mending, changes: Changes, coverage: float, added: bool) -> Iterator[dict[str, Any]]:
    description, axes = mending.fills.problem.description, mending.result.axes
    numeric, ends = changes.cols >= 0, np.full((2, len(changes)), np.nan)
    cells = changes.rows[numeric], changes.cols[numeric]
    ends[:, numeric] = mending.fills.intervals(*cells, changes.now[numeric], coverage, added)
    lines, texts = description.origin.lines, description.text_columns
    arrays = (
        changes.records,
        changes.rows,
        changes.cols,
        changes.was,
        changes.now,
        *ends,
        _reasons(mending, changes, added),
    )
    for record, row, col, was, now, lower, upper, reason in zip(*(each.tolist() for each in arrays), strict=True):
        time_axis = description.timeline.axis if added and description.timeline else None
        names = [
            mending.absent.labels[record] if side == time_axis and mending.absent else axes[side].name(max(line, 0))
            for side, line in enumerate((row, col))
        ]
        if col < 0:
            column = texts[-1 - col]
            names[1], now = column.name or column.position, column.words[int(now)]
        line = None if added or lines is None else int(lines[record]) + 1
        values = *names, "filled" if was != was else "replaced", *map(_number, (was, now, lower, upper)), line, reason
        yield dict(zip(CHANGE_FIELDS, values, strict=True))


def _reasons(mending: Mending, changes: Changes, added: bool) -> Array:
    """A fault's kind; or `gap`, `limit`, or `absent` for a time that the file skips."""
    reasons = np.full(len(changes), "absent" if added else "gap", object)
    if not added:
        faults, limits = mending.fills.result.faults, mending.fills.problem.description.limits[:, :2].astype(np.intp)
        reasons[np.isin(cell_keys(changes.rows, changes.cols), cell_keys(*limits.T))] = "limit"
        replaced = ~np.isnan(changes.was)
        owners = faults.owners[faults.find(changes.rows[replaced], changes.cols[replaced])]
        reasons[replaced] = np.array(KINDS, object)[faults.kinds[owners]]
    return reasons


def _number(value: Any) -> Any:
    return None if value != value else value


def list_columns(result: Result) -> list[dict[str, Any]]:
    """The file's columns. For a bare matrix, the matrix's."""
    if not isinstance(problem := result.problem, Completion):
        raise InputError("Sensing has measurements, not columns.")
    description, (m, n) = problem.description, problem.shape
    if not description.columns and n > _MOST_COLUMNS:
        raise LimitError(f"The matrix's {n:,} columns are past the limit of {_MOST_COLUMNS:,} for this list.")
    given = {column.position: wish.type for column, wish in wishes_for(description, result.spec, n)}
    outliers, censored = (
        np.bincount(each, minlength=n) for each in (result.outliers.cols, description.origin.censored[:, 1])
    )
    errors = np.full((n, 2), np.nan) if result.column_errors is None else result.column_errors

    def skipped(col: int) -> int:
        return result.rule_set.count_skipped(col) if result.rule_set else 0

    def described(column: Column) -> dict[str, Any]:
        index, name, kind, gaps, flagged = column.index, column.name, column.type, column.gaps, 0
        mae: Any = (np.nan, np.nan)
        if index is not None:
            gaps, flagged = max(m - int(problem.counts[1][index] + censored[index]), 0), int(outliers[index])
            gaps -= skipped(index)
            mae = errors[index].tolist()
            if not description.columns:
                name, kind = (
                    result.col_labels[index] if result.col_labels else None,
                    guess_type(_column(problem, index)),
                )
        elif column.words:
            gaps -= skipped(-1 - description.text_columns.index(column))
        elif column.role == "value":
            flagged, mae = len(result.outliers), _pooled(result)
        return {
            "name": column.position if name is None else name, "role": column.role,
            "type": given.get(column.position) or kind, "gaps": gaps, "outliers": flagged, "mae": _number(mae[0]),
            "simple_mae": _number(mae[1]), "suggested_type": None if given.get(column.position) else column.suggested,
        }  # fmt: skip

    return list(map(described, columns_of(description, n)))


def _column(problem: Completion, index: int) -> Array:
    return problem.by_col.values[slice(*problem.by_col.starts[index : index + 2])]


def _pooled(result: Result) -> tuple[float, float]:
    """A long table has all its values in one column."""
    if (holdout := result.holdout) is None:
        return np.nan, np.nan
    if holdout.simple_mae is not None:
        return holdout.mae, holdout.simple_mae
    assert result.problem
    return holdout.mae, float(np.abs(result.problem.values - np.median(result.problem.values)).mean())

"""What the spec says of a sensor: the bounds of its values, and the times at which it was calibrated."""

import bisect
import contextlib
import datetime
import itertools
from collections.abc import Iterator

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.description import Column
from rankmend.data.problems import Completion
from rankmend.data.wishes import wishes_for
from rankmend.errors import InputError
from rankmend.spec import ColumnSpec, Spec
from rankmend.transforms.series_table import SeriesTable


def _value_wishes(problem: Completion, spec: Spec) -> Iterator[tuple[Column, ColumnSpec]]:
    """With time across the columns, a column of a wide table is a step, and no sensor."""
    is_across = problem.traits.time_axis == 1
    for column, wish in wishes_for(problem.description, spec, problem.shape[1]):
        if column.role == "value" and not column.words and not (is_across and column.index is not None):
            yield column, wish


def out_of_bounds(problem: Completion, spec: Spec) -> Array:
    """The positions of the values that lie outside their column's declared bounds."""
    found = [np.zeros(0, np.intp)]
    for column, wish in _value_wishes(problem, spec):
        if wish.bounds:
            low, high = wish.bounds
            outside = (problem.values < (-np.inf if low is None else low)) | (
                problem.values > (np.inf if high is None else high)
            )
            found.append(np.flatnonzero(outside & (column.index is None or problem.by_row.crossings == column.index)))
    return np.unique(np.concatenate(found))


def is_calibrated(spec: Spec) -> bool:
    return any(wish.calibrated for wish in spec.columns.values())


def calibrations(table: SeriesTable, spec: Spec) -> dict[int, Array]:
    """By series, the first step after each calibration."""
    problem, visits = table.problem, dict[int, Array]()
    timeline = problem.description.timeline
    starts = timeline.starts if timeline else np.array([0, table.shape[1]])
    for column, wish in _value_wishes(problem, spec):
        if not wish.calibrated:
            continue
        name, reached = column.position if column.name is None else column.name, 0
        for first, last in itertools.pairwise(starts):
            lines = np.array([first + _line_of(table, slice(first, last), time, name) for time in wish.calibrated])
            lines = lines[(lines > first) & (lines < last)]
            for other in range(problem.shape[1 - table.axis]) if column.index is None else [column.index]:
                cells = lines, np.full(len(lines), other)
                series, steps = table.locate(cells[table.axis], cells[1 - table.axis])
                visits |= {int(series[0]): steps} if len(lines) else {}
            reached += len(lines)
        if not reached:
            raise InputError(f"spec.columns.{name}.calibrated: none of these times lies within the table's.")
    if not visits:
        raise InputError("spec.columns: only a column of measured numbers can be `calibrated`.")
    return visits


def _line_of(table: SeriesTable, span: slice, time: str | int, name: str | int) -> int:
    """From the start of the `span`: the line with that label or position, or the first at or after that time."""
    problem, timeline = table.problem, table.problem.description.timeline
    labels, expected = (problem.row_labels, problem.col_labels)[table.axis], "one of the table's times"
    if labels and str(time) in labels[span]:
        return labels[span].index(str(time))
    if not timeline:
        if isinstance(time, int):
            return time
        expected = "a row's position from 0, since the table has no times"
    elif timeline.clock is not None:
        read = datetime.datetime.fromisoformat
        with contextlib.suppress(ValueError, TypeError):
            if (moment := read(str(time))).tzinfo:
                # Times with a zone compare only with their like.
                return bisect.bisect_left(labels[span] if labels else [""], moment, key=read)
            ticks = np.datetime64(moment, "us").astype(np.int64)
            return int(np.searchsorted(np.maximum.accumulate(timeline.clock[span]), ticks))
        expected = "a time such as 2025-03-01 14:30, with a zone only if the table's times have one"
    raise InputError(f"spec.columns.{name}.calibrated: expected {expected}, not {str(time)[:60]!r}.")

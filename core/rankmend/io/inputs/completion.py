"""Build a completion from observations, and a mask and weights if there are any."""

from dataclasses import replace

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.data.problems import Completion
from rankmend.data.problems.lines import NO_WEIGHTS, Lines
from rankmend.errors import InputError, LimitError
from rankmend.io.formats.tables import Dense, Sparse, Table
from rankmend.io.inputs import values as rules
from rankmend.io.inputs.companions import Companion
from rankmend.io.inputs.describing import check_types, describe
from rankmend.kernels.indexing import count_starts, find_repeat
from rankmend.spec import InputSpec

_MOSTLY_SINGLE = 0.8
_DUPLICATE_RULES = {"mean": "Use their mean", "last": "Use the last", "keep": "Use them all"}


def build_completion(tables: dict[str, Table], options: InputSpec) -> Completion:
    table = tables["observations"]
    shape = _checked_shape(table, options)
    rows, cols, values = _cells(table, options)
    description = describe(table, options)[0]
    check_types(description, options)

    def place(position: int) -> str:
        return table.place(int(rows[position]), int(cols[position]))

    weights = None
    if "mask" in tables:
        kept = Companion.of(tables["mask"], "mask", table).flags(rows, cols, options.invert_mask)
        _warn_of_inverted_mask(values, kept, table)
        rows, cols, values = rows[kept], cols[kept], values[kept]
    if "weights" in tables:
        weights = Companion.of(tables["weights"], "weights", table).at(rows, cols)
        rules.check_weights(weights, place)
        kept = weights > 0
        rows, cols, values, weights = rows[kept], cols[kept], values[kept], weights[kept]
    rules.check_finite(values, place)
    roots = None if weights is None else rules.root_weights(weights)
    if isinstance(table, Dense):
        starts = count_starts(rows, shape[0])
        lines = Lines(
            starts, cols, values.astype(np.float64, copy=False), shape[1], NO_WEIGHTS if roots is None else roots
        )
        problem = Completion(lines)
    else:
        problem = Completion.from_cells(shape, rows, cols, values, roots)
        problem = settle_duplicates(problem, table, options, description.timeline is not None)
    return replace(problem, row_labels=table.row_labels, col_labels=table.col_labels, description=description)


def _warn_of_inverted_mask(values: Array, kept: Array, table: Table) -> None:
    if 0 < kept.sum() < len(kept) / 2 and np.ptp(values[kept]) == 0 < np.ptp(values[~kept]):
        message = (
            f"Every value that the mask keeps is {values[kept][0]:g}, so every fill will be too. "
            "If the mask marks the damage, and not what is sound, set input.invert_mask."
        )
        table.warnings.append(Notice("mask_inverted", message))


def _checked_shape(table: Table, options: InputSpec) -> tuple[int, int]:
    shape = table.shape
    if len(shape) != 2 or (isinstance(table, Sparse) and "shape" in table.guesses):
        advice = "Measurements need `sensing` too." if len(shape) == 1 else "Send it as a dense array with values."
        raise InputError(f"observations: expected a matrix, but the shape is {shape}. {advice}")
    check_shape(shape, options)
    return shape[0], shape[1]


def check_shape(shape: tuple[int, ...], options: InputSpec) -> None:
    if max(shape) > limits.LINES:
        raise LimitError(f"observations: the shape {shape} is past the limit of {limits.LINES:,} rows or columns.")
    if options.shape and tuple(options.shape) != shape:
        raise InputError(f"observations: the shape is {shape}, but input.shape says {tuple(options.shape)}.")


def _cells(table: Table, options: InputSpec) -> tuple[Array, Array, Array]:
    """The rows, columns and values of all cells that are not gaps."""
    gaps = rules.find_gaps(table.values, options)
    if isinstance(table, Sparse):
        kept = ~gaps if gaps.any() else slice(None)
        return table.rows[kept], table.cols[kept], table.values[kept]
    seen = ~gaps
    rows = np.repeat(np.arange(len(seen), dtype=np.int32), seen.sum(axis=1))
    return rows, np.broadcast_to(np.arange(seen.shape[1], dtype=np.int32), seen.shape)[seen], table.values[seen]


def settle_duplicates(problem: Completion, table: Table, options: InputSpec, timed: bool, first: int = 0) -> Completion:
    """`problem` holds the table's rows from `first` on."""
    lines = problem.by_row
    repeat = find_repeat(lines.starts, lines.crossings, lines.crossing_count)
    if repeat < 0:
        return problem
    # The sorts are stable, so a cell's values are next to each other in the order of the file.
    last = np.append(lines.crossings[1:] != lines.crossings[:-1], True)
    last[lines.starts[1:] - 1] = True
    rule = options.duplicates
    # A time comes twice when the clocks go back or a logger sends again. If many do, a column of ids was overlooked.
    if timed and "duplicates" not in options.model_fields_set and last.mean() > _MOSTLY_SINGLE:
        rule = "keep"
    if rule == "error":
        row, col = (int(each[0]) for each in problem.cells(np.array([repeat])))
        row += first
        raise InputError(
            f"observations: {table.place(row, col)} has duplicate values, {lines.values[repeat - 1]:g} and "
            f"{lines.values[repeat]:g}. Set input.duplicates to mean, last or keep."
        ).offering(
            "Some cells are given more than once.",
            {label: {"input": {"duplicates": name}} for name, label in _DUPLICATE_RULES.items()},
            [(table.place(row, col), f"{value:g}") for value in lines.values[repeat - 1 : repeat + 1]],
        )
    table.guesses["duplicates"] = {"rule": rule, "repeats": int(len(last) - last.sum())}
    if rule == "keep":
        return problem
    merged = problem.select(last)
    if rule == "last":
        return merged
    groups = np.cumsum(last) - last
    return merged.with_values(np.bincount(groups, lines.values / np.bincount(groups)[groups]))

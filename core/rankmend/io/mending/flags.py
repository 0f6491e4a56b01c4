"""A column of quality flags for each uploaded one."""

import numpy as np

from rankmend.common.arrays import Array, cell_keys
from rankmend.data.wishes import columns_of
from rankmend.faults.events import KINDS
from rankmend.faults.flags import FIRST_FAULT, GAP, LIMIT, MEASURED, STATES, Flags
from rankmend.io.formats.edits import FlagColumn
from rankmend.io.mending.absent import Absent
from rankmend.io.mending.changes import Changes
from rankmend.io.mending.fills import Fills


def flag_columns(fills: Fills, changes: Changes, absent: Absent | None, flags: Flags) -> dict[int, FlagColumn]:
    """By the file's column that each is to follow."""
    (m, n), description = fills.problem.shape, fills.problem.description
    columns = [each for each in columns_of(description, n) if each.role == "value"]
    taken, found = {each.heading or each.name for each in description.columns}, {}

    def spelled(states: Array, changed: Array) -> Array:
        if flags == "qartod":
            return np.array([code for code, _, _ in STATES], float)[states]
        return np.array([words for _, *words in STATES], object)[states, changed.astype(np.intp)]

    def add(position: int, name: str, states: Array, changed: Array) -> None:
        while (name := f"{name}_flag") in taken:
            pass
        new = absent.added.cells.get(position) if absent else np.zeros(0)
        is_filled = np.zeros(len(absent.added) if absent else 0, bool) if new is None else new == new
        found[position] = FlagColumn(name, spelled(states, changed), spelled(np.full(len(is_filled), GAP), is_filled))

    if cells := description.origin.cells:
        column, changed = (
            next(iter(each for each in columns if each.index is None), None),
            np.zeros(len(cells[0]), bool),
        )
        changed[changes.records] = True
        states = _states(fills, *cells[:2])
        # Of several lines for one cell, some may have no value.
        states[np.isnan(cells[2]) & (states != LIMIT)] = GAP
        name = (column.heading or column.name) if column else None
        add(column.position if column else 0, name or "value", states, changed)
        return found
    for column in columns:
        if column.index is not None:
            col, states = column.index, _states(fills, np.arange(m), np.full(m, column.index))
        elif column.words and description.words is not None:
            col = -1 - description.text_columns.index(column)
            states = np.where(description.words[:, -1 - col] < 0, GAP, MEASURED)
        else:
            continue
        labels, changed = fills.problem.col_labels, np.zeros(m, bool)
        changed[changes.rows[changes.cols == col]] = True
        name = column.heading or column.name or (labels[col] if labels and col >= 0 else str(column.position))
        add(column.position, name, states, changed)
    return found


def _states(fills: Fills, rows: Array, cols: Array) -> Array:
    """Each of these cells' place among the STATES."""
    faults, limits = fills.result.faults, fills.problem.description.limits[:, :2].astype(np.intp)
    keys = cell_keys(rows, cols)
    states = np.where(fills.is_measured(keys), MEASURED, GAP)
    states[np.isin(keys, cell_keys(*limits.T)) & (states == GAP)] = LIMIT
    places = faults.find(rows, cols)
    owners = faults.owners[places[places >= 0]]
    states[places >= 0] = FIRST_FAULT + faults.kinds[owners] + len(KINDS) * faults.fails[owners]
    return states

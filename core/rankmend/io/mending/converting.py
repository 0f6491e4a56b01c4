"""The mended table as plain columns, to be written in another format than the upload's."""

from collections.abc import Container, Mapping
from typing import Any

import numpy as np
import pyarrow.compute as pc

from rankmend.common.arrays import Array
from rankmend.data.roles import as_text
from rankmend.data.stamps import UNKNOWN
from rankmend.data.timing import Timing
from rankmend.io.formats.edits import AddedRows, ColumnEdits, FlagColumn
from rankmend.io.formats.tables import Dense, Sparse, Table
from rankmend.io.formats.writers.plain_table import PlainTable
from rankmend.io.inputs.values import find_gaps
from rankmend.spec import InputSpec

# A workbook has no dates before 1900.
_EARLIEST = np.datetime64("1901", "us").astype(np.int64)


def plain_table(
    table: Table,
    timing: Timing | None,
    options: InputSpec,
    edits: dict[int, ColumnEdits],
    added: AddedRows,
    verbatim: Container[int] = (),
    flags: Mapping[int, FlagColumn] | None = None,
) -> PlainTable:
    """`edits` and `added` count the table's rows, and the file's columns. Those that are `verbatim` hold no values."""
    values = np.where(find_gaps(table.values, options), np.nan, _exact(table.values))
    names, columns = _sheet_columns(table, values, timing, verbatim) if table.source else _matrix_columns(table, values)
    changed = {}
    for place, (position, column) in enumerate(columns.items()):
        marks = np.zeros(len(column), bool)
        if edit := edits.get(position):
            column[edit.rows], marks[edit.rows] = edit.values, True
            if (
                column.dtype == object
                and edit.values.dtype != object
                and not any(isinstance(cell, str) for cell in column)
            ):
                # Its limits have all been replaced.
                column = column.astype(float)
        new = added.times.get(position) if column.dtype.kind == "M" else added.cells.get(position)
        if new is None or column.dtype.kind == "f":
            blank = np.full(len(added), np.nan if column.dtype.kind == "f" else None)
            new = blank if new is None else np.array([np.nan if cell is None else float(cell) for cell in new])
        columns[position] = np.insert(column, added.before, new.astype(column.dtype))
        changed[place] = np.flatnonzero(np.insert(marks, added.before, True))
    cells, changes = list(columns.values()), list(changed.values())
    for place, position in reversed(list(enumerate(columns))):
        if own := (flags or {}).get(position):
            names = names and [*names[: place + 1], own.name, *names[place + 1 :]]
            cells.insert(place + 1, np.insert(own.cells, added.before, own.added))
            changes.insert(place + 1, np.zeros(0, np.intp))
    return PlainTable(names, cells, dict(enumerate(changes)))


def _exact(values: Array) -> Array:
    """As doubles, with 0.1 in single precision still 0.1."""
    return (
        values.astype(str).astype(float) if values.dtype == np.float32 and values.size < 1e7 else values.astype(float)
    )


def _sheet_columns(
    table: Table, values: Array, timing: Timing | None, verbatim: Container[int]
) -> tuple[list[str] | None, dict[int, Array]]:
    source, columns = table.source, {}
    assert source
    places, fields = {position: index for index, position in enumerate(source.values)}, source.sheet.fields
    for field in fields:
        if field.position not in places or (field.position in verbatim and _loses_digits(field.cells)):
            columns[field.position] = np.array([text or None for text in as_text(field.cells).to_pylist()], object)
            continue
        column = values.reshape(len(values), -1)[:, places[field.position]].copy()
        if len(rows := source.censored[source.censored[:, 1] == places[field.position], 0]):
            column = _with_texts(column, rows, as_text(field.cells.take(rows)).to_pylist())
        columns[field.position] = column
    if timing and len((stamps := timing.stamps).parts) == 1 and {"year", "day"} <= stamps.fields:
        # Times that carry a zone stay text, since a workbook has none.
        zoned = stamps.fields & {"zone", "utc"}
        plain = not zoned and (stamps.instants > max(UNKNOWN, _EARLIEST)).all()
        if plain and stamps.positions[0] in columns and "hour" in stamps.fields:
            columns[stamps.positions[0]] = stamps.instants.astype("datetime64[us]")
    return [field.name or "" for field in fields] if source.sheet.names else None, columns


def _with_texts(column: Array, rows: Array, texts: list[str]) -> Array:
    """A missing code such as -99 is a number. A limit such as <0.5 makes the column one of objects."""
    try:
        column[rows] = list(map(float, texts))
    except ValueError:
        column = column.astype(object)
        column[rows] = texts
    return column


def _loses_digits(cells: Any) -> bool:
    """As a number, an id would lose its leading zeros, or its last digits."""
    return bool(pc.any(pc.match_substring_regex(as_text(cells), "^0[0-9]|[0-9]{16}")).as_py())


def _matrix_columns(table: Table, values: Array) -> tuple[list[str] | None, dict[int, Array]]:
    if isinstance(table, Sparse):
        lines = zip((table.rows, table.cols), (table.row_labels, table.col_labels), strict=True)
        rows, cols = (np.array(labels, object)[each] if labels else each.astype(float) for each, labels in lines)
        return ["row", "col", "value"], {-2: rows, -1: cols, 0: values}
    assert isinstance(table, Dense)
    labels = {-1: np.array(table.row_labels, object)} if table.row_labels else {}
    names = (
        table.col_labels
        and [" ".join(map(str, table.guesses.get("label_names") or []))] * len(labels) + table.col_labels
    )
    return names, labels | dict(enumerate(values.T.copy()))

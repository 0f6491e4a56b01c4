"""Read JSON: nested lists with null for a gap, or the shapes in which tools write tables."""

import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from rankmend.common import limits
from rankmend.data.labels import as_label
from rankmend.errors import InputError, LimitError
from rankmend.io.formats.sheets.layout import interpret
from rankmend.io.formats.sheets.sheet import Sheet
from rankmend.io.formats.tables import Dense, Table, check_cells
from rankmend.spec import InputSpec, parse_spec

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_HIGH, _LOW = r"\\u[dD][89abAB][0-9a-fA-F]{2}", r"\\u[dD][c-fC-F][0-9a-fA-F]{2}"
_LONE_SURROGATE = re.compile(rf"(?=\\u[dD])(?:{_HIGH}(?!{_LOW})|(?<!{_HIGH}){_LOW})")
_NUMERIC = {int, float, bool, type(None)}
TRIPLET_KEYS = ("rows", "cols", "values")
# The keys of the values, the row labels and the column labels.
LABELLED = {"labelled": ("values", "row_labels", "col_labels"), "split": ("data", "index", "columns")}


def parse_json(content: bytes) -> Any:
    """Like json.loads, with a limit on nesting and no silent loss of repeated keys."""
    try:
        text = content.decode(json.detect_encoding(content))
        brackets = np.frombuffer(_STRING.sub(b"", text.encode()).translate(None, _NOT_BRACKETS), np.uint8)
        if len(brackets) and np.cumsum(np.where(brackets & 2, 1, -1), dtype=np.int32).max() > limits.JSON_DEPTH:
            raise LimitError(f"the JSON nesting is past the limit of {limits.JSON_DEPTH} levels.")
        if "\\u" in text and _LONE_SURROGATE.search(text):
            raise ValueError("it has half of a surrogate pair")
        return json.loads(text, object_pairs_hook=_unique)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"this is not valid JSON: {error}.") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    unique = dict(pairs)
    if len(unique) < len(pairs):
        keys = sorted(key for key, _ in pairs)
        repeated = next(key for key, following in itertools.pairwise(keys) if key == following)
        raise InputError(f"the JSON has a duplicate key {repeated[:60]!r}. Keep one.")
    return unique


def read_json(path: Path, field_name: str, options: InputSpec) -> Table:
    content = path.read_bytes()
    try:
        data = parse_json(content)
    except InputError as error:
        if "Extra data" not in str(error):
            raise
        data = [parse_json(line) for line in content.splitlines() if line.strip()]
    if isinstance(data, dict) and isinstance(data.get(field_name), list | dict):
        data = data[field_name]
    return from_json(data, field_name, options)


def layout_of(data: Any) -> str:
    if not isinstance(data, dict):
        is_records = isinstance(data, list | tuple) and data and all(isinstance(row, dict) for row in data)
        return "records" if is_records else "rows"
    if data.keys() >= set(TRIPLET_KEYS):
        return "triplets"
    for layout, keys in LABELLED.items():
        if isinstance(data.get(keys[0]), list) and data.keys() <= {*keys, "shape", "name"}:
            return layout
    return "keyed columns" if data and all(isinstance(column, dict) for column in data.values()) else "columns"


def from_json(data: Any, field_name: str, options: InputSpec) -> Table:
    """Lists of rows; records; columns; `values` with labels; `rows`, `cols` and `values`; or pandas' "split" form."""
    layout = layout_of(data)
    if layout == "triplets":
        shape = parse_spec({"input": {"shape": data.get("shape") or options.shape}}).input.shape
        columns = {name: data[name] for name in TRIPLET_KEYS}
        return _from_columns(columns, field_name, options.model_copy(update={"layout": "triplets", "shape": shape}))
    if layout in LABELLED:
        values, *labels = LABELLED[layout]
        return _labelled(from_json(data[values], field_name, options), data, labels)
    if layout == "keyed columns":
        index = list(dict.fromkeys(key for column in data.values() for key in column))
        check_cells((len(index), len(data)))
        table = from_json([[column.get(key) for column in data.values()] for key in index], field_name, options)
        return _labelled(table, {"index": index, "columns": list(data)}, ["index", "columns"])
    if layout == "columns":
        return _from_columns(data, field_name, options)
    if layout == "records":
        names = dict.fromkeys(name for row in data for name in row)
        check_cells((len(data), len(names)))
        return _from_columns({name: [row.get(name) for row in data] for name in names}, field_name, options)
    try:
        return Dense(_numbers(data))
    except _HasText:
        rows = [row if isinstance(row, list | tuple) else [row] for row in data]
        texts = [_column(column, index) for index, column in enumerate(zip(*rows, strict=True))]
        return interpret(Sheet(texts, "row {}".format), field_name, options.model_copy(update={"keep_blank": True}))


def _labelled(table: Table, data: dict[str, Any], names: list[str]) -> Table:
    for axis, (name, attribute) in enumerate(zip(names, ("row_labels", "col_labels"), strict=True)):
        if (labels := data.get(name)) is not None:
            if not isinstance(labels, list) or len(table.shape) != 2 or len(labels) != table.shape[axis]:
                raise InputError(f"{name} must have one entry for each {('row', 'column')[axis]} of the values.")
            setattr(table, attribute, [as_label(label) for label in labels])
    return table


def _from_columns(columns: dict[Any, Any], field_name: str, options: InputSpec) -> Table:
    lengths = {len(column) if isinstance(column, list | tuple | np.ndarray) else -1 for column in columns.values()}
    if len(lengths) != 1 or min(lengths) <= 0:
        raise InputError("expected a list of rows, an object with `values`, or an object of equally long columns.")
    arrays = [_column(column, name) for name, column in columns.items()]
    return interpret(Sheet(arrays, "row {}".format, [as_label(name) for name in columns]), field_name, options)


def _column(cells: Any, name: Any) -> Any:
    if any(isinstance(cell, list | dict) for cell in cells):
        raise InputError(f"column {name!r} holds a list or an object where a number should be.")
    return pa.chunked_array([pa.array(["" if cell is None else as_label(cell) for cell in cells], pa.string())])


class _HasText(Exception):
    pass


def _numbers(data: Any) -> Any:
    if not isinstance(data, list | tuple):
        raise InputError("expected a list of rows, with null for a gap.")
    level, shape = [data], [len(data)]
    while level[0] and isinstance(level[0][0], list | tuple):
        level = [row for rows in level for row in rows]
        shape.append(len(level[0]))
        for index, row in enumerate(level):
            if not isinstance(row, list | tuple) or len(row) != shape[-1]:
                raise InputError(f"row {index} does not have {shape[-1]} values as row 0 does. Use null for a gap.")
    for index, row in enumerate(level):
        if not _NUMERIC.issuperset(map(type, row)):
            for column, value in enumerate(row):
                if isinstance(value, str) and len(shape) <= 2:
                    raise _HasText
                if not isinstance(value, int | float | np.integer | np.floating | np.bool_ | None):
                    raise InputError(f"row {index}, column {column} holds {str(value)[:40]!r}, which is not a number.")
    try:
        return np.array(level, float).reshape(shape)
    except OverflowError:
        raise InputError("a number is too large for floating point.") from None

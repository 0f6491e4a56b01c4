"""Read JSON: nested lists with null for a gap, or an object with `values` and labels."""

import itertools
import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from rankmend import limits
from rankmend.errors import InputError, LimitError
from rankmend.formats.tables import Dense, Table
from rankmend.labels import as_label
from rankmend.spec import InputSpec

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_NUMERIC = {int, float, bool, type(None)}


def parse_json(content: bytes) -> Any:
    """Like json.loads, with a limit on nesting and no silent loss of repeated keys."""
    try:
        text = content.decode(json.detect_encoding(content))
        brackets = np.frombuffer(_STRING.sub(b"", text.encode()).translate(None, _NOT_BRACKETS), np.uint8)
        if len(brackets) and np.cumsum(np.where(brackets & 2, 1, -1), dtype=np.int32).max() > limits.JSON_DEPTH:
            raise LimitError(f"the JSON nesting is past the limit of {limits.JSON_DEPTH} levels.")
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
    return from_json(parse_json(path.read_bytes()), field_name, options)


def from_json(data: Any, field_name: str, options: InputSpec) -> Table:
    if isinstance(data, dict) and "values" in data:
        table = Dense(_numbers(data["values"]))
        for axis, name in enumerate(("row_labels", "col_labels")):
            if (labels := data.get(name)) is not None:
                if not isinstance(labels, list) or table.values.ndim != 2 or len(labels) != table.shape[axis]:
                    raise InputError(f"{name} must have one entry for each of the values' {name[:3]}s.")
                setattr(table, name, [as_label(label) for label in labels])
        return table
    return Dense(_numbers(data))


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
                if not isinstance(value, int | float | np.integer | np.floating | np.bool_ | None):
                    raise InputError(f"row {index}, column {column} holds {str(value)[:40]!r}, which is not a number.")
    try:
        return np.array(level, float).reshape(shape)
    except OverflowError:
        raise InputError("a number is too large for floating point.") from None

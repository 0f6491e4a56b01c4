"""Change cells of a JSON table in any layout that is read, and no other byte."""

import functools
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.io.formats.edits import AddedRows, Edits
from rankmend.io.formats.encodings import exact_codec
from rankmend.io.formats.json_files import LABELLED, TRIPLET_KEYS, layout_of
from rankmend.io.formats.patching.cells import array_index, cannot_add_rows, holds_number, is_empty, speller
from rankmend.io.formats.patching.json_spans import Document, Span

# Where a layout keeps its row labels apart from its columns, added rows give theirs under this column.
ROW_LABELS = -1
_KIND_SAMPLE = 1000


def json_type(source: Path) -> tuple[str, str]:
    lines = _open(source)[0].root().lines
    return ("application/x-ndjson", "jsonl") if lines else ("application/json", "json")


def patch_json(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    document, codec = _open(source)
    root = document.root()
    if isinstance(root.value, dict) and isinstance(root.value.get("observations"), list | dict):
        root = root["observations"]
    if "unfolding" in guesses and guesses.get("layout") != "triplets":
        _edit_nested(root, *array_index(edits, guesses))
    else:
        _edit(root, edits, guesses.get("decimal"))
    target.write(document.spliced().encode(codec))


def _edit_nested(root: Span, index: tuple[Array, ...], values: Array) -> None:
    """Lists within lists, three or more deep."""
    for (*outer, last), value in zip(np.column_stack(index).tolist(), values.tolist(), strict=True):
        functools.reduce(Span.__getitem__, outer, root).set(last, value)


def _open(source: Path) -> tuple[Document, str]:
    content = source.read_bytes()
    codec = exact_codec(content[:4096]) or json.detect_encoding(content)
    return Document(content.decode(codec)), codec


@dataclass(frozen=True)
class _Grid:
    """A table as lists or objects within one list or object."""

    span: Span
    row_keys: list[Any]
    column_keys: list[Any]
    by_rows: bool

    def cells(self, column: int) -> Iterator[Any]:
        data, key = self.span.value, self.column_keys[column]
        if not self.by_rows:
            return iter(data[key].values() if isinstance(data[key], dict) else data[key])
        return (row.get(key) if isinstance(row, dict) else row[key] if isinstance(row, list) else row for row in data)

    def set(self, row: int, column: int, value: Any) -> None:
        if not self.by_rows:
            self.span[self.column_keys[column]].set(self.row_keys[row], value)
        elif isinstance(self.span.value[row], list | dict):
            self.span[row].set(self.column_keys[column], value)
        else:
            self.span.set(row, value)

    def add(self, before: int, values: dict[int, Any], label: str | None) -> None:
        dumps = self.span.document.dumps
        if not self.by_rows:
            for column, key in enumerate(self.column_keys):
                line = self.span[key]
                # An object that lacks some rows has no place of that number.
                place = before if len(line.value) == len(self.row_keys) else len(line.value)
                line.insert(place, dumps(values.get(column)), label if isinstance(line.value, dict) else None)
        elif isinstance((model := self.span[max(before - 1, 0)]).value, list | dict):
            self.span.insert(before, model.refilled({self.column_keys[key]: each for key, each in values.items()}))
        else:
            self.span.insert(before, dumps(values.get(0)))


def _grid(span: Span, layout: str) -> _Grid:
    data = span.value
    if layout == "keyed columns":
        return _Grid(span, list(dict.fromkeys(key for column in data.values() for key in column)), list(data), False)
    if layout in ("columns", "triplets"):
        names = list(TRIPLET_KEYS if layout == "triplets" else data)
        return _Grid(span, list(range(len(data[names[0]]))), names, False)
    if layout == "records":
        return _Grid(span, [], list(dict.fromkeys(name for row in data for name in row)), True)
    return _Grid(span, [], list(range(len(data[0]) if isinstance(data[0], list) else 1)), True)


def _edit(span: Span, edits: Edits, decimal: str | None) -> None:
    layout, added = layout_of(span.value), edits.added
    if layout in LABELLED:
        values_key, labels_key, _ = LABELLED[layout]
        if len(added) and span.value.get(labels_key) is not None:
            labels, as_stored = span[labels_key], _converter(span.value[labels_key], None)
            numeric = not any(isinstance(label, str) for label in labels.value)
            for before, label in zip(added.before.tolist(), _labels(added), strict=True):
                labels.insert(before, span.document.dumps(as_stored(float(label)) if numeric else label))
        if len(added) and isinstance(shape := span.value.get("shape"), list) and shape:
            span["shape"].set(0, len(span.value[values_key]) + len(added))
        return _edit(span[values_key], edits, decimal)
    grid = _grid(span, layout)
    columns = {*edits.columns, *added.cells} - {ROW_LABELS}
    converters = {column: _converter(grid.cells(column), decimal) for column in columns}
    for column, changes in edits.columns.items():
        for row, value in zip(changes.rows.tolist(), changes.values.tolist(), strict=True):
            grid.set(row, column, converters[column](value))
    keys = _labels(added) if len(added) and layout == "keyed columns" else None
    for index, before in enumerate(added.before.tolist()):
        values = {key: converters[key](cells[index]) for key, cells in added.cells.items() if key != ROW_LABELS}
        grid.add(before, values, keys[index] if keys else None)


def _labels(added: AddedRows) -> list[str]:
    if ROW_LABELS not in added.cells:
        raise cannot_add_rows("this layout of JSON keeps the row labels apart from the table")
    return [label if isinstance(label, str) else speller([], None)(label) for label in added.cells[ROW_LABELS]]


def _converter(cells: Iterable[Any], decimal: str | None) -> Callable[[Any], Any]:
    """Gives a fill the JSON type that the column's other values have."""
    sample = []
    for cell in cells:
        if holds_number(cell) if isinstance(cell, str) else not is_empty(cell):
            sample.append(cell)
            if len(sample) == _KIND_SAMPLE:
                break
    # The first may be a heading, such as a year.
    kinds = set(map(type, sample[1:] or sample))
    as_text = speller(sample[1:] or sample, decimal) if kinds == {str} else None
    has_integers = any(type(cell) is int for cell in sample)

    def convert(value: Any) -> Any:
        if is_empty(value):
            return None
        if isinstance(value, str):
            return value.lower() == "true" if kinds == {bool} and value.lower() in ("true", "false") else value
        if as_text:
            return as_text(value)
        if kinds == {bool}:
            return bool(value >= 0.5)
        return int(value) if has_integers and float(value).is_integer() else float(value)

    return convert

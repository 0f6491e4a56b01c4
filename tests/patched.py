"""Read and patch a file that is given as bytes."""

import io
import tempfile
from pathlib import Path

import numpy as np

from rankmend.io.formats.detect import read_file
from rankmend.io.formats.edits import AddedRows, ColumnEdits, Edits
from rankmend.io.formats.patching import media_type, patch
from rankmend.spec import InputSpec


def saved(save, *arguments, **options):
    save(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def on_disk(content, use):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "upload")).write_bytes(content)
        return use(path)


def read(content, **options):
    return on_disk(content, lambda path: read_file(path, "observations", InputSpec(**options)))


def extension(content, **options):
    return on_disk(content, lambda path: media_type(path, read(content, **options).guesses))[1]


def column_of(values):
    return np.array(values, object if any(isinstance(value, str) for value in values) else float)


def added_rows(before, cells=None, times=None):
    return AddedRows(
        np.array(before),
        {column: column_of(values) for column, values in (cells or {}).items()},
        {column: np.array(values, "datetime64[us]") for column, values in (times or {}).items()},
    )


def patched(content, cells, added=None, **options):
    """`cells` maps (row, column) to a value."""
    columns = {}
    for column in {column for _, column in cells}:
        rows = sorted(row for row, other in cells if other == column)
        columns[column] = ColumnEdits(np.array(rows), column_of([cells[row, column] for row in rows]))
    edits, guesses = Edits(columns, added or AddedRows()), read(content, **options).guesses
    return on_disk(content, lambda path: saved(lambda file: patch(path, guesses, edits, file)))

"""What the writers share: edits as coordinates, and a number in the type or the spelling of its neighbours."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.unfolding import folded
from rankmend.errors import InputError
from rankmend.io.formats.edits import Edits
from rankmend.io.formats.patching.spelling import Spelling
from rankmend.io.formats.sheets.notation import marks_of
from rankmend.io.formats.sheets.numbers import is_number


def cannot_add_rows(reason: str) -> InputError:
    return InputError(f"absent: rows cannot be added to this file, since {reason}. Ask for format=csv.")


def is_empty(value: Any) -> bool:
    return value is None or value != value


def coordinates(edits: Edits) -> tuple[Array, Array, Array]:
    """The rows, columns and values of a matrix's edits, each of shape (count,)."""
    parts = [(each.rows, np.full(len(each.rows), column), each.values) for column, each in edits.columns.items()]
    rows, cols, values = (np.concatenate(part) for part in zip(*parts, ([], [], []), strict=True))
    return rows.astype(np.int64), cols.astype(np.int64), values.astype(float)


def array_index(edits: Edits, guesses: dict[str, Any]) -> tuple[tuple[Array, ...], Array]:
    """The same with an index for each axis of the file's array, of which the matrix may be an unfolding."""
    rows, cols, values = coordinates(edits)
    return folded(rows, cols, guesses), values


def among_stored(rows: Array, cols: Array, edits: Edits) -> tuple[Array, Array]:
    """Which of a sparse matrix's stored cells change, and to what. A cell stored twice changes twice."""
    edited_rows, edited_cols, values = coordinates(edits)
    if not len(values):
        return edited_rows, values
    keys, stored = edited_rows << 32 | edited_cols, rows.astype(np.int64) << 32 | cols.astype(np.int64)
    order = np.argsort(keys)
    nearest = order[np.minimum(np.searchsorted(keys[order], stored), len(keys) - 1)]
    changed = np.flatnonzero(keys[nearest] == stored)
    return changed, values[nearest[changed]]


def to_dtype(values: Array, dtype: np.dtype[Any]) -> Array:
    """Rounded and clipped, so that nothing wraps round or overflows."""
    if dtype.kind == "b":
        return values >= 0.5
    if dtype.kind == "f":
        largest = np.finfo(dtype).max
        return np.clip(values, -largest, largest).astype(dtype)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    # The largest 64-bit integers round up as floats.
    top = float(high) if float(high) == high else np.nextafter(float(high), 0)
    return np.clip(np.rint(values), float(low), top).astype(dtype)


def avoiding(stored: Array, markers: Iterable[Any]) -> Array:
    """Move values that would be read as gaps to the nearest number that is no marker. Both are of one dtype."""
    markers, stored = list(markers), stored.copy()
    for marker in markers:
        free, downwards = marker, marker > 0
        while free in markers:
            if stored.dtype.kind == "f":
                free = np.nextafter(free, stored.dtype.type(-np.inf if downwards else np.inf), dtype=stored.dtype)
            else:
                downwards = downwards and (free > 0 or stored.dtype.kind == "i")
                free = free - 1 if downwards else free + 1
            if free != free:
                break
        stored[stored == marker] = free
    return stored


def spell(value: float) -> str:
    """The shortest text that reads back as the value."""
    return repr(float(value) + 0.0).removesuffix(".0")


def speller(texts: Iterable[str], decimal: str | None) -> Callable[[float], str]:
    """Spells numbers for a column that stores them as `texts`."""
    spelling = Spelling.like([text for text in texts if holds_number(text)], decimal or ".", ())
    return lambda value: spelling.spell(float(value))


def holds_number(text: str) -> bool:
    return is_number(text) or marks_of(text) is not None

"""Change cells of Arrow columns, keeping their types."""

import decimal as decimals
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rankmend.common.arrays import Array
from rankmend.io.formats.edits import AddedRows, ColumnEdits
from rankmend.io.formats.patching.cells import cannot_add_rows, is_empty, speller, to_dtype

_SPELLING_SAMPLE = 200


def patch_column(
    column: pa.ChunkedArray,
    edits: ColumnEdits | None,
    added: AddedRows | None = None,
    position: int = 0,
    decimal: str | None = None,
) -> pa.ChunkedArray:
    """The column with its edits, and with the cells that `added` has for the column at `position`.

    Its type stays, unless it cannot hold any value (null) or any more categories. `decimal` is the mark of numbers
    that are stored as strings.
    """
    edits, added = edits or ColumnEdits(np.zeros(0, np.intp), np.zeros(0)), added or AddedRows()
    if not len(edits.rows) and not len(added):
        return column
    kind = column.type
    if pa.types.is_dictionary(kind):
        plain = patch_column(column.cast(_takeable(kind.value_type)), edits, added, position, decimal)
        return _encoded_like(plain, column)
    if isinstance(kind, pa.BaseExtensionType):
        stored = pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
        return kind.wrap_array(patch_column(stored, edits, added, position, decimal))
    if (takeable := _takeable(kind)) != kind:
        return patch_column(column.cast(takeable), edits, added, position, decimal).cast(kind)
    if pa.types.is_null(kind) and (len(edits.rows) or not all(map(is_empty, added.cells.get(position, [])))):
        values = edits.values if len(edits.rows) else added.cells[position]
        column = column.cast(pa.string() if values.dtype == object else pa.float64())
    if pa.types.is_temporal(kind) and position in added.times:
        new_cells = _times(added.times[position], kind)
    else:
        try:
            new_cells = _cells(added.cells.get(position, np.full(len(added), np.nan)), column, decimal)
        except (ValueError, pa.ArrowNotImplementedError):
            raise cannot_add_rows(f"their labels do not fit a column of type {kind}") from None
    pool = pa.chunked_array([*column.chunks, _cells(edits.values, column, decimal), new_cells], column.type)
    order = np.arange(len(column))
    order[edits.rows] = len(column) + np.arange(len(edits.rows))
    return pool.take(np.insert(order, added.before, np.arange(len(pool) - len(added), len(pool))))


def _takeable(kind: Any) -> Any:
    """Arrow cannot pick cells from the views that polars makes."""
    return {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}.get(kind, kind)


def _encoded_like(plain: Any, column: Any) -> Any:
    """The categories keep their order, and new ones follow them."""
    kind = column.type
    known = [chunk.dictionary.cast(plain.type) for chunk in column.chunks]
    categories = pc.unique(pa.chunked_array([*known, *plain.chunks], plain.type)).drop_null()
    indices = pc.index_in(plain, categories).combine_chunks()
    if len(categories) - 1 <= np.iinfo(_dtype(kind.index_type)).max:
        indices = indices.cast(kind.index_type)
    encoded = pa.DictionaryArray.from_arrays(indices, categories.cast(kind.value_type), ordered=kind.ordered)
    return pa.chunked_array([encoded])


def _dtype(kind: Any) -> np.dtype[Any]:
    return pa.array([], kind).to_numpy(zero_copy_only=False).dtype


def _cells(values: Array, column: Any, decimal: str | None) -> Any:
    """Floats, texts or bytes, as an array of the column's type."""
    kind = column.type
    empty = np.array([is_empty(each) for each in values], bool) if values.dtype == object else np.isnan(values)
    if empty.all():
        return pa.nulls(len(values), kind)
    if pa.types.is_boolean(kind) and values.dtype == object:
        return pa.array(values, pa.string(), mask=empty).cast(kind)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind):
        numbers = np.where(empty, 0, values).astype(float)
        return pa.array(to_dtype(numbers, _dtype(kind)), kind, mask=empty)
    if pa.types.is_duration(kind):
        # It was read as a count of its unit.
        return _cells(values, column.cast(pa.int64()), decimal).cast(kind)
    if pa.types.is_decimal(kind):
        return pa.array([None if is_empty(value) else _decimal(value, kind) for value in values.tolist()], kind)
    if values.dtype != object:
        sample = pc.unique(column.cast(pa.large_string())).drop_null()[:_SPELLING_SAMPLE]
        values = np.array(list(map(speller(sample.to_pylist(), decimal), values)), object)
    if any(isinstance(value, bytes) for value in values):
        return pa.array(values, pa.binary(), mask=empty).cast(kind)
    texts = pa.array(values, pa.string(), mask=empty)
    if pa.types.is_time(kind):
        # Arrow parses a time of day only after a date.
        texts = pc.binary_join_element_wise("1970-01-01", texts, " ").cast(pa.timestamp("ns"))
    return texts.cast(kind)


def _decimal(value: float | str, kind: Any) -> decimals.Decimal:
    with decimals.localcontext(prec=kind.precision + 1):
        unit = decimals.Decimal(1).scaleb(-kind.scale)
        largest = (10**kind.precision - 1) * unit
        return max(-largest, min(largest, decimals.Decimal(str(value)))).quantize(unit)


def _times(times: Array, kind: Any) -> Any:
    if pa.types.is_duration(kind):
        return pa.array(times - np.datetime64(0, "us")).cast(kind, safe=False)
    return pa.array(times).cast(kind, safe=False)

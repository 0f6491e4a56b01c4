"""Change cells of Arrow columns and of Parquet files, keeping their types."""

import decimal as decimals
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from rankmend.arrays import Array
from rankmend.errors import InputError
from rankmend.formats.edits import AddedRows, ColumnEdits, Edits
from rankmend.formats.patching.cells import cannot_add_rows, is_empty, speller, to_dtype

_SPELLING_SAMPLE = 200


def patch_parquet(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    with pyarrow.parquet.ParquetFile(source) as file:
        schema, groups, start = file.schema_arrow, file.metadata.num_row_groups, 0
        with pyarrow.parquet.ParquetWriter(target, schema, **_storage(file.metadata)) as writer:
            for group in range(groups):
                table = file.read_row_group(group)
                stop = start + table.num_rows
                # Rows added past the table's end belong to the last group.
                added = _added_within(edits.added, start, stop + (group == groups - 1))
                columns = []
                for position, (field, column) in enumerate(zip(schema, table.columns, strict=True)):
                    changes = _edits_within(edits.columns.get(position), start, stop)
                    columns.append(patch_column(column, changes, added, position, guesses.get("decimal")))
                    _check_fits(field, columns[-1])
                table = pa.Table.from_arrays(columns, schema=schema)
                writer.write_table(table, row_group_size=max(table.num_rows, 1))
                start = stop
            writer.add_key_value_metadata(file.metadata.metadata or {})


def _storage(metadata: Any) -> dict[str, Any]:
    """The writer's options that store the columns as they were."""
    group = metadata.row_group(0)
    chunks = [group.column(index) for index in range(group.num_columns)]
    leaves = [metadata.schema.column(index) for index in range(group.num_columns)]
    return {
        "compression": {chunk.path_in_schema: chunk.compression.replace("UNCOMPRESSED", "NONE") for chunk in chunks},
        "use_dictionary": [chunk.path_in_schema for chunk in chunks if "DICTIONARY" in "".join(chunk.encodings)],
        "use_deprecated_int96_timestamps": any(leaf.physical_type == "INT96" for leaf in leaves),
        "store_decimal_as_integer": any(
            leaf.logical_type.type == "DECIMAL" and leaf.physical_type.startswith("INT") for leaf in leaves
        ),
        # The file's own copy of the Arrow schema comes with the rest of its metadata.
        "store_schema": False,
    }


def _check_fits(field: Any, column: Any) -> None:
    if column.null_count and not field.nullable:
        raise cannot_add_rows(f"its column {field.name!r} may not be empty")
    if column.type != field.type:
        raise InputError(f"format: column {field.name!r}, of type {field.type}, cannot hold its fills. Use format=csv.")


def _edits_within(edits: ColumnEdits | None, start: int, stop: int) -> ColumnEdits | None:
    if edits is None:
        return None
    inside = slice(*np.searchsorted(edits.rows, [start, stop]))
    return ColumnEdits(edits.rows[inside] - start, edits.values[inside])


def _added_within(added: AddedRows, start: int, stop: int) -> AddedRows:
    inside = slice(*np.searchsorted(added.before, [start, stop]))
    cells, times = ({key: values[inside] for key, values in part.items()} for part in (added.cells, added.times))
    return AddedRows(added.before[inside] - start, cells, times)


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
    """Floats or texts, as an array of the column's type."""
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
    return pa.array(values, pa.string(), mask=empty).cast(kind)


def _decimal(value: float | str, kind: Any) -> decimals.Decimal:
    with decimals.localcontext(prec=kind.precision + 1):
        unit = decimals.Decimal(1).scaleb(-kind.scale)
        largest = (10**kind.precision - 1) * unit
        return max(-largest, min(largest, decimals.Decimal(str(value)))).quantize(unit)


def _times(times: Array, kind: Any) -> Any:
    if pa.types.is_duration(kind):
        return pa.array(times - np.datetime64(0, "us")).cast(kind, safe=False)
    return pa.array(times).cast(kind, safe=False)

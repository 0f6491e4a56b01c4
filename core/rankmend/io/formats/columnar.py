"""Read tables whose columns have types and names: Parquet files, and Arrow columns."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from rankmend.errors import InputError
from rankmend.io.formats.arrow_texts import as_text, period_starts
from rankmend.io.formats.sheets.layout import interpret
from rankmend.io.formats.sheets.sheet import Sheet
from rankmend.io.formats.tables import Table, check_cells, check_unpacked
from rankmend.spec import InputSpec


def read_parquet(path: Path, field_name: str, options: InputSpec) -> Table:
    with _opened(path) as file:
        groups = [file.metadata.row_group(index) for index in range(file.metadata.num_row_groups)]
        shape = sum(group.num_rows for group in groups), file.metadata.num_columns
        check_cells(shape)
        check_unpacked(
            max(8 * shape[0] * shape[1], sum(group.total_byte_size for group in groups)), path.stat().st_size
        )
    return from_parquet(read_columns(path, range(shape[1])), field_name, options)


def _opened(path: Path) -> Any:
    try:
        return pyarrow.parquet.ParquetFile(path)
    except pa.ArrowNotImplementedError as error:
        if "64 bits" not in str(error):
            raise
        raise InputError(
            "the file has polars' integers of 128 bits, which Arrow cannot read. Cast them to Int64 or Decimal."
        ) from None


def read_columns(path: Path, positions: Sequence[int]) -> Any:
    """INT96 times are read in nanoseconds if their years allow it. Arrow would let the others wrap round."""
    with pyarrow.parquet.ParquetFile(path, coerce_int96_timestamp_unit="us") as file:
        table = file.reader.read_all(column_indices=list(positions))
        is_flat = len(positions) == table.num_columns
        int96 = [is_flat and file.schema.column(position).physical_type == "INT96" for position in positions]
    for place in np.flatnonzero(int96).tolist():
        with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            table.column(place).cast(pa.timestamp("ns"))
            with pyarrow.parquet.ParquetFile(path) as file:
                table = table.set_column(place, table.field(place).name, file.reader.read_column(positions[place]))
    table.validate(full=True)
    return table


def from_parquet(table: Any, field_name: str, options: InputSpec) -> Table:
    # pandas writes its index last, and says so.
    index = [
        name for name in (table.schema.pandas_metadata or {}).get("index_columns", []) if name in table.column_names
    ]
    order = sorted(range(table.num_columns), key=lambda column: table.column_names[column] not in index)
    names = ["" if name.startswith("__index_level_") else name for name in table.select(order).column_names]
    if options.layout == "triplets" or (
        len(order) - len(index) in (3, 4) and names[:1] == [""] and _may_be_long(names[1:])
    ):
        skipped = len(index) if len(order) - len(index) >= 3 else 0
        order, names, index = order[skipped:], names[skipped:], []
    sheet = _sheet([_column(table, column) for column in order], names, len(index))
    sheet.positions, sheet.stored = order, dict(enumerate(table.schema.types))
    return interpret(sheet, field_name, options)


def plain_column(table: Any, position: int) -> Any:
    return _plain(_column(table, position), table.column_names[position])


def _column(table: Any, position: int) -> Any:
    """Without pandas, its types arrive as their storage, with a note."""
    notes = table.field(position).metadata or {}
    if notes.get(b"ARROW:extension:name") == b"pandas.period" and pa.types.is_integer(table.field(position).type):
        return period_starts(table.column(position), notes[b"ARROW:extension:metadata"])
    return table.column(position)


def _may_be_long(names: list[str]) -> bool:
    return names[2].lower() in ("value", "rating", "score")


def from_arrow(columns: list[Any], names: list[str], index_columns: int, field_name: str, options: InputSpec) -> Table:
    return interpret(_sheet(columns, names, index_columns), field_name, options)


def _sheet(columns: list[Any], names: list[str], index_columns: int) -> Sheet:
    if not columns:
        raise InputError("the table has no columns.")
    plain = [_plain(column, name) for column, name in zip(columns, names, strict=True)]
    return Sheet(plain, "row {}".format, names, index_columns, stored=dict(enumerate(each.type for each in columns)))


def _plain(column: Any, name: str) -> Any:
    """As numbers or as strings."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return _plain(column.cast(kind.value_type), name)
    if isinstance(kind, pa.BaseExtensionType):
        stored = pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
        is_period = kind.extension_name == "pandas.period"
        return _plain(period_starts(stored, kind.__arrow_ext_serialize__()) if is_period else stored, name)
    if pa.types.is_float16(kind):
        return column.cast(pa.float32())
    if pa.types.is_decimal(kind):
        # Arrow's direct cast is not correctly rounded, so 0.07 would not equal the marker 0.07.
        return column.cast(pa.string()).cast(pa.float64())
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return column
    if pa.types.is_boolean(kind) or pa.types.is_null(kind):
        return column.cast(pa.float64())
    if pa.types.is_nested(kind):
        raise InputError(f"column {name!r} holds lists or records, not numbers. Spread it over columns.")
    return as_text(column, name)

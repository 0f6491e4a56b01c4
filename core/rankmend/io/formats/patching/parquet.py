"""Change cells of a Parquet file. Arrow writes the values again, under the file's own declarations of their types."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from rankmend.common.arrays import Array
from rankmend.errors import InputError
from rankmend.io.formats.columnar import plain_column, read_columns
from rankmend.io.formats.edits import AddedRows, ColumnEdits, Edits
from rankmend.io.formats.patching.cells import cannot_add_rows
from rankmend.io.formats.patching.columnar import patch_column
from rankmend.io.formats.patching.parquet_footer import Footer

_JULIAN_DAY_OF_1970 = 2_440_588
# The only others that Arrow reads are LZ4_RAW, which it calls LZ4, and the deprecated LZ4, which it cannot write.
_CODECS = {"UNCOMPRESSED": "NONE", "SNAPPY": "SNAPPY", "GZIP": "GZIP", "BROTLI": "BROTLI", "ZSTD": "ZSTD"}


def patch_parquet(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    with source.open("rb") as stream:
        original = Footer.of(stream)
    with (
        pyarrow.parquet.ParquetFile(source, metadata=original.with_int96_as_bytes()) as file,
        tempfile.TemporaryFile() as copy,
    ):
        edits = _with_int96_times(_with_stored_labels(edits, source, file), original.int96_columns())
        with pyarrow.parquet.ParquetWriter(copy, file.schema_arrow, **_storage(source)) as writer:
            _write_groups(file, edits, guesses.get("decimal"), writer)
            writer.add_key_value_metadata(file.metadata.metadata or {})
        footer = Footer.of(copy)
        footer.declare_like(original)
        copy.truncate(footer.offset)
        copy.seek(0)
        shutil.copyfileobj(copy, target)
    target.write(footer.encoded())


def _write_groups(file: Any, edits: Edits, decimal: str | None, writer: Any) -> None:
    schema, groups, start = file.schema_arrow, file.metadata.num_row_groups, 0
    for group in range(groups):
        table = file.read_row_group(group)
        stop = start + table.num_rows
        # Rows added past the table's end belong to the last group.
        added = _added_within(edits.added, start, stop + (group == groups - 1))
        columns = []
        for position, (field, column) in enumerate(zip(schema, table.columns, strict=True)):
            changes = _edits_within(edits.columns.get(position), start, stop)
            columns.append(patch_column(column, changes, added, position, decimal))
            _check_fits(field, columns[-1])
        table = pa.Table.from_arrays(columns, schema=schema)
        writer.write_table(table, row_group_size=max(table.num_rows, 1))
        start = stop


def _storage(source: Path) -> dict[str, Any]:
    """The writer's options that store the columns as they were."""
    metadata = pyarrow.parquet.read_metadata(source)
    chunks = [metadata.row_group(0).column(index) for index in range(metadata.num_columns)]
    leaves = [metadata.schema.column(index) for index in range(metadata.num_columns)]
    return {
        "compression": {chunk.path_in_schema: _CODECS.get(chunk.compression, "LZ4") for chunk in chunks},
        "use_dictionary": [chunk.path_in_schema for chunk in chunks if "DICTIONARY" in "".join(chunk.encodings)],
        # These pass through Arrow as bytes, whose least and greatest would mislead a reader that skips rows by them.
        "write_statistics": [
            leaf.path
            for leaf in leaves
            if leaf.physical_type != "INT96" and leaf.logical_type.type not in ("INTERVAL", "UNDEFINED", "UNKNOWN")
        ],
        "store_decimal_as_integer": any(
            leaf.logical_type.type == "DECIMAL" and leaf.physical_type.startswith("INT") for leaf in leaves
        ),
        # The file's own copy of the Arrow schema comes with the rest of its metadata.
        "store_schema": False,
    }


def _with_stored_labels(edits: Edits, source: Path, file: Any) -> Edits:
    """A label that was read from bytes, such as a UUID, goes back as those bytes and not as its spelling."""

    def stored(position: int, labels: Array) -> Array:
        if labels.dtype != object or not _holds_bytes(file.schema_arrow.field(position).type):
            return labels
        spelled = plain_column(read_columns(source, [position]), 0)
        cells = file.reader.read_column(position)
        cells = cells.cast(getattr(cells.type, "storage_type", cells.type))
        known = pa.table([spelled, cells.cast(pa.large_binary())], ["label", "bytes"]).group_by(["label", "bytes"])
        spellings = dict(zip(*known.aggregate([]).to_pydict().values(), strict=True))
        return np.array([spellings.get(label, label) for label in labels], object)

    columns = {place: replace(each, values=stored(place, each.values)) for place, each in edits.columns.items()}
    cells = {
        place: stored(place, labels) for place, labels in edits.added.cells.items() if place not in edits.added.times
    }
    return Edits(columns, replace(edits.added, cells=edits.added.cells | cells))


def _holds_bytes(kind: Any) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else getattr(kind, "storage_type", kind)
    return kind in (pa.binary(), pa.large_binary(), pa.binary_view()) or pa.types.is_fixed_size_binary(kind)


def _with_int96_times(edits: Edits, positions: list[int]) -> Edits:
    """Each is the nanosecond of its day, then the Julian day."""
    cells = dict(edits.added.cells)
    for position in edits.added.times.keys() & positions:
        times = edits.added.times[position]
        days, stored = times.astype("M8[D]"), np.zeros(len(times), "<i8,<i4")
        stored["f0"], stored["f1"] = (times - days).astype("m8[ns]").astype(int), days.astype(int) + _JULIAN_DAY_OF_1970
        cells[position] = np.array([each.tobytes() for each in stored], object)
    return replace(edits, added=replace(edits.added, cells=cells))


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

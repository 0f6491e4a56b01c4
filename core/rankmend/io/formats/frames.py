"""Read DataFrames of any library, and xarray's arrays."""

from numbers import Real
from typing import Any

import narwhals
import numpy as np
import pyarrow as pa

from rankmend.data.labels import as_label
from rankmend.errors import InputError
from rankmend.io.formats.calendars import StandIns, is_cftime
from rankmend.io.formats.columnar import from_arrow
from rankmend.io.formats.sheets.long import has_long_headings
from rankmend.io.formats.sheets.numbers import is_limit
from rankmend.io.formats.tables import Dense, Table
from rankmend.spec import InputSpec, TableOptions

_LONG_COLUMNS = range(3, 7)


def offers(source: Any, *names: str) -> bool:
    """Asked of the class, since pandas and xarray pass columns, labels and coordinates off as attributes."""
    return all(hasattr(type(source), name) for name in names)


def is_pandas(source: Any) -> bool:
    return offers(source, "columns", "iloc")


def is_xarray(source: Any) -> bool:
    return offers(source, "dims", "coords", "values")


def is_frame(source: Any) -> bool:
    return is_pandas(source) or narwhals.dependencies.is_into_dataframe(source)


def own_axes(source: Any) -> tuple[Any, Any] | None:
    """The index and the columns themselves, which labels hold only as text."""
    if is_pandas(source):
        return source.index, source.columns
    return (source.get_index(source.dims[0]), source.get_index(source.dims[1])) if _is_plane(source) else None


def _is_plane(source: Any) -> bool:
    return is_xarray(source) and len(source.dims) == 2


def from_xarray(array: Any) -> Table:
    table = Dense(np.asarray(array.values))
    if _is_plane(array):
        table.row_labels, table.col_labels = (
            list(map(as_label, array.get_index(name))) if name in array.coords else None for name in array.dims
        )
        table.index, table.index_name = table.row_labels, str(array.dims[0])
        if is_cftime(dates := array.get_index(array.dims[0])):
            table.index = list(map(str, StandIns(dates).times().tolist()))
    return table


def wide_integers(frame: narwhals.DataFrame[Any]) -> list[str]:
    """The columns of 128 bits. Arrow has no such integers, so they pass to it and back as their digits."""
    return [name for name, dtype in frame.schema.items() if dtype in (narwhals.Int128, narwhals.UInt128)]


def _whole(digits: Any) -> Any:
    try:
        return digits.cast(pa.int64())
    except pa.ArrowInvalid:
        return digits.cast(pa.decimal256(39, 0))


def mixes_limits(cells: Any) -> bool:
    """Whether a pandas column holds numbers and, as text, limits such as "<0.5"."""
    if cells.dtype != object:
        return False
    present = cells.dropna()
    texts = [cell for cell in present if not isinstance(cell, Real)]
    return 0 < len(texts) < len(present) and all(isinstance(cell, str) and is_limit(cell) for cell in texts)


def arrow_columns(frame: Any) -> tuple[list[Any], list[str]]:
    """A frame's columns as chunked Arrow arrays, and their names. A pandas index is not among them."""
    if not is_pandas(frame):
        wrapped = narwhals.from_native(frame, eager_only=True)
        wide = wide_integers(wrapped)
        table = wrapped.with_columns(narwhals.col(name).cast(narwhals.String) for name in wide).to_arrow()
        return [
            _whole(table[name]) if name in wide else table.column(place)
            for place, name in enumerate(table.column_names)
        ], table.column_names
    columns, names = [], [as_label(name) for name in frame.columns]
    for position, name in enumerate(names):
        cells = frame.iloc[:, position]
        kind = str(getattr(getattr(cells.dtype, "categories", cells), "dtype", ""))
        if kind.startswith(("period", "interval")):
            cells = cells.astype(str).astype(object).where(cells.notna(), None)
        cells = cells.sparse.to_dense() if kind.startswith("Sparse") else cells
        cells = cells.astype(str).astype(object).where(cells.notna(), None) if mixes_limits(cells) else cells
        try:
            columns.append(pa.table([pa.array(cells, from_pandas=True)], [""])[0])
        except pa.ArrowException:
            raise InputError(f"column {name!r} mixes numbers with other things. Make it numeric, or drop it.") from None
    return columns, names


def from_frame(frame: Any, field_name: str, options: InputSpec) -> Table:
    """A numeric DataFrame is the matrix, with its index and columns as labels. Any other is read as a file would be."""
    if not is_pandas(frame):
        columns, names = arrow_columns(frame)
        if all(pa.types.is_floating(each.type) or pa.types.is_integer(each.type) for each in columns):
            values = np.column_stack([each.cast(pa.float64(), safe=False).to_numpy() for each in columns])
            return _numeric(frame, Dense(values, col_labels=names), field_name, options)
        return from_arrow(columns, names, 0, field_name, options)
    index = [as_label(label) for label in frame.index]
    if all(getattr(dtype, "kind", "O") in "biuf" for dtype in frame.dtypes):
        names = [as_label(name) for name in frame.columns]
        plain = Dense(frame.to_numpy(float, na_value=np.nan), row_labels=index, col_labels=names)
        table = _numeric(frame, plain, field_name, options)
    else:
        table = from_arrow(*arrow_columns(frame), 0, field_name, options)
    if isinstance(table, Dense) and len(frame) == table.shape[0]:
        table.index, table.index_name = index, None if frame.index.name is None else str(frame.index.name)
        table.row_labels = table.row_labels or index
    return table


def _numeric(frame: Any, plain: Dense, field_name: str, options: InputSpec) -> Table:
    wishes = options.columns.values() if isinstance(options, TableOptions) else []
    steered = options.label_columns is not None or options.ignore_columns or any(w.type == "text" for w in wishes)
    if steered or options.layout in ("triplets", "cube"):
        return from_arrow(*arrow_columns(frame), 0, field_name, options)
    if options.layout is None and plain.shape[1] in _LONG_COLUMNS and has_long_headings(plain.col_labels or []):
        table = from_arrow(*arrow_columns(frame), 0, field_name, options)
        return plain if isinstance(table, Dense) else table
    return plain

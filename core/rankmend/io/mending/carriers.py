"""Anything that can be mended travels as a file, here or to a service, and is turned back into what it was."""

import io
import json
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import narwhals
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
import scipy.sparse

from rankmend.errors import InputError
from rankmend.io.formats.calendars import StandIns, is_cftime
from rankmend.io.formats.frames import (
    arrow_columns,
    is_frame,
    is_pandas,
    is_xarray,
    mixes_limits,
    offers,
    wide_integers,
)
from rankmend.io.formats.sheets.long import has_long_headings
from rankmend.io.formats.sheets.numbers import is_limit
from rankmend.io.formats.tables import check_real
from rankmend.io.formats.xarrays import is_gridded, with_values_of, write_gridded


@dataclass(frozen=True)
class Carrier:
    path: Path
    # From the mended file's bytes.
    restore: Callable[[bytes], Any] = bytes
    # What the data's own structure says of how to read the file, as fields of `input`.
    options: dict[str, Any] = field(default_factory=dict)
    # Whether the file has other dates than the data, which only `restore` puts right.
    has_stand_ins: bool = False

    def spec(self, given: dict[str, Any]) -> dict[str, Any]:
        options = given.get("input", {})
        if not self.options or not isinstance(options, dict) or options.keys() & {"layout", "label_columns"}:
            return given
        return given | {"input": self.options | options}


def carry(data: Any, folder: Path, as_table: bool = False) -> Carrier:
    """`as_table` makes an xarray array a table with time down its rows, however many dimensions it has."""
    path = folder / "observations"
    if isinstance(data, str | os.PathLike) and Path(data).is_file():
        return Carrier(Path(data))
    if is_file(data):
        with path.open("wb") as copy, _opened(data) as file:
            shutil.copyfileobj(file, copy)
        return Carrier(path)
    if offers(data, "collect"):
        raise InputError(f"observations: a {type(data).__name__} cannot be mended. Pass its `collect()`.")
    if is_gridded(data) and not (as_table and is_xarray(data) and not offers(data, "data_vars")):
        with path.open("w+b") as file:
            write_gridded(data, file)
        return Carrier(path, lambda content: with_values_of(content, data))
    if is_xarray(data):
        return _carry_xarray(data, folder)
    if is_frame(data):
        return (_carry_pandas if is_pandas(data) else _carry_frame)(data, path)
    if offers(data, "to_frame"):
        inner = carry(data.to_frame(), folder)
        column = lambda frame: frame.iloc[:, 0].rename(data.name) if is_pandas(frame) else frame[:, 0]  # noqa: E731
        return Carrier(inner.path, lambda content: column(inner.restore(content)), inner.options)
    if scipy.sparse.issparse(data):
        with path.open("wb") as copy:
            scipy.sparse.save_npz(copy, data.tocoo(), compressed=False)
        return Carrier(path, lambda content: type(data)(scipy.sparse.load_npz(io.BytesIO(content))))
    if isinstance(data, list | tuple | dict):
        path.write_text(json.dumps(data, default=_listed))
        return Carrier(path, json.loads)
    return _carry_array(data, path)


def is_file(data: Any) -> bool:
    return isinstance(data, str | os.PathLike | bytes | bytearray | io.IOBase)


def restore_stacked(content: bytes, data: Any) -> Any:
    """Stacked draws, from Parquet: a frame of the data's own library, or else an array."""
    table, data = _read(content), data.to_frame() if offers(data, "to_frame") and not is_frame(data) else data
    if is_pandas(data):
        return table.to_pandas()
    if is_frame(data):
        return narwhals.from_arrow(table, backend=narwhals.get_native_namespace(data)).to_native()
    return np.column_stack([column.to_numpy() for column in table.columns])


def restore_flagged(content: bytes, mended: Any) -> Any:
    """Like `restore_stacked`. With pandas, the flags join the `mended` data, which keeps its index and its types."""
    frame = mended.to_frame() if offers(mended, "to_frame") and not is_frame(mended) else mended
    table = restore_stacked(content, frame)
    if not is_pandas(frame) or not {str(name) for name in frame.columns} <= set(table.columns):
        return table
    own = [str(name) for name in frame.columns]
    for position, name in reversed(list(enumerate(own))):
        if (flag := f"{name}_flag") in table.columns and flag not in own:
            frame.insert(position + 1, flag, table[flag].to_numpy())
    return (
        frame
        if len(frame.columns) - len(own) == sum(name.endswith("_flag") for name in set(table.columns) - set(own))
        else table
    )


def _opened(data: Any) -> Any:
    if isinstance(data, str | os.PathLike):
        return open(data, "rb")
    content = data.read() if isinstance(data, io.IOBase) else data
    return io.BytesIO(content.encode() if isinstance(content, str) else content)


def _listed(thing: Any) -> Any:
    if not hasattr(thing, "tolist"):
        raise InputError(f"observations: a cell holds {str(thing)[:40]!r}, which is neither a number nor text.")
    return thing.tolist()


def _carry_array(data: Any, path: Path) -> Carrier:
    masked, array = np.ma.isMaskedArray(data), np.asarray(data)
    check_real(array.dtype)
    if masked:
        array = np.where(np.ma.getmaskarray(data), np.nan, array)
    with path.open("wb") as file:
        np.save(file, array[:, None] if array.ndim == 1 else array)

    def restore(content: bytes) -> Any:
        mended = np.load(io.BytesIO(content)).reshape(array.shape)
        if not masked:
            return mended
        # Large integers that were not changed must not pass through floating point.
        numbers = np.where(mended == array, data.data, np.nan_to_num(mended).astype(data.dtype))
        return np.ma.array(numbers, mask=np.isnan(mended))

    return Carrier(path, restore)


def _write(columns: list[Any], names: list[str], index_count: int, path: Path) -> dict[str, Any]:
    """The last `index_count` columns are the index. Returns the options for reading the file."""
    if len(set(names)) < len(names):
        names = [name if names.index(name) == position else f"{name}.{position}" for position, name in enumerate(names)]
    index = {"pandas": json.dumps({"index_columns": names[len(names) - index_count :]})}
    pyarrow.parquet.write_table(pa.table(columns, names).replace_schema_metadata(index), path, compression=None)
    numeric = all(
        pa.types.is_floating(each.type) or pa.types.is_integer(each.type) for each in columns[: -index_count or None]
    )
    # A frame of numbers is a matrix, however much its first column looks like labels.
    return {"label_columns": index_count} if numeric and not has_long_headings(names) else {}


def _read(content: bytes) -> Any:
    return pyarrow.parquet.ParquetFile(pa.BufferReader(content)).read().replace_schema_metadata()


def _carry_frame(frame: Any, path: Path) -> Carrier:
    original = narwhals.from_native(frame, eager_only=True)

    def restore(content: bytes) -> Any:
        table = _read(content)
        for name in wide_integers(original):
            digits = _digits(table[name], signed=original.schema[name] == narwhals.Int128)
            table = table.set_column(table.column_names.index(name), name, digits)
        mended = narwhals.from_arrow(table, backend=original.implementation)
        changed = [name for name, dtype in original.schema.items() if mended.schema[name] != dtype]
        return mended.with_columns(narwhals.col(name).cast(original.schema[name]) for name in changed).to_native()

    return Carrier(path, restore, _write(*arrow_columns(frame), 0, path))


def _digits(column: Any, signed: bool) -> Any:
    """Clipped to 128 bits, since the type in which they travelled has other limits."""
    kind, least = pa.decimal256(39, 0), -(2**127) if signed else 0
    column = pc.max_element_wise(column.cast(kind), pa.scalar(least, kind), skip_nulls=False)
    return pc.min_element_wise(column, pa.scalar(least + 2**128 - 1, kind), skip_nulls=False).cast(pa.string())


def _carry_pandas(frame: Any, path: Path) -> Carrier:
    import pandas

    columns, names = arrow_columns(frame)
    counts_rows = frame.index.name is None and frame.index.nlevels == 1 and frame.index.dtype.kind in "iu"
    # Row numbers with holes say how far apart the rows of a series are.
    if counts_rows and all(dtype.kind in "iuf" for dtype in frame.dtypes) and not has_long_headings(names):
        distances = np.unique(np.diff(frame.index.to_numpy(float)))
        counts_rows = len(distances) < 2 or distances[0] * distances[-1] <= 0
    levels = [] if counts_rows else [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    for level, index in enumerate(levels):
        columns += arrow_columns(index.to_frame(index=False))[0]
        names.append(f"__index_level_{level}__" if index.name is None else str(index.name))

    def like(column: Any, old: Any) -> Any:
        if mixes_limits(old):
            texts = column.to_pylist()
            return pandas.Series([text if is_limit(text or "") else float(text or "nan") for text in texts])
        cells = pandas.Series(pandas.arrays.ArrowExtensionArray(column))
        if isinstance(old.dtype, np.dtype) and old.dtype.kind in "iubO" and (column.null_count or old.dtype == object):
            return column.to_pandas().astype(object if old.dtype == object else float)
        if str(getattr(getattr(old.dtype, "categories", None), "dtype", "")).startswith(("period", "interval")):
            return column.to_pandas().map({str(each): each for each in old.dtype.categories}).astype(old.dtype)
        plain = str(old.dtype).startswith(("category", "period", "datetime"))
        return (column.to_pandas().astype(object) if plain else cells).astype(old.dtype)

    def restore(content: bytes) -> Any:
        table, width = _read(content), frame.shape[1]
        if len(table) == len(frame):
            mended = frame.copy()
            for position in (each for each in range(width) if not table.column(each).equals(columns[each])):
                mended.isetitem(position, like(table.column(position), frame.iloc[:, position]).set_axis(frame.index))
            return mended
        mended = pandas.concat([like(table.column(each), frame.iloc[:, each]) for each in range(width)], axis=1)
        indexes = [
            pandas.Index(like(table.column(width + each), old), name=old.name) for each, old in enumerate(levels)
        ]
        mended = mended.set_axis(frame.columns, axis=1)
        return (
            mended.set_axis(pandas.MultiIndex.from_arrays(indexes) if len(indexes) > 1 else indexes[0])
            if indexes
            else mended
        )

    return Carrier(path, restore, _write(columns, names, len(levels), path))


def _carry_xarray(array: Any, folder: Path) -> Carrier:
    """Time goes down the rows, and all the other dimensions across."""
    if name := next((name for name in array.dims if is_cftime(array.get_index(name))), None):
        return _carry_calendar(array, name, folder)
    timed = (name for kind in "Mm" for name in array.dims if name in array.coords and array[name].dtype.kind == kind)
    time = next(timed, array.dims[0])
    turned = array.transpose(time, ...)
    frame = turned[(slice(None), *[0] * (array.ndim - 1))].to_series().to_frame().iloc[:, :0]
    frame = type(frame)(turned.values.reshape(len(frame), -1), index=frame.index)
    if array.ndim == 2 and turned.dims[1] in array.coords:
        frame.columns = turned.get_index(turned.dims[1])
    inner = carry(frame, folder)

    def restore(content: bytes) -> Any:
        mended = inner.restore(content)
        whole = turned if len(mended) == len(frame) else turned.reindex({time: mended.index})
        return whole.copy(data=mended.to_numpy().reshape(whole.shape)).transpose(*array.dims)

    return Carrier(inner.path, restore, inner.options)


def _carry_calendar(array: Any, time: str, folder: Path) -> Carrier:
    stand_ins = StandIns(array.get_index(time))
    inner = _carry_xarray(array.assign_coords({time: stand_ins.times()}), folder)

    def restore(content: bytes) -> Any:
        mended = inner.restore(content)
        grown = mended.sizes[time] != array.sizes[time]
        whole = array.reindex({time: stand_ins.restore(mended[time].values)}) if grown else array
        return whole.copy(data=mended.values)

    return Carrier(inner.path, restore, inner.options, has_stand_ins=True)

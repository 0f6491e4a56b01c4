"""xarray's Datasets, and its arrays of three or more dimensions, as the variables of a netCDF file."""

import io
from typing import IO, Any

import cftime
import h5py
import numpy as np

from rankmend.common.arrays import Array
from rankmend.io.formats.calendars import is_cftime
from rankmend.io.formats.frames import is_xarray, offers
from rankmend.io.formats.gridded import DESCRIBING, Variable
from rankmend.io.formats.hdf5 import BARE_DIMENSION
from rankmend.io.formats.packing import Packing
from rankmend.io.formats.tables import check_numeric

# xarray has applied any packing. Gap markers are still among the attributes if it was told not to mask them.
_KEPT = *DESCRIBING, "_FillValue", "missing_value"
_TIME_UNITS = "microseconds since 1970-01-01"


def is_gridded(source: Any) -> bool:
    return offers(source, "data_vars") or (is_xarray(source) and len(source.dims) > 2)


def _numeric(source: Any) -> dict[str, Any]:
    """By the names that they have in a file."""
    arrays = source.data_vars if offers(source, "data_vars") else None
    if arrays is None:
        check_numeric(source.dtype)
        return {"values": source}
    return {_plain(name): each for name, each in arrays.items() if each.dtype.kind in "iufc" and each.size}


def _plain(name: Any) -> str:
    return str(name).replace("/", "|")


def _held(dims: tuple[Any, ...], values: Array, attrs: dict[str, Any]) -> Variable:
    kept = {key: attrs[key] for key in (*_KEPT, "units", "calendar") if attrs.get(key) is not None}
    packing = Packing.of(values, kept, is_netcdf=False) if values.dtype.kind in "iuf" else None
    return Variable(
        tuple(map(_plain, dims)), values.shape, kept, lambda: packing.unpack(values) if packing else (values, [])
    )


def _arrays(source: Any) -> dict[str, tuple[Variable, Array]]:
    found = {name: (each.dims, each.values, each.attrs) for name, each in _numeric(source).items()}
    for dim in (dim for dim in source.dims if dim in source.coords):
        values, attrs = source[dim].values, source[dim].attrs
        if is_cftime(source.get_index(dim)):
            attrs = {"units": _TIME_UNITS, "calendar": values[0].calendar}
            values = cftime.date2num(values, **attrs)
        elif values.dtype.kind == "M":
            values, attrs = (
                values.astype("M8[us]").view(np.int64),
                {"units": _TIME_UNITS, "calendar": "proleptic_gregorian"},
            )
        elif values.dtype.kind == "m":
            values, attrs = values.view(np.int64), {"axis": "T"}
        if values.dtype.kind in "iuf":
            found[_plain(dim)] = (dim,), values, attrs
    return {name: (_held(*each), each[1]) for name, each in found.items()}


def variables_of(source: Any) -> dict[str, Variable]:
    return {name: variable for name, (variable, _) in _arrays(source).items()}


def write_gridded(source: Any, target: IO[bytes]) -> None:
    """An HDF5 file that is read as `source` itself is."""
    arrays = _arrays(source)
    with h5py.File(target, "w") as file:
        for name, (variable, values) in arrays.items():
            attrs = {
                key: value if np.asarray(value).dtype.kind in "iuf" else str(value)
                for key, value in variable.attrs.items()
            }
            file.create_dataset(name, data=values).attrs.update(attrs)
        for name, length in ((_plain(dim), length) for dim, length in source.sizes.items()):
            scale = file.get(name) or file.create_dataset(name, (length,), np.uint8)
            scale.make_scale(name if name in arrays else BARE_DIMENSION)
        for name in _numeric(source):
            for dimension, dim in zip(file[name].dims, arrays[name][0].dims, strict=True):
                dimension.attach_scale(file[dim])


def with_values_of(content: bytes, source: Any) -> Any:
    """A copy of `source` with the values of such a file."""
    with h5py.File(io.BytesIO(content)) as file:
        if not offers(source, "data_vars"):
            return source.copy(data=file["values"][()])
        mended = {
            name: each.copy(data=file[_plain(name)][()])
            for name, each in source.data_vars.items()
            if _plain(name) in file
        }
        return source.assign(mended)

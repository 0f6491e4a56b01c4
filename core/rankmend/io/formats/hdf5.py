"""Read HDF5 files, which MAT files of version 7.3 and netCDF-4 files are."""

import functools
import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.errors import InputError
from rankmend.io.formats.gridded import Variable, read_variables
from rankmend.io.formats.matlab import choose_variable, table_of
from rankmend.io.formats.packing import Packing
from rankmend.io.formats.tables import Table, check_cells, check_cube, check_unpacked
from rankmend.spec import InputSpec

_NUMERIC = {
    "double",
    "single",
    "logical",
    "sparse",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
# How netCDF-4 names the dataset that stands for a dimension with no coordinates.
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def read_hdf5(path: Path, field_name: str, options: InputSpec) -> Table:
    with h5py.File(path, "r") as file:
        if "pandas_type" in {key for item in _members(file).values() for key in item.attrs}:
            raise InputError(
                "this is a pandas store, which keeps a table in pieces. Save it with to_parquet or to_csv."
            )
        items = _variables(file, options.variable)
        if gridded := _gridded(file, items, path, options.variable):
            return read_variables(gridded, field_name, options)
        name = choose_variable({name: _shape(item) for name, item in items.items()}, field_name, options)
        item = items[name]
        if isinstance(item, h5py.Dataset):
            check_cube(item.shape, field_name, options)
            values, notices = _unpacked(item, path)
            # MATLAB stores its arrays with the axes reversed.
            table = table_of(values.T if "MATLAB_class" in item.attrs else values, name)
            table.warnings += notices
            return table
        parts = {key: _read(part, path) for key, part in _members(item).items()}
        empty, shape = np.zeros(0, int), (int(item.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1)
        compressed = parts.get("data", empty), parts.get("ir", empty).astype(np.int64), parts["jc"].astype(np.int64)
        return table_of(scipy.sparse.csc_array(compressed, shape=shape), name)


def is_netcdf(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        return "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in each.attrs for each in _members(file).values())


def _gridded(file: Any, items: dict[str, Any], path: Path, wanted: str | None) -> dict[str, Variable]:
    """The variables with their coordinates, if all that the user may mean have named dimensions."""
    meant = {name: item for name, item in items.items() if math.prod(_shape(item)) > 1 and wanted in (None, name)}
    if not meant or not all(isinstance(item, h5py.Dataset) and _dims(item) for item in meant.values()):
        return {}
    datasets = {
        name: item for name, item in _everything(file).items() if isinstance(item, h5py.Dataset) and _dims(item)
    }
    return {
        name: Variable(_dims(item), item.shape, item.attrs, functools.partial(_unpacked, item, path))
        for name, item in datasets.items()
        if BARE_DIMENSION not in str(item.attrs.get("NAME"))
    }


def _dims(dataset: Any) -> tuple[str, ...]:
    """Empty unless every axis has a dimension scale."""
    if dataset.is_scale:
        return (dataset.name.lstrip("/"),) * (dataset.ndim == 1)
    return tuple(dim[0].name.lstrip("/") for dim in dataset.dims) if all(map(len, dataset.dims)) else ()


def _unpacked(dataset: Any, path: Path) -> tuple[Array, list[Notice]]:
    values = _read(dataset, path)
    return Packing.of_dataset(dataset).unpack(values) if values.dtype.kind in "iuf" else (values, [])


def _variables(file: Any, wanted: str | None) -> dict[str, Any]:
    """Those in groups and structs, and netCDF's coordinates, count only if they are asked for or are all there is."""
    items = {name: item for name, item in _members(file).items() if _is_numeric(item)}
    main = {name: item for name, item in items.items() if not (isinstance(item, h5py.Dataset) and item.is_scale)}
    if wanted in main or (wanted is None and any(math.prod(_shape(item)) > 1 for item in main.values())):
        return main
    return items | _everything(file)


def _everything(file: Any) -> dict[str, Any]:
    items = {}

    def collect(name: str, item: Any) -> None:
        # MATLAB keeps the contents of cells and objects under #refs# and #subsystem#.
        if not name.startswith("#") and "MATLAB_sparse" not in item.parent.attrs and _is_numeric(item):
            items[name] = item

    file.visititems(collect)
    return items


def _shape(item: Any) -> tuple[int, ...]:
    """A sparse matrix counts as more than a scalar."""
    return getattr(item, "shape", (2,)) or ()


def _members(group: Any) -> dict[str, Any]:
    """Links are not followed: they could lead to other files on this machine."""
    return {name: group[name] for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink)}


def _is_numeric(item: Any) -> bool:
    kind = item.attrs.get("MATLAB_class", "double")
    numeric = (kind.decode() if isinstance(kind, bytes) else kind) in _NUMERIC and "MATLAB_empty" not in item.attrs
    if isinstance(item, h5py.Dataset):
        return numeric and (item.dtype.kind in "biufc" or item.dtype.names == ("real", "imag"))
    return numeric and "MATLAB_sparse" in item.attrs


def _read(dataset: Any, path: Path) -> Any:
    if dataset.external or dataset.is_virtual:
        raise InputError("the data is stored in another file. Save it in one file.")
    check_cells(dataset.shape)
    check_unpacked(max(dataset.nbytes, math.prod(dataset.chunks or ()) * dataset.dtype.itemsize), path.stat().st_size)
    values = np.asarray(dataset[()])
    return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values

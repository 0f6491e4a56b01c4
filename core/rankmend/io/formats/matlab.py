"""Read MATLAB files: version 5 to 7, and 7.3, which is HDF5."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.sparse

from rankmend.errors import InputError
from rankmend.io.formats.hdf5_packing import Packing
from rankmend.io.formats.matlab_variables import MatFile
from rankmend.io.formats.tables import Dense, Table, check_cells, check_unpacked, choose_part, from_scipy
from rankmend.spec import InputSpec

_NUMERIC = {
    "double",
    "single",
    "logical",
    "sparse",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}


def _choose(shapes: dict[str, tuple[int, ...]], field_name: str, options: InputSpec) -> str:
    """Scalars, which are saved beside most matrices, are passed over."""
    names = [name for name, shape in shapes.items() if math.prod(shape) > 1 or name == options.variable]
    return choose_part(names or list(shapes), field_name, options.variable)


def _table(matrix: Any, name: str) -> Table:
    if scipy.sparse.issparse(matrix) and matrix.format == "csc":
        matrix.check_format(full_check=True)
    table = from_scipy(matrix) if scipy.sparse.issparse(matrix) else Dense(matrix)
    table.guesses["variable"] = name
    return table


def read_matlab(path: Path, field_name: str, options: InputSpec) -> Table:
    with path.open("rb") as file:
        stored = MatFile(file)
        variables = stored.variables()
        variable = variables[_choose({name: each.shape for name, each in variables.items()}, field_name, options)]
        # A sparse matrix stores a start for each column.
        cells = variable.shape[1] if variable.sparse else math.prod(variable.shape)
        check_cells((cells,))
        check_unpacked(cells, path.stat().st_size)
        return _table(stored.load(variable), variable.name)


def read_hdf5(path: Path, field_name: str, options: InputSpec) -> Table:
    with h5py.File(path, "r") as file:
        if "pandas_type" in {key for item in _members(file).values() for key in item.attrs}:
            raise InputError(
                "this is a pandas store, which keeps a table in pieces. Save it with to_parquet or to_csv."
            )
        items = _variables(file, options.variable)
        name = _choose({name: _shape(item) for name, item in items.items()}, field_name, options)
        item = items[name]
        if isinstance(item, h5py.Dataset):
            # MATLAB stores its arrays with the axes reversed.
            values = _read(item, path)
            values, notices = Packing.of(item).unpack(values) if values.dtype.kind in "iuf" else (values, [])
            table = _table(values.T if "MATLAB_class" in item.attrs else values, name)
            table.warnings += notices
            return table
        parts = {key: _read(part, path) for key, part in _members(item).items()}
        empty, shape = np.zeros(0, int), (int(item.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1)
        compressed = parts.get("data", empty), parts.get("ir", empty).astype(np.int64), parts["jc"].astype(np.int64)
        return _table(scipy.sparse.csc_array(compressed, shape=shape), name)


def _variables(file: Any, wanted: str | None) -> dict[str, Any]:
    """Those in groups and structs, and netCDF's coordinates, count only if they are asked for or are all there is."""
    items = {name: item for name, item in _members(file).items() if _is_numeric(item)}
    main = {name: item for name, item in items.items() if not (isinstance(item, h5py.Dataset) and item.is_scale)}
    if wanted in main or (wanted is None and any(math.prod(_shape(item)) > 1 for item in main.values())):
        return main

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

"""Read .npy and .npz, the latter dense or as SciPy saves sparse matrices. Nothing is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.sparse
from numpy.lib import format as npy

from rankmend.common.arrays import Array
from rankmend.data.labels import as_label
from rankmend.errors import InputError
from rankmend.io.formats.tables import (
    Dense,
    Sparse,
    Table,
    check_cells,
    check_cube,
    check_numeric,
    choose_part,
    from_scipy,
)
from rankmend.spec import InputSpec

LABELS = ("row_labels", "col_labels")


def read_header(file: IO[bytes], available: int) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Refuses a header that claims more than the file holds, before any memory is taken."""
    read = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read(file)
    check_cells(shape)
    if not dtype.hasobject and math.prod(shape) * dtype.itemsize > available - file.tell():
        raise InputError(f"the file is cut short: it holds too few bytes for its shape {shape}. Send it again.")
    return shape, fortran, dtype


def read_npy(path: Path, field_name: str, options: InputSpec) -> Table:
    with path.open("rb") as file:
        shape, fortran, dtype = read_header(file, path.stat().st_size)
        check_numeric(dtype)
        if math.prod(shape) < 1 << 16:
            file.seek(0)
            return Dense(npy.read_array(file, allow_pickle=False))
        return Dense(np.asarray(np.memmap(path, dtype, "c", file.tell(), shape, "F" if fortran else "C")))


def read_npz(path: Path, field_name: str, options: InputSpec) -> Table:
    with zipfile.ZipFile(path) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}

        def member(name: str, numeric: bool = True) -> Array:
            return read_member(archive, members[name], numeric)

        labels = {name: member(name, numeric=False) for name in LABELS if name in members}
        names = [name for name in members if name not in LABELS]
        if {"format", "shape", "data"} <= set(names):
            layout = member("format", numeric=False).astype(str).item()
            table: Table = sparse_from_parts(layout, {name: member(name) for name in names if name != "format"})
        else:
            name = choose_part(names, field_name, options.variable)
            with archive.open(members[name]) as file:
                check_cube(read_header(file, members[name].file_size)[0], field_name, options)
            table = Dense(member(name), guesses={"variable": name})
    read_labels(table, labels)
    return table


def read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo, numeric: bool = True) -> Array:
    with archive.open(member) as file:
        dtype = read_header(file, member.file_size)[2]
        if numeric or dtype.hasobject:
            check_numeric(dtype)
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def read_labels(table: Table, labels: dict[str, Array]) -> None:
    for name, array in labels.items():
        if len(table.shape) != 2 or array.shape != (table.shape[LABELS.index(name)],):
            raise InputError(f"{name} has the shape {array.shape}, which does not fit the matrix's {table.shape}.")
        setattr(
            table,
            name,
            [as_label(label) for label in array.astype(str if array.dtype.kind == "S" else array.dtype).tolist()],
        )


def write_npz(table: Table, file: IO[bytes]) -> None:
    """What `read_npz` reads back as the same table."""
    arrays: dict[str, Any] = {name: np.array(getattr(table, name)) for name in LABELS if getattr(table, name)}
    if isinstance(table, Sparse):
        arrays |= {"format": "coo", "shape": table.shape, "row": table.rows, "col": table.cols}
        if "shape" in table.guesses:
            m, n = table.guesses["shape"]
            arrays |= {"shape": (table.shape[0], m, n), "coords": [table.rows, *np.divmod(table.cols, n)]}
    np.savez(file, data=table.values, **arrays)


def sparse_from_parts(layout: str, parts: dict[str, Array]) -> Sparse:
    shape, values = tuple(int(length) for length in parts["shape"]), parts["data"]
    if any(part.dtype.kind not in "biu" for name, part in parts.items() if name != "data"):
        raise InputError("the sparse matrix's indices are not whole numbers.")
    if layout == "coo":
        coordinates = tuple(parts["coords"]) if "coords" in parts else (parts["row"], parts["col"])
        return from_scipy(scipy.sparse.coo_array((values, coordinates), shape=shape))
    if layout in ("csr", "csc", "bsr"):
        kind = {"csr": scipy.sparse.csr_array, "csc": scipy.sparse.csc_array, "bsr": scipy.sparse.bsr_array}[layout]
        matrix = kind((values, parts["indices"], parts["indptr"]), shape=shape)
        # SciPy's conversions trust the indices, and would write out of bounds on a damaged file.
        matrix.check_format(full_check=True)
        return from_scipy(matrix)
    raise InputError(f"the sparse format {layout[:20]!r} cannot tell a zero from a gap. Save it as COO or CSR.")

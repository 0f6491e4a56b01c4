"""Change cells of .npy and .npz files, a block at a time."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from rankmend.common.arrays import Array
from rankmend.io.formats.edits import Edits
from rankmend.io.formats.numpy_files import read_header, sparse_from_parts
from rankmend.io.formats.patching.archives import copy_member, open_like
from rankmend.io.formats.patching.cells import among_stored, array_index, to_dtype

_BLOCK_CELLS = 1 << 20


def patch_npy(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    with source.open("rb") as file:
        _copy_array(file, source.stat().st_size, *array_index(edits, guesses), target)


def patch_npz(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        index, values = array_index(edits, guesses) if "variable" in guesses else _sparse_index(old, edits)
        for member in old.infolist():
            if member.filename.removesuffix(".npy") == guesses.get("variable", "data"):
                with old.open(member) as file, open_like(new, member) as copy:
                    _copy_array(file, member.file_size, index, values, copy)
            else:
                copy_member(old, member, new)


def _sparse_index(archive: zipfile.ZipFile, edits: Edits) -> tuple[tuple[Array, ...], Array]:
    """Where the edited cells are in the member `data`, and their values."""
    parts = {}
    for name in ("format", "shape", "data", "row", "col", "coords", "indices", "indptr"):
        if f"{name}.npy" in archive.namelist():
            with archive.open(f"{name}.npy") as file:
                parts[name] = npy.read_array(file, allow_pickle=False)
    layout, shape = parts.pop("format").astype(str).item(), parts["data"].shape
    cells = sparse_from_parts(layout, parts | {"data": np.arange(math.prod(shape)).reshape(shape)})
    changed, values = among_stored(cells.rows, cells.cols, edits)
    return np.unravel_index(cells.values[changed], shape), values


def _copy_array(file: IO[bytes], size: int, index: tuple[Array, ...], values: Array, target: IO[bytes]) -> None:
    shape, fortran, dtype = read_header(file, size)
    start = file.tell()
    file.seek(0)
    target.write(file.read(start))
    # A vector is a matrix of one column.
    shape += (1,) * (len(index) - len(shape))
    places = np.asarray(np.ravel_multi_index(index, shape, order="F" if fortran else "C"))
    order = np.argsort(places)
    places, values = places[order], to_dtype(values[order], dtype)
    for first in range(0, count := math.prod(shape), _BLOCK_CELLS):
        block = np.frombuffer(file.read(min(_BLOCK_CELLS, count - first) * dtype.itemsize), dtype).copy()
        inside = slice(*np.searchsorted(places, [first, first + len(block)]))
        block[places[inside] - first] = values[inside]
        target.write(block.tobytes())

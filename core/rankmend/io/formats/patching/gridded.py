"""Change cells of variables in an HDF5 or a netCDF file. MAT files of version 7.3 and netCDF-4 files are HDF5."""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from rankmend.common.arrays import Array, groups_of
from rankmend.io.formats.edits import Edits
from rankmend.io.formats.netcdf import stored_variables
from rankmend.io.formats.packing import Packing
from rankmend.io.formats.patching.cells import among_stored, array_index, avoiding, to_dtype

_BLOCK_CELLS = 1 << 22
Index = tuple[Array, ...]


@contextlib.contextmanager
def edited_copy(source: Path, target: IO[bytes]) -> Iterator[Path]:
    """A copy of the file to change in place, which then goes to the `target`."""
    with tempfile.TemporaryDirectory() as folder:
        yield (copy := Path(shutil.copyfile(source, Path(folder, "copy"))))
        with copy.open("rb") as mended:
            shutil.copyfileobj(mended, target)


def patch_hdf5(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    with edited_copy(source, target) as copy, h5py.File(copy, "r+") as file:
        for name, index, values in _by_variable(guesses, edits):
            item = file[name]
            if isinstance(item, h5py.Dataset):
                # MATLAB stores its arrays with the axes reversed.
                index = index[::-1] if "MATLAB_class" in item.attrs else index
            elif "data" in item:
                starts = item["jc"][()].astype(np.int64)
                cols = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
                places, values = among_stored(item["ir"][: len(cols)], cols, edits)
                index = (places,)
            else:
                continue
            values = np.clip(values, 0, 1) if item.attrs.get("MATLAB_class") in ("logical", b"logical") else values
            dataset = item if isinstance(item, h5py.Dataset) else item["data"]
            _write(dataset, Packing.of_dataset(dataset), index[: dataset.ndim], values)


def patch_netcdf(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    """No byte changes but those of the cells."""
    with edited_copy(source, target) as copy:
        variables = stored_variables(copy, "r+")
        for name, index, values in _by_variable(guesses, edits):
            _write(variables[name].numbers, variables[name].packing, index, values)


def _by_variable(guesses: dict[str, Any], edits: Edits) -> Iterator[tuple[str, Index, Array]]:
    index, values = array_index(edits, guesses)
    if "variables" not in guesses:
        yield guesses["variable"], index, values
        return
    for number, own in groups_of(index[0]):
        yield guesses["variables"][number], tuple(axis[own] for axis in index[1:]), values[own]


def _write(dataset: Any, packing: Packing, index: Index, values: Array) -> None:
    values = (values - packing.offset) / packing.scale
    values = np.clip(values, *packing.valid) if packing.valid else values
    stored = avoiding(to_dtype(values, packing.dtype), packing.markers)
    step = max(1, _BLOCK_CELLS * len(dataset) // dataset.size)
    for first in np.unique(index[0] // step) * step:
        inside = (first <= index[0]) & (index[0] < first + step)
        block = dataset[first : first + step]
        block.view(packing.dtype)[index[0][inside] - first, *(axis[inside] for axis in index[1:])] = stored[inside]
        dataset[first : first + step] = block

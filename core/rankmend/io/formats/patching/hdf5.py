"""Change cells of one variable in an HDF5 file, which MAT files of version 7.3 and netCDF-4 files are."""

import shutil
import tempfile
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np

from rankmend.common.arrays import Array
from rankmend.io.formats.edits import Edits
from rankmend.io.formats.hdf5_packing import Packing
from rankmend.io.formats.patching.cells import among_stored, avoiding, coordinates, to_dtype

_BLOCK_CELLS = 1 << 22


def patch_hdf5(source: Path, guesses: dict[str, Any], edits: Edits, target: IO[bytes]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copyfile(source, Path(folder, "copy")))
        with h5py.File(copy, "r+") as file:
            item = file[guesses["variable"]]
            logical = item.attrs.get("MATLAB_class") in ("logical", b"logical")
            if isinstance(item, h5py.Dataset):
                rows, cols, values = coordinates(edits)
                # MATLAB stores its arrays with the axes reversed.
                index = (cols, rows) if "MATLAB_class" in item.attrs else (rows, cols)
                _write(item, index[: item.ndim], values, logical)
            elif "data" in item:
                starts = item["jc"][()].astype(np.int64)
                cols = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
                places, values = among_stored(item["ir"][: len(cols)], cols, edits)
                _write(item["data"], (places,), values, logical)
        with copy.open("rb") as mended:
            shutil.copyfileobj(mended, target)


def _write(dataset: Any, index: tuple[Array, ...], values: Array, logical: bool) -> None:
    packing = Packing.of(dataset)
    values = np.clip(values, 0, 1) if logical else (values - packing.offset) / packing.scale
    values = np.clip(values, *packing.valid) if packing.valid else values
    stored = avoiding(to_dtype(values, packing.dtype), packing.markers)
    step = max(1, _BLOCK_CELLS * len(dataset) // dataset.size)
    for first in np.unique(index[0] // step) * step:
        inside = (first <= index[0]) & (index[0] < first + step)
        block = dataset[first : first + step]
        block.view(packing.dtype)[index[0][inside] - first, *(axis[inside] for axis in index[1:])] = stored[inside]
        dataset[first : first + step] = block

"""Rankmend's own container: a JSON header and named arrays, as .npy records one after another.

Unlike npz it can be written to a stream in one pass, and its arrays are aligned, so they can be memory-mapped.
"""

import itertools
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from rankmend.common.arrays import Array
from rankmend.errors import InputError

MAGIC = b"RANKMEND".ljust(64)
ALIGNMENT = 64
_STEP_BYTES = 1 << 24


def write_archive(file: IO[bytes], header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    file.write(MAGIC)
    text = json.dumps({**header, "arrays": list(arrays)}).encode()
    for array in (np.frombuffer(text, np.uint8), *arrays.values()):
        description = {"descr": npy.dtype_to_descr(array.dtype), "fortran_order": False, "shape": array.shape}
        npy.write_array_header_1_0(file, description)
        step = max(1, _STEP_BYTES // max(array[:1].nbytes, 1))
        for start in range(0, len(array), step):
            file.write(np.ascontiguousarray(array[start : start + step]).reshape(-1).view(np.uint8).data)
        file.write(bytes(-array.nbytes % ALIGNMENT))


def read_archive(
    file: IO[bytes], mapped: Path | None = None, until: str | None = None, left: Callable[..., Any] | None = None
) -> tuple[dict[str, Any], dict[str, Array]]:
    """With `mapped`, the path of `file`, large arrays are mapped and not read.

    With `left`, a function of an offset, a dtype and a shape, no array is read, and what it gives stands for each.
    Reading stops at the first array whose name begins with `until`.
    """
    if file.read(len(MAGIC)) != MAGIC:
        raise InputError("This is not a file that Rankmend saved.")

    def record(left: Callable[..., Any] | None = None) -> Array:
        npy.read_magic(file)
        shape, _, dtype = npy.read_array_header_1_0(file)
        if dtype.hasobject:
            raise InputError("The saved file is damaged.")
        size = int(np.prod(shape)) * dtype.itemsize
        if left:
            array: Array = left(file.tell(), dtype, shape)
            file.seek(size, 1)
        elif mapped and size > _STEP_BYTES // 16:
            array = np.asarray(np.memmap(mapped, dtype, "c", file.tell(), shape))
            file.seek(size, 1)
        else:
            array = np.empty(shape, dtype)
            view = array.reshape(-1).view(np.uint8)
            for start in range(0, size, _STEP_BYTES):
                part = view[start : start + _STEP_BYTES]
                if file.readinto(part.data) != len(part):  # type: ignore[attr-defined]
                    raise InputError("The saved file is cut short.")
        file.read(-size % ALIGNMENT)
        return array

    header = json.loads(record().tobytes())
    names = itertools.takewhile(lambda name: not (until and name.startswith(until)), header.pop("arrays"))
    return header, {name: record(left) for name in names}

"""Read classic netCDF, in its 32-bit and 64-bit offset forms, and find where each variable's numbers lie."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import scipy.io

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.io.formats.gridded import Variable, read_variables
from rankmend.io.formats.packing import Packing
from rankmend.io.formats.tables import Table
from rankmend.spec import InputSpec


class _File(scipy.io.netcdf_file):  # type: ignore[misc]
    def _read_gatt_array(self) -> None:
        """SciPy makes the global attributes its own, and so breaks on one named `mode` or `variables`."""
        self._read_att_array()


@dataclass(frozen=True)
class Stored:
    dims: tuple[str, ...]
    attrs: dict[str, Any]
    # A view of the file itself.
    numbers: Array

    @property
    def packing(self) -> Packing:
        return Packing.of(self.numbers, self.attrs, is_netcdf=True)


def stored_variables(path: Path, mode: Literal["r", "r+"] = "r") -> dict[str, Stored]:
    """Those with numbers. SciPy could only write the whole file anew, so its views are made again on a map of ours."""
    content = np.memmap(path, np.uint8, mode)

    def remapped(variable: Any, start: int) -> Stored:
        data = variable.data
        numbers = np.ndarray(data.shape, data.dtype, content, data.ctypes.data - start, data.strides)
        return Stored(tuple(map(_decoded, variable.dimensions)), dict(variable._attributes), numbers)

    with path.open("rb") as handle, _File(handle, mmap=True) as file:
        return {
            _decoded(name): remapped(each, file._mm_buf.ctypes.data)
            for name, each in file.variables.items()
            if each.data.dtype.kind in "iuf" and each.data.size
        }


def _decoded(name: str) -> str:
    """Names are UTF-8, which SciPy reads as Latin-1."""
    return name.encode("latin-1").decode(errors="replace")


def read_netcdf(path: Path, field_name: str, options: InputSpec) -> Table:
    variables = {
        name: Variable(each.dims, each.numbers.shape, each.attrs, functools.partial(_read, each))
        for name, each in stored_variables(path).items()
    }
    return read_variables(variables, field_name, options)


def _read(variable: Stored) -> tuple[Array, list[Notice]]:
    values, notices = variable.packing.unpack(np.array(variable.numbers))
    return values.astype(values.dtype.newbyteorder("="), copy=False), notices

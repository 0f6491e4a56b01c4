"""How an HDF5 dataset's stored numbers stand for values, by the attributes of the netCDF and CF conventions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.arrays import Array
from rankmend.errors import InputError

# What netCDF leaves in a float that was never written, unless the variable names another.
_NETCDF_FILL = 9.969209968386869e36


@dataclass(frozen=True)
class Packing:
    """value = stored × scale + offset, and a gap where the stored number is a marker."""

    dtype: np.dtype[Any]
    scale: float
    offset: float
    markers: list[Any]

    @classmethod
    def of(cls, dataset: Any) -> "Packing":
        dtype = stored = dataset.dtype
        if stored.kind == "i" and dataset.attrs.get("_Unsigned") in ("true", b"true"):
            dtype = np.dtype(stored.str.replace("i", "u"))
        scale, offset = _numbers(dataset, "scale_factor") or [1.0], _numbers(dataset, "add_offset") or [0.0]
        if len(scale) > 1 or len(offset) > 1 or not scale[0] or not np.isfinite([*scale, *offset]).all():
            raise InputError("scale_factor and add_offset must be one finite number each, and the scale not 0.")
        markers = [*_numbers(dataset, "_FillValue"), *_numbers(dataset, "missing_value")]
        if stored.kind == "f" and stored.itemsize > 2 and dataset.fillvalue == stored.type(_NETCDF_FILL):
            markers.append(_NETCDF_FILL)
        return cls(dtype, float(scale[0]), float(offset[0]), _as_stored(markers, stored, dtype))

    def unpack(self, stored: Array) -> Array:
        stored = stored.view(self.dtype)
        gaps = np.isin(stored, self.markers)
        if (self.scale, self.offset) == (1, 0):
            return np.where(gaps, np.nan, stored) if gaps.any() else stored
        return np.where(gaps, np.nan, stored).astype(float) * self.scale + self.offset


def _numbers(dataset: Any, name: str) -> list[Any]:
    given = np.ravel(dataset.attrs.get(name, []))
    try:
        # Through text, so that a scale of 0.01 in single precision is 0.01.
        return given.tolist() if given.dtype.kind in "iub" else [float(each) for each in given.astype(str)]
    except (TypeError, ValueError):
        raise InputError(f"the attribute {name} is {str(given)[:40]}, which is not a number.") from None


def _as_stored(markers: list[Any], stored: np.dtype[Any], dtype: np.dtype[Any]) -> list[Any]:
    """Those that the dataset can hold, in its type."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return [dtype.type(marker) for marker in markers if marker == marker]
    if dtype.kind == "b":
        return []
    low, high = np.iinfo(stored).min, np.iinfo(dtype).max
    wholes = [int(marker) for marker in markers if low <= marker <= high and marker == int(marker)]
    return [dtype.type(marker % (high + 1) if dtype.kind == "u" else marker) for marker in wholes]

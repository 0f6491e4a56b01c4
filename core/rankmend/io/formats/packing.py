"""How a variable's stored numbers stand for values, by the attributes of the netCDF and CF conventions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from rankmend.common.arrays import Array
from rankmend.common.notices import Notice
from rankmend.errors import InputError

# What netCDF leaves in a cell that was never written, unless the variable names a _FillValue.
_DEFAULT_FILLS = {
    "i1": -127, "u1": 255, "i2": -32767, "u2": 65535, "i4": -(2**31) + 1, "u4": 2**32 - 1, "i8": -(2**63) + 2,
    "u8": 2**64 - 2, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip
Attributes = Mapping[str, Any]
_LIMITS = "valid_range", "valid_min", "valid_max"


@dataclass(frozen=True)
class Packing:
    """value = stored × scale + offset, and a gap where the stored number is a marker or is not valid."""

    dtype: np.dtype[Any]
    scale: float
    offset: float
    markers: list[Any]
    # The least and the greatest stored number that is valid. None if the attributes that should say so make no sense.
    valid: tuple[Any, Any] | None
    # The default fill of bytes, which by netCDF's conventions is no marker: they may need all their 256 values.
    doubtful: list[Any]

    @classmethod
    def of_dataset(cls, dataset: Any) -> "Packing":
        """With prefilling turned off, only the library's own attribute tells netCDF from other HDF5."""
        default = _DEFAULT_FILLS.get(dataset.dtype.str[1:])
        is_prefilled = default is not None and dataset.fillvalue == dataset.dtype.type(default)
        return cls.of(dataset, dataset.attrs, is_prefilled or "_NCProperties" in dataset.file.attrs)

    @classmethod
    def of(cls, dataset: Any, attrs: Attributes, is_netcdf: bool) -> "Packing":
        """`dataset` is the stored array, in memory or not."""
        dtype = stored = dataset.dtype
        if stored.kind == "i" and attrs.get("_Unsigned") in ("true", b"true"):
            dtype = np.dtype(stored.str.replace("i", "u"))
        scale, offset = _numbers(attrs, "scale_factor") or [1.0], _numbers(attrs, "add_offset") or [0.0]
        if len(scale) > 1 or len(offset) > 1 or not scale[0] or not np.isfinite([*scale, *offset]).all():
            raise InputError("scale_factor and add_offset must be one finite number each, and the scale not 0.")
        markers = _as_stored([*_numbers(attrs, "_FillValue"), *_numbers(attrs, "missing_value")], stored, dtype)
        fill = _DEFAULT_FILLS.get(stored.str[1:])
        default = _as_stored([fill] if is_netcdf and fill and "_FillValue" not in attrs else [], stored, dtype)
        markers, doubtful = (markers, default) if stored.itemsize == 1 else (markers + default, [])
        valid = _valid_range(dataset, attrs, dtype, scale[0], offset[0])
        return cls(dtype, float(scale[0]), float(offset[0]), markers, valid, doubtful)

    def unpack(self, stored: Array) -> tuple[Array, list[Notice]]:
        stored = stored.view(self.dtype)
        marked = np.isin(stored, self.markers)
        invalid = _is_outside(stored, self.valid or (-np.inf, np.inf)) & ~marked
        gaps, notices = marked | invalid, []
        if self.valid is None:
            message = "The variable's valid range was not applied, since it is not one least and one greatest number."
            notices.append(Notice("invalid_values", message))
        if invalid.any():
            message = f"The variable's valid range rules out {invalid.sum():,} of its values, which were read as gaps."
            notices.append(Notice("invalid_values", message))
        if (np.isin(stored, self.doubtful) & ~gaps).any():
            value = float(self.doubtful[0]) * self.scale + self.offset
            message = f"{value} was read as a value, though netCDF also leaves it in bytes that were never written."
            notices.append(Notice("gap_marker", f"{message} If it marks gaps, list it in input.missing."))
        if (self.scale, self.offset) == (1, 0):
            return np.where(gaps, np.nan, stored) if gaps.any() else stored, notices
        return np.where(gaps, np.nan, stored).astype(float) * self.scale + self.offset, notices


def _valid_range(
    dataset: Any, attrs: Attributes, dtype: np.dtype[Any], scale: float, offset: float
) -> tuple[Any, Any] | None:
    """In stored numbers. None if the attributes give no range."""
    try:
        least, greatest = _numbers(attrs, "valid_min") or [-np.inf], _numbers(attrs, "valid_max") or [np.inf]
        limits = _numbers(attrs, "valid_range") or least + greatest
    except InputError:
        return None
    types = {np.asarray(attrs[name]).dtype.str[1:] for name in _LIMITS if name in attrs}
    if dtype.kind == "u" and types == {f"i{dtype.itemsize}"} and (dtype != dataset.dtype or limits[-1] < 0):
        limits = [each + 256**dtype.itemsize if -np.inf < each < 0 else each for each in limits]
    if len(limits) != 2 or not limits[0] <= limits[1]:
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(limits[0]), dtype.type(limits[1])
    as_stored = np.ceil(float(limits[0])), np.floor(float(limits[1]))
    if (scale, offset) == (1, 0) or types <= {dtype.str[1:], dataset.dtype.str[1:]}:
        return as_stored
    # CF wants limits of the stored type. In another they may limit the values, as NOAA's do. Only the data can tell.
    low, high = np.sort(np.rint((np.array(limits) - offset) / scale))
    stored = dataset[()].view(dtype)
    readings = [(low, high), as_stored] if all(each[0] == "f" for each in types) else [as_stored, (low, high)]
    return min(readings, key=lambda reading: np.count_nonzero(_is_outside(stored, reading)))


def _is_outside(stored: Array, limits: tuple[Any, Any]) -> Array:
    return (stored < limits[0]) | (stored > limits[1])


def _numbers(attrs: Attributes, name: str) -> list[Any]:
    given = np.ravel(attrs.get(name, []))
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

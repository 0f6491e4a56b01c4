"""Choose what to mend among a netCDF file's variables, or an xarray Dataset's, by the CF conventions."""

import contextlib
import math
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.common.notices import Notice, listing
from rankmend.io.formats.calendars import StandIns
from rankmend.io.formats.tables import Dense, check_cube, choose_part
from rankmend.spec import InputSpec

# The attributes by which a variable names others that describe it, and those that mark a variable of flags.
_REFERENCES = (
    "coordinates", "bounds", "climatology", "grid_mapping", "ancillary_variables", "cell_measures", "formula_terms"
)  # fmt: skip
_FLAGS = "flag_values", "flag_masks", "flag_meanings"
DESCRIBING = *_REFERENCES, *_FLAGS, "axis", "standard_name"
_ELAPSED = re.compile(r"\s*\w+\s+since\s")


@dataclass(frozen=True)
class Variable:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: Mapping[str, Any]
    # The values with NaN for gaps, and what the user should know of them.
    read: Callable[[], tuple[Array, list[Notice]]]

    def text(self, attribute: str) -> str:
        value = self.attrs.get(attribute, "")
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    @property
    def holds_times(self) -> bool:
        return bool(_ELAPSED.match(self.text("units")))


def read_variables(variables: Mapping[str, Variable], field_name: str, options: InputSpec) -> Dense:
    """One variable as it is; or several on one grid, stacked along a new first axis.

    Those in groups, named as `group/name`, are read only if they are asked for or are all there is.
    """
    described = {name for each in variables.values() for key in _REFERENCES for name in each.text(key).split()}
    numbers = {name: each for name, each in variables.items() if math.prod(each.shape) > 1}
    data = {
        name: each
        for name, each in numbers.items()
        if each.dims != (name,) and name not in described and not each.holds_times and not each.attrs.keys() & _FLAGS
    }
    top = {name: each for name, each in data.items() if "/" not in name} or data
    read: dict[str, tuple[Array, list[Notice]]] = {}
    is_open = field_name == "observations" and options.variable is None and field_name not in data
    if is_open and len(top) > 1:
        read = _several(variables, top, options)
    if not read:
        is_named = options.variable in variables or field_name in variables
        name = choose_part(list(variables if is_named else top or numbers), field_name, options.variable)
        check_cube(variables[name].shape, field_name, options)
        read = {name: variables[name].read()}
    dims, notices = variables[next(iter(read))].dims, [notice for _, own in read.values() for notice in own]
    time, index = _time_of(variables, dims)
    if len(read) == 1:
        ((name, (values, _)),) = read.items()
        table = Dense(values, guesses={"variable": name}, axes=dims, time_axis=time)
    else:
        values = np.stack([values for values, _ in read.values()])
        table = Dense(values, guesses={"variables": list(read)}, axes=("variable", *dims))
        table.time_axis = None if time is None else time + 1
    table.warnings = notices + _left_out(
        variables, {name: data[name] for name in data.keys() - read.keys() if is_open}, options
    )
    axes = (dim for dim in dims if dim in variables and variables[dim].dims == (dim,))
    table.coordinates = {dim: variables[dim].read()[0] for dim in axes}
    if index and time is not None:
        table.coordinates[dims[time]] = np.array(index)
    # A plain matrix keeps the way round that the file has it.
    if index and (time == 0 or len(table.shape) > 2 or len(read) > 1):
        table.index, table.index_name = index, "time"
    return table


def _several(
    variables: Mapping[str, Variable], data: Mapping[str, Variable], options: InputSpec
) -> dict[str, tuple[Array, list[Notice]]]:
    """Those of the largest grid that has gaps. A time series keeps its whole variables too, which inform the others.

    Nothing if they are all plain matrices, among which only the user can choose.
    """
    grids: dict[tuple[str, ...], list[str]] = {}
    for name, each in data.items():
        if _is_cube(each) or ((time := _time_of(variables, each.dims)[0]) is not None and each.shape[time] > 1):
            grids.setdefault(each.dims, []).append(name)
    ranked = sorted(grids.values(), key=lambda names: (-math.prod(data[names[0]].shape), -len(names)))
    gappy = [name for names in ranked for name in names if _has_gaps(variables, name, options)]
    if not ranked:
        return {}
    names = grids[data[gappy[0]].dims] if gappy else ranked[0]
    if _is_cube(data[names[0]]):
        names = [name for name in names if name in gappy] or names
    check_cube((len(names), *data[names[0]].shape), "observations", options)
    read = {name: _marked(data[name], options) for name in names}
    return {name: each for name, each in read.items() if not np.isnan(each[0]).all()} or read


def _left_out(variables: Mapping[str, Variable], others: Mapping[str, Variable], options: InputSpec) -> list[Notice]:
    """Of those that change with time or have three axes. A map of depths has land, and no gaps."""
    varying = (name for name, each in others.items() if _is_cube(each) or _time_of(variables, each.dims)[0] is not None)
    names = sorted(repr(name) for name in varying if _has_gaps(variables, name, options, counting_empty=True))
    message = (
        f"These variables may have gaps too, and stay as in the upload: {listing(names)}. They have other dimensions, "
        "lie in a group, or have no values at all. To mend one, send the mended file with it as input.variable."
    )
    return [Notice("other_variables", message)] if names else []


def _is_cube(variable: Variable) -> bool:
    return sum(length > 1 for length in variable.shape) > 2


def _marked(variable: Variable, options: InputSpec) -> tuple[Array, list[Notice]]:
    """The user's markers are compared in the variable's own precision, which stacking would lose."""
    values, notices = variable.read()
    for marker in options.missing_numbers:
        with np.errstate(over="ignore"):
            values = np.where(values == marker, np.nan, values)
    return values, notices


def _has_gaps(variables: Mapping[str, Variable], name: str, options: InputSpec, counting_empty: bool = False) -> bool:
    """Places with no value at any time do not count. A variable that is too large to read may have gaps."""
    if math.prod((variable := variables[name]).shape) > limits.SERIES_CELLS:
        return True
    gaps, time = np.isnan(_marked(variable, options)[0]), _time_of(variables, variable.dims)[0]
    return counting_empty if gaps.all() else bool((gaps & ~gaps.all(axis=time, keepdims=True)).any())


def _time_of(variables: Mapping[str, Variable], dims: tuple[str, ...]) -> tuple[int | None, list[str] | None]:
    """Which of the dimensions is time, and its times as text if they run in order."""
    for axis, dim in enumerate(dims):
        along = {name: each for name, each in variables.items() if each.dims == (dim,) and each.shape != (1,)}
        for name in sorted(along, key=lambda name: name != dim):
            if along[name].holds_times and (name == dim or "time" in (name.lower(), along[name].text("standard_name"))):
                return axis, _dates(along[name])
    named = (axis for axis, dim in enumerate(dims) if dim.lower() == "time")
    declared = (axis for axis, dim in enumerate(dims) if dim in variables and variables[dim].text("axis") == "T")
    return next(declared, next(named, None)), None


def _dates(time: Variable) -> list[str] | None:
    numbers = time.read()[0]
    steps = np.diff(numbers.astype(float))
    if (steps >= 0).all() or (steps <= 0).all():
        with contextlib.suppress(ValueError, OverflowError, TypeError), warnings.catch_warnings(action="ignore"):
            dates = cftime.num2date(numbers, time.text("units"), time.text("calendar") or "standard")
            times = StandIns(list(dates)).times()
            # Days in floating point miss their second by a rounding error.
            is_coarse = np.abs(np.diff(np.unique(times))).min() > np.timedelta64(1, "m")
            times = (times + np.timedelta64(500, "ms")).astype("M8[s]") if is_coarse else times
            return list(map(str, times.tolist()))
    return None

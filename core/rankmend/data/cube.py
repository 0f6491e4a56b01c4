"""A completion whose matrix is the unfolding of an array with three or more axes: the first one against the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, median, thin, thin_positions, typical_size
from rankmend.data.problems import Completion

# An axis counts variables with units of their own if two neighbouring slices differ by this factor in scale, or by so
# many scales in level. It must have few enough slices, and enough values in each.
_UNLIKE, _MOST_VARIABLES, _FEWEST_VALUES = 50.0, 256, 20
# A slice is mostly flat if half of its values lie within this share of its scale from its median.
_FLAT = 0.2
# This quantile of a smooth field's sizes is so many of its scales.
_ACTIVE, _ACTIVE_SCALES = 0.99, 2.5
# Where most values are the same, the others must stand out by this share of their own size.
_SPARSE_SHARE = 0.3
# Values are clipped at this many scales, so that their squares fit into float32.
_FAR = 1e9


@dataclass(frozen=True)
class Cube:
    problem: Completion
    # The reader's report: the `shape`, whether the first axis is `timed`, and any `variables` along the second.
    layout: Mapping[str, Any]

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The first axis is the problem's, which may have gained the steps of time that a file skips."""
        return self.problem.shape[0], *self.layout["shape"][1:]

    @cached_property
    def cells(self) -> Array:
        """Shape (count,): each value's position in the flattened array. They are sorted."""
        lines = self.problem.by_row
        return np.asarray(lines.owners().astype(np.int32) * self.problem.shape[1] + lines.crossings)

    def scattered(self, values: Array | bool, positions: Array | slice = slice(None), rest: Any = np.nan) -> Array:
        """An array of the cube's shape, with `values` in the cells of the problem's values at these positions."""
        dense = np.full(self.shape, rest, np.asarray(values).dtype)
        dense.ravel()[self.cells[positions]] = values
        return dense

    def at_values(self, array: Array) -> Array:
        """The inverse, for an array that broadcasts against the cube."""
        return np.broadcast_to(array, self.shape).ravel()[self.cells]

    @cached_property
    def seen(self) -> Array:
        return self.scattered(True, rest=False)

    @cached_property
    def _scaling(self) -> tuple[int | None, Array, Array]:
        dense, axis = self.scattered(self.problem.values), 1 if self.layout.get("variables") else None
        if axis is None:
            lengths = [
                each
                for each, length in enumerate(self.shape)
                if length <= _MOST_VARIABLES and (each or not self.layout["timed"])
            ]
            contrast, axis = max(((_contrast(dense, each), each) for each in lengths), default=(0, 0))
            axis = axis if contrast > _UNLIKE else None
        centres, units = _levels(dense, axis)
        shape = [-1 if each == axis else 1 for each in range(dense.ndim)]
        usual = np.nanmedian(centres), median(units[units > 0]) if (units > 0).any() else 1.0
        units = np.where(units > 0, units, np.where(np.abs(centres) > 0, np.abs(centres), usual[1]))
        return axis, np.nan_to_num(centres, nan=usual[0]).reshape(shape), units.reshape(shape)

    @property
    def variable_axis(self) -> int | None:
        """The axis whose slices have units of their own."""
        return self._scaling[0]

    @property
    def centres(self) -> Array:
        """Each variable's median. Like `units`, it broadcasts against the cube."""
        return self._scaling[1]

    @property
    def units(self) -> Array:
        return self._scaling[2]

    @cached_property
    def standard(self) -> Array:
        """(value − centre) / unit in float32, with NaN for gaps."""
        dense = self.scattered(self.problem.values)
        with np.errstate(over="ignore"):
            dense -= self.centres
            dense /= self.units
        return np.asarray(dense.clip(-_FAR, _FAR, out=dense), np.float32)

    @cached_property
    def resolution(self) -> Array:
        """The least difference that means something in each variable, in `units`. It broadcasts as they do."""
        parts = [self.standard] if self.variable_axis is None else np.moveaxis(self.standard, self.variable_axis, 0)
        return np.array([_resolution(_sample(part)) for part in parts], np.float32).reshape(self.units.shape)


def _sample(part: Array) -> Array:
    return thin(part[~np.isnan(part)])


def _resolution(deviations: Array) -> float:
    """The step between values, as in counts. Where most are the same, as in rain, a share of the others' size."""
    if len(steps := np.diff(np.unique(deviations))) == 0:
        return 0.0
    return max(float(steps.min()), _SPARSE_SHARE * typical_size(deviations) * (median(np.abs(deviations)) == 0))


def clustered_sizes(values: Array, positions: Array) -> Array:
    """The least size among the four values nearest to each position. Scattered gross errors hardly raise it."""
    return np.asarray(np.abs(values.take(positions + np.array([[-2], [-1], [1], [2]]), mode="wrap")).min(axis=0))


def _level(part: Array) -> tuple[float, float]:
    """The median, and a robust scale that a flat majority, such as dry days, does not shrink."""
    if not len(values := part[~np.isnan(part)]):
        return np.nan, 0.0
    deviations = values - (centre := median(thin(values)))
    clustered = np.quantile(clustered_sizes(deviations, thin_positions(len(values))), _ACTIVE) / _ACTIVE_SCALES
    return centre, max(typical_size(deviations), clustered) or np.abs(deviations).max()


def _levels(dense: Array, axis: int | None) -> tuple[Array, Array]:
    """Of each slice, or of the whole."""
    centres, units = np.transpose([_level(part) for part in ([dense] if axis is None else np.moveaxis(dense, axis, 0))])
    return centres, units


def _contrast(dense: Array, axis: int) -> float:
    """The largest jump between neighbouring slices. One that is mostly flat, as a signal's far tail is, has no say."""
    levels = []
    for part in np.moveaxis(dense, axis, 0):
        if len(values := _sample(part)) >= _FEWEST_VALUES:
            centre, unit = _level(part)
            levels += [(centre, unit)] * bool(median(np.abs(values - centre)) > _FLAT * unit)
    centres, units = np.reshape(levels, (-1, 2)).T
    with np.errstate(over="ignore"):
        jumps = np.maximum(np.maximum(units[1:], units[:-1]), np.abs(np.diff(centres)))
        return float(np.max(jumps / np.minimum(units[1:], units[:-1]), initial=0))

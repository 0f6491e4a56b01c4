"""A completion whose matrix is the unfolding of an array with three or more axes: the first one against the rest."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, median, thin, typical_size
from rankmend.data.problems import Completion

# An axis counts variables with units of their own if two neighbouring slices differ by this factor in scale, or by so
# many scales in level. It must have few enough slices, and enough values in each.
_UNLIKE, _MOST_VARIABLES, _FEWEST_VALUES = 50.0, 256, 20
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
            lengths = [each for each, length in enumerate(self.shape) if length <= _MOST_VARIABLES]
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
        """The step between each variable's values, such as that of counts, in `units`. It broadcasts as they do."""
        parts = [self.standard] if self.variable_axis is None else np.moveaxis(self.standard, self.variable_axis, 0)
        steps = [np.diff(np.unique(_sample(part))) for part in parts]
        return np.array([each.min() if len(each) else 0 for each in steps], np.float32).reshape(self.units.shape)


def _sample(part: Array) -> Array:
    return thin(part[~np.isnan(part)])


def _levels(dense: Array, axis: int | None) -> tuple[Array, Array]:
    """The median and a robust scale of each slice, or of the whole. NaN and 0 where there are no values."""
    samples = [_sample(part) for part in ([dense] if axis is None else np.moveaxis(dense, axis, 0))]
    centres = np.array([median(each) if len(each) else np.nan for each in samples])
    deviations = (each - centre for each, centre in zip(samples, centres, strict=True))
    return centres, np.array([typical_size(each) or np.abs(each).max() if len(each) else 0.0 for each in deviations])


def _contrast(dense: Array, axis: int) -> float:
    """The largest jump between neighbouring slices."""
    centres, units = _levels(dense, axis)
    others = tuple(each for each in range(dense.ndim) if each != axis)
    telling = (units > 0) & (np.count_nonzero(~np.isnan(dense), axis=others) >= _FEWEST_VALUES)
    centres, pairs = centres[telling], np.array([units[telling][1:], units[telling][:-1]])
    with np.errstate(over="ignore"):
        return float(np.max(np.maximum(pairs.max(axis=0), np.abs(np.diff(centres))) / pairs.min(axis=0), initial=0))

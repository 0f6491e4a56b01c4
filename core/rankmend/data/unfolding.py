"""From a matrix back to the array that it was read from.

The reader's report has the array's `shape`, and the `order` in which its axes were put before it was flattened.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rankmend.common.arrays import Array

_MAP_AXES = {"x", "y", "lat", "lon", "latitude", "longitude"}


def cube_layout(
    shape: list[int], axes: list[str], is_timed: bool = False, variables: list[str] | None = None
) -> dict[str, Any]:
    """The report on an array of three or more axes. Any `variables` lie along the second."""
    # Pictures of it show two axes that are neither time nor the variables: a map's own, or else the longest.
    free = [axis for axis in range(is_timed, len(shape)) if not (variables and axis == 1)]
    plane = sorted(sorted(free, key=lambda axis: (axes[axis].lower() in _MAP_AXES, shape[axis]))[-2:])
    return {"shape": shape, "axes": axes, "timed": is_timed, "plane": plane} | (
        {"variables": variables} if variables else {}
    )


def folded(rows: Array, cols: Array, report: Mapping[str, Any]) -> tuple[Array, ...]:
    """Where cells of the matrix lie in the array, an index for each of its axes."""
    if not (unfolding := report.get("unfolding")):
        return rows, cols
    shape = [unfolding["shape"][axis] for axis in unfolding["order"]]
    index = np.unravel_index(rows.astype(np.int64) * math.prod(shape[1:]) + cols, shape)
    return tuple(index[place] for place in np.argsort(unfolding["order"]))


def refolded(matrix: Array, report: Mapping[str, Any]) -> Array:
    if not (unfolding := report.get("unfolding")):
        return matrix
    return matrix.reshape([unfolding["shape"][axis] for axis in unfolding["order"]]).transpose(
        np.argsort(unfolding["order"])
    )

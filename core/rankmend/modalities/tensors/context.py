"""What is known of a cube's cells without their values: their strata and their variance features."""

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.data.cube import Cube
from rankmend.lowrank.cp.local_scale import fibre_means
from rankmend.validation.table import Context, Design

_CANDIDATES = "cp", "tucker", "linear", "mixture"


def design_of(cube: Cube) -> Design:
    """A stratum has a bit for each axis whose fibre through the cell is empty, and one for having no neighbour."""
    bits = (np.arange(2 << len(cube.shape))[:, None] >> np.arange(len(cube.shape) + 1)) & 1
    # The weights are fitted for squared errors, short of gross ones.
    return Design(_CANDIDATES, cube.units.size, np.abs(bits[:, None] - bits).sum(axis=2), widths=3.0)


def context_of(cube: Cube, seen: Array, scales: Array, fills: list[Array], cells: Array | slice) -> Context:
    """At the `cells` of the flattened cube. `scales` are the residuals' local ones, and `fills` the candidates'."""

    def at(array: Array) -> Array:
        return np.broadcast_to(array, seen.shape).ravel()[cells]

    depths = scipy.ndimage.distance_transform_cdt(~seen, "taxicab").clip(1, None)
    strata = (depths > 1).astype(np.int16) << seen.ndim
    for axis in range(seen.ndim):
        strata |= (~seen.any(axis=axis, keepdims=True)).astype(np.int16) << axis
    shares = seen.astype(np.float32)
    features = [at(each).astype(np.float16) for each in fibre_means(shares, np.ones_like(shares))]
    own, disagreement = at(scales), np.abs(at(fills[0]) - at(fills[-1]))
    features += [np.log(each).astype(np.float16) for each in (own, own + disagreement, at(depths))]
    variables = np.arange(cube.units.size, dtype=np.int16).reshape(cube.units.shape)
    return Context(at(strata), at(variables), own, at(depths), np.array(features))

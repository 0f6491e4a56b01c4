"""Fill the gaps from similar patches nearby, which carries texture and repeated shapes into them."""

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.kernels.patches import regress_patches
from rankmend.kernels.vectors import LANES

_SIDE, _STRIDE, _LIKES = 12, 6, 24
# How far to search: further for a deep gap, whose like cannot lie close by.
_REACH, _FAR_REACH = 15, 31
_RIDGE = 0.2
# The weight of a filled pixel beside a known one: in the regression, and in the search for similar patches.
_TRUST, _GUIDE_TRUST = 0.02, 0.3


def refill(planes: Array, missing: Array, rounds: int) -> Array:
    """`planes` already hold a fill at the `missing` cells. Each round reaches about half a patch further into a gap."""
    _, height, width = planes.shape
    if min(height, width) < 2 * _SIDE:
        return planes
    tops, lefts = (np.append(np.arange(0, length - _SIDE, _STRIDE), length - _SIDE) for length in (height, width))
    touched = scipy.ndimage.maximum_filter(missing.any(axis=0), _SIDE, origin=-(_SIDE // 2))
    corners = (tops[:, None] * width + lefts)[touched[np.ix_(tops, lefts)]]
    trust = np.where(missing, np.float32(_TRUST), np.float32(1))
    guide_trust = 1 - (1 - _GUIDE_TRUST) * missing.mean(axis=0, dtype=np.float32)
    planes, reach = np.ascontiguousarray(planes), _FAR_REACH if rounds > 2 else _REACH
    for _ in range(rounds):
        guide = np.pad(planes.mean(axis=0), ((0, LANES), (0, 0)))
        sums, weights = np.zeros_like(planes), np.zeros((height, width), np.float32)
        regress_patches(planes, trust, guide, guide_trust, corners, _SIDE, reach, _LIKES, _RIDGE, sums, weights)
        planes = np.where(missing, sums / np.maximum(weights, 1e-30), planes)
    return planes

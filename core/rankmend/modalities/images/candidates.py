"""The inpainting candidates for one tile of a picture, with each gap's stratum and variance features."""

from collections.abc import Callable

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.estimates.estimate import Estimate
from rankmend.modalities.images import patches, surface
from rankmend.modalities.images.frame import Frame
from rankmend.modalities.images.tiles import Attend, Tile, blurred
from rankmend.validation.table import Context, Design

NAMES = ("surface", "patches", "near_mean", "wide_mean", "low_rank")
LOW_RANK = NAMES.index("low_rank")
# A gap's stratum is the class of its depth, in one of three groups: plain, with another plane known, in an empty line.
_DEPTH_CLASSES = np.array([0, 0, 1, 2, 2, 3, 3, 3, 3, 4], np.int8)
_DEPTHS = 5
_GROUPS, _CLASSES = np.divmod(np.arange(3 * _DEPTHS), _DEPTHS)
# The stack's loss is the square, but for impulses that were not found.
DESIGN = Design(NAMES, 1, np.abs(_CLASSES[:, None] - _CLASSES) + 3 * (_GROUPS[:, None] != _GROUPS), widths=8.0)
# The low-rank fit of a tile with its margin, in standard units, for a picture of that shape.
LowRankTile = Callable[[Tile, tuple[int, ...]], Array]
# The reaches of the local means, in pixels.
_NEAR, _MIDDLE, _WIDE = 1.2, 3.0, 10.0
# In those means a filled pixel has this weight beside a known one, so that it counts only where those are few.
_FILL_WEIGHT = 0.05
# A feature that is below these shares of the detail around it is small by chance.
_MIDDLE_FLOOR, _WIDE_FLOOR = 0.1, 0.02
_MOST_PATCH_ROUNDS = 4
# In standard units: detail this fine is rounding, and its logarithm would lead the regression on the features.
_FINEST = 1e-6


def gap_depths(missing: Array) -> Array:
    """The steps from each cell to the nearest value in its plane, diagonal ones included, up to 255."""
    depths = np.empty(missing.shape, np.uint8)
    for plane, gaps in enumerate(missing):
        same = plane and np.array_equal(gaps, missing[0])
        depths[plane] = (
            depths[0] if same else np.minimum(scipy.ndimage.distance_transform_cdt(gaps).view(np.uint32), 255)
        )
    return depths


class Candidates:
    def __init__(self, picture: Array, wanted: Array, attend: Attend) -> None:
        """Only the tiles with `wanted` cells will be predicted."""
        self.missing = np.isnan(picture)
        self.surface, self.depths = surface.fill(picture, wanted, attend), gap_depths(self.missing)
        self.empty_rows = np.asarray(self.missing.all(axis=(0, 2)))[None, :, None]
        self.empty_cols = np.asarray(self.missing.all(axis=1))[:, None]
        # A fill need not overshoot a black or a white that several pixels share.
        ends = (np.nanmin(picture), -np.inf), (np.nanmax(picture), np.inf)
        self.low, self.high = (float(end if np.count_nonzero(picture == end) > 2 else far) for end, far in ends)

    def predict(self, tile: Tile, low_rank: LowRankTile) -> tuple[Array, Context]:
        """For the tile's own cells: each candidate's fill, and their context."""
        planes, missing, depths = (each[tile.padded] for each in (self.surface, self.missing, self.depths))
        rounds = min(1 + int(depths.max()) // 2, _MOST_PATCH_ROUNDS)
        patched = patches.refill(planes, missing, rounds) if missing.any() else planes
        seen = (~missing).astype(np.float32)
        weights = seen + np.float32(_FILL_WEIGHT)
        density, around = blurred(weights, _NEAR), blurred(weights, _MIDDLE)
        near, wide = blurred(planes * weights, _NEAR) / density, blurred(planes, _MIDDLE)
        empty = self.empty_rows[:, tile.padded[1]] | self.empty_cols[:, :, tile.padded[2]]
        # A low-rank fit knows nothing of an empty line.
        fitted = np.where(empty, planes, low_rank(tile, self.missing.shape))
        fills = np.stack([planes, patched, near, wide, fitted], dtype=np.float32)
        fills[:LOW_RANK] = fills[:LOW_RANK].clip(self.low, self.high)
        partial = missing & ~missing.all(axis=0)
        groups = np.where(empty, np.int8(2), partial.astype(np.int8))
        strata = _DEPTHS * groups + _DEPTH_CLASSES[np.minimum(depths, len(_DEPTH_CLASSES) - 1)]
        detail = np.abs(planes - near) * weights
        sizes = [
            blurred(detail, _NEAR) / density,
            blurred(detail, _MIDDLE) / around,
            blurred(detail, _WIDE) / blurred(weights, _WIDE),
            np.hypot(*(scipy.ndimage.correlate1d(planes, [-0.5, 0, 0.5], axis, mode="nearest") for axis in (1, 2))),
            blurred(np.abs(planes - wide), _MIDDLE),
            blurred(np.abs(planes - fitted), _NEAR),
        ]
        floor = _MIDDLE_FLOOR * sizes[1] + _WIDE_FLOOR * sizes[2] + _FINEST
        features = np.array([*(np.log(np.abs(size) + np.abs(floor)) for size in sizes), density, around, partial], "f")
        inner, depths = (slice(None), *tile.inner), np.maximum(depths[tile.inner], 1)
        # Deep in a gap, the detail around a pixel is only that of the fill, so each feature has a slope for the depth.
        deep = np.log(depths, dtype=np.float32)[None]
        features = np.concatenate([features[inner], deep, features[inner] * deep])
        scales = np.ones(depths.shape, np.float32)
        return fills[inner], Context(strata[tile.inner], np.zeros(depths.shape, np.int8), scales, depths, features)


def low_rank_tiles(estimate: Estimate, frame: Frame) -> LowRankTile:
    def of_tile(tile: Tile, shape: tuple[int, ...]) -> Array:
        first, last, _ = tile.padded[2].indices(shape[2])
        spans = [slice(plane * shape[2] + first, plane * shape[2] + last) for plane in range(shape[0])]
        return np.stack([frame.standard(estimate.window(tile.padded[1], span)) for span in spans])

    return of_tile

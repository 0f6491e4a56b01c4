"""The ways to fill one tile of a picture, the kind of each gap, and the signs of how far a fill may miss."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from rankmend.common.arrays import Array
from rankmend.estimates.low_rank import LowRank
from rankmend.modalities.images import patches, surface
from rankmend.modalities.images.frame import Frame
from rankmend.modalities.images.tiles import Attend, Tile, blurred

NAMES = ("surface", "patches", "near_mean", "wide_mean", "low_rank")
LOW_RANK = NAMES.index("low_rank")
# A gap's kind is the class of its depth, in one of three groups: plain, with another plane known, in an empty line.
_DEPTH_CLASSES = np.array([0, 0, 1, 2, 2, 3, 3, 3, 3, 4], np.int8)
DEPTHS = 5
KINDS = 3 * DEPTHS
# The reaches of the local means, in pixels.
_NEAR, _MIDDLE, _WIDE = 1.2, 3.0, 10.0
# In those means a filled pixel has this weight beside a known one, so that it counts only where those are few.
_FILL_WEIGHT = 0.05
# A sign that is below these shares of the detail around it is small by chance.
_MIDDLE_FLOOR, _WIDE_FLOOR = 0.1, 0.02
_MOST_PATCH_ROUNDS = 4
# In standard units: detail this fine is rounding, and its logarithm would lead the regression on the signs.
_FINEST = 1e-6


@dataclass(frozen=True)
class View:
    """Of a tile's own cells. Each array ends in the shape of those, or in (count,) for a choice of them."""

    # One for each of NAMES.
    fills: Array
    signs: Array
    kinds: Array
    depths: Array

    def at(self, chosen: Array) -> "View":
        return View(self.fills[:, chosen], self.signs[:, chosen], self.kinds[chosen], self.depths[chosen])

    @staticmethod
    def joined(views: list["View"]) -> "View":
        return View(
            *(np.concatenate(parts, axis=-1) for parts in zip(*(vars(each).values() for each in views), strict=True))
        )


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
    def __init__(self, picture: Array, frame: Frame, wanted: Array, attend: Attend) -> None:
        """Only the tiles with `wanted` cells will be viewed."""
        self.frame, self.wanted, self.missing = frame, wanted, np.isnan(picture)
        self.surface, self.depths = surface.fill(picture, wanted, attend), gap_depths(self.missing)
        self.empty_rows = np.asarray(self.missing.all(axis=(0, 2)))[None, :, None]
        self.empty_cols = np.asarray(self.missing.all(axis=1))[:, None]
        # A fill need not overshoot a black or a white that several pixels share.
        ends = (np.nanmin(picture), -np.inf), (np.nanmax(picture), np.inf)
        self.low, self.high = (float(end if np.count_nonzero(picture == end) > 2 else far) for end, far in ends)

    def view(self, tile: Tile, low_rank: LowRank) -> View:
        planes, missing, depths = (each[tile.padded] for each in (self.surface, self.missing, self.depths))
        rounds = min(1 + int(depths.max()) // 2, _MOST_PATCH_ROUNDS)
        patched = patches.refill(planes, missing, rounds) if missing.any() else planes
        seen = (~missing).astype(np.float32)
        weights = seen + np.float32(_FILL_WEIGHT)
        density, around = blurred(weights, _NEAR), blurred(weights, _MIDDLE)
        near, wide = blurred(planes * weights, _NEAR) / density, blurred(planes, _MIDDLE)
        empty = self.empty_rows[:, tile.padded[1]] | self.empty_cols[:, :, tile.padded[2]]
        # A low-rank fit knows nothing of an empty line.
        fitted = np.where(empty, planes, self._window(low_rank, tile))
        fills = np.stack([planes, patched, near, wide, fitted], dtype=np.float32)
        fills[:LOW_RANK] = fills[:LOW_RANK].clip(self.low, self.high)
        partial = missing & ~missing.all(axis=0)
        groups = np.where(empty, np.int8(2), partial.astype(np.int8))
        kinds = DEPTHS * groups + _DEPTH_CLASSES[np.minimum(depths, len(_DEPTH_CLASSES) - 1)]
        detail = np.abs(planes - near) * weights
        sizes = [
            blurred(detail, _NEAR) / density,
            blurred(detail, _MIDDLE) / around,
            blurred(detail, _WIDE) / blurred(weights, _WIDE),
            np.hypot(*np.gradient(planes, axis=(1, 2))),
            blurred(np.abs(planes - wide), _MIDDLE),
            blurred(np.abs(planes - fitted), _NEAR),
        ]
        floor = _MIDDLE_FLOOR * sizes[1] + _WIDE_FLOOR * sizes[2] + _FINEST
        signs = np.stack(
            [*(np.log(np.abs(size) + np.abs(floor)) for size in sizes), density, around, partial], dtype=np.float32
        )
        inner = (slice(None), *tile.inner)
        return View(fills[inner], signs[inner], kinds[tile.inner], np.maximum(depths[tile.inner], 1))

    def _window(self, low_rank: LowRank, tile: Tile) -> Array:
        planes, _, width = self.missing.shape
        first, last, _ = tile.padded[2].indices(width)
        spans = [slice(plane * width + first, plane * width + last) for plane in range(planes)]
        return np.stack([self.frame.standard(low_rank.window(tile.padded[1], span)) for span in spans])

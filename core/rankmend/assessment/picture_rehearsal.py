"""Fill a picture's held-out pixels, and keep what that shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.assessment.picture_spread import SpreadModel, learn_spreads
from rankmend.common.arrays import Array, clearly_smaller, thin_positions
from rankmend.common.interpolation import linear
from rankmend.estimates.low_rank import LowRank
from rankmend.modalities.images.blend import blended, learn_weights
from rankmend.modalities.images.candidates import LOW_RANK, Candidates, View
from rankmend.modalities.images.tiles import Attend, Tile, over_tiles

_MOST_CELLS = 100_000
# Errors in a square of this side are taken to share their luck.
_REGION = 48
# A blend must leave less than this share of the low-rank part's error to be worth storing.
_WORTHWHILE = 0.98
# Errors are also compared under a cap, this multiple of the size that nine in ten stay below: gross ones hide a gain.
_CAP = 5
_MOST_LINES, _FEWEST_PIXELS = 256, 30


@dataclass(frozen=True)
class PictureRehearsal:
    view: View
    # Shape (3, count): the plane, row and column of each held-out cell. Then its value, in standard units.
    cells: Array
    truth: Array

    @classmethod
    def of(
        cls, picture: Array, held: Array, blind: Candidates, low_rank: LowRank, attend: Attend
    ) -> "PictureRehearsal":
        """Neither `blind` nor `low_rank` has seen the `held` cells."""

        def work(tile: Tile) -> tuple[View, Array]:
            corner = [[0], [tile.own[1].start], [tile.own[2].start]]
            return blind.view(tile, low_rank).at(held[tile.own]), np.array(np.nonzero(held[tile.own])) + corner

        views, places = zip(*over_tiles(work, blind.wanted, attend), strict=True)
        cells = np.hstack(places)
        kept = thin_positions(cells.shape[1], _MOST_CELLS)
        return cls(View.joined(list(views)).at(kept), cells[:, kept], picture[tuple(cells[:, kept])])

    @cached_property
    def weights(self) -> Array:
        return learn_weights(self.view, self.truth)

    @cached_property
    def errors(self) -> Array:
        return np.asarray(self.truth - blended(self.view, self.weights))

    @property
    def low_rank_share(self) -> float:
        return float(self.weights[self.view.kinds, LOW_RANK].mean())

    def beats_low_rank(self) -> bool:
        ours, theirs = np.abs(self.errors), np.abs(self.truth - self.view.fills[LOW_RANK])
        capped = [np.minimum(each, _CAP * np.quantile(theirs, 0.9)) for each in (ours, theirs)]
        return clearly_smaller(capped[0], _WORTHWHILE * capped[1]) or clearly_smaller(
            ours**2, (_WORTHWHILE * theirs) ** 2
        )

    def interpolation_share(self, shown: Array) -> float:
        """The blend's mean error over that of linear interpolation along the better axis of the picture `shown`."""
        shares = []
        for planes, lines, steps in (self.cells, self.cells[[0, 2, 1]]):
            chosen = np.isin(lines, np.unique(lines)[:_MOST_LINES]) & (planes == planes[0])
            used, places = np.unique(lines[chosen], return_inverse=True)
            misses = np.abs(linear(shown[planes[0], used].astype(float))[places, steps[chosen]] - self.truth[chosen])
            shares.append(np.abs(self.errors[chosen]).sum() / max(np.nansum(misses), 1e-30))
            shown = shown.transpose(0, 2, 1)
        return float(max(shares))

    def spread_model(self) -> tuple[SpreadModel, Array]:
        _, rows, cols = self.cells // _REGION
        return learn_spreads(self.view, self.errors, rows * (cols.max() + 2) + cols)

    def plane_correlation(self, scores: Array, planes: int) -> Array:
        """Of the `scores` of pixels that were held out whole. Shape (planes, planes)."""
        pixels = np.unique(self.cells[1] * (self.cells[2].max() + 1) + self.cells[2], return_inverse=True)[1]
        table = np.full((planes, pixels.max() + 1), np.nan)
        table[self.cells[0], pixels] = scores.clip(-3, 3)
        table = table[:, ~np.isnan(table).any(axis=0)]
        moments = table @ table.T + 1e-12 * np.eye(planes)
        sizes = np.sqrt(moments.diagonal())
        return np.asarray(moments / np.outer(sizes, sizes) if table.shape[1] >= _FEWEST_PIXELS else np.eye(planes))

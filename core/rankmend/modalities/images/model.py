"""The fitted model of a picture: the stack of inpainting candidates, and the predictive scale."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.modalities.images.candidates import LOW_RANK, Candidates, LowRankTile
from rankmend.modalities.images.tiles import Attend, Tile, over_tiles
from rankmend.validation.calibration import ScaleModel
from rankmend.validation.stacking import Stack

# The low-rank part has a say at measured pixels from this weight on.
_DENOISING_WEIGHT = 0.25


@dataclass(frozen=True)
class Imputed:
    """Each has the picture's shape, and is in its standard units."""

    values: Array
    scales: Array
    strata: Array
    # The steps to the nearest value that was trusted.
    depths: Array


@dataclass(frozen=True)
class PictureModel:
    stack: Stack
    # None in a result of an earlier release.
    scale_model: ScaleModel | None

    @property
    def low_rank_weight(self) -> float:
        """Next to a value."""
        return float(self.stack.weights[0, 0, LOW_RANK])

    def condition(self, picture: Array, suspects: Array, low_rank: LowRankTile, attend: Attend) -> Imputed:
        """Fill the gaps and the `suspects`. Any other pixel stays as it is, unless the low-rank part can clean it."""
        candidates = Candidates(np.where(suspects, np.nan, picture), np.isnan(picture) | suspects, attend)
        values, scales, strata = (np.ones(picture.shape, each) for each in (np.float32, np.float32, np.int8))
        cleaning = self.low_rank_weight * (self.low_rank_weight > _DENOISING_WEIGHT)

        def work(tile: Tile) -> None:
            (fills, context), measured = candidates.predict(tile, low_rank), picture[tile.own]
            kept = measured + cleaning * (fills[LOW_RANK] - measured)
            values[tile.own] = np.where(
                candidates.missing[tile.own], self.stack.combine(fills.__getitem__, context), kept
            )
            scales[tile.own], strata[tile.own] = (
                self.scale_model.scales(context) if self.scale_model else 1,
                context.strata,
            )

        over_tiles(work, np.broadcast_to(True, values.shape), attend)
        return Imputed(values, scales, strata, candidates.depths)

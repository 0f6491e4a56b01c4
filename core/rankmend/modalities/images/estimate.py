"""The estimate of a picture: a low-rank part, and neighbouring pixels as its local part."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from rankmend.common.arrays import Array
from rankmend.common.keys import Arrays, Header, keyed, restored, stored
from rankmend.data.problems.blocks import ROWS
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.part import Part
from rankmend.estimates.tabulated import Tables, Tabulated
from rankmend.modalities.images import impulses
from rankmend.modalities.images.candidates import DESIGN
from rankmend.modalities.images.fields import correlated_normals
from rankmend.modalities.images.frame import Frame
from rankmend.modalities.images.model import PictureModel
from rankmend.validation.calibration import ScaleModel
from rankmend.validation.stacking import Stack

# New rows are filled below this many of the old ones.
_CONTEXT_ROWS = 16
# They continue the picture if the step to them is at most this many times the usual one between its last rows.
_MOST_STEP = 3.0
_HEADER, _FRAME = keyed("", "axis", "fills_steps", "seed"), keyed("", "planes", "centre", "unit")
_ARRAYS = keyed("picture.", "units", "values", "scores", "depths", "plane_correlation", spreads="scales")
# The release 91ed2bb keeps only the low-rank fit's weight next to a value.
_LOW_RANK_WEIGHT, _WEIGHTS = "low_rank_weight", "model.weights"


@dataclass(frozen=True)
class PicturePart(Tables, Part):
    """The tables' steps run along the longer side, so that as factors the local part adds the fewer columns."""

    kind = "picture"

    frame: Frame
    # Shape (planes, height, width): the steps to the nearest value that the fit trusted.
    depths: Array
    # Shape (planes, planes): the correlation of the errors within a pixel.
    plane_correlation: Array
    model: PictureModel
    seed: int

    def added_to(self, low_rank: LowRank) -> "Picture":
        return Picture(low_rank, self)

    def store(self) -> tuple[Header, Arrays]:
        model = self.model
        header = stored(_HEADER, self) | stored(_FRAME, self.frame) | {_LOW_RANK_WEIGHT: model.low_rank_weight}
        more = {_WEIGHTS: model.stack.weights} | (model.scale_model.store() if model.scale_model else {})
        return header, stored(_ARRAYS, self) | more

    @classmethod
    def restore(cls, header: Header, arrays: Arrays) -> "PicturePart":
        share = header[_LOW_RANK_WEIGHT] * (header[_LOW_RANK_WEIGHT] >= 0.5)
        weights = arrays.get(_WEIGHTS, np.tile([1 - share, 0, 0, 0, share], (len(DESIGN.distances), 1, 1)))
        model, frame = PictureModel(Stack(weights), ScaleModel.restore(arrays)), Frame(**restored(_FRAME, header))
        return cls(**restored(_HEADER, header), **restored(_ARRAYS, arrays), frame=frame, model=model)


@dataclass(frozen=True)
class Picture(Tabulated):
    is_uniform = True

    local: PicturePart

    @cached_property
    def filled(self) -> tuple[Array, Array]:
        rows, cols = self.low_rank.known
        return np.ones_like(rows), np.ones_like(cols)

    def fold_in(self, rows: Array) -> Array:
        """New rows are a strip of picture, in order. If it continues the old one, it borrows from that too."""
        frame, gaps = self.local.frame, np.isnan(rows)
        if gaps.all():
            return rows.copy()
        old, new = frame.standard(self.window(slice(-_CONTEXT_ROWS, None), slice(None))), frame.standard(rows)
        first = int(np.argmin(gaps.all(axis=1)))
        step, usual = np.nanmean(np.abs(new[first] - old[-1])), np.abs(np.diff(old, axis=0)).mean()
        context = old if step <= _MOST_STEP * usual * np.sqrt(first + 1) else old[:0]
        strip = np.ascontiguousarray(frame.split(np.vstack([context, new])))
        suspects = impulses.find(strip, lambda: None)[0] & self.low_rank.loss.robust
        plain = frame.split(np.vstack([context, frame.standard(self.low_rank.fold_in_rows(rows))]))
        values = self.local.model.condition(strip, suspects, lambda tile, _: plain[tile.padded], lambda: None).values
        filled, kept = (frame.joined(each)[len(context) :] for each in (values, values == strip))
        return np.where(kept, rows, filled.astype(float) * frame.unit + frame.centre)

    def draw(self, number: int) -> Callable[[Array, Array], Array]:
        """The estimate plus errors like the out-of-fold ones, correlated over as far as a gap is deep."""
        local = self.local
        generator = np.random.default_rng([local.seed, number])
        normals = local.frame.joined(correlated_normals(local.depths, local.plane_correlation, generator))
        normals = normals.T if local.axis == ROWS else normals
        ranks = scipy.special.ndtri((np.arange(len(local.scores)) + 0.5) / len(local.scores))

        def at(rows: Array, cols: Array) -> Array:
            (covered, cells), values = self._cells(rows, cols), self.at(rows, cols)
            scores = np.interp(normals[cells], ranks, local.scores)
            values[covered] += scores * local.scales[cells] * local.frame.unit
            return values

        return at

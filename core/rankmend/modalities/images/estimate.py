"""The estimate of a picture: a low-rank part, and neighbouring pixels as its local part."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.special

from rankmend.common.arrays import Array
from rankmend.data.problems.blocks import ROWS
from rankmend.estimates.local import Tables
from rankmend.estimates.low_rank import LowRank
from rankmend.estimates.tabulated import Tabulated
from rankmend.modalities.images import specks, surface
from rankmend.modalities.images.fields import correlated_normals
from rankmend.modalities.images.frame import Frame

# New rows are filled below this many of the old ones.
_CONTEXT_ROWS = 16
# They continue the picture if the step to them is at most this many times the usual one between its last rows.
_MOST_STEP = 3.0
# The low-rank part has a say in new rows only from this weight on.
_LEADING = 0.5


@dataclass(frozen=True)
class PicturePart(Tables):
    """The tables' steps run along the longer side, so that as factors the local part adds the fewer columns."""

    frame: Frame
    # Shape (planes, height, width): the steps to the nearest value that the fit trusted.
    depths: Array
    # Shape (planes, planes): the correlation of the errors within a pixel.
    plane_correlation: Array
    # The low-rank part's weight next to a value.
    low_rank_weight: float
    seed: int

    def added_to(self, low_rank: LowRank) -> "Picture":
        return Picture(low_rank, self)


@dataclass(frozen=True)
class Picture(Tabulated):
    local: PicturePart

    @cached_property
    def filled(self) -> tuple[Array, Array]:
        rows, cols = self.low_rank.known
        return np.ones_like(rows), np.ones_like(cols)

    def fold_in(self, rows: Array) -> Array:
        """New rows are a strip of picture, in order. If it continues the old one, it borrows from that too."""
        frame, weight, gaps = self.local.frame, self.local.low_rank_weight, np.isnan(rows)
        if gaps.all():
            return rows.copy()
        old, new = frame.standard(self.window(slice(-_CONTEXT_ROWS, None), slice(None))), frame.standard(rows)
        first = int(np.argmin(gaps.all(axis=1)))
        step, usual = np.nanmean(np.abs(new[first] - old[-1])), np.abs(np.diff(old, axis=0)).mean()
        context = old if step <= _MOST_STEP * usual * np.sqrt(first + 1) else old[:0]
        strip = np.ascontiguousarray(frame.split(np.vstack([context, new])))
        if self.low_rank.loss.robust:
            strip[specks.find(strip, lambda: None)[0]] = np.nan
        lost = np.isnan(strip)
        filled = frame.joined(surface.fill(strip, lost, lambda: None))[len(context) :].astype(float)
        own = np.where(frame.joined(lost)[len(context) :], filled * frame.unit + frame.centre, rows)
        if weight < _LEADING:
            return own
        plain = self.low_rank.fold_in(rows)
        return np.where(np.isnan(plain), own, weight * plain + (1 - weight) * own)

    def draw(self, number: int) -> Callable[[Array, Array], Array]:
        """The estimate plus errors with the held-out ones' law, which are alike over as far as a gap is deep."""
        local = self.local
        generator = np.random.default_rng([local.seed, number])
        normals = local.frame.joined(correlated_normals(local.depths, local.plane_correlation, generator))
        normals = normals.T if local.axis == ROWS else normals
        ranks = scipy.special.ndtri((np.arange(len(local.scores)) + 0.5) / len(local.scores))

        def at(rows: Array, cols: Array) -> Array:
            (covered, cells), values = self._cells(rows, cols), self.at(rows, cols)
            scores = np.interp(normals[cells], ranks, local.scores)
            values[covered] += scores * local.spreads[cells] * local.frame.unit
            return values

        return at

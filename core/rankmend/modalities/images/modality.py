"""Pictures: impulse noise is set aside, and the inpainting candidates are validated on copies of the gaps."""

from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, median, thin, thin_positions
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.faults.outliers import Outliers, outlier_threshold
from rankmend.lowrank.fitting import LowRankFit
from rankmend.lowrank.rank_probe import promising_rank
from rankmend.modalities.base import MOSTLY, Imputation, Modality
from rankmend.modalities.images import impulses
from rankmend.modalities.images.candidates import DESIGN, Candidates, low_rank_tiles
from rankmend.modalities.images.estimate import PicturePart
from rankmend.modalities.images.folds import imitate_gaps
from rankmend.modalities.images.layout import Layout, count_planes
from rankmend.modalities.images.model import Imputed, PictureModel
from rankmend.modalities.images.tiles import Tile, over_tiles
from rankmend.validation.calibration import conformal_scores
from rankmend.validation.ensemble import Ensemble
from rankmend.validation.folds import FEWEST_HELD
from rankmend.validation.scoring import Difficulty
from rankmend.validation.table import Context, OutOfFold

# Enough components for stripes and checks.
_FIRST_RANK = 6
_MOST_CELLS = 100_000
# A value this near the estimate, in scales, is as good as its replacement.
_LEAST_SCORE = 1.0
# float32 holds the values unless they lie this many units from zero.
_FAR_FROM_ZERO = 64


class Image(Modality):
    kind, noun, part, iterations = "picture", "a picture", PicturePart, 10

    def applies(self) -> bool:
        return self.planes > 0

    @cached_property
    def planes(self) -> int:
        data = self.data
        return count_planes(data.completion, data.planes) if data.completion and data.ordered and not data.period else 0

    def is_certain(self) -> bool:
        """A time series has names for its columns, and a picture seldom does."""
        return bool(self.data.planes) or self.data.problem.col_labels is None

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"planes": self.planes}

    @cached_property
    def layout(self) -> Layout:
        assert self.data.completion
        return Layout.of(self.data.completion, self.planes)

    @cached_property
    def picture(self) -> Array:
        return (
            np.where(self.layout.mask(self.hidden), np.nan, self.layout.picture)
            if len(self.hidden)
            else self.layout.picture
        )

    @cached_property
    def _impulses(self) -> tuple[Array, impulses.Impulses]:
        suspects, found = impulses.find(self.picture, self._attend)
        return suspects & self.robust, found

    def _attend(self) -> None:
        self.plan.monitor.attend()

    @cached_property
    def _fold(self) -> tuple[Array, Array]:
        """The pixels to hold out, and the area in which they count."""
        missing = np.isnan(self.layout.picture)
        return imitate_gaps(missing, ~missing & ~self._impulses[0], np.random.default_rng([self.plan.seed, 0]))

    def fold(self) -> Array:
        return self.layout.positions(self._fold[0])

    def supersedes_low_rank(self, ensemble: Ensemble) -> bool:
        return ensemble.shares()["low_rank"] < MOSTLY

    def first_rank(self) -> int:
        return _FIRST_RANK

    def validate(self, low_rank: LowRankFit) -> OutOfFold | None:
        hidden, fitted = self.layout.mask(low_rank.fold), low_rank_tiles(low_rank.blind, self.layout.frame)
        if np.count_nonzero(held := hidden & self._fold[1] & ~np.isnan(self.picture)) < FEWEST_HELD:
            return None
        if not hasattr(self, "blind"):
            self.blind = Candidates(np.where(hidden | self._impulses[0], np.nan, self.picture), held, self._attend)

        def work(tile: Tile) -> tuple[Array, Context, Array]:
            (fills, context), cells = self.blind.predict(tile, fitted), held[tile.own]
            corner = [[0], [tile.own[1].start], [tile.own[2].start]]
            return fills[:, cells], context.at(cells), np.array(np.nonzero(cells)) + corner

        fills, contexts, places = zip(*over_tiles(work, held, self._attend), strict=True)
        kept, context = thin_positions(int(held.sum()), _MOST_CELLS), Context.joined(contexts)
        self.cells = planes, rows, cols = tuple(np.hstack(places)[:, kept])
        # Errors are alike over about a gap's depth, and across the planes.
        sides = 2 ** np.ceil(np.log2(context.depths[kept], dtype=float)).astype(np.intp)
        clusters = (rows // sides * self.picture.shape[2] + cols // sides) * 512 + sides
        positions = self.layout.positions_at(planes, rows, cols)
        truth, predictions = self.picture[self.cells].astype(float), np.hstack(fills)[:, kept]
        return OutOfFold(DESIGN, positions, truth, predictions, context.at(kept), clusters, np.ones(len(kept)))

    def errors(self, ensemble: Ensemble) -> Array:
        return np.asarray(np.abs(ensemble.errors) * self.layout.frame.unit)

    def wins_ties(self) -> bool:
        """Only it can fill an empty line."""
        return not all(lines.all() for lines in self.data.problem.known)

    def promised_rank(self, ensemble: Ensemble) -> int:
        frame, (planes, rows, cols) = self.layout.frame, self.cells
        matrix, missing = frame.joined(self.blind.surface), frame.joined(self.blind.missing)
        cells = rows, planes * self.picture.shape[2] + cols
        return promising_rank(matrix, missing, cells, ensemble.table.truth, ensemble.errors)

    def impute(self, ensemble: Ensemble, low_rank: LowRankFit) -> Imputation:
        frame, model, table = self.layout.frame, PictureModel(ensemble.stack, ensemble.scale_model), ensemble.table
        fitted = low_rank_tiles(low_rank.estimate, frame)
        imputed = model.condition(self.picture, self._impulses[0], fitted, self._attend)
        outliers, strata = self._confirm_impulses(imputed), frame.joined(imputed.strata)
        values = imputed.values if abs(frame.centre) < _FAR_FROM_ZERO * frame.unit else imputed.values.astype(float)
        values, scales = frame.joined(values + frame.centre / frame.unit), frame.joined(imputed.scales)
        axis = ROWS if values.shape[ROWS] > values.shape[COLS] else COLS
        tables = (np.ascontiguousarray(each.T) if axis == ROWS else each for each in (values, scales))
        part = PicturePart(
            axis, True, np.full((values.shape[1 - axis], 1), frame.unit), next(tables), next(tables),
            conformal_scores(ensemble.errors, ensemble.scales), frame, imputed.depths,
            self._plane_correlation(ensemble.errors / ensemble.scales), model, self.plan.seed,
        )  # fmt: skip

        def difficulty(strata: Array, scales: Array) -> Difficulty:
            return Difficulty(strata, 0 * strata, scales * np.float64(frame.unit))

        sample = imputed.strata.ravel()[thin(np.flatnonzero(np.isnan(self.picture)))]
        return Imputation(
            low_rank.estimate,
            part,
            outliers,
            ensemble.scale_model.warn_of_depth(int(imputed.depths.max()), "pixels"),
            {"weights": ensemble.shares(sample, 0 * sample)},
            difficulty(table.context.strata, ensemble.scales),
            lambda rows, cols: difficulty(strata[rows, cols], scales[rows, cols]),
        )

    def _confirm_impulses(self, imputed: Imputed) -> Outliers:
        """The suspects that are likelier impulses than errors of the estimate. The others get their values back."""
        (suspects, found), frame, problem = self._impulses, self.layout.frame, self.layout.problem
        cells, threshold = np.nonzero(suspects), outlier_threshold(problem.count)
        measured, fills, scales = self.picture[cells], imputed.values[cells].astype(float), imputed.scales[cells]
        scores = np.abs(measured - fills) / scales
        bad = (scores > threshold) | (found.are_likelier(measured, scores, scales) & (scores > _LEAST_SCORE))
        imputed.values[cells] = np.where(bad, fills, measured)
        threshold = threshold if (scores[bad] > threshold).all() else _LEAST_SCORE
        positions, scale = self.layout.positions_at(*cells)[bad], median(thin(imputed.scales.ravel())) * frame.unit
        return Outliers.at(problem, positions, fills[bad] * frame.unit + frame.centre, scores[bad], threshold, scale)

    def _plane_correlation(self, scores: Array) -> Array:
        """Of the `scores` of pixels that were held out whole. Shape (planes, planes)."""
        (planes, rows, cols), count = self.cells, self.planes
        pixels = np.unique(rows * self.picture.shape[2] + cols, return_inverse=True)[1]
        table = np.full((count, pixels.max() + 1), np.nan)
        table[planes, pixels] = scores.clip(-3, 3)
        table = table[:, ~np.isnan(table).any(axis=0)]
        moments = table @ table.T + 1e-12 * np.eye(count)
        sizes = np.sqrt(moments.diagonal())
        return np.asarray(moments / np.outer(sizes, sizes) if table.shape[1] >= FEWEST_HELD else np.eye(count))

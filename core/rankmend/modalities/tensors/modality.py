"""Cubes: the candidates are validated on copies of the gaps, and values that none of them explains are outliers."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from rankmend.common.arrays import Array, groups_of, median, robust_scale, thin
from rankmend.common.notices import Notice
from rankmend.data.cube import Cube
from rankmend.data.problems.blocks import COLS, ROWS
from rankmend.faults.outliers import Outliers
from rankmend.lowrank.fit import Fit
from rankmend.lowrank.fitting import LowRankFit
from rankmend.modalities.base import Imputation, Modality
from rankmend.modalities.tensors.candidates import Candidates
from rankmend.modalities.tensors.context import context_of, design_of
from rankmend.modalities.tensors.estimate import CubePart
from rankmend.modalities.tensors.fibres import FibreMixture
from rankmend.modalities.tensors.gaps import Fold, empty_places
from rankmend.validation.calibration import conformal_scores
from rankmend.validation.ensemble import Ensemble
from rankmend.validation.folds import FEWEST_HELD
from rankmend.validation.scoring import Difficulty
from rankmend.validation.table import OutOfFold

# float32 holds the values unless they lie this many units from zero.
_FAR_FROM_ZERO = 64
# Where gross errors are so common that they widen the calibrated scales, outliers are judged by this many robust ones.
_WIDEST = 1.5
_ONLY_EMPTY = Notice(
    "only_empty_places",
    "Every gap lies in a place with no value along the first axis, and was left empty, as land would be. To fill them, "
    'set options.empty_places to "fill", or name the axis of time in input.first_axis.',
)


class Cubes(Modality):
    kind, noun, part, iterations = "cube", "a cube", CubePart, 1

    # What the validation chose: the Tucker model's bases, the threshold for suspects, and the mixture.
    bases: list[str] | None = None
    threshold: float | None = None
    mixture: FibreMixture | None = None

    def applies(self) -> bool:
        return self.data.cube is not None

    def is_certain(self) -> bool:
        return True

    def is_required(self) -> bool:
        return self.plan.cube is not None

    def obstacle(self) -> str | None:
        return None if self.plan.cube else "The spec gives a `ridge` or `offsets`."

    @property
    def cube(self) -> Cube:
        assert self.plan.cube
        return self.plan.cube

    @cached_property
    def empty(self) -> Array:
        """The places that stay empty, shape (1, *rest)."""
        choice = self.plan.options.empty_places
        return empty_places(self.cube.seen, choice == "keep" or bool(self.cube.layout.get("timed"))) & (
            choice != "fill"
        )

    @cached_property
    def _fold(self) -> Fold:
        seen = self.cube.seen
        return Fold.like(~seen & ~self.empty, seen, np.random.default_rng([self.plan.seed, 0]))

    def fold(self) -> Array:
        return np.flatnonzero(self.cube.at_values(self._fold.held))

    @property
    def has_rivals(self) -> bool:
        """Whether the spec allows candidates beside the CP decomposition."""
        return getattr(self.plan.options, "local", False) and self.plan.rank is None

    @property
    def time_share(self) -> float:
        return super().time_share * self.has_rivals

    def supersedes_low_rank(self, ensemble: Ensemble) -> bool:
        return True

    def _candidates(self, fit: Fit, hidden: Array) -> Candidates:
        assert fit.decomposition
        given = self.cube.standard.copy()
        given.ravel()[self.cube.cells[hidden]] = np.nan
        found = Candidates(self.cube, given, fit.decomposition, self.robust, self.plan.seed, self.plan.monitor.attend)
        found.threshold = self.threshold or found.threshold
        return found

    def validate(self, low_rank: LowRankFit) -> OutOfFold | None:
        cube, fold, options = self.cube, low_rank.fold, self.plan.options
        if len(fold) < 2:
            return None
        blind = self._candidates(low_rank.blind_fit, np.union1d(fold, self.hidden))
        cells, fills, held = cube.cells[fold], [blind.cp], cube.scattered(True, fold, False)
        if self.has_rivals and len(fold) >= FEWEST_HELD and low_rank.attend():
            self.bases = blind.choose_bases(options.ordered, held)
            self.threshold = blind.choose_threshold(self.bases, held)
            fills.append(blind.krige(self.bases))
            fills.append(blind.interpolated(fills[1]) if options.ordered else np.nan * fills[1])
            self.mixture = blind.choose_mixture(fills[1], held)
            fills += [self.mixture.completed(blind.shown, fills[1], held)] if self.mixture else []
        design = design_of(cube)
        predictions = np.full((len(design.candidates), len(cells)), np.nan)
        predictions[: len(fills)] = [each.ravel()[cells] for each in fills]
        context = context_of(cube, ~np.isnan(blind.shown), blind.scales, fills[:2], cells)
        context = replace(context, features=context.features.astype(float))
        truth, clusters = cube.standard.ravel()[cells].astype(float), self._fold.clusters(cells)
        return OutOfFold(design, fold, truth, predictions, context, clusters, np.ones(len(fold)))

    def errors(self, ensemble: Ensemble) -> Array:
        return np.asarray(np.abs(ensemble.errors) * self.cube.units.ravel()[ensemble.table.context.variables])

    def units(self, positions: Array) -> Array:
        return self.cube.at_values(self.cube.units)[positions]

    def impute(self, ensemble: Ensemble, low_rank: LowRankFit) -> Imputation:
        cube, final = self.cube, self._candidates(low_rank.fit, self.hidden)
        fills = [final.cp, *([final.krige(self.bases)] if self.bases else [])]
        gaps = np.isnan(shown := final.shown)
        context = context_of(cube, ~gaps, final.scales, fills, slice(None))
        if final.tucker:
            fills[1] = np.where(gaps, fills[1], final.tucker.denoised(fills[1]))
            fills.append(np.where(gaps, final.interpolated(fills[1]), fills[1]))
        if self.mixture:
            mixture = self.mixture.improved(shown) if low_rank.attend() else self.mixture
            fills.append(np.where(gaps, mixture.completed(shown, fills[1], gaps), fills[1]))
        values = ensemble.stack.combine(lambda index: fills[index].ravel(), context)
        scales = ensemble.scale_model.scales(context)
        outliers = self._confirm(final, values, scales, ensemble)
        shares = context.strata[sample := thin(np.flatnonzero(~cube.seen & ~self.empty))], context.variables[sample]
        choices: dict[str, Any] = {"weights": ensemble.shares(*shares), "bases": self.bases}
        choices |= {"empty_places": int(self.empty.sum())}
        if cube.variable_axis is not None:
            choices["variables"] = self._errors_by_variable(ensemble)
        if self.mixture:
            choices["mixture"] = {"axes": list(self.mixture.axes), "components": len(self.mixture.mixture.weights)}
        strata, variables, units = context.strata, context.variables, cube.units.ravel()

        def difficulty(rows: Array, cols: Array) -> Difficulty:
            cells = rows * cube.problem.shape[1] + cols
            return Difficulty(strata[cells], variables[cells], scales[cells] * units[variables[cells]])

        is_guess = not cube.layout["timed"] and self.plan.options.empty_places == "auto"
        held, notices = ensemble.table.context, [_ONLY_EMPTY] * bool(is_guess and self.empty.any() and not len(sample))
        return Imputation(
            low_rank.estimate,
            self._part(final, values, scales, np.where(gaps, strata.reshape(cube.shape), -1), ensemble),
            outliers,
            ensemble.scale_model.warn_of_depth(int(context.depths[sample].max(initial=0)), "cells") + notices,
            choices,
            Difficulty(held.strata, held.variables, ensemble.scales * units[held.variables]),
            difficulty,
        )

    def _errors_by_variable(self, ensemble: Ensemble) -> list[dict[str, Any]]:
        """Their units differ, so the error over all of them says little."""
        cube, errors = self.cube, self.errors(ensemble)
        names = cube.layout.get("variables") or [
            f"slice {each} of {cube.layout['axes'][cube.variable_axis]}" for each in range(cube.units.size)
        ]
        return [
            {"name": names[each], "mae": float(errors[own].mean())}
            for each, own in groups_of(ensemble.table.context.variables)
        ]

    def _confirm(self, final: Candidates, values: Array, scales: Array, ensemble: Ensemble) -> Outliers:
        """The suspects that lie far from the stack. The others get their own `values` back."""
        cube, positions = self.cube, np.flatnonzero(self.cube.at_values(final.suspects))
        cells, width = cube.cells[positions], min(_WIDEST * robust_scale(ensemble.errors / ensemble.scales), 1) or 1
        measured, resolution = cube.standard.ravel()[cells], cube.at_values(cube.resolution)[positions]
        scores = np.abs(measured - values[cells]) / np.maximum(scales[cells] * width, resolution / 2 + 1e-6)
        bad = scores > final.threshold
        fitted = (values.reshape(cube.shape) * cube.units + cube.centres).ravel()[cells[bad]]
        values[cells[~bad]] = measured[~bad]
        noise = median(thin(scales[cube.cells] * cube.at_values(cube.units))) * width
        return Outliers.at(cube.problem, positions[bad], fitted, scores[bad], final.threshold, noise)

    def _part(self, final: Candidates, values: Array, scales: Array, strata: Array, ensemble: Ensemble) -> CubePart:
        cube, places = self.cube, ~self.empty.ravel()
        # A power of two, so that dividing by it rounds nothing.
        unit, axis = 2.0 ** np.round(np.log2(median(cube.units.ravel()))), ROWS if len(strata) > len(places) else COLS
        precision = np.float32 if (np.abs(cube.centres) < _FAR_FROM_ZERO * cube.units).all() else float

        def table(standard: Array, centres: Array | float, dtype: Any) -> Array:
            matrix = (standard.reshape(cube.shape) * (cube.units / unit) + centres / unit).reshape(len(strata), -1)
            return np.ascontiguousarray(matrix.T[places] if axis == ROWS else matrix, dtype)

        values, scales = table(values, cube.centres, precision), table(scales, 0.0, np.float32)
        scores = (
            conformal_scores(ensemble.errors, ensemble.scales) if len(ensemble.table) >= FEWEST_HELD else np.zeros(0)
        )
        tables = axis, True, np.full((len(values), 1), unit), values, scales, scores
        return CubePart(*tables, places, strata.astype(np.int8), final.decomposition, final.tucker, self.plan.seed)

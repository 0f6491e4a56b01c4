"""A cube's candidates, in its standard units: the CP decomposition, the Tucker model, interpolation and a mixture."""

import numpy as np

from rankmend.common import interpolation
from rankmend.common.arrays import Array
from rankmend.data.cube import Cube
from rankmend.estimates.cp import CP
from rankmend.faults.outliers import outlier_threshold
from rankmend.kernels.threads import ranges
from rankmend.lowrank.cp.local_scale import local_scales
from rankmend.modalities.tensors import fibres
from rankmend.modalities.tensors.bases import unordered_kind
from rankmend.modalities.tensors.fibres import FibreMixture
from rankmend.modalities.tensors.tucker import Attend, Tucker
from rankmend.validation.comparison import clearly_smaller

# Steps of conjugate gradients in a trial or a round of EM, and in the last solve.
_ROUGH_STEPS, _FINAL_STEPS = 12, 30
# The factor by which the threshold for outliers may be raised, and the standard errors by which a change must pay.
_LENIENT, _SIGMAS = 3.0, 0.5
# One component may spoil the best fill by this share, when the two are averaged, and several may still improve it.
_SPOILING = 0.03
_PIECE_CELLS = 50_000


class Candidates:
    """Arrays have the cube's shape. `given` holds the values that may be used, and NaN elsewhere."""

    def __init__(self, cube: Cube, given: Array, decomposition: CP, is_robust: bool, seed: int, attend: Attend) -> None:
        self.cube, self.given, self.decomposition, self.is_robust = cube, given, decomposition, is_robust
        self.generator, self.attend = np.random.default_rng([seed, 2]), attend
        self.cp = ((decomposition.dense() - cube.centres) / cube.units).astype(np.float32)
        self.scales = local_scales(given - self.cp, self.cp, cube.resolution)[0]
        self.scores, self.threshold = np.abs(given - self.cp) / self.scales, outlier_threshold(cube.problem.count)
        self.tucker: Tucker | None = None

    @property
    def suspects(self) -> Array:
        return np.asarray(self.scores > self.threshold)

    @property
    def shown(self) -> Array:
        return np.where(self.suspects & self.is_robust, np.nan, self.given)

    def choose_bases(self, is_ordered: bool, held: Array) -> list[str]:
        """For each axis cosines, or a basis that needs no order: the better for all of them, then for each in turn."""
        ndim = self.given.ndim
        choices = [[unordered_kind(self.cube.shape, axis) for axis in range(ndim)], ["cosine"] * ndim]
        if not is_ordered:
            return choices[0]
        errors = [self._trial(each, held) for each in choices]
        best = int(errors[1].mean() < errors[0].mean())
        kinds, least = choices[best], errors[best]
        for axis, kind in enumerate(choices[1 - best]):
            trial = [*kinds[:axis], kind, *kinds[axis + 1 :]]
            if clearly_smaller(found := self._trial(trial, held), least, _SIGMAS):
                kinds, least = trial, found
        return kinds

    def choose_threshold(self, kinds: list[str], held: Array) -> float:
        """Where extreme values help to fill the `held` cells they are signal, and only still wilder ones are errors."""
        strict, errors = self.threshold, self._trial(kinds, held)
        self.threshold *= _LENIENT
        if not clearly_smaller(self._trial(kinds, held) ** 2, errors**2, _SIGMAS):
            self.threshold = strict
        return self.threshold

    def _trial(self, kinds: list[str], held: Array) -> Array:
        start, error, gaps = self._start()
        return self._errors(Tucker.fit(kinds, start, error).conditioned(start, gaps, _ROUGH_STEPS, self.attend), held)

    def _errors(self, whole: Array, held: Array) -> Array:
        return np.asarray(np.abs(whole[held] - self.cube.standard[held]), float)

    def _start(self) -> tuple[Array, Array, Array]:
        """The cube as the CP decomposition fills it, a stand-in for that fill's error, and the gaps."""
        gaps = np.isnan(shown := self.shown)
        residuals = np.where(gaps, 0, shown - self.cp)
        return self.cp + residuals, residuals * np.float32(np.sqrt(gaps.sum() / max((~gaps).sum(), 1))), gaps

    def krige(self, kinds: list[str]) -> Array:
        """The Tucker model's fill, after two rounds of EM. Values that stand out from it join the suspects."""
        whole, error, gaps = self._start()
        tucker = Tucker.fit(kinds, whole, error)
        whole = tucker.conditioned(whole, gaps, _ROUGH_STEPS, self.attend)
        scores = np.where(gaps, np.nan, tucker.left_out(whole))
        scales = local_scales(scores, whole, self.cube.resolution * np.sqrt(tucker.cell_precisions))[0]
        self.scores = np.fmax(self.scores, np.abs(scores) / scales)
        gaps = np.isnan(self.shown)
        for steps in (_ROUGH_STEPS // 2, _ROUGH_STEPS):
            whole = tucker.conditioned(whole, gaps, steps, self.attend)
            tucker = Tucker.fit(kinds, whole, tucker.drawn_error(gaps, self.generator, _ROUGH_STEPS, self.attend))
        self.tucker = tucker
        return tucker.conditioned(whole, gaps, _FINAL_STEPS, self.attend)

    def interpolated(self, rest: Array) -> Array:
        """Linearly, along the first axis. A place with no values is as in `rest`."""
        places, whole = (shown := self.shown).reshape(len(shown), -1).T, rest.copy()
        for first, last in ranges(len(places), _PIECE_CELLS // len(shown) + 1):
            known = first + np.flatnonzero(~np.isnan(places[first:last]).all(axis=1))
            whole.reshape(len(shown), -1)[:, known] = interpolation.linear(places[known]).T
        return whole

    def choose_mixture(self, best: Array, held: Array) -> FibreMixture | None:
        """One component is tried on each unfolding. The best of them gets more, unless it spoils the `best` fill."""
        shown = self.shown
        seen, chosen, least = ~np.isnan(shown), None, (1 + _SPOILING) * self._errors(best, held).mean()
        for axes in fibres.unfoldings(seen):
            fill = FibreMixture.start(best, seen, axes, None).completed(shown, best, held) if self.attend() else best
            if (error := self._errors((best + fill) / 2, held).mean()) < least and self.attend():
                chosen, least = axes, error
        return None if chosen is None else FibreMixture.start(best, seen, chosen, self.generator).improved(shown)

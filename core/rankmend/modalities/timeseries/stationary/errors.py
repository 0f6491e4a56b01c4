"""Draws of the errors in the gaps of a time series, which move together along time and across the series."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common import random_streams
from rankmend.common.arrays import Array
from rankmend.kernels.threads import single_threaded_blas
from rankmend.modalities.timeseries import gaps
from rankmend.modalities.timeseries.stationary.autoregression import GapPrecision
from rankmend.modalities.timeseries.stationary.spectrum import Spectrum

_TOLERANCE, _MOST_STEPS = 0.03, 60
# The autoregressions' deviations are approximate. They are corrected for each stratum by draws of about this many
# cells in all, within these limits on their number.
_TRIAL_CELLS, _FEWEST_TRIALS, _MOST_TRIALS = 300_000, 2, 16
# The cells' worth of belief that they need no correction.
_PRIOR = 10.0
_DRAWS, _TRIALS, _EFFECTS = 3, 4, 10


@dataclass(frozen=True)
class GapErrors:
    spectrum: Spectrum
    # Shape (series, steps).
    missing: Array
    # The intraclass correlation of the held-out errors within their gaps.
    correlation: float

    def normals(self, number: int) -> Array:
        """Shape (series, steps), each standard normal: a conditional draw's errors in the gaps, white elsewhere."""
        errors, white = self._errors(number, _DRAWS)
        effects = random_streams.normals(number, _EFFECTS, self._runs)
        normals, share = errors / self._deviations, self._shared
        white[self.missing] = np.sqrt(1 - share) * normals[self.missing] + np.sqrt(share) * effects
        return white

    @cached_property
    def _runs(self) -> Array:
        """The gap of each missing cell."""
        return np.cumsum(self.missing & np.diff(self.missing, prepend=False))[self.missing.ravel()]

    @cached_property
    def _shared(self) -> float:
        """Real errors keep their sign through a gap longer than the model's. A random effect makes up the rest."""
        deviations = self._deviations[self.missing]
        own = np.mean([intraclass_correlation(each / deviations, self._runs) for each in self._trials])
        return float(np.clip((self.correlation - own) / max(1 - own, 1e-9), 0, 1))

    @cached_property
    def _trials(self) -> list[Array]:
        """The errors of a few draws, in the missing cells."""
        count = int(np.clip(_TRIAL_CELLS // self.missing.size, _FEWEST_TRIALS, _MOST_TRIALS))
        return [self._errors(trial, _TRIALS)[0][self.missing] for trial in range(count)]

    def _errors(self, number: int, stream: int) -> tuple[Array, Array]:
        shape, steps = self._precision.missing.shape, self.missing.shape[1]
        white = random_streams.normals(number, stream, *np.ogrid[: shape[0], : shape[1]]).astype(np.float32)
        with single_threaded_blas():
            errors = self.spectrum.conditional(np.zeros(shape), self._precision, _TOLERANCE, _MOST_STEPS, white.copy())
        return errors[:, :steps], white[:, :steps]

    @cached_property
    def _precision(self) -> GapPrecision:
        beyond = self.spectrum.length - self.missing.shape[1]
        return self.spectrum.gap_precision(np.pad(self.missing, ((0, 0), (0, beyond)), constant_values=True))

    @cached_property
    def _deviations(self) -> Array:
        precisions = self._precision, self.spectrum.gap_precision(self._precision.missing, alone=True)
        with_peers, alone = (each.deviations()[:, : self.missing.shape[1]] + 1e-30 for each in precisions)
        absent = gaps.absent_share(self.missing, self.missing.sum(axis=0, dtype=np.float32), len(self.missing))
        rough = with_peers * (alone / with_peers) ** absent**2
        strata = gaps.strata(gaps.depths(self.missing), absent)
        squares = sum((each / rough[self.missing]) ** 2 for each in self._trials)
        sums, counts = (np.bincount(strata[self.missing], each, gaps.STRATA) for each in (squares, None))
        return np.asarray(rough * np.sqrt((sums + _PRIOR) / (len(self._trials) * counts + _PRIOR))[strata])


def intraclass_correlation(values: Array, groups: Array) -> float:
    """Fisher's pairwise estimate, about 0. Each cell counts for the others in its group, as it does in a sum."""
    groups = np.unique(groups, return_inverse=True)[1]
    sums, squares, counts = (np.bincount(groups, each) for each in (values, values**2, None))
    return float(np.sum(sums**2 - squares) / (squares @ (counts - 1) + 1e-30))

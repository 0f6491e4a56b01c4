"""Films in k-space: frames that borrow from each other, validated on held-out lines of k-space."""

import numpy as np

from rankmend.common.arrays import Array, typical_size
from rankmend.data.problems import Separable
from rankmend.data.problems.maps import Fourier, Identity, as_complex, as_pairs
from rankmend.lowrank.fitting import LowRankFit
from rankmend.modalities.base import Imputation
from rankmend.modalities.operators.base import FEWEST_IN_COLUMN, FINAL_ROUNDS, ThroughOperators
from rankmend.modalities.operators.estimate import Solution
from rankmend.modalities.operators.film import SPIKE, Film, survey
from rankmend.validation.ensemble import Ensemble

# The patterns in time take a dense eigendecomposition.
_MOST_FRAMES = 2000
# The error is stated only if held-out values can stand for this share of the gaps.
_TESTED = 0.7
# Values are clipped at this many typical sizes, so that their squares fit into float32.
_FAR = 1e12


class Films(ThroughOperators):
    kind, noun = "film", "a film"

    def applies(self) -> bool:
        if not isinstance(self.data.problem, Separable):
            return False
        rows, cols = self.problem.maps
        return isinstance(rows, Identity) and isinstance(cols, Fourier) and rows.size <= _MOST_FRAMES

    def start(self, fold: Array) -> None:
        problem, fourier = self.problem, self.problem.maps[1]
        assert isinstance(fourier, Fourier)
        self.unit, self.places = typical_size(problem.values) or 1.0, problem.used[::2] // 2
        shape = problem.shape[0], fourier.height, fourier.width
        spectra, self.weights = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        spectra.ravel()[self.places] = as_complex(np.clip(problem.values / self.unit, -_FAR, _FAR))
        self.weights.ravel()[self.places] = problem.weigh(problem.weigh(np.ones(problem.count)))[::2]
        scores, noise = survey(spectra, self.weights > 0)
        scores *= self.robust
        self.spikes, self.spectra = scores.ravel()[self.places], spectra
        self.weights[scores > 0] = spectra[scores > 0] = 0
        blind = self.weights.copy()
        blind.ravel()[self.places[fold // 2]] = 0
        self.film = Film(spectra, blind, noise)

    def advance(self) -> float:
        return self.film.advance(self.low_rank.attend)

    def fitted(self) -> Array:
        return np.asarray(as_pairs(self.film.predicted().ravel()[self.places]).astype(np.float64) * self.unit)

    def supersedes_low_rank(self, ensemble: Ensemble) -> bool:
        return not len(self.like_gaps)

    def wins_ties(self) -> bool:
        """A low-rank film can fail where nothing is held out: in what is always measured, or hardly ever."""
        return True

    def impute(self, ensemble: Ensemble, low_rank: LowRankFit) -> Imputation:
        film, weights, unit = self.film, self.weights, self.unit
        tested = np.unique(self.places[low_rank.fold // 2])
        tested = tested[weights.ravel()[tested] > 0]
        squares, film.weights = np.abs(film.predicted() - self.spectra).ravel()[tested] ** 2, weights
        self.run(FINAL_ROUNDS, "local")
        energy = _error_energy(squares, tested, weights > 0, float(film.noise))
        scales = as_complex(np.sqrt(energy * as_pairs(film.error_profile()))).reshape(1, -1).astype(complex) * unit
        # float32 has the digits, but not always the range.
        values = film.frames.reshape(len(weights), -1).astype(np.complex64 if 1e-20 < unit < 1e20 else complex) * unit
        size, counts = float(np.mean(np.abs(film.frames) ** 2, dtype=np.float64)), np.count_nonzero(weights, axis=0)
        vouched = np.sum((len(weights) - counts)[counts >= FEWEST_IN_COLUMN]) >= _TESTED * np.sum(len(weights) - counts)
        # Of a spike's two parts, the one that is further off is named.
        off = np.abs(self.problem.values - self.fitted()).reshape(-1, 2)
        named = (self.spikes[:, None] * (np.arange(2) == off.argmax(axis=1)[:, None])).ravel()
        solution, noise = Solution(values, scales, np.zeros(0), True, time_axis=0), float(np.sqrt(film.noise)) * unit
        error = float(np.sqrt(energy / (size or 1))) if vouched else None
        return self.concluded(solution, named, SPIKE, noise, relative_error=error)


def _error_energy(squares: Array, tested: Array, seen: Array, noise: float) -> float:
    """The mean squared error of a pixel, which by Parseval's theorem is that of a value of k-space.

    A held-out value stands for the gaps of its frequency. Those were held out in proportion to their share of gaps
    and to the number of their values, so the weight is 1 over that number.
    """
    counts = seen.sum(axis=0).ravel()
    in_gaps = np.average(squares, weights=1 / counts[tested % len(counts)]) if len(tested) else 2 * noise
    # The held-out values carry noise, which is no error of the film. It is only roughly known, so half stays.
    in_gaps = max(in_gaps - 2 * noise, in_gaps / 2)
    return float((1 - seen.mean()) * in_gaps + seen.mean() * min(2 * noise, in_gaps))

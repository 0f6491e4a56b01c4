"""The local part of a film, with its holdout and its spreads."""

import numpy as np

from rankmend.assessment.operators import FEWEST_IN_COLUMN
from rankmend.common.arrays import Array, typical_size
from rankmend.data.problems import Separable
from rankmend.data.problems.maps import Fourier, Identity, as_complex, as_pairs
from rankmend.modalities.operators.estimate import Solution
from rankmend.modalities.operators.film import SPIKE, Film, survey
from rankmend.modalities.operators.local import BLIND_ROUNDS, FINAL_ROUNDS, Candidate, Local, Rounds

# The patterns in time take a dense eigendecomposition.
_MOST_FRAMES = 2000
# The error is stated only if held-out values can stand for this share of the gaps.
_TESTED = 0.7
# Values are clipped at this many typical sizes, so that their squares fit into float32.
_FAR = 1e12


def is_film(problem: Separable) -> bool:
    rows, cols = problem.maps
    return isinstance(rows, Identity) and isinstance(cols, Fourier) and rows.size <= _MOST_FRAMES


def try_film(problem: Separable, held: Array, rounds: Rounds) -> Candidate:
    fourier, unit = problem.maps[1], typical_size(problem.values) or 1.0
    assert isinstance(fourier, Fourier)
    shape, places = (problem.shape[0], fourier.height, fourier.width), problem.used[::2] // 2
    spectra, weights = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
    spectra.ravel()[places] = as_complex(np.clip(problem.values / unit, -_FAR, _FAR))
    weights.ravel()[places] = problem.weigh(problem.weigh(np.ones(problem.count)))[::2]
    scores, noise = survey(spectra, weights > 0)
    scores *= rounds.robust
    spikes = scores.ravel()[places]
    weights[scores > 0] = spectra[scores > 0] = 0
    blind = weights.copy()
    blind.ravel()[places[held // 2]] = 0
    film = Film(spectra, blind, noise)

    def fitted() -> Array:
        return np.asarray(as_pairs(film.predicted().ravel()[places]).astype(np.float64) * unit)

    def run(most: int, phase: str) -> None:
        rounds.run(lambda: film.advance(rounds.attend), lambda: problem.values - fitted(), most, phase)

    run(BLIND_ROUNDS, "local holdout")
    tested = np.unique(places[held // 2])
    tested = tested[weights.ravel()[tested] > 0]
    squares = np.abs(film.predicted() - spectra).ravel()[tested] ** 2
    predicted = fitted()[held]

    def finish() -> Local:
        film.weights = weights
        run(FINAL_ROUNDS, "local")
        energy = _error_energy(squares, tested, weights > 0, float(film.noise))
        spreads = as_complex(np.sqrt(energy * as_pairs(film.error_profile()))).reshape(1, -1).astype(complex) * unit
        # float32 has the digits, but not always the range.
        kind = np.complex64 if 1e-20 < unit < 1e20 else np.complex128
        values = film.frames.reshape(len(spectra), -1).astype(kind) * unit
        size = float(np.mean(np.abs(film.frames) ** 2, dtype=np.float64))
        counts = np.count_nonzero(weights, axis=0)
        vouched = np.sum((len(weights) - counts)[counts >= FEWEST_IN_COLUMN]) >= _TESTED * np.sum(len(weights) - counts)
        choices = {"kind": "film", "relative_error": float(np.sqrt(energy / (size or 1))) if vouched else None}
        solution, values = Solution(values, spreads, np.zeros(0), True, time_axis=0), fitted()
        # Of a spike's two parts, the one that is further off is named.
        off = np.abs(problem.values - values).reshape(-1, 2)
        named = (spikes[:, None] * (np.arange(2) == off.argmax(axis=1)[:, None])).ravel()
        return Local(solution, values, named, SPIKE, float(np.sqrt(film.noise)) * unit, choices)

    return Candidate(predicted, finish, np.repeat(spikes == 0, 2))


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

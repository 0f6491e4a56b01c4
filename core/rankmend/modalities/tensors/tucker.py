"""A Tucker decomposition with a random core: kriging under a covariance that is diagonal in a basis for each axis.

    x = core ×₁ U₁ ×₂ U₂ …,    core[i, j, …] ~ N(0, spectrum[i, j, …]), each on its own

With principal axes as the U this is a higher-order SVD whose ranks are soft. With cosines it is a stationary Gaussian
process, so that neighbours fill a gap. The noise is the spectrum's floor. Given the values, the gaps' mean minimises
xᵀ Q x for the precision Q, and conjugate gradients find it. Stochastic EM learns the bases and the spectrum, from
draws by perturbation (Papandreou and Yuille, 2010). All arrays are float32.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rankmend.common.arrays import Array, median, thin
from rankmend.common.keys import Arrays
from rankmend.modalities.tensors.bases import Basis, along_all

Attend = Callable[[], object]
# A power is at least this share of the median one, and of the largest, which is all that float32 resolves.
_LEAST_OF_MEDIAN, _LEAST_OF_LARGEST = 1e-3, 1e-14
# Conjugate gradients stop once their residual has fallen to this share.
_SOLVED = 1e-4
# The noise's variance is taken for this quantile of the spectrum.
_NOISE_QUANTILE = 0.1


@dataclass(frozen=True)
class Tucker:
    bases: tuple[Basis, ...]
    # The spectrum's logarithm at the knots; and for each axis a factor, shape (length,), for peaks such as a season's.
    knots: Array
    peaks: tuple[Array, ...]

    @classmethod
    def fit(cls, kinds: Sequence[str], mean: Array, error: Array) -> "Tucker":
        """The M step, from the posterior mean of a whole array and a draw of its error."""
        drawn = mean + error
        bases = tuple(Basis.of(kind, drawn, axis) for axis, kind in enumerate(kinds))
        powers = _analysed(bases, mean) ** 2 + _analysed(bases, error) ** 2
        powers += max(_LEAST_OF_MEDIAN * median(thin(powers.ravel())), _LEAST_OF_LARGEST * powers.max(), 1e-20)
        tents = [basis.tents for basis in bases]
        averages = [(each / each.sum(axis=0)).T for each in tents]
        # Logarithms follow a steep spectrum, and the means of what they leave remove their bias.
        knots = along_all(np.log(powers), averages)
        knots += np.log(along_all(powers / np.exp(along_all(knots, tents)), averages))
        powers /= np.exp(along_all(knots, tents))
        peaks = []
        for axis, length in enumerate(powers.shape):
            means = powers.mean(axis=tuple(each for each in range(powers.ndim) if each != axis), keepdims=True)
            # Each is a mean of so many χ² variables, and is shrunk towards 1 as far as that explains their spread.
            peaks.append(means.ravel() ** max(1 - 2 * length / powers.size / (np.var(np.log(means)) + 1e-9), 0))
            powers /= peaks[-1].reshape(means.shape)
        return cls(bases, knots, tuple(each.astype(np.float32) for each in peaks))

    @cached_property
    def _precisions(self) -> Array:
        """Those of the core."""
        smooth = np.exp(along_all(self.knots, [basis.tents for basis in self.bases]))
        return np.asarray(1 / (smooth * functools.reduce(np.multiply.outer, self.peaks)))

    @cached_property
    def cell_precisions(self) -> Array:
        """The diagonal of Q, which broadcasts against the cube: how well all the other cells would predict each."""
        return functools.reduce(lambda array, basis: basis.variances(array), self.bases, self._precisions)

    def _times_precision(self, array: Array) -> Array:
        return _synthesised(self.bases, self._precisions * _analysed(self.bases, array))

    def conditioned(self, start: Array, gaps: Array, steps: int, attend: Attend) -> Array:
        """`start` holds the values, and a first guess in the `gaps`. It stays as that where the steps cannot reach."""
        return self._solve(start.copy(), -self._times_precision(start), gaps, steps, attend)

    def drawn_error(self, gaps: Array, generator: np.random.Generator, steps: int, attend: Attend) -> Array:
        """A draw of the posterior mean's error, which is 0 outside the `gaps`."""
        core = generator.standard_normal(gaps.shape, np.float32) * np.sqrt(self._precisions)
        return self._solve(np.zeros(gaps.shape, np.float32), _synthesised(self.bases, core), gaps, steps, attend)

    def _solve(self, solution: Array, residual: Array, gaps: Array, steps: int, attend: Attend) -> Array:
        """Conjugate gradients on the gaps, with Jacobi's preconditioner."""
        inverse = gaps / self.cell_precisions
        direction = residual * inverse
        size = first = float(np.vdot(residual, direction))
        for _ in range(steps):
            if size <= _SOLVED**2 * first or not attend():
                break
            bent = self._times_precision(direction)
            if not (curvature := float(np.vdot(direction, bent))) > 0:
                break
            solution += size / curvature * direction
            residual -= size / curvature * bent
            pull = residual * inverse
            size, earlier = float(np.vdot(residual, pull)), size
            direction = pull + size / earlier * direction
        return solution

    def left_out(self, whole: Array) -> Array:
        """Each cell less its prediction from all the others, over that prediction's standard deviation."""
        return np.asarray(self._times_precision(whole) / np.sqrt(self.cell_precisions))

    def denoised(self, whole: Array) -> Array:
        """Wiener's filter."""
        sharpest = np.quantile(thin(self._precisions.ravel()), 1 - _NOISE_QUANTILE)
        return _synthesised(self.bases, np.maximum(1 - self._precisions / sharpest, 0) * _analysed(self.bases, whole))

    def store(self) -> Arrays:
        arrays = {f"tucker.peaks.{axis}": each for axis, each in enumerate(self.peaks)} | {"tucker.knots": self.knots}
        return arrays | {f"tucker.vectors.{each.axis}": each.vectors for each in self.bases if each.vectors is not None}

    @classmethod
    def restore(cls, kinds: Sequence[str], arrays: Arrays) -> "Tucker":
        peaks = tuple(arrays[f"tucker.peaks.{axis}"] for axis in range(len(kinds)))
        bases = (
            Basis(kind, axis, len(peaks[axis]), arrays.get(f"tucker.vectors.{axis}")) for axis, kind in enumerate(kinds)
        )
        return cls(tuple(bases), arrays["tucker.knots"], peaks)


def _analysed(bases: Sequence[Basis], array: Array) -> Array:
    return functools.reduce(lambda array, basis: basis.analyse(array), bases, array)


def _synthesised(bases: Sequence[Basis], core: Array) -> Array:
    return functools.reduce(lambda core, basis: basis.synthesise(core), bases, core)

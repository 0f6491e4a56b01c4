"""The local part of a film seen in k-space: each pattern in time lives in some parts of the picture only.

With U the film's own principal patterns in time, X = U Z. Each coefficient Z[k, pixel] is normal, with a variance P
that is the mean square of its neighbours in the picture. So a still background costs no samples, and the moving
parts get them all. Each round takes U and P from the film so far, and then descends on

    Σ weights · |F(U Z) − y|² + noise · Σ Z² / P.

Z is split along and across the phase of the mean picture, each with variances of its own. Where the phase hardly
moves, the second part dies, and a sample then tells of its mirror image in k-space too.
"""

from collections.abc import Callable

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.data.problems.maps import as_complex, as_pairs
from rankmend.modalities.operators.conjugate_gradient import descend

# The steps of descent in a round, and the reach in pixels of the neighbours that share a variance, and a phase.
_STEPS, _REACH, _PHASE_REACH = 12, 1.0, 2.0
# Every variance gets this many times the noise's added, so that a coefficient can come back.
_LEAST_VARIANCE = 1.5
# The noise is taken for this share of how much the steadiest frequencies change, some of which is signal.
_NOISE_SHARE = 0.75
# The noise is at least this share of the largest value, which float32 can still resolve.
_LEAST_NOISE = 1e-5
# At first a frame borrows its gaps from about this many frames around it, and else from all.
_SHARING, _FALLBACK = 1.5, 1e-3
# A value is a spike past this many deviations, if fewer than that many values around it are near its size.
SPIKE, _ALONE = 8.0, 3


class Film:
    """`spectra` and `weights` have the shape (frames, h, w), and 0 in the gaps. The values are of about size 1."""

    def __init__(self, spectra: Array, weights: Array, noise: float) -> None:
        self.spectra, self.noise = spectra, np.float32(max(noise, _LEAST_NOISE * np.abs(spectra).max()) ** 2)
        self.weights = weights
        times, seen = np.arange(len(spectra)), (weights > 0).astype(np.float32)
        near = (np.exp(-np.abs(times[:, None] - times) / _SHARING) + _FALLBACK).astype(np.float32)
        shared = _mix(near, spectra * seen) / np.maximum(np.tensordot(near, seen, 1), np.float32(1e-9))
        self.frames = scipy.fft.ifft2(np.where(seen, spectra, shared), norm="ortho")

    def predicted(self) -> Array:
        return np.asarray(scipy.fft.fft2(self.frames, norm="ortho"))

    def advance(self, attend: Callable[[], bool]) -> float:
        """One round. Returns the change as a share of the film's size."""
        # Of the square, since only the line matters and a shifted k-space flips the sign from pixel to pixel.
        around = scipy.ndimage.gaussian_filter(self.frames.mean(axis=0) ** 2, _PHASE_REACH)
        phase = np.exp(0.5j * np.angle(around)).astype(np.complex64)
        turned = self.frames * phase.conj()
        flat = as_pairs(turned).reshape(len(turned), -1)
        basis = np.linalg.eigh(np.asarray(flat @ flat.T, np.float64))[1].astype(np.float32)
        coefficients = as_pairs(_mix(basis.T, turned))
        squares = coefficients.reshape(*turned.shape, 2) ** 2
        variances = scipy.ndimage.gaussian_filter(squares, (0, _REACH, _REACH, 0)).reshape(coefficients.shape)
        ridge = self.noise / (variances + _LEAST_VARIANCE * self.noise)
        del turned, flat, squares, variances

        def pictures(pairs: Array) -> Array:
            return np.asarray(_mix(basis, as_complex(pairs)) * phase)

        def back(spectra: Array) -> Array:
            frames = scipy.fft.ifft2(self.weights * spectra, norm="ortho", overwrite_x=True)
            return as_pairs(_mix(basis.T, frames * phase.conj()))

        def product(stack: Array) -> Array:
            return np.asarray(back(scipy.fft.fft2(pictures(stack[0]), norm="ortho", overwrite_x=True)) + ridge * stack)

        solution, scaling = coefficients[None], 1 / (self.weights.mean() + ridge)
        residual = back(self.spectra) - product(solution)
        descend(product, lambda stack: scaling * stack, solution, residual, _STEPS, 0.0, attend)
        before, self.frames = self.frames, pictures(solution[0])
        return float(np.linalg.norm(self.frames - before) / (np.linalg.norm(self.frames) or 1))

    def error_profile(self) -> Array:
        """Shape (h, w), complex: the variances of the real and the imaginary errors, scaled to a mean sum of 1.

        The error grows with how much a pixel moves, but more slowly, since what moves most is also fitted best.
        """
        moves = as_pairs(self.frames).var(axis=0).reshape(*self.frames.shape[1:], 2)
        sizes = np.sqrt(scipy.ndimage.gaussian_filter(moves, (_REACH, _REACH, 0)) + self.noise / 10)
        return as_complex(sizes / (2 * sizes.mean()))[..., 0]


def _mix(matrix: Array, frames: Array) -> Array:
    """A real matrix times complex frames, along time."""
    return as_complex(matrix @ as_pairs(frames).reshape(len(frames), -1)).reshape(frames.shape)


def survey(spectra: Array, seen: Array) -> tuple[Array, float]:
    """Each spike's size in deviations, and 0 for the other values; and the noise in each part."""
    counts = seen.sum(axis=0)
    # Two values cannot outvote each other.
    centres = np.where(counts > 2, _median(spectra.real, seen) + 1j * _median(spectra.imag, seen), 0)
    distances = np.abs(spectra - centres)
    own = _median(distances, seen) * np.sqrt(counts / np.maximum(counts - 1, 1))
    around = scipy.ndimage.percentile_filter(own, 75, size=5, mode="wrap")
    deviations = np.maximum(around, own * (counts > 2)) + _LEAST_NOISE * np.abs(spectra).max()
    # The middle of k-space can change alone, when the whole picture gets brighter.
    judged = seen & (distances > np.abs(centres) / 2) & ((counts > 2) | (around < np.quantile(around, 0.9)))
    scores = np.where(judged, distances / np.maximum(deviations, 1e-30), 0)
    # Whatever happens in a part of the picture changes neighbouring frequencies alike. A spike stands alone.
    frames, rows, cols = np.nonzero(scores > SPIKE)
    reach, (_, height, width) = np.arange(-2, 3), seen.shape
    near = frames[:, None, None], (rows[:, None, None] + reach[:, None]) % height, (cols[:, None, None] + reach) % width
    beside = np.sort(np.where(seen[near], distances[near], 0).reshape(len(frames), 25), axis=1)[:, -_ALONE]
    scores[frames, rows, cols] *= distances[frames, rows, cols] > SPIKE / 2 * beside
    # Far out in k-space little but the noise changes from frame to frame.
    steady = own[counts > 2] if (counts > 2).any() else own[counts > 0] / 2
    return np.where(scores > SPIKE, scores, 0), _NOISE_SHARE * float(np.quantile(steady, 0.2))


def _median(values: Array, seen: Array) -> Array:
    """The lower median along time, or 0."""
    ordered, counts = np.sort(np.where(seen, values, np.inf), axis=0), seen.sum(axis=0)
    return np.where(counts, np.take_along_axis(ordered, np.maximum(counts - 1, 0)[None] // 2, axis=0)[0], 0)

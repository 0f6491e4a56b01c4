"""Each series on its own as a short autoregression: an exact, cheap stand-in for the full model."""

from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels import banded
from rankmend.kernels.banded import ORDER
from rankmend.modalities.timeseries.pieces import for_pieces


class Lags:
    """Between spectra on a circle of some length, shape (series, bins), and filters, shape (series, ORDER + 1)."""

    def __init__(self, length: int) -> None:
        angles = np.outer(np.arange(ORDER + 1), np.arange(length // 2 + 1) * (2 * np.pi / length))
        self.length, self.cosines, self.sines = length, np.cos(angles), np.sin(angles)

    def gains(self, filters: Array) -> Array:
        """The filters' squared frequency responses."""
        return np.asarray((filters @ self.cosines) ** 2 + (filters @ self.sines) ** 2)

    def fit_filters(self, spectra: Array) -> tuple[Array, Array]:
        """Yule-Walker fits: the filters, and the innovation variances."""
        # Every bin stands for two frequencies, except the first and the Nyquist one.
        ends = [0] if self.length % 2 else [0, -1]
        moments = (2 * spectra @ self.cosines.T - spectra[:, ends] @ self.cosines.T[ends]) / self.length
        moments[:, 0] *= 1 + 1e-14
        lags = np.arange(ORDER + 1)
        # The first column of the inverse of the Toeplitz matrix is the filter over the innovation variance.
        values, vectors = np.linalg.eigh(moments[:, np.abs(lags[:, None] - lags)])
        columns = np.einsum("sik,sk->si", vectors, vectors[:, 0] / np.maximum(values, 1e-14 * values[:, -1:]))
        return columns / columns[:, :1], 1 / columns[:, 0]

    def taps(self, spectra: Array) -> Array:
        """A row of each autoregression's precision, from its diagonal on."""
        filters, variances = self.fit_filters(spectra)
        taps = np.stack([(filters[:, lag:] * filters[:, : ORDER + 1 - lag]).sum(axis=1) for lag in range(ORDER + 1)], 1)
        taps /= variances[:, None]
        taps[:, 0] *= 1 + 1e-13
        return taps


@dataclass(frozen=True)
class GapPrecision:
    """The autoregressions' precision among the gaps, which is banded, and factored."""

    missing: Array
    # The gaps' positions in the flattened table.
    places: Array
    # As `kernels.banded` takes them.
    ends: Array
    steps: Array
    taps: Array
    factor: Array

    @classmethod
    def of(cls, taps: Array, missing: Array) -> "GapPrecision":
        places = np.flatnonzero(missing)
        ends = np.searchsorted(places, np.arange(len(missing) + 1) * missing.shape[1])
        steps, factor = (places % missing.shape[1]).astype(np.int32), np.zeros((len(places), ORDER + 1))
        for_pieces(lambda own: banded.factorize(own.start, own.stop, ends, steps, taps, factor), missing.shape)
        return cls(missing, places, ends, steps, taps, factor)

    def solve(self, pulls: Array) -> Array:
        out = np.empty(len(pulls))
        for_pieces(
            lambda own: banded.solve(own.start, own.stop, self.ends, self.factor, pulls, out), self.missing.shape
        )
        return out

    def deviations(self) -> Array:
        """Each cell's standard deviation given its series' values, its own left out. Shape (series, length)."""
        out, arrays = np.empty(self.missing.shape, np.float32), (self.ends, self.steps, self.taps, self.factor)
        for_pieces(lambda own: banded.left_out_variances(own.start, own.stop, *arrays, out), out.shape)
        return np.asarray(np.sqrt(out, out=out))

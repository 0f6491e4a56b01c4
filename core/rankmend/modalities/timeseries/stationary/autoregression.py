"""Each series on its own as a short autoregression: an exact, cheap stand-in for the full model."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from rankmend.common.arrays import Array
from rankmend.kernels import banded, threads
from rankmend.kernels.banded import ORDER

# Work is cut into pieces of about this many cells.
_PIECE_CELLS = 60_000


def series_pieces(shape: tuple[int, ...]) -> list[tuple[int, int]]:
    """Ranges of series for threads to take."""
    return threads.ranges(shape[0], -(-shape[0] // (1 + shape[0] * shape[1] // _PIECE_CELLS)))


def fit_filters(spectra: Array, length: int) -> tuple[Array, Array]:
    """Yule-Walker fits to spectra of shape (series, bins): filters (series, ORDER + 1) and innovation variances."""
    moments = scipy.fft.irfft(spectra.astype(np.float64), length)[:, : ORDER + 1]
    moments[:, 0] *= 1 + 1e-14
    lags = np.arange(ORDER + 1)
    # The first column of the inverse of the Toeplitz matrix is the filter over the innovation variance.
    values, vectors = np.linalg.eigh(moments[:, np.abs(lags[:, None] - lags)])
    columns = np.einsum("sik,sk->si", vectors, vectors[:, 0] / np.maximum(values, 1e-14 * values[:, -1:]))
    return columns / columns[:, :1], 1 / columns[:, 0]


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
    def of(cls, spectra: Array, missing: Array) -> "GapPrecision":
        filters, variances = fit_filters(spectra, missing.shape[1])
        taps = np.stack([(filters[:, lag:] * filters[:, : ORDER + 1 - lag]).sum(axis=1) for lag in range(ORDER + 1)], 1)
        taps /= variances[:, None]
        taps[:, 0] *= 1 + 1e-13
        places = np.flatnonzero(missing)
        ends = np.searchsorted(places, np.arange(len(missing) + 1) * missing.shape[1])
        steps, factor = (places % missing.shape[1]).astype(np.int32), np.zeros((len(places), ORDER + 1))
        threads.run_all(lambda piece: banded.factorize(*piece, ends, steps, taps, factor), series_pieces(missing.shape))
        return cls(missing, places, ends, steps, taps, factor)

    def solve(self, pulls: Array) -> Array:
        out, pieces = np.empty(len(pulls)), series_pieces(self.missing.shape)
        threads.run_all(lambda piece: banded.solve(*piece, self.ends, self.factor, pulls, out), pieces)
        return out

    def deviations(self) -> Array:
        """Each cell's standard deviation given its series' values, its own left out. Shape (series, length)."""
        out, arrays = np.empty(self.missing.shape, np.float32), (self.ends, self.steps, self.taps, self.factor)
        threads.run_all(lambda piece: banded.left_out_variances(*piece, *arrays, out), series_pieces(out.shape))
        return np.asarray(np.sqrt(out, out=out))

"""Each series on its own as a short autoregression: an exact, cheap stand-in for the full model."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
import scipy.linalg

from rankmend.arrays import Array
from rankmend.kernels import threads
from rankmend.kernels.banded import left_out_variances

# Enough to follow a spectrum that falls through a dozen decades.
ORDER = 6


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
    # Shape (series, ORDER + 1): a row of each series' precision, from its diagonal on.
    taps: Array
    # Shape (ORDER + 1, gaps), as LAPACK holds it, with the gaps in row-major order.
    factor: Array

    @classmethod
    def of(cls, spectra: Array, missing: Array) -> "GapPrecision":
        filters, variances = fit_filters(spectra, missing.shape[1])
        taps = np.stack([(filters[:, lag:] * filters[:, : ORDER + 1 - lag]).sum(axis=1) for lag in range(ORDER + 1)], 1)
        taps /= variances[:, None]
        taps[:, 0] *= 1 + 1e-13
        series, steps = np.nonzero(missing)
        # Counted like this, gaps of two series are never within reach of each other.
        places, padded = series * (missing.shape[1] + ORDER) + steps, np.pad(taps, ((0, 0), (0, 1))).ravel()
        band, rows = np.zeros((ORDER + 1, len(places)), order="F"), series * (ORDER + 2)
        for apart in range(min(ORDER + 1, len(places))):
            count = len(places) - apart
            band[apart, :count] = padded[rows[:count] + np.minimum(places[apart:] - places[:count], ORDER + 1)]
        return cls(missing, taps, scipy.linalg.cholesky_banded(band, True, lower=True, check_finite=False))

    def solve(self, pulls: Array) -> Array:
        return np.asarray(scipy.linalg.cho_solve_banded((self.factor, True), pulls, check_finite=False))

    def variances(self) -> Array:
        """Of each cell, given its series' observed values with its own left out. Shape (series, length)."""
        out, columns = np.empty(self.missing.shape), np.ascontiguousarray(self.factor.T)
        ends = np.append(0, np.cumsum(self.missing.sum(axis=1)))
        threads.run_all(
            lambda k: left_out_variances(columns[ends[k] : ends[k + 1]], self.taps[k], self.missing[k], out[k]),
            range(len(out)),
        )
        return out

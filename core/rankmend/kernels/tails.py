"""Maximum likelihood for the automatic loss: Student's t noise mixed with gross errors."""

import math

import numpy as np

from rankmend.common.arrays import Array
from rankmend.kernels.compiler import kernel
from rankmend.kernels.vectors import float_bits

# The degrees of freedom on offer. The last is as good as normal.
DEGREES = np.array([2.0, 3.0, 4.0, 6.0, 10.0, 20.0, 10_000.0])
_SHIFT = 21


@kernel
def bin_squares(squares: Array) -> tuple[Array, Array]:
    """The means and counts of the values in bins a quarter of an octave wide."""
    sums, counts = np.zeros(1 << (31 - _SHIFT)), np.zeros(1 << (31 - _SHIFT))
    for square in squares:
        capped = min(max(square, 1e-30), 1e12)
        sums[float_bits(capped) >> _SHIFT] += capped
        counts[float_bits(capped) >> _SHIFT] += 1
    used = 0
    for index in range(len(counts)):
        if counts[index]:
            sums[used], counts[used] = sums[index] / counts[index], counts[index]
            used += 1
    return sums[:used], counts[:used]


@kernel
def fit_mixture(squares: Array, counts: Array, nu: float, steps: int) -> tuple[float, float, float, float]:
    """Expectation-maximisation on binned squared residuals whose robust scale is about 1.

    Returns the log likelihood, the squared width, the contamination and the reach of `losses.StudentT`.
    """
    total = 0.0
    for count in counts:
        total += count
    peak = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu * math.pi) / 2
    variance, share, gross_variance, likelihood = 0.8, 0.02, 400.0, 0.0
    for _ in range(steps):
        likelihood = gross_count = spread = mass = gross_spread = gross_mass = 0.0
        for index in range(len(squares)):
            square, count = squares[index], counts[index]
            noise = math.exp(peak - (nu + 1) / 2 * math.log1p(square / (nu * variance)))
            noise *= (1 - share) / math.sqrt(variance)
            gross = share / (math.pi * math.sqrt(gross_variance) * (1 + square / gross_variance))
            likelihood += count * math.log(noise + gross)
            belief = gross / (noise + gross)
            weight = count * (1 - belief) * (nu + 1) / (nu + square / variance)
            gross_weight = count * belief * 2 / (1 + square / gross_variance)
            gross_count += count * belief
            spread, mass = spread + weight * square, mass + weight
            gross_spread, gross_mass = gross_spread + gross_weight * square, gross_mass + gross_weight
        variance = max(spread / max(mass, 1e-300), 1e-4)
        # Some contamination always stays, so that one wild value in clean data is still set aside.
        share = min(max(gross_count / total, 1e-4), 0.45)
        gross_variance = min(max(gross_spread / gross_mass, 25 * variance), 1e8 * variance)
    return likelihood, variance, share, math.sqrt(gross_variance / variance)

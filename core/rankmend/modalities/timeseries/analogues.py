"""Fill a day from the days that are like it, which no stationary model can: a holiday resembles a Sunday.

The time series is folded so that each cycle is a variable, and each series at each phase a sample of all the cycles.
The cycles' covariance is learned by stochastic EM, and the gaps take their conditional mean.
"""

import numpy as np

from rankmend.common.arrays import Array
from rankmend.modalities.timeseries.stationary.covariance import whitener

# Cycles are compared within stretches of at most this many, which keeps the time linear and follows the seasons.
_MOST_CYCLES, _FEWEST_CYCLES = 64, 4
_SAMPLES_A_CYCLE = 4
# With this many samples for each cycle to spare, mornings and evenings get covariances of their own.
_PLENTY, _MOST_PARTS = 80, 4
_ROUNDS, _STEPS = 4, 6


def suits(shape: tuple[int, ...], period: float) -> bool:
    samples = shape[0] * period
    return period == int(period) and min(shape[1] / period, samples / _SAMPLES_A_CYCLE / 3) >= _FEWEST_CYCLES


def fill(table: Array, missing: Array, period: int, generator: np.random.Generator) -> Array:
    """`table` has the shape (series, steps), and holds first guesses where it is `missing`.

    Each cell of the answer is its mean given the other cycles, so at a value that value is left out.
    """
    series, steps = table.shape
    cycles = -(-steps // period)
    longest = min(_MOST_CYCLES, series * period // _SAMPLES_A_CYCLE)

    def folded(whole: Array, mode: str) -> Array:
        padded = np.pad(whole, ((0, 0), (0, cycles * period - steps)), mode)  # type: ignore[call-overload]
        return np.asarray(padded.reshape(series, cycles, period).transpose(1, 0, 2).reshape(cycles, -1))

    values, gaps = folded(table.astype(np.float32), "mean"), ~folded(~missing, "constant")
    for stretch in np.array_split(np.arange(cycles), -(-cycles // longest)):
        for phases in np.array_split(
            np.arange(period), min(max(series * period // (_PLENTY * len(stretch)), 1), _MOST_PARTS)
        ):
            cells = np.ix_(stretch, (phases + period * np.arange(series)[:, None]).ravel())
            values[cells] = _complete(values[cells], gaps[cells], generator)
    return values.reshape(cycles, series, period).transpose(1, 0, 2).reshape(series, -1)[:, :steps]


def _complete(values: Array, gaps: Array, generator: np.random.Generator) -> Array:
    """Shapes are (cycles, samples). Every sample has conjugate gradients of its own, all run at once."""
    for rounds_left in reversed(range(_ROUNDS + 1)):
        exact = values.astype(np.float64)
        root = whitener(exact @ exact.T / gaps.shape[1], gaps.shape[1] * (1 - gaps.mean())).astype(np.float32)
        precision = root.T @ root
        residual, scaling = -precision @ values, gaps / np.diag(precision)[:, None]
        if rounds_left:
            residual += root.T @ generator.standard_normal(values.shape, np.float32)
        direction = residual * scaling
        energy = np.einsum("ij,ij->j", residual, direction)
        for _ in range(_STEPS * (1 if rounds_left else 2)):
            image = precision @ direction
            length = energy / np.maximum(np.einsum("ij,ij->j", direction, image), 1e-20)
            values, residual = values + length * direction, residual - length * image
            scaled, before = residual * scaling, np.maximum(energy, 1e-20)
            energy = np.einsum("ij,ij->j", residual, scaled)
            direction = scaled + energy / before * direction
    return np.asarray(values - precision @ values / np.diag(precision)[:, None])

"""Seeded problems with known answers."""

import numpy as np
import scipy.signal

from rankmend.lowrank import methods

TABLE = np.outer(np.arange(1.0, 9), np.arange(1.0, 7))
GAPPY = TABLE.copy()
GAPPY[[0, 3, 7], [5, 2, 0]] = np.nan

# Those that take a matrix.
METHODS = {name: method for name, method in methods.METHODS.items() if name != "cp"}


def low_rank(shape, rank, seed=0):
    generator = np.random.default_rng([seed, 1])
    return generator.standard_normal((shape[0], rank)) @ generator.standard_normal((rank, shape[1]))


def observe(truth, gaps=0.4, noise=0.0, outliers=0.0, size=10.0, seed=0):
    """The observations, and where the outliers are."""
    generator = np.random.default_rng([seed, 2])
    observed = truth + noise * generator.standard_normal(truth.shape)
    missing = generator.random(truth.shape) < gaps
    bad = (generator.random(truth.shape) < outliers) & ~missing
    observed[bad] += size * generator.choice([-1, 1], bad.sum()) * generator.uniform(0.5, 1.5, bad.sum())
    observed[missing] = np.nan
    return observed, bad


def sense(truth, count, seed=0, dtype=np.float64):
    sensing = np.random.default_rng([seed, 3]).standard_normal((count, *truth.shape)).astype(dtype)
    return sensing, np.einsum("kij,ij->k", sensing.astype(float), truth)


def error(estimate, truth):
    return np.linalg.norm(estimate - truth) / np.linalg.norm(truth)


def codes(result):
    return {notice.code for notice in result.warnings}


def sensor_log(steps=960, sensors=6, noise=0.1, seed=0):
    """Hourly readings: a daily cycle, weather that the sensors share, each one's own drift, and noise."""
    generator = np.random.default_rng([seed, 4])

    def drift(columns, memory):
        shocks = generator.standard_normal((steps + 200, columns))
        return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)[200:]

    day = np.sin(2 * np.pi * np.arange(steps)[:, None] / 24 + generator.uniform(0, 1, sensors))
    weather = drift(1, 0.98) * generator.uniform(1, 2, sensors)
    return 20 + 2 * day + weather + 0.7 * drift(sensors, 0.95) + noise * generator.standard_normal((steps, sensors))


def runs_of_gaps(shape, shortest, longest, share, whole_rows=False, seed=0):
    generator, hidden = np.random.default_rng([seed, 5]), np.zeros(shape, bool)
    while hidden.mean() < share:
        length = generator.integers(shortest, longest + 1)
        start = generator.integers(1, shape[0] - length)
        hidden[start : start + length, slice(None) if whole_rows else generator.integers(shape[1])] = True
    return hidden

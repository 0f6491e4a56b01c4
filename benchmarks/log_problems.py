"""Logs with real shapes of gaps. Each gives (seen, hidden), of shape (steps, series), with NaN for no value."""

import functools

import numpy as np
import pandas as pd

from benchmarks import common

# The metro's counts of a day, ten minutes apart.
SLOTS = 108


def runs(shape, shortest, longest, share, whole_rows):
    generator, hidden = np.random.default_rng(1), np.zeros(shape, bool)
    while hidden.mean() < share:
        length = generator.integers(shortest, longest + 1)
        start = generator.integers(1, shape[0] - length)
        hidden[start : start + length, slice(None) if whole_rows else generator.integers(shape[1])] = True
    return hidden


PATTERNS = {
    "scattered": lambda shape: np.random.default_rng(1).random(shape) < 0.3,
    "outages": lambda shape: runs(shape, 12, 71, 0.15, whole_rows=False),
    "blackouts": lambda shape: runs(shape, 1, 8, 0.1, whole_rows=True),
}


def split(truth, hidden):
    return np.where(hidden, np.nan, truth), np.where(hidden, truth, np.nan)


def text_log(name, pattern, folder):
    truth = np.loadtxt(common.data_file(folder, f"{name}.txt"))
    return split(truth, PATTERNS[pattern](truth.shape))


def beijing(folder):
    """The standard test: the further gaps of March, June, September and December."""
    names = "pm25_missing.csv", "pm25_ground.csv"
    seen, truth = (pd.read_csv(common.data_file(folder, name), index_col=0, parse_dates=True) for name in names)
    tested = seen.isna().to_numpy() & (seen.index.month.to_numpy() % 3 == 0)[:, None]
    return seen.to_numpy(), np.where(tested, truth, np.nan)


def metro(pattern, share, folder):
    """The masks of the published tables: NumPy's legacy generator at seed 1000, over stations, slots and days."""
    counts, uniform = common.hangzhou(folder), np.random.RandomState(1000).random_sample
    stations, days = len(counts), counts.shape[1] // SLOTS
    if pattern == "scattered":
        draws = uniform((stations, SLOTS, days)).transpose(0, 2, 1).reshape(stations, -1)
    elif pattern == "days":
        draws = uniform((stations, days)).repeat(SLOTS, axis=1)
    else:
        draws = uniform((1, days * SLOTS // 6)).repeat(6, axis=1)
    return split(counts.T, np.broadcast_to(draws < share, counts.shape).T)


PROBLEMS = {
    f"{name.capitalize()}, {pattern}": functools.partial(text_log, name, pattern)
    for name in ("chlorine", "electricity", "meteo")
    for pattern in PATTERNS
}
PROBLEMS["Beijing PM2.5"] = beijing
PROBLEMS |= {
    f"Metro, {share:.0%} {pattern} (RMSE)": functools.partial(metro, pattern, share)
    for pattern, share in (("scattered", 0.3), ("scattered", 0.7), ("days", 0.3), ("blackouts", 0.3))
}


def score(problem, errors):
    return float(np.sqrt(np.mean(errors**2)) if "RMSE" in problem else np.abs(errors).mean())

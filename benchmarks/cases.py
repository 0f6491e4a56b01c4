"""The cases of the accuracy benchmark: every modality, on real and on generated data.

A case is a function of the data folder. It gives the observations, the true values in the cells that are scored (NaN
elsewhere), and optionally further arguments of `recover`.
"""

import functools

import numpy as np
import pandas as pd
import skimage.data

from benchmarks import common, log_problems, pictures, problems, records
from benchmarks.log_problems import runs, split
from tests.planted import low_rank, sensor_log


def scattered(shape, share, seed=1):
    return np.random.default_rng([seed, 20]).random(shape) < share


def table(load, folder):
    truth = np.asarray(load(folder), float)
    return split(truth[np.random.default_rng(1).permutation(len(truth))], scattered(truth.shape, 0.2))


def photograph(name, damage, _):
    truth = np.atleast_3d(getattr(skimage.data, name)()).transpose(2, 0, 1)[:, 100:292, 100:292] / 255
    (pattern, specks), generator = pictures.DAMAGE[damage], np.random.default_rng(2)
    hidden, struck = np.broadcast_to(pattern(truth.shape[1:]), truth.shape), generator.random(truth.shape) < specks
    seen = np.where(hidden, np.nan, np.where(struck, generator.integers(2, size=truth.shape), truth))
    return np.hstack(seen), np.hstack(np.where(hidden, truth, np.nan))


def occupancy(hidden_days, _):
    """Cars in 30 car parks, 18 times a day for 11 weeks: a few daily profiles, each with a level for every day."""
    generator, slots = np.random.default_rng(3), np.linspace(0, 1, 18)
    profiles = np.exp(-(((slots[:, None] - [0.3, 0.55, 0.9]) / [0.3, 0.25, 0.3]) ** 2))
    weekend = (np.arange(77) % 7 > 4)[:, None]
    levels = np.where(weekend, [0.2, 1.3, 1.1], [1, 0.7, 0.5]) * generator.lognormal(0, 0.15, (77, 3))
    parks = generator.dirichlet([0.6] * 3, 30).T * generator.lognormal(6, 0.7, 30)
    means = (levels[:, None] * profiles).reshape(-1, 3) @ parks * generator.lognormal(0, 0.04, (77, 30)).repeat(18, 0)
    counts = generator.poisson(means).astype(float)
    hidden = scattered((77, 30), 0.3).repeat(18, axis=0) if hidden_days else runs(counts.shape, 12, 71, 0.15, False)
    return split(counts, hidden)


def monthly(_):
    generator, months = np.random.default_rng(4), np.arange(144)[:, None]
    season = np.sin(2 * np.pi * months / 12 + generator.uniform(0, 1, 5)) + 0.5 * np.sin(2 * np.pi * months / 6)
    truth = np.exp(0.01 * months + 0.2 * season + np.cumsum(generator.normal(0, 0.02, (144, 5)), axis=0))
    return split(truth, runs(truth.shape, 1, 8, 0.15, False))


def sparse_series(folder):
    truth = np.loadtxt(common.data_file(folder, "meteo.txt"))
    seen, hidden = split(truth, scattered(truth.shape, 0.96))
    return pd.DataFrame(seen, pd.date_range("2025", periods=len(seen), freq="10min")).add_prefix("s"), hidden


def timetable(hidden, sensors, _):
    return split(sensor_log(), hidden(np.arange(960))[:, None] & (np.arange(6) < sensors))


def ends(folder):
    """Each series begins late and ends early."""
    truth = np.loadtxt(common.data_file(folder, "meteo.txt"))[:1500]
    steps, (late, early) = np.arange(len(truth))[:, None], np.random.default_rng(5).integers(0, 60, (2, truth.shape[1]))
    return split(truth, (steps < late) | (steps[::-1] < early) | scattered(truth.shape, 0.02))


def weighted(load, folder):
    """A third of the values are measured with much more noise, which their weights state."""
    (seen, hidden), generator = load(folder), np.random.default_rng(6)
    weights = np.where(generator.random(seen.shape) < 1 / 3, 0.01, 1)
    noise = 0.08 * np.nanstd(seen, axis=0) * generator.standard_normal(seen.shape) * np.sqrt(1 / weights - 1)
    return seen + noise, hidden, {"weights": weights}


def latencies(folder):
    """A hundred hosts, with a heavy tail of slow round trips."""
    truth, generator = common.planetlab(folder)[:100, :100], np.random.default_rng(4)
    truth = truth * np.where(generator.random(truth.shape) < 0.15, generator.lognormal(1.5, 1, truth.shape), 1)
    return split(truth, scattered(truth.shape, 0.6))


def planted(shape, rank, hidden, _, change=lambda matrix: matrix):
    truth = change(low_rank(shape, rank) + 0.1 * np.random.default_rng(7).standard_normal(shape))
    return split(truth, hidden(*np.indices(shape), np.random.default_rng(8).random(shape)))


def linked(hidden):
    return functools.partial(planted, (240, 180), 4, hidden)


def in_other_units(matrix):
    return (matrix + 10) * np.where(np.arange(matrix.shape[1]), 1, 1000)


SERIES = log_problems.PROBLEMS | {
    "Chlorine, 5% outliers": problems.PROBLEMS["Chlorine, 5% outliers"],
    "Metro, 5% outliers": problems.PROBLEMS["Hangzhou, 5% outliers"],
    "Occupancy, days": functools.partial(occupancy, True),
    "Occupancy, outages": functools.partial(occupancy, False),
    "Monthly": monthly,
    "Meteo, 96% gaps": sparse_series,
    "Meteo, ends": ends,
    "Meteo, weights": functools.partial(weighted, log_problems.PROBLEMS["Meteo, outages"]),
    "Five steps in six": functools.partial(timetable, lambda steps: steps % 6 > 0, 6),
    "Every night": functools.partial(timetable, lambda steps: steps % 24 > 15, 2),
}
RECORDS = {name: functools.partial(table, load) for name, load in records.TABLES.items()}
RECORDS["Breast cancer, weights"] = functools.partial(weighted, RECORDS["Breast cancer"])
PICTURES = {
    f"{name.capitalize()}, {damage.lower()}": functools.partial(photograph, name, damage)
    for name, damage in zip([*pictures.PHOTOGRAPHS, "camera"], pictures.DAMAGE, strict=True)
}
MATRICES = {
    "MovieLens-100K": common.movielens,
    "PlanetLab": problems.PROBLEMS["PlanetLab (MAE)"],
    "Spiky latencies": latencies,
    "Planted": functools.partial(planted, (300, 100), 5, lambda i, j, chance: chance < 0.5),
    "Gaps in some rows": functools.partial(planted, (400, 60), 6, lambda i, j, chance: chance < 0.9 * (i % 3 == 0)),
    "One column in other units": functools.partial(
        planted, (40, 120), 3, lambda i, j, chance: chance < 0.1 + 0.2 * (j == 0), change=in_other_units
    ),
    "Square and skewed": functools.partial(
        planted, (94, 142), 6, lambda i, j, chance: chance < 0.5, change=lambda matrix: np.exp(0.4 * matrix)
    ),
    "Two groups, 1% links": linked(lambda i, j, chance: chance > np.where(i % 2 == j % 2, 0.8, 0.01)),
    "Six groups, 1% links": linked(lambda i, j, chance: chance > np.where(i % 6 == j % 6, 0.8, 0.01)),
    "Ten shared questions": linked(lambda i, j, chance: (i % 2 != j % 2) & (j >= 10) | (chance > 0.8)),
    "One shared question": linked(lambda i, j, chance: (i % 2 != j % 2) & (j >= 1) | (chance > 0.8)),
    "A band": linked(lambda i, j, chance: np.abs(0.75 * i - j) >= 20),
}
CASES = {"series": SERIES, "records": RECORDS, "pictures": PICTURES, "matrices": MATRICES}

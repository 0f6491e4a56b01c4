"""Whether an analysis of the draws is right: python -m benchmarks.analysis [studies] [totals] [--data FOLDER]

studies: the bias of a pooled slope, and how often its 95% interval by Rubin's rules holds the true one.
totals: the bias of a sum over all of a series' gaps, and the coverage of the 90% intervals of its sums.
Needs the extra `peers`.
"""

import argparse
import io
import multiprocessing
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import scipy.signal
import scipy.special
import scipy.stats
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import rankmend
from benchmarks import common
from rankmend.warmup import warm_up

ROWS, DRAWS, LIMIT = 500, 10, 0.7


def derived(generator, z):
    height = (170 + generator.normal(0, 8, ROWS)).round(1)
    weight = (25 * np.exp(0.06 * z + generator.normal(0, 0.14, ROWS)) * (height / 100) ** 2).round(1)
    return {"height": height, "weight": weight, "x": (weight / (height / 100) ** 2).round(1)}


def skewed(generator, z):
    return {"x": np.exp(0.4 * z + generator.normal(0, 0.7, ROWS)).round(2)}


def zero_inflated(generator, z):
    is_positive = generator.random(ROWS) < scipy.special.expit(z - 0.5)
    return {"x": (is_positive * generator.gamma(2, 1, ROWS)).round(2)}


# How the exposure x is made from the confounder z, its true slope, and the noise of the outcome.
STUDIES = {
    "Normal": (lambda generator, z: {"x": (0.5 * z + generator.normal(size=ROWS)).round(2)}, 1.0, 2.0),
    "Derived, as BMI is": (derived, 1.0, 8.0),
    "Skewed": (skewed, 1.0, 2.0),
    "Zero-inflated": (zero_inflated, 2.0, 3.0),
    "Categorical": (lambda generator, z: {"x": 1.0 * (z + generator.logistic(size=ROWS) > 0.5)}, 2.0, 2.0),
    "A third below a limit": (skewed, 1.0, 1.5),
}


def study(name, seed):
    """A third of the exposures are missing, more often where the outcome is high: MAR, and not MCAR."""
    generator, (make, slope, noise) = np.random.default_rng(seed), STUDIES[name]
    z = generator.normal(size=ROWS).round(2)
    table = pd.DataFrame({"z": z, "other": generator.normal(size=ROWS).round(2)} | make(generator, z))
    table["y"] = (slope * exposure(name, table.x) + z + generator.normal(0, noise, ROWS)).round(2)
    hidden = generator.random(ROWS) < scipy.special.expit(1.2 * scipy.stats.zscore(table.y) - 0.9)
    table.loc[hidden, table.columns.isin(["x", "weight"])] = np.nan
    return table


def exposure(name, x):
    return np.log(np.maximum(x, 0.01)) if "limit" in name else x


def pooled(name, tables):
    """The slope of y on x given z, and whether its interval holds the true one (Barnard and Rubin, 1999)."""
    slopes, variances = [], []
    for table in tables:
        design = np.column_stack([exposure(name, table.x), table.z, np.ones(len(table))])
        weights, squares = np.linalg.lstsq(design, table.y)[:2]
        slopes.append(weights[0])
        variances.append(squares[0] / (len(table) - 3) * np.linalg.inv(design.T @ design)[0, 0])
    between, degrees = (1 + 1 / len(tables)) * np.var(slopes, ddof=len(tables) > 1), len(tables[0]) - 3
    total, truth = np.mean(variances) + between, STUDIES[name][1]
    degrees = 1 / ((between / total) ** 2 / max(len(tables) - 1, 1) + 1 / (degrees * (1 - between / total)))
    return np.mean(slopes) / truth - 1, abs(np.mean(slopes) - truth) <= scipy.stats.t.ppf(0.975, degrees) * total**0.5


def analyse(name, seed):
    """The peers get half the limit in place of a value below it, as is usual."""
    table = study(name, seed)
    typed, below = table.astype(object), (table.x < LIMIT) & ("limit" in name)
    typed.loc[below, "x"], table.loc[below, "x"] = f"<{LIMIT}", LIMIT / 2
    if name == "Categorical":
        typed["x"] = table.x.map({0: "no", 1: "yes"})
    with warnings.catch_warnings(action="ignore"):
        stacked = rankmend.mend(typed.to_csv(index=False).encode(), draws=DRAWS, censored="fill")
        stacked = pd.read_csv(io.BytesIO(stacked), true_values=["yes"], false_values=["no"]).astype(float)
        peers = [IterativeImputer(sample_posterior=True, random_state=DRAWS * seed + each) for each in range(DRAWS)]
        theirs = [peer.set_output(transform="pandas").fit_transform(table) for peer in peers]
    ours = [stacked[stacked[".imp"] == number + 1] for number in range(DRAWS)]
    return [pooled(name, each) for each in (ours, [table.dropna()], theirs)]


def studies(pool, arguments):
    rows = []
    for name in STUDIES:
        means = np.mean(list(pool.map(analyse, [name] * arguments.studies, range(arguments.studies))), axis=0)
        rows.append([name, *(f"{bias:+.1%}, {coverage:.0%}" for bias, coverage in means)])
    return common.table(["Exposure: bias, coverage", "Rankmend", "Complete cases", "IterativeImputer"], rows)


def autoregression(generator, memory, steps, count=1):
    noise = generator.normal(size=(steps + 500, count))
    return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[500:]


def rain(generator, steps):
    """Three gauges under one weather, wet about an eighth of the time."""
    wetness = 0.9 * autoregression(generator, 0.92, steps) + 0.44 * autoregression(generator, 0.6, steps, 3)
    return (2 * np.maximum(wetness - 1.1, 0) ** 1.5 * generator.lognormal(0, 0.5, wetness.shape)).round(1)


def river(generator, steps):
    return np.exp(autoregression(generator, 0.97, steps) + 0.5 * autoregression(generator, 0.8, steps, 3)).round(2)


def real(name, folder):
    if name == "Carbon flux":
        path = common.data_file(folder, "tharandt.txt")
        table = pd.read_csv(path, sep="\t", skiprows=[1], na_values=-9999, usecols=["NEE", "Rg", "Tair", "VPD"])
        return table.to_numpy(), "30min"
    return pd.read_csv(common.data_file(folder, "ETTh1.csv"), index_col=0).to_numpy()[:8760], "h"


SERIES = {"Rain, made up": rain, "A river, made up": river, "Carbon flux": None, "Transformer": None}


def sums(name, seed, steps, folder):
    """A year with 15% lost in outages of 12 to 71 steps, and 5% in single cells.

    A real series' own gaps have no truth, so the sums are those of the cells that were hidden here.
    """
    generator = np.random.default_rng(seed)
    truth, step = (SERIES[name](generator, steps), "h") if SERIES[name] else real(name, folder)
    hidden = np.zeros(truth.shape, bool)
    while hidden.mean() < 0.15:
        start = generator.integers(len(truth))
        hidden[start : start + generator.integers(12, 72), generator.integers(truth.shape[1])] = True
    hidden = (hidden | (generator.random(truth.shape) < 0.05)) & ~np.isnan(truth)
    given = pd.DataFrame(np.where(hidden, np.nan, truth), pd.date_range("2023-01-01", periods=len(truth), freq=step))
    result, (rows, cols) = rankmend.recover(given.add_prefix("s")), np.nonzero(hidden)
    draws = np.array([result.clip(result.estimate.draw(number)(rows, cols), cols) for number in range(99)])
    others = result.matrix(), given.interpolate(limit_direction="both").to_numpy()
    days, outcomes = given.index.dayofyear.to_numpy()[rows], []
    for col in [0] if name == "Carbon flux" else range(truth.shape[1]):
        own, true = cols == col, truth[rows, cols][cols == col]
        errors = [(each[own] - true).sum() for each in (draws.mean(axis=0), *(table[rows, cols] for table in others))]
        covered = []
        for periods in (0 * days[own], days[own]):
            drawn = np.array([np.bincount(periods, each - true) for each in draws[:, own]])
            lower, upper = np.quantile(drawn, [0.05, 0.95], axis=0, method="weibull")
            covered.append(((lower <= 1e-9) & (upper >= -1e-9))[np.bincount(periods) >= 6].mean())
        outcomes.append([np.abs(true).sum(), *errors, *covered])
    return outcomes


def totals(pool, arguments):
    rows, count = [], arguments.years
    for name in SERIES:
        with common.skipping(name):
            runs = pool.map(sums, [name] * count, range(count), [arguments.steps] * count, [arguments.data] * count)
            outcomes = np.concatenate(list(runs))
            errors = (outcomes[:, 1:4] / outcomes[:, 0].mean()).T
            figures = (f"{each.mean():+.1%}, {np.sqrt(np.mean(each**2)):.1%}" for each in errors)
            rows.append([name, *figures, *(f"{each:.0%}" for each in outcomes[:, 4:].mean(axis=0))])
    header = ["Sum of the gaps: bias, RMSE", "Totals", "Best guesses", "Interpolation", "Years held", "Days held"]
    return common.table(header, rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["studies", "totals"])
    parser.add_argument("--data", help="holds the files that docs/methods/benchmarks.md lists")
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--years", type=int, default=30)
    parser.add_argument("--steps", type=int, default=8760)
    arguments = parser.parse_args()
    warm_up()
    print(common.machine(), end="\n\n")
    # Nothing is timed, so each core gets a process of one thread.
    os.environ |= {"RANKMEND_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for part in arguments.parts:
            print({"studies": studies, "totals": totals}[part](pool, arguments), flush=True)


if __name__ == "__main__":
    main()

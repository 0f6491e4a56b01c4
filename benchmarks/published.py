"""Public benchmarks under their papers' protocols: python -m benchmarks.published [PART ...] --data FOLDER

The masks follow the papers' rules with seeds of our own, except the taxis', which are transdim's. Published figures
are quoted, not rerun. The forests are run here. Needs the extra `peers`.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
import scipy.io
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import rankmend
from benchmarks import common
from rankmend.warmup import warm_up

# TSI-Bench cuts ETTh1 into windows of so many hours, standardises by the first months, and scores the last ones.
WINDOW, TRAINING_END, TEST_START = 48, "2017-09-01", "2018-02-01"


def patches(shape, height, width, count, generator):
    """Rectangles, each inside one window. `count` is their number for each place that a window has across."""
    hidden, windows, offsets = np.zeros(shape, bool), shape[0] // WINDOW, shape[1] - width + 1
    total = int(np.ceil(count * windows * offsets))
    places = generator.choice(windows * offsets, total, replace=count > 1)
    tops = places // offsets * WINDOW + generator.integers(WINDOW - height + 1, size=total)
    for top, left in zip(tops, places % offsets, strict=True):
        hidden[top : top + height, left : left + width] = True
    return hidden


# Each kind of gap, and the least MAE of TSI-Bench's 28 methods (Du et al., 2024).
TRANSFORMER_GAPS = {
    "10% of the cells": (lambda shape, generator: generator.random(shape) < 0.1, 0.144),
    "50% of the cells": (lambda shape, generator: generator.random(shape) < 0.5, 0.223),
    "90% of the cells": (lambda shape, generator: generator.random(shape) < 0.9, 0.507),
    "50% in runs of 36": (lambda shape, generator: patches(shape, 36, 1, 0.5 * WINDOW / 36, generator), 0.558),
    "50% in blocks of 6 × 6": (lambda shape, generator: patches(shape, 6, 6, 0.01 * WINDOW * 7, generator), 0.401),
}


def transformer(folder):
    truth = pd.read_csv(common.data_file(folder, "ETTh1.csv"), index_col=0, parse_dates=True)
    units = truth[truth.index < TRAINING_END].std(ddof=0).to_numpy()
    for name, (gaps, published) in TRANSFORMER_GAPS.items():
        hidden = gaps(truth.shape, np.random.default_rng(1))
        result, scored = rankmend.recover(truth.mask(hidden)), hidden & (truth.index >= TEST_START)[:, None]
        fills = result.matrix(), truth.mask(hidden).interpolate(limit_direction="both").to_numpy()
        ours, linear = (float((np.abs(each - truth.to_numpy()) / units)[scored].mean()) for each in fills)
        yield name, ours, published, linear, result.solve_seconds


def taxis(folder):
    trips = scipy.io.loadmat(common.data_file(folder, "nyc_taxi.mat"))["tensor"].astype(float)
    draws, hours = np.random.RandomState(1000).rand(*trips.shape), np.arange(trips.shape[2])
    truth = trips.reshape(-1, len(hours)).T
    for name, own, published in ("40% of the cells", draws, 4.59), ("40% of the days", draws[..., hours // 24], 4.772):
        hidden = own.reshape(-1, len(hours)).T < 0.4
        result = rankmend.recover(np.where(hidden, np.nan, truth))
        errors = (result.matrix() - truth)[hidden & (truth > 0)]
        yield name, float(np.sqrt(np.mean(errors**2))), published, result.solve_seconds


def flux(folder):
    path = common.data_file(folder, "tharandt.txt")
    table = pd.read_csv(path, sep="\t", skiprows=[1], na_values=-9999, usecols=["NEE", "Rg", "Tair", "VPD"])
    table.index, steps = pd.date_range("1998-01-01", periods=len(table), freq="30min"), np.arange(len(table))
    drivers = np.column_stack([table.drop(columns="NEE").interpolate(limit_direction="both"), steps % 48, steps // 48])
    for name, length in ("4 hours", 8), ("3 days", 144), ("2 weeks", 672):
        hidden = (np.random.default_rng(1).permutation(len(table) // length + 1) % 6 == 0)[steps // length]
        given, scored = table.NEE.mask(hidden), hidden & table.NEE.notna().to_numpy()
        result, seen = rankmend.recover(table.assign(NEE=given)), given.notna().to_numpy()
        forest = RandomForestRegressor(100, min_samples_leaf=3, n_jobs=-1, random_state=0)
        fills = (
            result.matrix()[:, table.columns.get_loc("NEE")],
            forest.fit(drivers[seen], given[seen]).predict(drivers),
            given.interpolate(limit_direction="both").to_numpy(),
        )
        yield name, *(float(np.abs(each - table.NEE.to_numpy())[scored].mean()) for each in fills), result.solve_seconds


def experiments(folder):
    """As Jolicoeur-Martineau et al. (2024): four fifths of the rows, and a fifth of the features hidden."""
    for name, published in ("airfoil", 0.084), ("yacht", 0.0685), ("concrete", 0.0607):
        whole, runs = pd.read_csv(common.data_file(folder, f"{name}.csv"), index_col=0), []
        for seed in range(3):
            truth = whole.sample(frac=0.8, random_state=seed).to_numpy(float)
            hidden = np.pad(np.random.default_rng(seed).random(truth[:, 1:].shape) < 0.2, ((0, 0), (0, 1)))
            result = rankmend.recover(given := np.where(hidden, np.nan, truth))
            with warnings.catch_warnings(action="ignore"):
                peer = IterativeImputer(ExtraTreesRegressor(30, random_state=0), max_iter=5).fit_transform(given)
            errors = ((np.abs(each - truth) / np.ptp(truth, axis=0))[hidden].mean() for each in (result.matrix(), peer))
            runs.append([*errors, result.solve_seconds])
        ours, forest, seconds = np.mean(runs, axis=0).tolist()
        yield name.capitalize(), ours, forest, published, seconds


PARTS = {
    "transformer": (transformer, ["ETTh1, standardised MAE", "Rankmend", "Best published", "Linear"]),
    "taxis": (taxis, ["Taxis, RMSE", "Rankmend", "BTMF, published"]),
    "flux": (flux, ["Carbon flux, MAE", "Rankmend", "Forest", "Linear"]),
    "experiments": (experiments, ["MAE over the range", "Rankmend", "Forest", "MissForest, published"]),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--data", required=True, help="holds the files that docs/methods/benchmarks.md lists")
    arguments = parser.parse_args()
    warm_up()
    print(common.machine(), end="\n\n")
    for part in arguments.parts:
        with common.skipping(part):
            measure, header = PARTS[part]
            print(common.table([*header, "Seconds"], list(measure(arguments.data))), flush=True)


if __name__ == "__main__":
    main()

"""Tables of records beside scikit-learn's imputers: python -m benchmarks.records [fills|draws|growth] --data FOLDER

Needs pandas and scikit-learn. Each fit has an empty spec, and seconds are those of the processor.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from sklearn import datasets
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import rankmend
from benchmarks import common
from rankmend.warmup import warm_up
from tests import records as tables

TABLES = {
    "Wine": lambda _: datasets.load_wine().data,
    "Breast cancer": lambda _: datasets.load_breast_cancer().data,
    "Penguins": lambda folder: pd.read_csv(common.data_file(folder, "penguins.csv")).iloc[:, 2:6],
    "Wine quality": lambda folder: pd.read_csv(common.data_file(folder, "winequality.csv"), sep=";")[:2000],
    "Survey": lambda folder: pd.read_csv(common.data_file(folder, "survey.csv"), index_col=0),
    "Curved": lambda _: tables.curved(1000),
    "Countries": lambda _: tables.countries(200),
    "Answers": lambda _: tables.answers(1000),
}
PEERS = {
    "KNNImputer": KNNImputer(weights="distance"),
    "IterativeImputer": IterativeImputer(random_state=0),
    "With a forest": IterativeImputer(ExtraTreesRegressor(30, random_state=0), max_iter=3, random_state=0),
}
MOST_CODES = 12


def timed(work, *arguments):
    start = time.process_time()
    return work(*arguments), time.process_time() - start


def scaled_error(fills, truth, table, hidden):
    """In standard deviations of each column. All fills are snapped to the codes, and empty rows get medians."""
    fills = np.where(np.isnan(fills), np.nanmedian(table, axis=0), fills)
    for column, given in zip(fills.T, table.T, strict=True):
        if len(codes := np.unique(given[~np.isnan(given)])) <= MOST_CODES:
            column[:] = codes[np.abs(column[:, None] - codes).argmin(axis=1)]
    return (np.abs(fills - truth) / np.nanstd(table, axis=0))[hidden].mean()


def trial(truth, seed):
    truth = truth[np.random.default_rng(seed).permutation(len(truth))]
    table, hidden = tables.hide(truth, seed=seed)
    result, seconds = timed(rankmend.recover, table)
    fills, centres, units = [result.matrix()], np.nanmean(table, axis=0), np.nanstd(table, axis=0)
    fills.append(rankmend.recover(table, options={"local": False}).matrix())
    for peer in PEERS.values():
        with warnings.catch_warnings(action="ignore"):
            standard, forest_seconds = timed(peer.fit_transform, (table - centres) / units)
        fills.append(standard * units + centres)
    told, slack = result.predict(*np.nonzero(hidden), coverage=0.9), 1e-9 * np.abs(truth[hidden])
    covered = np.mean((told.lower - slack <= truth[hidden]) & (truth[hidden] <= told.upper + slack))
    errors = [scaled_error(each, truth, table, hidden) for each in fills]
    claimed = np.average(result.column_errors[:, 0] / units, weights=hidden.sum(axis=0))
    return [*errors, claimed, covered, seconds, forest_seconds]


def fills(arguments):
    for name, load in TABLES.items():
        with common.skipping(name):
            truth = np.asarray(load(arguments.data), float)
            yield name, *np.mean([trial(truth, seed) for seed in range(arguments.masks)], axis=0).tolist()


def draws(arguments):
    for name, there, back, spec in (
        ("Normal", np.asarray, np.asarray, {}),
        ("Log-normal", np.exp, lambda table: np.log(np.maximum(table, 0.01)), {}),
        ("Normal, `local` false", np.asarray, np.asarray, {"options": {"local": False}}),
    ):
        pooled = []
        for seed in range(arguments.repeats):
            table = tables.hide(there(tables.regression(200, seed)), 0.25, seed)[0]
            table = table[~np.isnan(table).all(axis=1)]
            result = rankmend.recover(table, **spec)
            pooled.append(tables.pooled_slope(back(tables.drawn(result, table, number)) for number in range(10)))
        slopes, reaches = np.transpose(pooled)
        yield name, float(np.mean(np.abs(slopes - 0.8) <= reaches)), float(slopes.mean())


def growth(arguments):
    for count in arguments.rows:
        table, hidden = tables.hide(truth := tables.curved(count))
        result, seconds = timed(rankmend.recover, table)
        yield count, float(scaled_error(result.matrix(), truth, table, hidden)), seconds


PARTS = {
    "fills": (fills, ["Table", "Rankmend", "Low rank", *PEERS, "Claimed", "Coverage", "Seconds", "Forest's seconds"]),
    "draws": (draws, ["Columns", "Coverage", "Mean slope"]),
    "growth": (growth, ["Rows", "Error", "Seconds"]),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=PARTS, nargs="?", default="fills")
    parser.add_argument("--data")
    parser.add_argument("--masks", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--rows", type=int, nargs="*", default=[2000, 20_000, 200_000])
    parsed = parser.parse_args()
    warm_up()
    measure, header = PARTS[parsed.part]
    print(common.machine(), common.table(header, list(measure(parsed))), sep="\n\n")

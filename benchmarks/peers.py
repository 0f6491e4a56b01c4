"""Rankmend, untuned, beside its peers, tuned on the answers: python -m benchmarks.peers --data FOLDER

Needs Linux and the extra `peers`. Each peer runs a grid of settings and is scored by its best.
"""

import argparse
import itertools
import os
import time
import warnings

import cmfrec
import numpy as np
import pandas as pd
import scipy.sparse
import surprise
import threadpoolctl
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

import rankmend
from benchmarks import common
from benchmarks.problems import PROBLEMS, score
from rankmend.warmup import warm_up


def with_rankmend(seen, cells):
    return rankmend.recover(seen).predict(*cells).values


def with_cmfrec(seen, cells, rank, ridge):
    known = np.nonzero(~np.isnan(seen))
    model = cmfrec.CMF(k=rank, lambda_=ridge, niter=15, use_float=True, precompute_for_predictions=False, verbose=False)
    # It brings its own threads, and is fastest when BLAS has none.
    with threadpoolctl.threadpool_limits(1, "blas"):
        return model.fit(scipy.sparse.coo_matrix((seen[known], known), shape=seen.shape)).predict(*cells)


def with_surprise(seen, cells, factors, ridge):
    rows, cols = np.nonzero(~np.isnan(seen))
    frame = pd.DataFrame({"row": rows, "col": cols, "value": seen[rows, cols]})
    training = surprise.Dataset.load_from_df(frame, surprise.Reader(rating_scale=(-1e9, 1e9))).build_full_trainset()
    model = surprise.SVD(n_factors=factors, reg_all=ridge, n_epochs=40, lr_all=0.007, random_state=0).fit(training)
    user, item = ({raw: inner for inner, raw in enumerate(pd.unique(each))} for each in (rows, cols))
    (u, known_u), (i, known_i) = (
        (np.array([ids.get(raw, 0) for raw in each.tolist()]), np.isin(each, list(ids)))
        for ids, each in zip((user, item), cells, strict=True)
    )
    products = np.einsum("ij,ij->i", model.pu[u], model.qi[i]) * (known_u & known_i)
    return training.global_mean + model.bu[u] * known_u + model.bi[i] * known_i + products


def with_neighbours(seen, cells, count, transposed):
    imputer = KNNImputer(n_neighbors=count, weights="distance", keep_empty_features=True)
    return (imputer.fit_transform(seen.T).T if transposed else imputer.fit_transform(seen))[cells]


def with_iterative(seen, cells):
    imputer = IterativeImputer(max_iter=3, n_nearest_features=40, keep_empty_features=True, random_state=0)
    return (imputer.fit_transform(seen.T).T if seen.shape[0] < seen.shape[1] else imputer.fit_transform(seen))[cells]


TOOLS = {
    "Rankmend": (with_rankmend, [()]),
    "cmfrec": (with_cmfrec, list(itertools.product((5, 15, 40), (0.1, 0.3, 1.0, 3.0, 12.0, 40.0)))),
    "Surprise": (with_surprise, list(itertools.product((20, 80), (0.01, 0.1)))),
    "KNNImputer": (with_neighbours, list(itertools.product((3, 15), (False, True)))),
    "IterativeImputer": (with_iterative, [()]),
}


def measure(problem, tool, folder):
    """The best setting's error and seconds, the whole grid's seconds, and its peak megabytes."""
    warnings.simplefilter("ignore")
    (seen, hidden), (fit, grid) = PROBLEMS[problem](folder), TOOLS[tool]
    cells = np.nonzero(~np.isnan(hidden))
    # The grids suit data of unit spread.
    centre, unit = np.nanmean(seen), np.nanstd(seen)
    warm_up()
    common.reset_peak()
    before, runs = common.memory("VmRSS"), []
    for setting in grid:
        started = time.perf_counter()
        errors = fit((seen - centre) / unit, cells, *setting) * unit + centre - hidden[cells]
        runs.append((float(np.nan_to_num(score(problem, errors), nan=np.inf)), time.perf_counter() - started))
    return *min(runs), sum(seconds for _, seconds in runs), (common.memory("VmHWM") - before) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", required=True, help="holds u.data, chlorine.txt, planetlab.txt, hangzhou.mat, camera.npy"
    )
    folder, rows = parser.parse_args().data, {}
    for problem in PROBLEMS:
        try:
            rows[problem] = [common.in_fresh_process(measure, problem, tool, folder) for tool in TOOLS]
        except common.NoData as lack:
            print(f"{problem} is skipped: it {lack}.")
    print(f"{common.machine()}; every tool may use {os.cpu_count()} threads.\n")
    for title, cell in {
        "Error": lambda run: f"{run[0]:.4g}",
        "Seconds: best setting / whole grid": lambda run: (
            f"{run[1]:.2g} / {run[2]:.2g}" if run[2] > run[1] else f"{run[1]:.2g}"
        ),
        "Peak MB past the interpreter's": lambda run: f"{run[3]:.0f}",
    }.items():
        print(common.table([title, *TOOLS], [[problem, *map(cell, runs)] for problem, runs in rows.items()]))


if __name__ == "__main__":
    main()

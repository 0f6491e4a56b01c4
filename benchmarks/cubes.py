"""Cubes beside TensorLy's masked CP and Tucker: python -m benchmarks.cubes [--data FOLDER] [--side N] [--unfolded]

Needs the extra `peers`, whose TensorLy brings four of the arrays. Each of our fits has an empty spec. Each peer gets
the rank that does best on the hidden cells, and only that fit is timed.
"""

import argparse
import functools
import time
import tracemalloc

import numpy as np
import scipy.io
import scipy.ndimage
import tensorly
import tensorly.datasets
from tensorly.decomposition import parafac, tucker

import rankmend
from benchmarks import common
from rankmend.warmup import warm_up
from tests import cubes

RANKS = 2, 4, 8, 16, 32, 64


def bundled(name):
    return np.asarray(getattr(tensorly.datasets, f"load_{name}")().tensor, float)


def scene(_):
    return bundled("indian_pines")[:96, :96, ::4].transpose(2, 0, 1)


def fluorescence(_):
    found = tensorly.datasets.load_kinetic()
    return np.where(found.missing_values_position, np.nan, found.tensor)[:32]


def counts(name, folder):
    return scipy.io.loadmat(common.data_file(folder, name))["tensor"].astype(float)


def metro(folder):
    passengers = counts("hangzhou.mat", folder)
    return np.where(passengers == 0, np.nan, passengers)


def scattered(share):
    return functools.partial(cubes.scattered, share=share)


# The array, its gaps, and the share of the other values that get gross errors.
CASES = {
    "Hyperspectral scene, 90% scattered": (scene, scattered(0.9), 0),
    "The same, 30% clouds": (scene, cubes.clouds, 0),
    "Fluorescence, 95% scattered": (fluorescence, scattered(0.95), 0),
    "The same, 90%, with 10% outliers": (fluorescence, scattered(0.9), 0.1),
    "Generated sea, 50% clouds": (lambda _: cubes.ocean((120, 60, 70)), functools.partial(cubes.clouds, share=0.5), 0),
    "Metro, 30% of station-days": (metro, functools.partial(cubes.fibres, share=0.3, axis=2), 0),
    "Taxi trips, 50% scattered": (lambda folder: counts("nyc_taxi.mat", folder)[:, :, :504], scattered(0.5), 0),
    "Serology, 30% scattered": (lambda _: bundled("covid19_serology"), scattered(0.3), 0),
    "IL-2 responses, 50% scattered": (lambda _: bundled("IL2data"), scattered(0.5), 0),
}


def masked_cp(start, seen, rank):
    return tensorly.cp_to_tensor(parafac(start, rank, 200, "random", mask=seen, random_state=0, l2_reg=1e-3, tol=1e-7))


def masked_tucker(start, seen, rank):
    ranks = [min(rank, length) for length in start.shape]
    return tensorly.tucker_to_tensor(tucker(start, ranks, n_iter_max=100, mask=seen, random_state=0, tol=1e-7))


def best_rank(fit, given, score):
    """Ranks are tried for as long as the error falls. Gaps start at the mean, and values are in standard deviations."""
    unit, best = np.nanstd(given), (np.inf, 0, 0)
    start = np.nan_to_num(given, nan=np.nanmean(given)) / unit
    for rank in RANKS:
        started = time.perf_counter()
        error = score(unit * fit(start, 1.0 * ~np.isnan(given), rank))
        if not error < best[0]:
            break
        best = error, rank, time.perf_counter() - started
    return "{:.3f} (rank {}, {:.1f} s)".format(*best)


def nearest(given):
    """The simplest tool: each gap takes the nearest value."""
    return given[
        tuple(scipy.ndimage.distance_transform_edt(np.isnan(given), return_distances=False, return_indices=True))
    ]


def measure(truth, gaps, outliers, with_unfolding):
    generator, hidden = np.random.default_rng(3), gaps(truth.shape) & ~np.isnan(truth)
    errors = 5 * np.nanstd(truth) * generator.standard_normal(truth.shape) * (generator.random(truth.shape) < outliers)
    given, score = cubes.hide(truth + errors, hidden), functools.partial(cubes.unexplained, truth=truth, hidden=hidden)
    started = time.perf_counter()
    result = rankmend.recover(given, options={"empty_places": "fill"})
    seconds, answer = time.perf_counter() - started, result.predict_at(*np.nonzero(hidden.reshape(len(truth), -1)), 0.9)
    wanted = (truth + errors)[hidden]
    row = [
        f"{score(result.array()):.3f} ({seconds:.1f} s)",
        *(best_rank(fit, given, score) for fit in (masked_cp, masked_tucker)),
        f"{score(nearest(given)):.3f}",
        f"{result.holdout.mae / np.abs(answer.values - wanted).mean():.2f}" if result.holdout else "none",
        f"{np.mean((answer.lower <= wanted) & (wanted <= answer.upper)):.2f}",
    ]
    if with_unfolding:
        started, matrix = time.perf_counter(), given.reshape(len(given), -1)
        fill = rankmend.recover(matrix).predict_at(*np.indices(matrix.shape).reshape(2, -1)).values
        row.append(f"{score(fill.reshape(given.shape)):.3f} ({time.perf_counter() - started:.1f} s)")
    return row


def growth(side):
    for days in (side // 4, side, 4 * side):
        given = cubes.hide(cubes.ocean(shape := (days, side // 2, side * 7 // 12)), cubes.clouds(shape))
        seconds = common.median_seconds(functools.partial(rankmend.recover, given), 1)
        tracemalloc.start()
        rankmend.recover(given)
        yield f"{given.size:,}", seconds, tracemalloc.get_traced_memory()[1] / given.nbytes
        tracemalloc.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="holds the files that docs/methods/benchmarks.md lists")
    parser.add_argument("--side", type=int, help="cut every axis to this length")
    parser.add_argument("--unfolded", action="store_true", help="also fit each array's unfolding as a table")
    arguments, rows = parser.parse_args(), []
    warm_up()
    for name, (load, gaps, outliers) in CASES.items():
        with common.skipping(name):
            truth = load(arguments.data)
            truth = truth[(slice(arguments.side),) * truth.ndim]
            rows.append([name, *measure(truth, gaps, outliers, arguments.unfolded)])
    header = ["Relative RMSE", "Rankmend", "TensorLy's CP", "TensorLy's Tucker", "Nearest value", "Claimed ÷ true MAE"]
    print(
        common.machine(),
        common.table([*header, "90% intervals hold", *["Unfolded"] * arguments.unfolded], rows),
        sep="\n",
    )
    print(common.table(["Cells", "Seconds", "Peak memory, in arrays of doubles"], list(growth(arguments.side or 120))))


if __name__ == "__main__":
    main()

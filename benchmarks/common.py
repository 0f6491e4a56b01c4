"""What the benchmarks share: outside data, tables and the machine's description."""

import contextlib
import multiprocessing
import os
import platform
import re
import statistics
import timeit
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse


class NoData(Exception):
    """The folder that the user named lacks a file, so the experiment that needs it is skipped."""


@contextlib.contextmanager
def skipping(experiment):
    try:
        yield
    except NoData as lack:
        print(f"{experiment} is skipped: it {lack}.")


def data_file(folder, name):
    if folder is None or not (Path(folder) / name).exists():
        raise NoData(f"needs {name} in the folder given by --data")
    return Path(folder) / name


def chlorine(folder):
    return np.loadtxt(data_file(folder, "chlorine.txt"))


def planetlab(folder):
    latency = np.loadtxt(data_file(folder, "planetlab.txt"))
    np.fill_diagonal(latency, np.nan)
    return latency


def hangzhou(folder):
    counts = scipy.io.loadmat(data_file(folder, "hangzhou.mat"))["tensor"]
    return np.where(counts == 0, np.nan, counts.astype(float)).reshape(len(counts), -1)


def photograph(folder):
    return np.load(data_file(folder, "camera.npy")) / 255


def movielens(folder, split=0):
    """The training and test matrices of one of MovieLens-100K's five splits, with NaN for gaps."""
    users, items, ratings = np.loadtxt(data_file(folder, "u.data"), int, usecols=range(3)).T
    tested = np.arange(len(users)) * 5 // len(users) == split % 5
    matrices = np.full((2, users.max(), items.max()), np.nan)
    matrices[tested.astype(int), users - 1, items - 1] = ratings
    return matrices


def relative_error(estimate, truth):
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def table(header, rows):
    def cell(value):
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(cell, line)) + " |" for line in lines) + "\n"


def machine():
    names = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    name = next((line.partition(":")[2].strip() for line in names if "model name" in line), platform.processor())
    return f"{os.cpu_count()} cores of {name}, Python {platform.python_version()}"


def planted_cells(rows, count, cols=5000, rank=10):
    """Noise of 0.01 with 10% outliers of size 10. Returns a COO array, and unseen cells as (rows, cols, values)."""
    generator = np.random.default_rng(1)
    left, right = generator.standard_normal((rows, rank)), generator.standard_normal((cols, rank))

    def cells(flat):
        i, j = (each.astype(np.int32) for each in np.divmod(flat, cols))
        return i, j, sum(left[i, k] * right[j, k] for k in range(rank))

    i, j, values = cells(generator.choice(rows * cols, count, replace=False))
    values += generator.standard_normal(count) * np.where(generator.random(count) < 0.1, 10, 0.01)
    return scipy.sparse.coo_array((values, (i, j)), shape=(rows, cols)), cells(
        generator.integers(rows * cols, size=50_000)
    )


def median_seconds(work, repeats=3):
    return statistics.median(timeit.repeat(work, number=1, repeat=repeats))


def memory(name, process="self"):
    """A line of a Linux process's status, such as VmRSS or VmHWM, in bytes."""
    return 1024 * int(re.search(rf"{name}:\s*(\d+)", Path(f"/proc/{process}/status").read_text())[1])


def reset_peak(process="self"):
    Path(f"/proc/{process}/clear_refs").write_text("5")


def in_fresh_process(function, *arguments):
    """So that one measurement's memory and threads cannot touch the next."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()

"""What the benchmarks share: outside data, tables and the machine's description."""

import os
import platform
from pathlib import Path

import numpy as np
import scipy.io


class NoData(Exception):
    """The folder that the user named lacks a file, so the experiment that needs it is skipped."""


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
    counts = scipy.io.loadmat(data_file(folder, "hangzhou.mat"))["tensor"].reshape(80, -1)
    return np.where(counts == 0, np.nan, counts.astype(float))


def photograph(folder):
    return np.load(data_file(folder, "camera.npy")) / 255


def movielens(folder, split=0):
    """The training and test matrices of one of MovieLens-100K's five splits, with NaN for gaps."""
    users, items, ratings = np.loadtxt(data_file(folder, "u.data"), int, usecols=range(3)).T
    tested = np.arange(len(users)) // 20_000 == split % 5
    matrices = np.full((2, 943, 1682), np.nan)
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

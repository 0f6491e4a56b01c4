"""A search for inputs that cost far more than their like: python -m benchmarks.cliffs [KIND ...] [--data FOLDER]

It sweeps the shape, the share of gaps and the rank of each kind of data, with an empty spec. Time is counted in SVDs
of one 512 × 512 matrix, taken in the same run. Needs the extra `peers`.
"""

import argparse
import itertools
import sys

import numpy as np
import skimage.data

import rankmend
from benchmarks import common
from benchmarks.planted_problems import KINDS, planted, with_words
from rankmend.warmup import warm_up

GAPS = 0.05, 0.3, 0.7
# Equal components in noise, the same with no noise, a spectrum that only decays, as real data's does, and no structure.
RANKS = "5", "40", "5, exact", "decaying", "full"


# Each as planes, shape (planes, rows, columns), which lose the same cells.
REAL = {
    "Chlorine": lambda folder: common.chlorine(folder)[None],
    "Grey photograph": lambda _: skimage.data.camera()[None] / 255,
    "Colour photograph": lambda _: skimage.data.astronaut().transpose(2, 0, 1) / 255,
}


def measure(truth, noisy, hidden, unit, has_words=False):
    if has_words:
        # A blank row at the end of a frame is not read as one of its rows.
        hidden[[0, -1], 0] = False
    given = np.where(hidden, np.nan, noisy)
    result = rankmend.recover(with_words(given) if has_words else given)
    truth, noisy, hidden = (each[:, : result.shape[1]] for each in (truth, noisy, hidden))
    error = np.sqrt(np.nanmean((result.matrix() - truth)[hidden] ** 2))
    claimed = result.holdout.mae / np.nanmean(np.abs(result.matrix() - noisy)[hidden]) if result.holdout else np.nan
    return f"{result.solve_seconds / unit:.0f} (rank {result.rank}, {error:.2g}, {claimed:.2g})"


def scaled(shape, scale):
    return tuple(max(6, int(scale * lines)) for lines in shape)


def planted_rows(kind, scale, unit):
    for whole, rank in itertools.product(KINDS[kind][0], RANKS):
        shape = scaled(whole, scale)
        cells = (measure(*planted(kind, shape, rank, share), unit, kind == "categories") for share in GAPS)
        yield [f"{kind}, {shape[0]} × {shape[1]}", rank, *cells]


def real_rows(folder, scale, unit):
    for name, load in REAL.items():
        with common.skipping(name):
            planes = load(folder)
            rows, cols = scaled(planes.shape[1:], scale)
            truth = np.hstack(planes[:, :rows, :cols])
            draws = np.tile(np.random.default_rng(1).random(planes[0, :rows, :cols].shape), len(planes))
            yield [f"{name}, {rows} × {cols}", "real", *(measure(truth, truth, draws < share, unit) for share in GAPS)]


def main():
    parser, kinds = argparse.ArgumentParser(description=__doc__), ["real", *KINDS]
    parser.add_argument("kinds", nargs="*", default=kinds, help=f"any of {', '.join(kinds)}")
    parser.add_argument("--data", help="a folder with chlorine.txt")
    parser.add_argument("--scale", type=float, default=1, help="a share of each side")
    arguments, rows = parser.parse_args(), []
    warm_up()
    square = np.random.default_rng(0).standard_normal((512, 512))
    scale, unit = arguments.scale, common.median_seconds(lambda: np.linalg.svd(square), 9)
    for kind in arguments.kinds:
        for row in real_rows(arguments.data, scale, unit) if kind == "real" else planted_rows(kind, scale, unit):
            print(*row, sep="; ", file=sys.stderr)
            rows.append(row)
    print(f"{common.machine()}; an SVD takes {unit:.3f} s.")
    print("In brackets: the rank found, the RMSE in the gaps, and the claimed over the true MAE.\n")
    print(common.table(["Time, in SVDs", "Rank", *(f"{share:.0%} gaps" for share in GAPS)], rows))


if __name__ == "__main__":
    main()

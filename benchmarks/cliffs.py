"""A search for inputs that cost far more than their like: python -m benchmarks.cliffs [KIND ...] [--data FOLDER]

It sweeps the shape, the share of gaps and the rank of each kind of data, with an empty spec. Time is counted in SVDs
of one 512 × 512 matrix, taken in the same run. Needs the extra `peers`.
"""

import argparse
import itertools

import numpy as np
import scipy.ndimage
import skimage.data

import rankmend
from benchmarks import common
from benchmarks.log_problems import runs
from rankmend.warmup import warm_up

GAPS = 0.05, 0.3, 0.7
# Equal components in noise, the same with no noise, and a spectrum that only decays, as real data's does.
RANKS = "5", "40", "5, exact", "decaying"


def matrix(shape, rank, smooth, generator):
    """Of unit spread. `smooth` gives the lines over which the rows' and the columns' factors stay alike."""
    sizes = np.arange(1, min(*shape, 200) + 1) ** -1.2 if rank == "decaying" else np.ones(int(rank.split(",")[0]))
    left, right = (generator.standard_normal((lines, len(sizes))) for lines in shape)
    left, right = (
        scipy.ndimage.gaussian_filter(side, (reach, 0)) for side, reach in zip((left, right), smooth, strict=True)
    )
    truth = (left * sizes) @ right.T
    return truth / truth.std()


def scattered(shape, share, generator):
    return generator.random(shape) < share


def outages(shape, share, _):
    return runs(shape, 2, shape[0] // 20 + 2, share, whole_rows=False)


def blots(shape, share, generator):
    blurred = scipy.ndimage.gaussian_filter(generator.standard_normal(shape), 4)
    return blurred < np.quantile(blurred, share)


# Each kind's shapes, smoothness and gaps. All but the records have about a quarter of a million cells.
KINDS = {
    "table": ([(500, 500), (2500, 100)], (0, 0), scattered),
    "records": ([(2500, 20)], (0, 0), scattered),
    "log": ([(1000, 250), (5000, 50)], (5, 0), outages),
    "picture": ([(500, 500)], (3, 3), scattered),
    "blotted": ([(500, 500)], (3, 3), blots),
}


# Each as planes, shape (planes, rows, columns), which lose the same cells.
REAL = {
    "Chlorine": lambda folder: common.chlorine(folder)[None],
    "Grey photograph": lambda _: skimage.data.camera()[None] / 255,
    "Colour photograph": lambda _: skimage.data.astronaut().transpose(2, 0, 1) / 255,
}


def measure(truth, noisy, hidden, unit):
    result = rankmend.recover(np.where(hidden, np.nan, noisy))
    error = np.sqrt(np.nanmean((result.matrix() - truth)[hidden] ** 2))
    return f"{result.solve_seconds / unit:.0f} (rank {result.rank}, {error:.2g})"


def planted(kind, shape, rank, share):
    """The truth, the same with noise, and the gaps."""
    (_, smooth, gaps), generator = KINDS[kind], np.random.default_rng(0)
    truth, hidden = matrix(shape, rank, smooth, generator), gaps(shape, share, generator)
    return truth, truth + (0 if "exact" in rank else 0.02) * generator.standard_normal(shape), hidden


def scaled(shape, scale):
    return tuple(max(6, int(scale * lines)) for lines in shape)


def planted_rows(kind, scale, unit):
    for whole, rank in itertools.product(KINDS[kind][0], RANKS):
        shape = scaled(whole, scale)
        cells = (measure(*planted(kind, shape, rank, share), unit) for share in GAPS)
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
        rows += real_rows(arguments.data, scale, unit) if kind == "real" else planted_rows(kind, scale, unit)
    print(f"{common.machine()}; an SVD takes {unit:.3f} s. In brackets, the rank found and the RMSE in the gaps.\n")
    print(common.table(["Time, in SVDs", "Rank", *(f"{share:.0%} gaps" for share in GAPS)], rows))


if __name__ == "__main__":
    main()

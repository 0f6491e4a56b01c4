"""The correntropy paper's MovieLens-100K experiments: as rated, and with a tenth of the 1s and 5s swapped."""

import numpy as np

from benchmarks.common import movielens, table
from benchmarks.papers.correntropy import METHODS, add_legend, complete, draw_curves

SWAPPED = {"As rated": 0, "10% of extremes swapped": 0.1}
# With no ridge, the factors of a film with few ratings can drift for thousands of iterations.
CAP = 100


def _scores(bench, names, rank, swapped, generator):
    """Each method's RMSE on the test ratings, and its seconds."""
    matrices = movielens(bench.data, generator.integers(5))
    if bench.tiny:
        rated = ~np.isnan(matrices).all(axis=0)
        users, films = (np.argsort(rated.sum(axis=axis))[-30:] for axis in (1, 0))
        matrices = matrices[:, users][:, :, films]
    training, test = matrices
    extreme = np.isin(training, (1, 5)) & (generator.random(training.shape) < swapped)
    training, cells = np.where(extreme, 6 - training, training), np.nonzero(~np.isnan(test))
    runs = [complete(bench, name, training, rank, bounds=(1, 5), max_iterations=CAP) for name in names]
    return [[np.sqrt(np.mean((result.predict(*cells).values - test[cells]) ** 2)), seconds] for result, seconds in runs]


def at_rank_two(bench):
    """Table II."""
    scores = bench.repeat(list(SWAPPED.values()), lambda share, generator: _scores(bench, METHODS, 2, share, generator))
    rows = [[label, *means[:, 0]] for label, means in zip(SWAPPED, scores.mean(axis=1), strict=True)]
    return table(["RMSE", *METHODS], [*rows, ["Seconds", *scores[..., 1].mean(axis=(0, 1))]])


def rank_sweep(bench):
    """Figures 13 and 14."""
    names, ranks = ["hq-pf", "hq-asd", "ciht", "l1-pf"], bench.few([1, 2, 3, 4, 5])
    cases = [(rank, share) for share in SWAPPED.values() for rank in ranks]
    means = bench.repeat(cases, lambda case, generator: _scores(bench, names, *case, generator)).mean(axis=1)[..., 0]
    figure, axes = bench.figure(1, 2, (4.2, 2.8))
    for axis, label, curves in zip(axes, SWAPPED, np.split(means, 2), strict=True):
        draw_curves(
            axis, ranks, curves, names, title=label, xlabel="rank", ylabel="RMSE", xscale="linear", yscale="linear"
        )
    add_legend(figure)
    rows = [[*case, *errors] for case, errors in zip(cases, means, strict=True)]
    return table(["Rank", "Swapped", *names], rows) + "\n" + bench.save(figure)

"""The correntropy paper's noise sweeps, phase transition, inpainting and MovieLens experiment."""

import numpy as np

from benchmarks.common import movielens, photograph, relative_error, table
from benchmarks.papers.bench import fit, planted, truncate

METHODS = {
    "hq-pf": {"method": "hq-pf"},
    "hq-asd": {"method": "hq-asd"},
    "ciht": {"method": "ciht"},
    "l1-pf": {"method": "l1-pf"},
    "log-cosh": {"method": "hq-pf", "loss": "logcosh"},
    "pf": {"method": "pf"},
    "auto": {},
}
SWEEPS = {"noise": [0.003, 0.01, 0.03, 0.1], "outlier_size": [0.3, 1, 10, 100], "outliers": [0.02, 0.1, 0.2, 0.3]}
RANKS, SHARES = [2, 6, 12, 20, 30], [0.1, 0.2, 0.35, 0.6]


def _recover(name, observed, rank, **spec):
    return fit(observed, **METHODS[name], **spec, **({} if name == "auto" else {"rank": rank}))


def _errors(names, generator, rank=5, seen=0.6, noise=0.01, outlier_size=1.0, outliers=0.1):
    """The NMSE, Eq. (53), under the noise of Eq. (54)."""
    truth = planted((256, 256), rank, generator)
    scales = np.where(generator.random(truth.shape) < outliers, outlier_size, noise)
    observed = np.where(
        generator.random(truth.shape) < seen, truth + scales * generator.standard_normal(truth.shape), np.nan
    )
    results = [_recover(name, observed, rank, max_iterations=60 if name.endswith("pf") else 300) for name in names]
    return [relative_error(np.nan_to_num(result.matrix()), truth) ** 2 for result in results]


def noise_sweeps(bench):
    cases = [{name: value} for name, values in SWEEPS.items() for value in values]
    means = bench.repeat(cases, lambda case, generator: _errors(METHODS, generator, **case)).mean(axis=1)
    figure, axes = bench.figure(1, 3)
    for axis, (name, values), curves in zip(axes, SWEEPS.items(), means.reshape(3, 4, -1), strict=True):
        axis.loglog(values, curves, marker=".", label=list(METHODS))
        axis.set(xlabel=name.replace("_", " "), ylabel="NMSE")
        axis.set_xticks(values, [str(value) for value in values])
        axis.minorticks_off()
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", fontsize=8)
    return table(["Default setting", *METHODS], [["NMSE", *means[1]]]) + "\n" + bench.save(figure)


def phase_transition(bench):
    """Success is an NMSE under 0.1."""
    names = ["hq-pf", "hq-asd", "ciht", "l1-pf", "auto"]

    def measure(case, generator):
        rank, seen = case
        # With fewer values than unknowns no method can succeed.
        hopeless = seen * 256**2 < rank * (512 - rank)
        return [1.0] * len(names) if hopeless else _errors(names, generator, rank, seen)

    wins = (bench.repeat([(rank, seen) for rank in RANKS for seen in SHARES], measure) < 0.1).mean(axis=1)
    figure, axes = bench.figure(1, len(names), (2.1, 2.3))
    for axis, name, grid in zip(axes, names, wins.T, strict=True):
        axis.imshow(grid.reshape(len(RANKS), -1), cmap="gray", vmin=0, vmax=1, origin="lower", aspect="auto")
        axis.set(title=name, xlabel="share observed", ylabel="rank")
        axis.set_xticks(range(len(SHARES)), SHARES)
        axis.set_yticks(range(len(RANKS)), RANKS)
    return table(["Whole grid", *names], [["Share of successes", *wins.mean(axis=0)]]) + "\n" + bench.save(figure)


def inpainting(bench):
    """A rank-50 photograph under a cross pattern, with grain and 10% salt-and-pepper noise."""
    truth, shown = truncate(photograph(bench.data), 50), {}
    rows, cols = np.indices(truth.shape)
    hidden = ((rows + cols) % 64 < 4) | ((rows - cols) % 64 < 4)

    def measure(name, generator):
        observed = truth + 0.01 * generator.standard_normal(truth.shape)
        observed = np.where(generator.random(truth.shape) < 0.1, generator.integers(2, size=truth.shape), observed)
        shown["observed"] = np.where(hidden, np.nan, observed)
        shown[name] = _recover(
            name, shown["observed"], 50, max_iterations=25 if "pf" in name or "cosh" in name else 150
        ).matrix()
        return -10 * np.log10(np.mean((shown[name] - truth) ** 2))

    means = bench.repeat(list(METHODS), measure).mean(axis=1)
    figure, axes = bench.figure(2, 4, (2, 2.15))
    for axis, (name, image) in zip(axes.flat, shown.items(), strict=True):
        axis.imshow(image, cmap="gray", vmin=0, vmax=1)
        axis.set(title=name, xticks=[], yticks=[])
    return table(["", *METHODS], [["PSNR, dB", *means]]) + "\n" + bench.save(figure)


def ratings(bench):
    """MovieLens-100K at rank 2, as it is and with a tenth of the lowest and highest training ratings swapped."""

    def measure(swapped, generator):
        training, test = movielens(bench.data, generator.integers(5))
        extreme = np.isin(training, (1, 5)) & (generator.random(training.shape) < swapped)
        training, cells = np.where(extreme, 6 - training, training), np.nonzero(~np.isnan(test))
        results = [_recover(name, training, 2, bounds=(1, 5), max_iterations=100) for name in METHODS]
        return [np.sqrt(np.mean((result.predict(*cells).values - test[cells]) ** 2)) for result in results]

    means = bench.repeat([0, 0.1], measure).mean(axis=1)
    return table(["RMSE", *METHODS], [["As rated", *means[0]], ["10% of extremes swapped", *means[1]]])

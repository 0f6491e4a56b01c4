"""The correntropy paper's experiments on random matrices: Figures 2 to 10."""

import numpy as np

from benchmarks.common import relative_error, table
from benchmarks.papers.bench import planted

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


def complete(bench, name, observed, rank, **spec):
    """The fit and its processor seconds. `auto` is not told the rank."""
    return bench.timed(observed, **METHODS[name], **spec, **({} if name == "auto" else {"rank": rank}))


def _scores(bench, names, generator, side=None, rank=5, seen=0.6, noise=0.01, outlier_size=1.0, outliers=0.1, **spec):
    """Each method's NMSE, Eq. (53), and seconds, under the noise of Eq. (54)."""
    side = side or bench.size(256, 30)
    truth = planted((side, side), rank, generator)
    scales = np.where(generator.random(truth.shape) < outliers, outlier_size, noise)
    observed = np.where(
        generator.random(truth.shape) < seen, truth + scales * generator.standard_normal(truth.shape), np.nan
    )
    runs = [complete(bench, name, observed, rank, **spec) for name in names]
    return [[relative_error(np.nan_to_num(result.matrix()), truth) ** 2, seconds] for result, seconds in runs]


def draw_curves(axis, values, curves, names, **labels):
    axis.plot(values, curves, marker=".", label=list(names))
    axis.set(**{"xscale": "log", "yscale": "log"} | labels)
    axis.set_xticks(values, [str(value) for value in values])
    axis.set_xticks([], minor=True)


def add_legend(figure):
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", fontsize=8)


def noise_sweeps(bench):
    """Figures 2 to 4."""
    sweeps = {name: values[: bench.size(None, 2)] for name, values in SWEEPS.items()}
    cases = [{name: value} for name, values in sweeps.items() for value in values]
    means = bench.repeat(cases, lambda case, generator: _scores(bench, METHODS, generator, **case)).mean(axis=1)[..., 0]
    figure, axes = bench.figure(1, 3)
    for axis, (name, values), curves in zip(axes, sweeps.items(), np.split(means, 3), strict=True):
        draw_curves(axis, values, curves, METHODS, xlabel=name.replace("_", " "), ylabel="NMSE")
    add_legend(figure)
    return table(["Default setting", *METHODS], [["NMSE", *means[1]]]) + "\n" + bench.save(figure)


def size_sweep(bench):
    """Figures 5 and 6."""
    sides = bench.size([128, 256, 512, 1024], [24, 32])
    means = bench.repeat(sides, lambda side, generator: _scores(bench, METHODS, generator, side)).mean(axis=1)
    figure, axes = bench.figure(1, 2, (4.2, 2.8))
    for place, label in enumerate(("NMSE", "processor seconds")):
        draw_curves(axes[place], sides, means[..., place], METHODS, xlabel="rows and columns", ylabel=label)
    add_legend(figure)
    errors, seconds = means[-1].T
    rows = [["NMSE", *errors], ["Seconds", *seconds], ["Time over hq-asd's", *seconds / seconds[1]]]
    return table([f"{sides[-1]} × {sides[-1]}", *METHODS], rows) + "\n" + bench.save(figure)


def kernel_sweep(bench):
    """Figure 10. Our ξ is a share of the values' typical size, which is about 2 here."""
    names, etas, floors = ["hq-pf", "hq-asd"], bench.few([0.25, 0.5, 1, 2, 4, 8, 16]), bench.few([1e-9, 0.01, 0.1])
    cases = [{"eta": eta, "xi": floor} for eta in etas for floor in floors]
    scores = bench.repeat(cases, lambda options, generator: _scores(bench, names, generator, options=options))
    means = scores.mean(axis=1)[..., 0].T.reshape(len(names), len(etas), len(floors))
    figure, axes = bench.figure(1, 2, (4.2, 2.8))
    for axis, name, curves in zip(axes, names, means, strict=True):
        draw_curves(axis, etas, curves, [f"ξ = {floor}" for floor in floors], title=name, xlabel="η", ylabel="NMSE")
    add_legend(figure)
    rows = [
        [name, floor, *curve]
        for name, curves in zip(names, means, strict=True)
        for floor, curve in zip(floors, curves.T, strict=True)
    ]
    return table(["NMSE", "ξ", *(f"η = {eta}" for eta in etas)], rows) + "\n" + bench.save(figure)


def phase_transition(bench):
    """Figure 7, and the medians of Figures 8 and 9. Success is an NMSE under 0.1."""
    names = ["hq-pf", "hq-asd", "ciht", "l1-pf", "auto"]
    side, ranks, shares = bench.size(256, 30), bench.few(RANKS), bench.few(SHARES)

    def measure(case, generator):
        rank, seen = case
        # With fewer values than unknowns no method can succeed.
        hopeless = seen * side**2 < rank * (2 * side - rank)
        return np.full((len(names), 2), np.inf) if hopeless else _scores(bench, names, generator, side, rank, seen)

    scores = bench.repeat([(rank, seen) for rank in ranks for seen in shares], measure)
    won = scores[..., 0] < 0.1
    figure, axes = bench.figure(1, len(names), (2.1, 2.3))
    for axis, name, grid in zip(axes, names, won.mean(axis=1).T, strict=True):
        axis.imshow(grid.reshape(len(ranks), -1), cmap="gray", vmin=0, vmax=1, origin="lower", aspect="auto")
        axis.set(title=name, xlabel="share observed", ylabel="rank")
        axis.set_xticks(range(len(shares)), shares)
        axis.set_yticks(range(len(ranks)), ranks)
    rows = [["Share of successes", *won.mean(axis=(0, 1))]]
    if len(shared := scores[won.all(axis=2)]):
        errors, seconds = np.median(shared, axis=0).T
        rows += [["Median NMSE where all succeed", *errors], ["Median seconds there", *seconds]]
    return table(["Whole grid", *names], rows) + "\n" + bench.save(figure)

"""Tables I to IV of the M-estimation paper. Its figures are (Huber, L2) pairs of relative errors."""

import numpy as np

from benchmarks.common import chlorine, relative_error, table
from benchmarks.papers.bench import fit, sense, truncate

NOISE = {
    "none": lambda generator, count: np.zeros(count),
    "N(0, 2)": lambda generator, count: 2 * generator.standard_normal(count),
    "N(0, 10)": lambda generator, count: 10 * generator.standard_normal(count),
    "log-normal": lambda generator, count: generator.lognormal(size=count),
    "Cauchy": lambda generator, count: generator.standard_cauchy(count),
    "t(3)": lambda generator, count: generator.standard_t(3, count),
    "Pareto": lambda generator, count: 1 + generator.pareto(1, count),
    "mixture": lambda generator, count: generator.standard_normal(count) + 100 * (generator.random(count) < 0.1),
}
TABLE_I = [
    (0.003, 0.003),
    (0.030, 0.028),
    (0.163, 0.141),
    (0.028, 0.038),
    (0.039, 1.083),
    (0.020, 0.024),
    (0.068, 1.825),
    (0.025, 0.494),
]
TABLE_II = {"Cauchy": ("99.4%", "80.0%"), "Pareto": ("100%", "62.8%")}
TABLE_III = {
    "none": (0.095, 0.102),
    "N(0, 10)": (0.448, 0.432),
    "1% outliers": (0.097, 12.587),
    "5% outliers": (0.114, "diverged"),
}
TABLE_IV = {"none": (0.024, 0.026), "N(0, 10)": (0.275, 0.235), "Cauchy": (0.063, 9.795), "mixture": (0.043, 0.951)}
HEADER = ["Noise", "Huber, paper", "Huber", "L2, paper", "L2", "`auto`", "Huber: cells within 5%"]


def _fits(truth, rank, count, noise, generator):
    sensing, observed = sense(truth, count, generator)
    if noise in NOISE:
        observed += NOISE[noise](generator, count)
    else:
        bad = generator.random(count) < int(noise[0]) / 100
        observed[bad] = 10 * np.linalg.norm(truth) * generator.standard_normal(bad.sum())
    named = [
        fit(observed, "alt-nag", sensing=sensing, rank=rank, loss=loss, tolerance=3e-4) for loss in ("huber", "l2")
    ]
    return [*named, fit(observed, sensing=sensing, tolerance=1e-4 if noise == "none" else None)]


def _scores(truth, results):
    """Three errors, Huber's recovery rate, and whether each of the two named runs converged."""
    matrices = [result.matrix() for result in results]
    close = np.mean(np.abs(matrices[0] - truth) < 0.05 * np.abs(truth))
    return [*(relative_error(matrix, truth) for matrix in matrices), close, *(each.converged for each in results[:2])]


def _table(paper, means):
    rows = [
        [noise, huber, ours[0], l2, *ours[1:4]] for (noise, (huber, l2)), ours in zip(paper.items(), means, strict=True)
    ]
    return table(HEADER, rows)


def synthetic(bench):
    def measure(noise, generator):
        truth = truncate(generator.standard_normal((100, 100)), 10)
        return _scores(truth, _fits(truth, 10, 5000, noise, generator))

    means = bench.repeat(list(NOISE), measure).mean(axis=1)
    shares = dict(zip(NOISE, means[:, 4:], strict=True))
    rows = [
        [noise, huber, f"{shares[noise][0]:.0%}", l2, f"{shares[noise][1]:.0%}"]
        for noise, (huber, l2) in TABLE_II.items()
    ]
    return (
        _table(dict(zip(NOISE, TABLE_I, strict=True)), means) + "\n" + table(["Runs that converge", *HEADER[1:5]], rows)
    )


def chlorine_block(bench):
    truth = chlorine(bench.data)[-180:, :120].T
    scores = bench.repeat(
        list(TABLE_III), lambda noise, generator: _scores(truth, _fits(truth, 6, 4200, noise, generator))
    )
    return _table(TABLE_III, scores.mean(axis=1))


def draw_logo():
    """The letters RM in bars on a 38 × 72 card. Like the paper's logo, it is within about 2% of rank 4."""
    logo = np.ones((38, 72))
    bars = [(4, 34, 6, 12), (4, 10, 12, 28), (10, 16, 22, 28), (16, 22, 12, 28), (22, 34, 18, 24)]
    for top, bottom, left, right in [*bars, (4, 34, 36, 42), (4, 10, 42, 60), (10, 22, 48, 54), (4, 34, 60, 66)]:
        logo[top:bottom, left:right] = 0.2 if left < 30 else 0.5
    nearest = truncate(logo, 4)
    return nearest + (logo - nearest) * 0.0194 / relative_error(nearest, logo)


def logo(bench):
    truth, shown = draw_logo(), {}

    def measure(noise, generator):
        shown[noise] = _fits(truth, 4, 1200, noise, generator)
        return _scores(truth, shown[noise])

    means = bench.repeat(list(TABLE_IV), measure).mean(axis=1)
    figure, axes = bench.figure(3, 4, (2.2, 1.45))
    for column, (noise, results) in zip(axes.T, shown.items(), strict=True):
        for axis, name, result in zip(column, ("Huber", "L2", "auto"), results, strict=True):
            axis.imshow(result.matrix(), cmap="gray", vmin=0, vmax=1)
            axis.set(title=f"{name}, {noise}", xticks=[], yticks=[])
    return _table(TABLE_IV, means) + "\n" + bench.save(figure)

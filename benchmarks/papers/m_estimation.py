"""Tables I to IV and Figures 2 and 4 to 8 of the M-estimation paper. Its figures are (Huber, L2) pairs."""

import numpy as np

from benchmarks.common import chlorine, relative_error, table
from benchmarks.papers.bench import sense, truncate
from benchmarks.papers.drawings import draw_logo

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
TABLE_I = {
    "none": (0.003, 0.003), "N(0, 2)": (0.030, 0.028), "N(0, 10)": (0.163, 0.141), "log-normal": (0.028, 0.038),
    "Cauchy": (0.039, 1.083), "t(3)": (0.020, 0.024), "Pareto": (0.068, 1.825), "mixture": (0.025, 0.494),
}  # fmt: skip
TEST_ERRORS = {
    "none": (0.030, 0.022), "N(0, 2)": (2.885, 2.487), "N(0, 10)": (84.628, 63.040), "log-normal": (2.617, 4.571),
    "Cauchy": (4.832, 4742), "t(3)": (1.238, 1.862), "Pareto": (14.68, 12451), "mixture": (1.920, 791.1),
}  # fmt: skip
TABLE_II = {"Cauchy": ("99.4%", "80.0%"), "Pareto": ("100%", "62.8%")}
TABLE_III = {
    "none": (0.095, 0.102),
    "N(0, 10)": (0.448, 0.432),
    "1% outliers": (0.097, 12.587),
    "5% outliers": (0.114, "diverged"),
}
TABLE_IV = {"none": (0.024, 0.026), "N(0, 10)": (0.275, 0.235), "Cauchy": (0.063, 9.795), "mixture": (0.043, 0.951)}
FITS = ("Huber", "L2", "auto")
HEADER = ["Huber, paper", "Huber", "L2, paper", "L2", "`auto`"]


def _fits(bench, truth, rank, count, noise, generator, with_auto=True, **spec):
    sensing, observed = sense(truth, count, generator)
    if noise in NOISE:
        observed += NOISE[noise](generator, count)
    else:
        bad = generator.random(count) < int(noise[0]) / 100
        observed[bad] = 10 * np.linalg.norm(truth) * generator.standard_normal(bad.sum())
    named = [
        bench.fit(observed, "alt-nag", sensing=sensing, rank=rank, loss=loss, tolerance=3e-4, **spec)
        for loss in ("huber", "l2")
    ]
    if not with_auto:
        return named
    return [*named, bench.fit(observed, sensing=sensing, tolerance=1e-4 if noise == "none" else None)]


def _scores(truth, results):
    """For each fit: its error, its share of cells within 5%, and whether it converged."""
    return [
        [relative_error(each.matrix(), truth), np.mean(abs(each.matrix() - truth) < 0.05 * abs(truth)), each.converged]
        for each in results
    ]


def _beside(paper, ours):
    return [paper[0], ours[0], paper[1], *ours[1:]]


def _table(paper, noises, scores):
    rows = [
        [noise, *_beside(paper[noise], ours[:, 0]), ours[0, 1]]
        for noise, ours in zip(noises, scores.mean(axis=1), strict=True)
    ]
    return table(["Noise", *HEADER, "Huber: cells within 5%"], rows)


def synthetic(bench):
    """Tables I and II, and Figure 2. The test measurements have no noise: only then do the paper's figures agree."""
    side, rank, count = bench.size((100, 10, 5000), (10, 2, 120))
    noises = bench.size(list(NOISE), list(TABLE_II))

    def measure(noise, generator):
        truth = truncate(generator.standard_normal((side, side)), rank)
        results = _fits(bench, truth, rank, count, noise, generator)
        sensing, exact = sense(truth, 100, generator)
        tests = [np.mean((np.tensordot(sensing, result.matrix()) - exact) ** 2) for result in results]
        return np.column_stack([_scores(truth, results), tests])

    scores = bench.repeat(noises, measure)
    means = dict(zip(noises, scores.mean(axis=1), strict=True))
    tests = [[noise, *_beside(TEST_ERRORS[noise], means[noise][:, 3])] for noise in noises]
    shares = [
        [noise, *_beside(paper, [f"{share:.0%}" for share in means[noise][:2, 2]])] for noise, paper in TABLE_II.items()
    ]
    figure, axes = bench.figure(1, 2, (4.4, 2.9))
    for place, axis in enumerate(axes):
        axis.boxplot(scores[:, :, place, 1].T)
        axis.set_xticks(range(1, len(noises) + 1), noises, rotation=45, ha="right")
        axis.set(title=FITS[place], ylabel="share of cells within 5%", ylim=(0, 1.03))
    tables = table(["Test error", *HEADER], tests), table(["Runs that converge", *HEADER[:4]], shares)
    return "\n".join([_table(TABLE_I, noises, scores), *tables, bench.save(figure)])


def _on_one_matrix(bench, truth, rank, count, paper):
    """The table, and the first repetition's matrices under each noise."""
    noises, shown = bench.few(paper), {}

    def measure(noise, generator):
        results = _fits(bench, truth, rank, count, noise, generator)
        shown.setdefault(noise, [result.matrix() for result in results])
        return _scores(truth, results)

    return _table(paper, noises, bench.repeat(noises, measure)), shown


def chlorine_block(bench):
    """Table III."""
    sensors, steps, rank, count = bench.size((120, 180, 6, 4200), (10, 12, 2, 120))
    return _on_one_matrix(bench, chlorine(bench.data)[-steps:, :sensors].T, rank, count, TABLE_III)[0]


def chlorine_row(bench):
    """Figures 4 to 7: the second row from one run. At half of Table III's size it takes an eighth of the work."""
    sensors, steps, rank, count = bench.size((60, 90, 6, 2100), (10, 12, 2, 120))
    truth, shown = chlorine(bench.data)[-steps:, :sensors].T, {}
    for noise in bench.few(TABLE_III):
        results = _fits(bench, truth, rank, count, noise, np.random.default_rng(0), with_auto=False, max_iterations=100)
        shown[noise] = [result.matrix() for result in results]
    figure, axes = bench.figure(2, len(shown), (2.7, 2))
    for column, (noise, matrices) in zip(axes.T, shown.items(), strict=True):
        for axis, name, matrix in zip(column, FITS[:2], matrices, strict=True):
            axis.plot(matrix[1], linewidth=1, label="recovered")
            axis.plot(truth[1], "k", linewidth=0.8, label="true")
            axis.set_title(f"{name}, {noise}")
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return bench.save(figure)


def logo(bench):
    """Table IV and Figure 8."""
    shape, count = bench.size(((38, 72), 1200), ((10, 18), 200))
    text, shown = _on_one_matrix(bench, draw_logo(shape), 4, count, TABLE_IV)
    figure, axes = bench.figure(3, len(shown), (2.2, 1.45))
    for column, (noise, matrices) in zip(axes.T, shown.items(), strict=True):
        for axis, name, matrix in zip(column, FITS, matrices, strict=True):
            axis.imshow(matrix, cmap="gray", vmin=0, vmax=1)
            axis.set(title=f"{name}, {noise}", xticks=[], yticks=[])
    return text + "\n" + bench.save(figure)

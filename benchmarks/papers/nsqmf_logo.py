"""The NsQMF paper's logo under χ² noise, and its claim of speed over the subgradient method."""

import time

import numpy as np

from benchmarks.common import relative_error, table
from benchmarks.papers.bench import sense
from benchmarks.papers.drawings import draw_logo
from benchmarks.papers.nsqmf import loss_for, problem

# (method, τ): the error in Figure 8.1.
FIGURE_8_1 = {
    ("nsqmf", 0.1): 0.041, ("subgradient", 0.1): 0.041, ("nsqmf", 0.9): 0.079, ("subgradient", 0.9): 0.087,
    ("lsmf", None): 0.282,
}  # fmt: skip


def _logo_problem(bench, generator):
    """The paper gives neither the rank nor the number of measurements."""
    shape, count = bench.size(((64, 128), 3000), ((10, 18), 200))
    truth = draw_logo(shape)
    sensing, exact = sense(truth, count, generator)
    return truth, exact + 2 * generator.chisquare(3, count), {"sensing": sensing, "rank": 4}


def skewed_logo(bench):
    names, shown = [name if tau is None else f"{name}, τ = {tau}" for name, tau in FIGURE_8_1] + ["auto"], []

    def measure(_, generator):
        truth, observed, given = _logo_problem(bench, generator)
        results = [bench.fit(observed, name, loss=loss_for(name, tau), **given) for name, tau in FIGURE_8_1]
        shown.append([result.matrix() for result in (*results, bench.fit(observed, sensing=given["sensing"]))])
        return [relative_error(matrix, truth) for matrix in shown[-1]]

    (medians,) = np.median(bench.repeat([None], measure), axis=1)
    figure, axes = bench.figure(2, 3, (2.4, 1.5))
    for axis, name, matrix in zip(axes.T.flat, names, shown[0], strict=True):
        axis.imshow(matrix, cmap="gray", vmin=0, vmax=1)
        axis.set(title=name, xticks=[], yticks=[])
    rows = [["Paper", *FIGURE_8_1.values(), ""], ["Ours", *medians]]
    return table(["Error", *names], rows) + "\n" + bench.save(figure)


def _course(bench, truth, observed, method, **spec):
    """The processor seconds and the error after each iteration, less the time that watching takes."""
    course, started = [], time.process_time()

    def watch(_, factors):
        nonlocal started
        paused, current = time.process_time(), factors()
        course.append((paused - started, relative_error(current.left @ current.right.T, truth)))
        started += time.process_time() - paused

    bench.fit(observed, method, callback=watch, **spec)
    return np.transpose(course)


def against_subgradient(bench):
    """The two stop by different rules, so each is also timed to one error: 5% above the worse of their last."""

    def measure(case, generator):
        noise, tau = case
        truth, observed, given = (
            _logo_problem(bench, generator) if noise == "logo, χ²" else problem(bench, noise, generator)
        )
        courses = [
            _course(bench, truth, observed, name, loss=loss_for(name, tau), **given)
            for name in ("nsqmf", "subgradient")
        ]
        goal = 1.05 * max(errors[-1] for _, errors in courses)
        reached = [seconds[np.argmax(errors <= goal)] for seconds, errors in courses]
        whole = [seconds[-1] for seconds, _ in courses]
        return [goal, *reached, reached[1] / reached[0], whole[1] / whole[0]]

    cases = bench.few([("none", 0.5), ("Cauchy", 0.5), ("15 × log-normal", 0.5), ("logo, χ²", 0.1), ("logo, χ²", 0.9)])
    medians = np.median(bench.repeat(cases, measure), axis=1)
    header = ["Noise", "τ", "Error to reach", "nsqmf, s", "subgradient, s", "Ratio", "Ratio of whole runs"]
    return table(header, [[*case, *ours] for case, ours in zip(cases, medians, strict=True)])

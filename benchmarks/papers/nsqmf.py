"""Tables 7.1 and 7.2 and the convergence curves of the NsQMF paper."""

import numpy as np

from benchmarks.common import relative_error, table
from benchmarks.papers.bench import fit, planted, sense

NOISE = {
    "none": lambda generator: np.zeros(2000),
    "Cauchy": lambda generator: generator.standard_cauchy(2000),
    "15 × log-normal": lambda generator: 15 * generator.lognormal(size=2000),
}
# (τ, noise): the relative errors of NsQMF and RsQMF.
TABLE_7_1 = {
    (0.2, "Cauchy"): (0.0509, 0.1176), (0.5, "Cauchy"): (0.0215, 0.0539), (0.8, "Cauchy"): (0.0383, 0.1134),
    (0.2, "15 × log-normal"): (0.1881, 0.2183), (0.5, "15 × log-normal"): (0.1197, 0.1282),
    (0.8, "15 × log-normal"): (0.1483, 0.1770),
}  # fmt: skip
# (p / mn, share of outliers): the best and the worst of the paper's four schedules, times 1e-5.
TABLE_7_2 = {
    (2, 0.0): (0, 0), (2, 0.1): (5.437, 8.413), (2, 0.2): (8.794, 1299.257), (2, 0.3): (11.843, 1834.958),
    (2, 0.4): (17.317, 2181.498), (2, 0.5): (27.134, 2315.424), (8, 0.0): (0, 0), (8, 0.1): (2.281, 102.623),
    (8, 0.2): (3.613, 329.327), (8, 0.3): (5.119, 453.162), (8, 0.4): (7.132, 652.517), (8, 0.5): (9.240, 742.683),
}  # fmt: skip
SCHEDULES = {
    "small": {"step_size": 0.1},
    "small, decreasing": {"step_size": 0.1, "step_decay": 100},
    "large": {"step_size": 1.0},
    "large, decreasing": {"step_size": 1.0, "step_decay": 100},
}


def _problem(noise, generator):
    truth = planted((64, 64), 6, generator)
    sensing, exact = sense(truth, 2000, generator)
    return truth, sensing, exact + NOISE[noise](generator)


def _loss(method, tau):
    return "l2" if method == "lsmf" else {"name": "quantile", "tau": tau}


def heavy_tails(bench):
    def measure(case, generator):
        truth, sensing, observed = _problem(case[1], generator)
        results = [
            fit(observed, name, sensing=sensing, rank=6, loss=_loss(name, case[0])) for name in ("nsqmf", "rsqmf")
        ]
        return [relative_error(result.matrix(), truth) for result in (*results, fit(observed, sensing=sensing))]

    medians = np.median(bench.repeat(list(TABLE_7_1), measure), axis=1)
    rows = [
        [*case, paper[0], ours[0], paper[1], *ours[1:]]
        for (case, paper), ours in zip(TABLE_7_1.items(), medians, strict=True)
    ]
    return table(["τ", "Noise", "NsQMF, paper", "NsQMF", "RsQMF, paper", "RsQMF", "`auto`"], rows)


def step_sizes(bench):
    """The paper does not give its outliers' law. Here they are normal, six times as large as the measurements."""

    def measure(case, generator):
        truth = planted((50, 50), 5, generator)
        sensing, observed = sense(truth, case[0] * truth.size, generator)
        bad = generator.random(len(observed)) < case[1]
        observed[bad] += 6 * np.linalg.norm(truth) * generator.standard_normal(bad.sum())
        spec = {"sensing": sensing, "tolerance": 1e-5, "max_iterations": 60}
        results = [fit(observed, "nsqmf", rank=5, options=options, **spec) for options in SCHEDULES.values()]
        return [1e5 * relative_error(result.matrix(), truth) for result in (*results, fit(observed, **spec))]

    medians = np.median(bench.repeat(list(TABLE_7_2), measure), axis=1)
    rows = [
        [*case, f"{best:.3g} to {worst:.4g}", *ours]
        for (case, (best, worst)), ours in zip(TABLE_7_2.items(), medians, strict=True)
    ]
    return table(["p/mn", "Outliers", "Paper", *SCHEDULES, "`auto`"], rows)


def convergence(bench):
    """Figures 7.1 to 7.3: the median error after each iteration."""
    others = [(name, 0.5) for name in ("nsqmf", "rsqmf", "lsmf", "subgradient", "auto")]
    cases = [("none", "nsqmf", tau) for tau in (0.2, 0.5, 0.8)] + [("none", *other) for other in others[-2:]]
    cases += [(noise, *other) for noise in list(NOISE)[1:] for other in others]
    length = 80

    def measure(case, generator):
        (noise, method, tau), errors = case, []
        truth, sensing, observed = _problem(noise, generator)

        def watch(_, factors):
            current = factors()
            errors.append(relative_error(current.left @ current.right.T, truth))

        spec = (
            {}
            if method == "auto"
            else {"rank": 6, "loss": _loss(method, tau), "tolerance": 0, "max_iterations": length}
        )
        fit(observed, method, sensing=sensing, callback=watch, **spec)
        return (errors + errors[-1:] * length)[:length]

    curves = np.median(bench.repeat(cases, measure), axis=1)
    figure, axes = bench.figure(1, 3)
    for (noise, method, tau), curve in zip(cases, curves, strict=True):
        axis = axes[list(NOISE).index(noise)]
        axis.semilogy(np.arange(1, length + 1), curve, label=f"{method}, τ = {tau}" if method == "nsqmf" else method)
        axis.set(title=f"noise: {noise}", xlabel="iteration", ylabel="relative error")
        axis.legend(fontsize=7)
    return bench.save(figure)

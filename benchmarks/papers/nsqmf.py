"""Tables 7.1 and 7.2 and Figures 7.1 to 7.4 of the NsQMF paper."""

import numpy as np

from benchmarks.common import relative_error, table
from benchmarks.papers.bench import planted, sense

NOISE = {
    "none": lambda generator, count: np.zeros(count),
    "Cauchy": lambda generator, count: generator.standard_cauchy(count),
    "15 × log-normal": lambda generator, count: 15 * generator.lognormal(size=count),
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


def problem(bench, noise, generator):
    """The truth, the observations, and what a named method is told."""
    side, rank, count = bench.size((64, 6, 2000), (10, 2, 120))
    truth = planted((side, side), rank, generator)
    sensing, exact = sense(truth, count, generator)
    return truth, exact + NOISE[noise](generator, count), {"sensing": sensing, "rank": rank}


def loss_for(method, tau):
    return "l2" if method == "lsmf" else {"name": "quantile", "tau": tau}


def _both_smoothings(bench, tau, observed, given):
    return [bench.fit(observed, name, loss=loss_for(name, tau), **given) for name in ("nsqmf", "rsqmf")]


def heavy_tails(bench):
    def measure(case, generator):
        truth, observed, given = problem(bench, case[1], generator)
        results = [*_both_smoothings(bench, case[0], observed, given), bench.fit(observed, sensing=given["sensing"])]
        return [relative_error(result.matrix(), truth) for result in results]

    cases = bench.few(TABLE_7_1)
    rows = [
        [*case, TABLE_7_1[case][0], ours[0], TABLE_7_1[case][1], *ours[1:]]
        for case, ours in zip(cases, np.median(bench.repeat(cases, measure), axis=1), strict=True)
    ]
    return table(["τ", "Noise", "NsQMF, paper", "NsQMF", "RsQMF, paper", "RsQMF", "`auto`"], rows)


def quantile_sweep(bench):
    """Figure 7.4."""

    def measure(tau, generator):
        truth, observed, given = problem(bench, "15 × log-normal", generator)
        return [relative_error(result.matrix(), truth) for result in _both_smoothings(bench, tau, observed, given)]

    taus = bench.few([0.05, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7, 0.9])
    medians = np.median(bench.repeat(taus, measure), axis=1)
    figure, axis = bench.figure(1, 1, (4.4, 2.8))
    axis.plot(taus, medians, marker=".", label=["nsqmf", "rsqmf"])
    axis.set(xlabel="τ", ylabel="relative error", ylim=(0, None))
    axis.legend()
    return table(["τ", *taus], [["NsQMF", *medians[:, 0]], ["RsQMF", *medians[:, 1]]]) + "\n" + bench.save(figure)


def step_sizes(bench):
    """The paper does not give its outliers' law. Here they are normal, six times as large as the measurements."""
    (side, rank), cases = bench.size((50, 5), (8, 2)), bench.few(TABLE_7_2)

    def measure(case, generator):
        truth = planted((side, side), rank, generator)
        sensing, observed = sense(truth, case[0] * truth.size, generator)
        bad = generator.random(len(observed)) < case[1]
        observed[bad] += 6 * np.linalg.norm(truth) * generator.standard_normal(bad.sum())
        spec = {"sensing": sensing, "tolerance": 1e-5, "max_iterations": 60}
        results = [bench.fit(observed, "nsqmf", rank=rank, options=options, **spec) for options in SCHEDULES.values()]
        return [1e5 * relative_error(result.matrix(), truth) for result in (*results, bench.fit(observed, **spec))]

    rows = [
        [*case, "{:.3g} to {:.4g}".format(*TABLE_7_2[case]), *ours]
        for case, ours in zip(cases, np.median(bench.repeat(cases, measure), axis=1), strict=True)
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
        truth, observed, given = problem(bench, noise, generator)

        def watch(_, factors):
            current = factors()
            errors.append(relative_error(current.left @ current.right.T, truth))

        named = given | {"loss": loss_for(method, tau), "tolerance": 0, "max_iterations": length}
        bench.fit(observed, method, callback=watch, **({"sensing": given["sensing"]} if method == "auto" else named))
        return (errors + errors[-1:] * length)[:length]

    curves = np.median(bench.repeat(cases, measure), axis=1)
    figure, axes = bench.figure(1, 3)
    for (noise, method, tau), curve in zip(cases, curves, strict=True):
        axis = axes[list(NOISE).index(noise)]
        axis.semilogy(np.arange(1, length + 1), curve, label=f"{method}, τ = {tau}" if method == "nsqmf" else method)
        axis.set(title=f"noise: {noise}", xlabel="iteration", ylabel="relative error")
        axis.legend(fontsize=7)
    return bench.save(figure)

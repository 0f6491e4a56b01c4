"""The papers' algorithms, and the papers' claims about them."""

import numpy as np
import pytest
import scipy.optimize
import scipy.special

from rankmend import InputError, recover
from rankmend.losses import LOSSES, Quantile
from rankmend.losses.convex import RoughQuantile
from rankmend.lowrank.second_order import fallback
from rankmend.lowrank.second_order.variable_projection import Projection
from tests.planted import METHODS, error, low_rank, observe, sense

TRUTH = low_rank((40, 30), 2)
SENSING, EXACT = sense(TRUTH, 700)
GAPPY = observe(TRUTH, gaps=0.3)[0]
DIRTY = observe(TRUTH, gaps=0.3, noise=0.01, outliers=0.1)[0]
NAMED = [name for name in METHODS if name != "auto"]
PAIRS = [(name, kind) for name in NAMED for kind in METHODS[name].problems]


def fit(observed, **spec):
    return recover(observed, sensing=SENSING if observed.ndim == 1 else None, **{"rank": 2, "holdout": False} | spec)


def phases(result):
    return list(dict.fromkeys(result.trace.phase))


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_exact_recovery_at_any_scale(method, kind):
    for unit in (1e-12, 1e12):
        result = fit(unit * (GAPPY if kind == "completion" else EXACT), method=method)
        assert result.converged and error(result.matrix(), unit * TRUTH) < 1e-5


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_heavy_tails_never_make_a_run_diverge(method, kind):
    observed = (GAPPY if kind == "completion" else EXACT).copy()
    observed += 0.01 * np.random.default_rng(0).standard_cauchy(observed.shape)
    observed.flat[np.flatnonzero(~np.isnan(observed))[7]] = 1e9
    result = fit(observed, method=method, max_iterations=300)
    if LOSSES[METHODS[method].default_loss].robust:
        assert error(result.matrix(), TRUTH) < 0.02
    else:
        assert error(result.matrix(), TRUTH) > 1 and result.trace.objective[-1] <= result.trace.objective[0] * (
            1 + 1e-9
        )


@pytest.mark.parametrize("method", ["hq-asd", "ciht"])
def test_a_regular_pattern_of_gaps_is_not_taken_for_the_matrix(method):
    truth = 10 + low_rank((96, 96), 11) / 10
    rows, cols = np.indices(truth.shape)
    observed = np.where(((rows + cols) % 16 < 2) | ((rows - cols) % 16 < 2), np.nan, truth)
    assert error(fit(observed, method=method, rank=12, max_iterations=100).matrix(), truth) < 1e-4


@pytest.mark.parametrize("method", ["hq-pf", "hq-asd", "ciht", "l1-pf"])
def test_a_component_weaker_than_the_outliers_is_kept(method):
    """The weakest component is 1% of the matrix, and the outliers are a hundred times its size."""
    generator = np.random.default_rng(0)
    truth = (generator.standard_normal((120, 3)) * [1, 0.1, 0.01]) @ generator.standard_normal((3, 100))
    observed = observe(truth, gaps=0.5, noise=1e-3, outliers=0.1, size=1)[0]
    result = fit(observed, method=method, rank=3, max_iterations=150)
    assert result.converged and error(result.matrix(), truth) < 1e-3


@pytest.mark.parametrize(("method", "loss"), [("hq-pf", "logcosh"), ("hq-pf", "student-t"), ("alt-nag", "huber")])
def test_a_width_that_follows_the_noise_settles(method, loss):
    truth = low_rank((150, 150), 8)
    observed = observe(truth, gaps=0.68, noise=0.01, outliers=0.05, size=4)[0]
    result = fit(observed, method=method, loss=loss, rank=8, max_iterations=100)
    assert result.converged and error(result.matrix(), truth) < 0.005


def test_nsqmf_recovers_exactly_with_half_of_the_measurements_bad():
    truth = low_rank((20, 20), 2)
    sensing, observed = sense(truth, 2000)
    observed[::2] += 200 * np.random.default_rng(0).standard_normal(1000)
    result = recover(observed, sensing=sensing, method="nsqmf", rank=2, holdout=False, tolerance=1e-7)
    assert error(result.matrix(), truth) < 1e-5


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("observed", [GAPPY, EXACT], ids=["completion", "sensing"])
def test_alt_nag_takes_every_loss(observed, loss):
    assert error(fit(observed, method="alt-nag", loss=loss).matrix(), TRUTH) < 1e-5


@pytest.mark.parametrize("method", ["alt-nag", "svp", "hq-pf", "hq-asd", "second-order"])
def test_each_solver_finds_the_optimum_that_scipy_does(method):
    weights = np.random.default_rng(0).uniform(0.5, 2, DIRTY.shape)
    seen, width, ridge = ~np.isnan(DIRTY), 0.3, 0.5
    roots = np.sqrt(weights[seen]) / np.median(np.sqrt(weights[seen]))

    def objective(flat):
        left, right = flat[:80].reshape(40, 2), flat[80:].reshape(30, 2)
        residuals, slopes = roots * (DIRTY - left @ right.T)[seen], np.zeros(DIRTY.shape)
        slopes[seen] = roots * np.clip(residuals, -width, width)
        value = scipy.special.huber(width, residuals).sum() + ridge / 2 * flat @ flat
        return value, ridge * flat - np.r_[(slopes @ right).ravel(), (slopes.T @ left).ravel()]

    best = scipy.optimize.minimize(objective, np.random.default_rng(0).standard_normal(140), jac=True, tol=1e-9).x
    loss = {"name": "huber", "width": width}
    result = fit(DIRTY, weights=weights, method=method, loss=loss, ridge=ridge, tolerance=1e-8)
    assert error(result.matrix(), best[:80].reshape(40, 2) @ best[80:].reshape(30, 2).T) < 1e-4


@pytest.mark.parametrize("tau", [0.2, 0.5, 0.9])
@pytest.mark.parametrize("delta", [0.01, 2.0])
def test_smoothing_gap_is_at_most_a_quarter_of_delta(tau, delta):
    residuals = np.linspace(-5, 5, 2001)
    gap = Quantile(delta, tau).value(residuals) / (2 * delta) - residuals * (tau - (residuals < 0))
    assert gap.max() <= 1e-12 and gap.min() == pytest.approx(-delta / 4)
    rough = (np.sqrt(residuals**2 + delta**2) - delta) / 2 + (tau - 0.5) * residuals
    np.testing.assert_allclose(RoughQuantile(delta, tau).value(residuals) / (2 * delta), rough, atol=1e-12)


def test_a_fixed_delta_leaves_a_bias_that_a_shrinking_one_removes():
    spec = {"method": "nsqmf", "loss": {"name": "quantile", "tau": 0.2}, "tolerance": 1e-11}
    fixed = fit(EXACT, options={"smoothing": "fixed", "start_iterations": 2}, **spec)
    assert error(fit(EXACT, **spec).matrix(), TRUTH) < 1e-9 and error(fixed.matrix(), TRUTH) > 1e-3


@pytest.mark.parametrize("method", ["hq-pf", "hq-asd", "ciht"])
def test_the_correntropy_objective_never_rises(method):
    result = fit(DIRTY, method=method, tolerance=1e-9)
    objective = np.array(result.trace.objective)[np.array(result.trace.phase) == "half-quadratic"]
    assert phases(result) == ["warm-up", "half-quadratic"] and len(objective) > 5
    assert (np.diff(objective) <= 1e-9 * objective[:-1]).all()


@pytest.mark.parametrize(("robust", "plain"), [("hq-pf", "pf"), ("hq-asd", "asd")])
def test_a_growing_kernel_gives_least_squares(robust, plain):
    mild = observe(TRUTH, gaps=0.3, noise=0.01, outliers=0.1, size=1)[0]
    least_squares = fit(mild, method=plain, tolerance=1e-10).matrix()
    losses = [{"name": "correntropy", "width": width} for width in (10, 100, 1e5)]
    gaps = [error(fit(mild, method=robust, loss=loss, tolerance=1e-10).matrix(), least_squares) for loss in losses]
    assert gaps[0] > 10 * gaps[1] and gaps[2] < 1e-6


def test_scaling_speeds_up_asd_on_a_badly_conditioned_matrix():
    left, _, right = np.linalg.svd(low_rank((200, 150), 2), full_matrices=False)
    observed = observe((left[:, :2] * [10, 1]) @ right[:2], gaps=0.3)[0]
    scaled, plain = (fit(observed, method="asd", options={"scaled": each}).iterations for each in (True, False))
    assert scaled < plain / 2


@pytest.mark.parametrize("method", ["alt-nag", "nsqmf"])
def test_the_penalty_balances_the_factors(method):
    def imbalance(balance):
        result = fit(EXACT, method=method, options={"balance": balance, "start_iterations": 1}, tolerance=1e-10)
        return error(result.left.T @ result.left, result.right.T @ result.right)

    assert imbalance(1 / 16) < 1e-6 and imbalance(0) > 1e-2


@pytest.mark.parametrize("method", ["alt-nag", "nsqmf"])
def test_convergence_is_linear_without_noise(method):
    errors = []

    def watch(_, factors):
        errors.append(error(factors().left @ factors().right.T, TRUTH))

    result = fit(EXACT, method=method, tolerance=1e-11, options={"start_iterations": 3}, callback=watch)
    assert phases(result) == ["svp", "nesterov"] and errors[-1] < 1e-9
    assert np.corrcoef(np.arange(len(errors) - 3), np.log(errors[3:]))[0, 1] < -0.99


@pytest.mark.parametrize("method", ["hq-pf", "alt-nag", "second-order"])
def test_rank_offsets_ridge_and_holdout_on_request(method):
    truth = low_rank((80, 60), 2) + 3 * np.cos(np.arange(60) ** 2)
    observed = observe(truth, noise=0.01)[0]
    plain, rich = recover(observed, method=method), recover(observed, method=method, offsets=True, ridge="auto")
    assert (plain.rank, rich.rank) == (3, 2) and not plain.col_offsets.any() and rich.choices["ridge"] > 0
    for result in (plain, rich):
        assert error(result.matrix(), truth) < 2e-3 and result.holdout.rmse == pytest.approx(0.011, rel=0.2)
    assert plain.rerun(method=method, rank=3).iterations < plain.iterations


def test_a_mismatch_names_the_methods_that_can():
    with pytest.raises(InputError, match=r"cannot solve a sensing problem.*alt-nag"):
        fit(EXACT, method="hq-pf")
    with pytest.raises(InputError, match=r"take huber: auto, alt-nag"):
        fit(EXACT, method="nsqmf", loss="huber")
    with pytest.raises(InputError, match=r"options\.momentum"):
        fit(EXACT, method="alt-nag", options={"momentum": 1})


def few_samples(shape, spectrum, share, seed):
    generator = np.random.default_rng(seed)
    truth = (generator.standard_normal((shape[0], 3)) * spectrum) @ generator.standard_normal((3, shape[1]))
    # Every line gets enough values to be determined.
    order = np.add.outer(generator.permutation(shape[0]), generator.permutation(shape[1])) % min(shape)
    return truth, np.where((order < 4) | (generator.random(shape) < share), truth, np.nan)


@pytest.mark.parametrize(("shape", "share"), [((90, 120), 0.07), ((520, 520), 0.014)], ids=["direct", "iterative"])
def test_second_order_with_few_samples_and_bad_conditioning(shape, share):
    truth, observed = few_samples(shape, [1, 1e-2, 1e-4], share, 0)
    assert error(fit(observed, method="second-order", rank=3, tolerance=1e-10).matrix(), truth) < 1e-8


def test_auto_turns_to_second_order_on_banded_gaps():
    truth, (rows, cols) = low_rank((30, 90), 3), np.indices((30, 90))
    shuffled = np.random.default_rng(0).permutation
    observed = np.where(np.abs(3 * rows - cols) < 11, truth, np.nan)
    result = recover(observed[shuffled(30)][:, shuffled(90)], rank=3)
    assert result.choices["second_order"] and result.holdout.median_error < 1e-6


@pytest.mark.parametrize("rank", [5, 6], ids=["direct", "iterative"])
def test_the_second_order_attempt_keeps_to_its_budget(monkeypatch, rank):
    steps, step = [], Projection.step

    def counted(self, *arguments):
        steps.append(arguments)
        assert len(steps) < 60
        return step(self, *arguments)

    monkeypatch.setattr(Projection, "step", counted)
    monkeypatch.setattr(fallback, "_MOST_PRODUCTS", 400)
    rows, cols = np.indices((400, 300))
    recover(np.where(np.abs(0.75 * rows - cols) < 8, observe(low_rank((400, 300), 5), 0.1, 0.1)[0], np.nan), rank=rank)
    assert steps


@pytest.mark.parametrize("size", [2, 3, 4])
def test_auto_is_exact_on_a_handful_of_values(size):
    truth = np.outer(np.arange(1.0, size + 1), np.arange(2.0, size + 2))
    observed = truth.copy()
    observed[-1, -1] = np.nan
    np.testing.assert_allclose(recover(observed, rank=1 if size == 2 else "auto").matrix(), truth, rtol=1e-4)

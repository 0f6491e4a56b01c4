"""A run that stops away from an optimum says so, and one that stops at an optimum does not."""

import numpy as np
import pytest

from rankmend import recover
from rankmend.lowrank.methods import METHODS
from tests.planted import codes, error, low_rank, observe, sense

TRUTH = low_rank((24, 20), 2)
SENSING, EXACT = sense(TRUTH, 400)
OBSERVED = {"completion": observe(TRUTH, gaps=0.2)[0], "sensing": EXACT}
NOISY = {kind: each + 0.1 * np.random.default_rng(0).standard_normal(each.shape) for kind, each in OBSERVED.items()}


def pairs(*names):
    return [(name, kind) for name in names for kind in METHODS[name].problems]


def fit(observed, method, **spec):
    sensing = SENSING if observed.ndim == 1 else None
    return recover(observed, sensing=sensing, method=method, rank=2, holdout=False, **spec)


def assert_stalled(result):
    assert (result.stop_reason, result.converged) == ("stalled", False) and "not_converged" in codes(result)


@pytest.mark.parametrize(("method", "kind"), pairs("svp", "ciht", "alt-nag", "nsqmf", "rsqmf", "lsmf"))
@pytest.mark.parametrize("step_size", [1e12, 1e300])
def test_a_line_search_that_finds_no_step_has_stalled(method, kind, step_size):
    start = {} if method in ("svp", "ciht") else {"start_iterations": 1}
    result = fit(OBSERVED[kind], method, options={"step_size": step_size} | start)
    assert error(result.matrix(), TRUTH) > 0.05
    assert_stalled(result)


@pytest.mark.parametrize(("method", "kind"), pairs("ciht", "alt-nag", "nsqmf", "rsqmf", "lsmf", "subgradient"))
def test_steps_too_short_to_show_have_stalled(method, kind):
    start = {} if method == "ciht" else {"start_iterations": 1}
    assert_stalled(fit(OBSERVED[kind], method, options={"step_size": 1e-12} | start))


@pytest.mark.parametrize(("method", "kind"), pairs("svp", "alt-nag", "nsqmf", "hq-asd"))
def test_a_run_caught_in_the_corners_of_a_narrow_loss_has_stalled(method, kind):
    # A whole warm-up would solve the problem before the loss is used.
    options = {"warm_up_tolerance": 1} if method == "hq-asd" else {}
    assert_stalled(fit(OBSERVED[kind], method, loss={"name": "l1", "width": 1e-9}, options=options))


@pytest.mark.parametrize(("method", "kind"), [*pairs("svp", "hq-pf", "hq-asd", "second-order"), ("auto", "sensing")])
def test_a_loss_too_narrow_to_see_the_values_has_stalled(method, kind):
    result = fit(NOISY[kind], method, loss={"name": "correntropy", "width": 1e-9})
    assert_stalled(result)
    assert np.abs(result.matrix()).max() < 100 * np.abs(TRUTH).max()


@pytest.mark.parametrize(("method", "kind"), pairs("svp", "alt-nag", "lsmf", "pf", "asd", "second-order", "auto"))
@pytest.mark.parametrize("ridge", [0, 1])
def test_an_optimum_where_rounding_leaves_no_step_has_converged(method, kind, ridge):
    assert fit(NOISY[kind], method, loss="l2", ridge=ridge, tolerance=1e-13).stop_reason == "tolerance"


def test_zero_is_an_optimum_under_a_ridge_that_outweighs_the_values():
    result = fit(EXACT, "svp", ridge=1e9)
    assert not result.matrix().any() and result.stop_reason == "tolerance"

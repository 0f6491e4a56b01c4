"""The warning that a fixed ridge has shrunk the fit too far."""

import numpy as np
import pytest

from rankmend import recover
from rankmend.lowrank import shrinkage
from tests.planted import METHODS, codes, error, low_rank, observe, sense

TRUTH = low_rank((40, 30), 2)
SENSING, EXACT = sense(TRUTH, 600)
OBSERVED = {
    "completion": observe(TRUTH, gaps=0.3, noise=0.05)[0],
    "sensing": EXACT + np.random.default_rng(0).standard_normal(600),
}
PAIRS = [(name, kind) for name, method in METHODS.items() for kind in method.problems]


def fit(kind, **spec):
    sensing = SENSING if kind == "sensing" else None
    return recover(OBSERVED[kind], sensing=sensing, **{"rank": 2, "holdout": False, "max_iterations": 60} | spec)


def message(result):
    (text,) = (notice.message for notice in result.warnings if notice.code == "over_shrunk")
    return text


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_a_crushing_ridge_is_reported_and_a_mild_one_is_not(method, kind):
    crushed = fit(kind, method=method, ridge=15 if kind == "completion" else 10_000)
    assert error(crushed.matrix(), TRUTH) > 0.3 and 'Set `ridge` to "auto"' in message(crushed)
    assert "over_shrunk" not in codes(fit(kind, method=method, ridge=0.02))


@pytest.mark.parametrize("method", ["auto", "hq-pf"])
def test_a_line_lost_under_a_robust_loss_is_named(method):
    truth = low_rank((100, 80), 4)
    observed = observe(truth, noise=0.01, outliers=0.1, size=1)[0]
    result = recover(observed, method=method, rank=4, loss="correntropy", ridge=0.05 if method == "auto" else 0.1)
    (lost,) = np.flatnonzero(np.linalg.norm(result.matrix() - truth, axis=0) > 0.3 * np.linalg.norm(truth, axis=0))
    assert result.holdout.median_error < 0.02 and f"has shrunk 1 column ({lost})," in message(result)


@pytest.mark.parametrize("ridge", [3, 6, 12])
def test_a_ridge_that_heavy_noise_calls_for_is_no_alarm(ridge):
    truth = low_rank((100, 80), 4)
    observed = observe(truth, gaps=0.6, noise=1)[0]
    shrunk, plain = (recover(observed, rank=10, loss="l2", ridge=each).matrix() for each in (ridge, 0.01))
    assert error(shrunk, truth) < error(plain, truth)
    assert "over_shrunk" not in codes(recover(observed, rank=10, loss="l2", ridge=ridge))


@pytest.mark.parametrize("ridge", [None, "auto", 0, 1e-3])
def test_only_a_ridge_that_matters_costs_a_second_fit(monkeypatch, ridge):
    monkeypatch.delattr(shrinkage, "default")
    assert "over_shrunk" not in codes(fit("completion", ridge=ridge))

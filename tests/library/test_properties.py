"""What must hold of every method, whatever the data."""

import functools

import numpy as np
import pytest

from rankmend import InputError, recover
from rankmend.errors import SolverError
from rankmend.losses import LOSSES
from tests.planted import METHODS, error, low_rank, observe, sense

TRUTH = low_rank((20, 14), 2)
NOISE = np.random.default_rng(3).standard_normal(TRUTH.shape)
# Noise makes the answer differ from the truth, so that two runs cannot agree merely by both being exact.
TABLE = observe(TRUTH + 0.1 * NOISE, gaps=0.15)[0]
SENSING, EXACT = sense(TRUTH, 280)
MEASURED = EXACT + 1.5 * NOISE.ravel()
PAIRS = [(name, kind) for name, method in METHODS.items() for kind in method.problems]


def fit(method, observed, sensing=None, **spec):
    options = {"ordered": False} if method == "auto" else {}
    return recover(observed, sensing=sensing, method=method, options=options, holdout=False, **{"rank": 2} | spec)


def answer(method, kind, rearrange=lambda matrices: matrices, unit=1.0):
    if kind == "sensing":
        return fit(method, unit * MEASURED, rearrange(SENSING)).matrix()
    return fit(method, unit * rearrange(TABLE)).matrix()


plain_answer = functools.cache(answer)


def disagreement(method, kind, other):
    """As a share of the answer's own error."""
    expected = plain_answer(method, kind)
    assert error(expected, TRUTH) < 0.1
    return np.linalg.norm(other - expected) / np.linalg.norm(expected - TRUTH)


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_permuting_the_rows_permutes_the_answer(method, kind):
    order = np.random.default_rng(0).permutation(len(TRUTH))
    permuted = answer(method, kind, lambda matrices: matrices[..., order, :])
    assert disagreement(method, kind, permuted[np.argsort(order)]) < 0.05


@pytest.mark.parametrize(("method", "kind"), PAIRS)
def test_transposing_the_data_transposes_the_answer(method, kind):
    """The sides take their turns in the other order, and a run stops once it is well within its error."""
    transposed = answer(method, kind, lambda matrices: np.swapaxes(matrices, -1, -2))
    assert disagreement(method, kind, transposed.T) < (0.25 if method == "subgradient" else 0.1)


@pytest.mark.parametrize(("method", "kind"), PAIRS)
@pytest.mark.parametrize("unit", [3e-100, 7e100])
def test_scaling_the_data_scales_the_answer(method, kind, unit):
    assert disagreement(method, kind, answer(method, kind, unit=unit) / unit) < 1e-3


# A subgradient step need not descend, and `auto` traces only the loss, which its own ridge trades away.
@pytest.mark.parametrize(("method", "kind"), [pair for pair in PAIRS if pair[0] not in ("subgradient", "auto")])
@pytest.mark.parametrize("ridge", [0, 0.05])
def test_the_objective_never_rises_at_a_fixed_width(method, kind, ridge):
    name = METHODS[method].default_loss
    observed, sensing, width = (MEASURED.copy(), SENSING, 5) if kind == "sensing" else (TABLE.copy(), None, 0.3)
    observed.flat[::17] += 10 * width
    loss = {"name": name, "width": width} if LOSSES[name].robust else name
    trace = fit(method, observed, sensing, loss=loss, ridge=ridge, tolerance=1e-7, max_iterations=80).trace
    # Earlier phases have objectives of their own.
    objective = np.array(trace.objective)[np.array(trace.phase) == trace.phase[-1]]
    assert len(objective) > 1 and (np.diff(objective) <= 1e-9 * objective[:-1]).all()


SMALL = TABLE[:6, :5]
SPIKE = np.zeros((6, 5))
SPIKE[2, 3] = 1
AWKWARD = {
    "zeros": np.zeros((6, 5)),
    "constant": np.full((6, 5), 7.0),
    "one value": np.array([[3.0]]),
    "one value among gaps": np.where(SPIKE, 3.0, np.nan),
    "one row": TRUTH[:1],
    "one column": TRUTH[:, :1],
    "one spike": SPIKE,
    "diagonal": np.where(np.eye(5), 2.0, np.nan),
    "rank one": np.outer(np.arange(6.0), np.arange(5.0)),
    "tiny": 1e-300 * SMALL,
    "huge": 1e300 * SMALL,
    "tiny beside huge": np.where(SPIKE, 1e200, 1e-200 * SMALL),
}


@pytest.mark.parametrize(("method", "kind"), PAIRS)
@pytest.mark.parametrize("name", AWKWARD)
def test_no_input_gives_nan_without_an_error(method, kind, name):
    observed, sensing = AWKWARD[name], None
    shape, seen = observed.shape, ~np.isnan(observed)
    if kind == "sensing":
        observed, sensing = observed[seen], sense(np.zeros(shape), seen.sum())[0]
    for ridge in (None, 0.1):
        try:
            result = fit(method, observed, sensing, rank=min(2, *shape), ridge=ridge, max_iterations=8)
        except (InputError, SolverError):
            continue
        assert np.isfinite(result.matrix()[seen]).all() and np.isfinite(result.noise_scale)
        assert np.isfinite([result.trace.objective, result.trace.change, result.trace.scale]).all()


@pytest.mark.parametrize(("method", "kind"), [pair for pair in PAIRS if pair[0] != "auto"])
def test_a_ridge_too_large_for_the_values_unit_leaves_nothing(method, kind):
    observed, sensing = (MEASURED, SENSING) if kind == "sensing" else (TABLE, None)
    assert np.abs(fit(method, 1e-100 * observed, sensing, ridge=1e300, max_iterations=30).matrix()).max() < 1e-102

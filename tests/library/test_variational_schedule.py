"""The variational solver called directly: a cap on the rank, and holdouts that empty whole lines."""

import numpy as np
import pytest

from rankmend.io.inputs.assembly import assemble
from rankmend.lowrank import default
from rankmend.lowrank.bayes import solver
from rankmend.lowrank.fit import FitPlan
from rankmend.lowrank.monitor import Monitor
from rankmend.lowrank.standard_cells import prepare
from rankmend.spec import InputSpec
from tests.planted import error, low_rank, observe


def fit_hiding(observed, hidden=None, rank=None, most_rank=None):
    """The fit, and its trace, with the cells where `hidden` is true held out."""
    problem = assemble(observed, None, None, None, InputSpec())[0]
    held = np.flatnonzero(hidden[~np.isnan(observed)]) if hidden is not None else np.zeros(0, np.intp)
    plan = FitPlan(
        rank=rank, loss=None, fixed_width=False, ridge=None, offsets=None, options=default.Options(), seed=0,
        monitor=Monitor(), held=held,
    )  # fmt: skip
    return solver.solve(prepare(problem, held, True, True, True), plan, most_rank), plan.monitor.trace


def matrix(fit):
    left, right = fit.factors.stacked()
    return left @ right.T


def whole_rows(shape, step):
    hidden = np.zeros(shape, bool)
    hidden[3::step] = True
    return hidden


@pytest.mark.parametrize(("rank", "most_rank", "expected"), [(None, 2, 2), (None, 7, 7), (None, 20, 8), (8, 2, 8)])
def test_a_cap_lowers_only_a_chosen_rank(rank, most_rank, expected):
    observed = observe(low_rank((120, 80), 8), noise=0.05)[0]
    assert fit_hiding(observed, rank=rank, most_rank=most_rank)[0].factors.rank == expected


@pytest.mark.parametrize("shape", [(300, 40), (40, 300)])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("scattered", [0, 0.05])
def test_lines_that_were_wholly_held_out_end_up_fitted(shape, transposed, scattered):
    truth, lines = low_rank(shape, 3), whole_rows(shape, 10)
    observed = observe(truth, gaps=0.2, noise=0.02, outliers=0.05)[0]
    hidden = lines | (np.random.default_rng(0).random(shape) < scattered)
    if transposed:
        truth, lines, observed, hidden = truth.T, lines.T, observed.T, hidden.T
    fit = fit_hiding(observed, hidden)[0]
    assert error(matrix(fit.blind)[lines], truth[lines]) > 0.8
    assert fit.factors.rank == 3 and error(matrix(fit)[lines], truth[lines]) < 0.008
    assert fit.blind.noise_scale == pytest.approx(0.02, rel=0.2)


def test_cells_in_emptied_lines_do_not_steer_the_holdout_fit():
    shape = (200, 40)
    observed, lines = observe(low_rank(shape, 12) * 0.3, noise=0.7)[0], whole_rows(shape, 5)
    hidden = lines | (np.random.default_rng(0).random(shape) < 0.05)
    # The same values in another order, so that the unit stays as it is.
    shuffled, moved = observed.copy(), lines & ~np.isnan(observed)
    shuffled[moved] = np.sort(observed[moved])
    (first, trace), (second, _) = fit_hiding(observed, hidden), fit_hiding(shuffled, hidden)
    assert "trial" in trace.phase and np.array_equal(matrix(first.blind), matrix(second.blind))


def test_a_held_out_row_keeps_its_own_unit():
    truth, units = low_rank((24, 400), 3) + 5, 10.0 ** (np.arange(24) % 7 - 3)[:, None]
    fit = fit_hiding(observe(truth, gaps=0.3, noise=0.05)[0] * units, whole_rows(truth.shape, 3))[0]
    assert np.sqrt(np.mean((matrix(fit) / units - truth) ** 2, axis=1)).max() < 0.06


def test_emptied_lines_leave_the_covariances_positive_definite():
    day = np.sin(np.arange(1000) / 10)
    truth = np.outer(day, [3, -9, 1, 2, 4, -2, 5]) + 20
    observed, hidden = observe(truth, gaps=0, noise=0.01)[0], np.zeros(truth.shape, bool)
    hidden[:, 2:] = True
    blind = fit_hiding(observed, hidden)[0].blind
    assert np.abs(matrix(blind) - truth)[:, :2].mean() < 0.02

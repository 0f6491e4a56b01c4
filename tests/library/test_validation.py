"""The stacker, the scale model, the scorer and the paired test, on tables whose answers are known."""

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

from rankmend.validation.calibration import ScaleModel
from rankmend.validation.comparison import FoldErrors, paired_difference
from rankmend.validation.scoring import Difficulty, Scorer, Targets
from rankmend.validation.stacking import Stack, least_on_simplex
from rankmend.validation.table import Context, Design, OutOfFold


def table_of(errors, strata=0, variables=0, features=None):
    """Of independent cells whose truth is 0. `errors` has the shape (candidates, cells)."""
    cells, ones = np.arange(errors.shape[1]), np.ones(errors.shape[1])
    strata, variables = strata + 0 * cells, variables + 0 * cells
    design = Design(("each",) * len(errors), variables.max() + 1, 5 * (1 - np.eye(strata.max() + 1)))
    context = Context(
        strata, variables, ones, 1 + 0 * cells, np.zeros((0, len(cells))) if features is None else features
    )
    return OutOfFold(design, cells, 0 * ones, errors, context, cells, ones)


@pytest.mark.parametrize("seed", range(5))
def test_the_least_on_the_simplex_is_scipys(seed):
    errors = np.random.default_rng(seed).normal(size=(6, 9)) + np.random.default_rng(seed + 9).normal(size=9)
    moments, start = errors @ errors.T, np.full(6, 1 / 6)
    total = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    found = scipy.optimize.minimize(lambda w: w @ moments @ w, start, bounds=[(0, 1)] * 6, constraints=total, tol=1e-12)
    np.testing.assert_allclose(least_on_simplex(moments[None])[0], found.x, atol=1e-5)


def test_independent_errors_are_weighed_by_their_precision_within_each_stratum():
    sizes = np.repeat([[1, 1e3], [2, 1], [1e6, 1]], 20_000, axis=1)
    table = table_of(np.random.default_rng(0).normal(size=sizes.shape) * sizes, np.repeat([0, 1], 20_000))
    np.testing.assert_allclose(Stack.fit(table).weights[:, 0], [[0.8, 0.2, 0], [0, 0.5, 0.5]], atol=0.015)


def test_a_variable_gets_weights_of_its_own_only_on_evidence():
    variables = np.repeat(np.arange(20), 200)
    errors = np.random.default_rng(0).normal(size=(2, len(variables)))
    # Fitted freely, the weights would scatter by 0.04.
    assert Stack.fit(table_of(errors, variables=variables)).weights[0, :, 0].std() < 0.025
    errors[0, variables == 0] *= 10
    assert Stack.fit(table_of(errors, variables=variables)).weights[0, 0, 0] < 0.05


def test_the_scale_model_finds_a_slope_and_each_stratums_level():
    generator, strata = np.random.default_rng(0), np.repeat([0, 1], 10_000)
    features = generator.normal(size=(2, len(strata)))
    true = np.exp(0.5 * features[0]) * np.where(strata, 3, 1)
    table = table_of((true * generator.normal(size=len(true)))[None], strata, features=features)
    model, scales = ScaleModel.fit(table, table.predictions[0])
    np.testing.assert_allclose(model.slopes, [0.5, 0], atol=0.03)
    assert np.abs(np.log(scales / true)).mean() < 0.05


def test_the_scorer_states_the_error_of_the_gaps_and_not_that_of_the_held_out_cells():
    held, wanted = np.repeat([1.0, 10], [9000, 1000]), np.repeat([1.0, 10], [100, 900])
    sizes, cells = np.abs(np.random.default_rng(0).normal(0, 2 * held)), np.arange(len(held))
    ours, theirs = (Difficulty(*np.zeros((2, len(each)), int), each) for each in (held, wanted))
    targets = Targets(theirs.strata, theirs.strata, np.ones(1000))
    found = Scorer(ours, 0 * cells, np.ones(len(held)), cells, targets, theirs).holdout(sizes, None)
    assert found.mae == pytest.approx(2 * wanted.mean() * np.sqrt(2 / np.pi), rel=0.05)
    assert found.rmse == pytest.approx(2 * np.sqrt(np.mean(wanted**2)), rel=0.05)


def test_the_paired_test_is_students_and_a_cluster_of_copies_counts_once():
    ours, theirs = np.abs(np.random.default_rng(0).normal(0, [[1], [1.2]], (2, 400)))
    gain, error = paired_difference(ours, theirs)
    assert gain / error == pytest.approx(scipy.stats.ttest_rel(theirs, ours).statistic, rel=0.002)
    assert paired_difference(*np.repeat([ours, theirs, np.arange(400)], 9, axis=1)) == pytest.approx((gain, error))


def test_an_outlier_that_both_miss_does_not_hide_a_gain():
    cells, sizes = np.arange(500), np.abs(np.random.default_rng(0).normal(size=500))
    ours, theirs = (FoldErrors(cells, share * sizes + 1e6 * (cells == 0), cells) for share in (0.8, 1))
    assert ours.gain_over(theirs)[0] == pytest.approx(0.2, abs=0.01)

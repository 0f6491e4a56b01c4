import numpy as np
import pandas as pd
import pytest

import rankmend

UNITS = 10.0 ** np.arange(-2, 4)


def true_errors(fills, truth, hidden):
    return np.mean(np.abs(fills - truth), axis=0, where=hidden)


@pytest.mark.parametrize("spec", [{}, {"rank": 2}])
def test_each_column_has_its_own_error_and_its_median_s(spec):
    generator = np.random.default_rng(0)
    truth = generator.normal(size=(3000, 2)) @ generator.normal(size=(2, 12)) + 0.2 * generator.normal(size=(3000, 12))
    truth *= np.tile(UNITS, 2)
    hidden = generator.random(truth.shape) < 0.15
    hidden[:, 0] = False
    table = np.column_stack([np.where(hidden, np.nan, truth), np.full(3000, np.nan)])
    result = rankmend.recover(table, **spec)
    errors, truth, hidden = result.column_errors, truth[:, 1:], hidden[:, 1:]
    assert np.isfinite(errors[0]).all() and np.isnan(errors[12]).all()
    assert np.allclose(errors[1:12, 0] / true_errors(result.matrix()[:, 1:12], truth, hidden), 1, atol=0.25)
    assert np.allclose(errors[1:12, 1] / true_errors(np.median(truth, axis=0), truth, hidden), 1, atol=0.25)


def walks_with_gaps():
    generator = np.random.default_rng(1)
    truth = np.cumsum(generator.normal(size=(4000, 6)), axis=0) * UNITS
    hidden = generator.random(truth.shape) < 0.1
    hidden[:, 3:] = np.repeat(generator.random((200, 3)) < 0.2, 20, axis=0)
    return truth, hidden


def test_a_log_s_columns_are_weighted_as_their_own_gaps():
    truth, hidden = walks_with_gaps()
    table = np.where(hidden, np.nan, truth)
    result = rankmend.recover(table)
    simple = pd.DataFrame(table).interpolate(limit_direction="both").to_numpy()
    actual = np.column_stack([true_errors(each, truth, hidden) for each in (result.matrix(), simple)])
    assert np.allclose(result.column_errors / actual, 1, atol=0.35)


def test_where_time_runs_across_the_columns_are_steps():
    generator = np.random.default_rng(2)
    truth = np.cumsum(generator.normal(size=(60, 150)), axis=1)
    hidden = generator.random(truth.shape) < 0.1
    result = rankmend.recover(np.where(hidden, np.nan, truth))
    assert result.choices["local"]["time"] == "columns" and np.isfinite(result.column_errors).all()
    assert result.column_errors[:, 0].mean() == pytest.approx(np.abs(result.matrix() - truth)[hidden].mean(), rel=0.2)


def test_there_are_none_without_a_holdout():
    truth, hidden = walks_with_gaps()
    assert rankmend.recover(np.where(hidden, np.nan, truth)[:300], holdout=False).column_errors is None

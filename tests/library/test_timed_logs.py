import numpy as np
import pytest

from tests.library.traits import recover_with
from tests.logs import hide, interpolated, mae
from tests.planted import codes, sensor_log


def yearly_figures(years, countries, seed=0):
    generator = np.random.default_rng(seed)
    growth = generator.uniform(0.01, 0.07, countries) + 0.01 * generator.normal(size=(years, countries))
    return 10 ** generator.uniform(3, 9, countries) * np.exp(np.cumsum(growth, axis=0))


@pytest.mark.parametrize(("years", "axis"), [(6, 0), (12, 1)])
def test_short_series_of_any_size_grow_on_into_their_gaps(years, axis):
    truth = yearly_figures(years, 60)
    hidden = np.random.default_rng(1).random(truth.shape) < 0.12
    hidden[3] = True
    table = np.where(hidden, np.nan, truth)
    fills = recover_with(table.T if axis else table, time_axis=axis).matrix()
    errors = np.abs((fills.T if axis else fills) / truth - 1)
    assert errors[hidden].mean() < 0.012 and errors[[0, -1]][hidden[[0, -1]]].mean() < 0.02


def test_a_time_column_makes_a_log_of_values_that_show_no_order():
    table = np.random.default_rng(2).normal(size=(100, 3))
    table[40] = np.nan
    assert np.isnan(recover_with(table).matrix()[40]).all()
    assert np.abs(recover_with(table, time_axis=0).matrix()[40]).max() < 1.5


def test_a_timed_series_with_few_values_is_filled_better_than_by_interpolation():
    truth = sensor_log(4000)
    hidden = np.random.default_rng(0).random(truth.shape) < 0.96
    result = recover_with(table := hide(truth, hidden), time_axis=0)
    assert mae(result.matrix(), truth, hidden) < 0.9 * mae(interpolated(table), truth, hidden)
    assert "unobserved" not in codes(result)

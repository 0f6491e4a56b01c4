"""Logs with the gaps that loggers leave: the fills, and what is said of their error."""

import numpy as np
import pandas as pd
import pytest
import scipy.ndimage
import scipy.sparse

from rankmend import recover
from tests.logs import GAPS, LOG, SCATTERED, SHORT, STEPS, bands, covered, fitted, hide, interpolated, mae
from tests.planted import codes, low_rank, observe, runs_of_gaps


@pytest.mark.parametrize(("pattern", "share"), [("scattered", 0.78), ("outages", 0.35), ("blackouts", 0.7)])
def test_gaps_are_filled_better_than_by_interpolation_and_the_error_is_told(pattern, share):
    result, hidden = fitted(pattern), GAPS[pattern]
    ours, simple = mae(result.matrix(), LOG, hidden), mae(interpolated(hide(LOG, hidden)), LOG, hidden)
    assert ours < share * simple and not result.warnings and not len(result.outliers)
    assert result.holdout.mae == pytest.approx(ours, rel=0.15)
    assert result.holdout.simple_mae == pytest.approx(simple, rel=0.2)
    assert result.holdout.rmse == pytest.approx(np.sqrt(np.mean((result.matrix() - LOG)[hidden] ** 2)), rel=0.15)
    assert covered(result, LOG, hidden) == pytest.approx(0.9, abs=0.05)
    assert result.choices["local"]["used"] and result.choices["local"]["cycles"] == [24]


def test_each_kind_of_gap_has_its_coverage_and_intervals_widen_into_a_gap():
    result, hidden = fitted("mixed"), GAPS["mixed"]
    depth = np.column_stack([scipy.ndimage.distance_transform_edt(column) for column in hidden.T])
    whole = hidden.all(axis=1, keepdims=True)
    widths = []
    for cells in (depth == 1, (depth > 1) & (depth < 4), depth >= 6):
        assert covered(result, LOG, cells & ~whole) == pytest.approx(0.9, abs=0.05)
        widths.append(np.diff(bands(result, cells & ~whole), axis=0).mean())
    assert widths[0] * 1.2 < widths[1] < widths[2] / 1.2
    assert covered(result, LOG, hidden & whole) == pytest.approx(0.9, abs=0.05)
    assert result.holdout.mae == pytest.approx(mae(result.matrix(), LOG, hidden), rel=0.15)


def test_the_low_rank_part_alone_is_honest_about_outages_too():
    smooth = scipy.ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal((600, 30)), 8, axis=0)
    hidden = runs_of_gaps(smooth.shape, 30, 60, 0.15)
    result = recover(hide(smooth, hidden), options={"local": False})
    assert result.choices["local"] == {
        "kind": "log",
        "time": "rows",
        "used": False,
        "reason": "The spec turned it off.",
    }
    assert result.left.shape[1] == result.rank and result.holdout.simple_mae > 0
    assert result.holdout.mae == pytest.approx(mae(result.matrix(), smooth, hidden), rel=0.4)


def test_time_may_run_across_the_columns_and_the_log_may_be_sparse():
    observed, expected = hide(LOG, GAPS["mixed"]), fitted("mixed").matrix()
    cells = np.nonzero(~GAPS["mixed"])
    assert np.array_equal(recover(scipy.sparse.coo_array((observed[cells], cells), LOG.shape)).matrix(), expected)
    across = recover(observed.T)
    assert across.choices["local"]["time"] == "columns" and np.abs(across.matrix().T - expected).mean() < 0.02


@pytest.mark.parametrize("unit", [1e200, 1e-200, -3])
def test_units_do_not_matter(unit):
    observed = hide(SHORT, runs_of_gaps(SHORT.shape, 1, 3, 0.2))
    plain, scaled = recover(observed), recover(observed * unit)
    assert np.abs(scaled.matrix() / unit - plain.matrix()).mean() < 0.03
    assert scaled.holdout.mae / abs(unit) == pytest.approx(plain.holdout.mae, rel=0.05)


def test_the_noise_is_taken_out_of_the_values():
    clean = np.sin(np.outer(STEPS, [0.02, 0.05, 0.09])) @ np.random.default_rng(0).standard_normal((3, 5))
    assert np.abs(recover(observe(clean, gaps=0.2, noise=0.2)[0]).matrix() - clean).mean() < 0.075


def test_a_very_smooth_log_does_as_well_as_a_spline():
    smooth = scipy.ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal((800, 4)), 10, axis=0, truncate=9)
    hidden = runs_of_gaps(smooth.shape, 1, 3, 0.25)
    spline = pd.DataFrame(hide(smooth, hidden)).interpolate("cubic").to_numpy()
    result = recover(hide(smooth, hidden))
    assert mae(result.matrix(), smooth, hidden) < 1.2 * mae(spline, smooth, hidden) and not len(result.outliers)


def test_an_exact_table_stays_exact_and_its_empty_step_is_filled():
    truth = np.outer(2 + np.sin(np.arange(200) / 9), np.arange(1.0, 9))
    observed = observe(truth, gaps=0.1)[0]
    observed[100] = np.nan
    errors = np.abs(recover(observed).matrix() - truth)
    assert np.delete(errors, 100, axis=0).max() < 3e-4 and errors[100].max() < 1e-2


def test_a_holiday_is_filled_from_the_days_that_are_like_it():
    generator, hours = np.random.default_rng(0), np.arange(24)
    free = (np.arange(42) % 7 > 4) | np.isin(np.arange(42), [9, 17, 24, 31])
    shapes = np.exp(-((hours - generator.uniform(6, 20, (2, 30, 1))) ** 2) / 18)
    counts = generator.poisson(20 + 400 * shapes[free.astype(int)].transpose(0, 2, 1).reshape(-1, 30)).astype(float)
    hidden = np.repeat(generator.random((42, 30)) < 0.2, 24, axis=0)
    result, holidays = recover(hide(counts, hidden)), np.isin(np.arange(42 * 24) // 24, [9, 17, 24, 31])[:, None]
    assert (
        mae(result.matrix(), counts, hidden & holidays) < 1.25 * np.sqrt(2 / np.pi * counts[hidden & holidays]).mean()
    )
    assert result.choices["local"]["square_root"] and result.matrix().min() >= 0


def test_a_single_series_with_a_yearly_cycle():
    days = np.arange(2200)[:, None]
    series = 10 * np.sin(2 * np.pi * days / 365.25) + days / 300 + np.random.default_rng(0).standard_normal((2200, 1))
    hidden = (days % 430 > 330) & (days < 2150)
    result = recover(hide(series, hidden))
    assert (
        result.choices["local"]["cycles"][0] == pytest.approx(365.25, abs=4)
        and mae(result.matrix(), series, hidden) < 1
    )
    assert not result.predict([400], [0]).known[0] and not result.warnings


def test_the_ends_get_wide_intervals_and_a_gap_too_long_to_imitate_a_warning():
    hidden = runs_of_gaps(SHORT.shape, 1, 2, 0.1)
    hidden[:30], hidden[-30:], hidden[300:700, 0] = True, True, True
    result = recover(hide(SHORT, hidden))
    ends, inside = hidden & ((STEPS < 20) | (STEPS >= 940))[:, None], hidden & (abs(STEPS - 160) < 120)[:, None]
    assert np.diff(bands(result, ends), axis=0).mean() > 3 * np.diff(bands(result, inside), axis=0).mean()
    assert (
        covered(result, SHORT, ends) > 0.8
        and codes(result) == {"long_gaps"}
        and "200 steps" in result.warnings[0].message
    )


def test_empty_series_stay_empty_and_so_do_unordered_rows():
    observed = np.insert(hide(SHORT, (STEPS % 50 == 7)[:, None]), 2, np.nan, axis=1)
    result = recover(observed)
    assert np.isnan(result.matrix()).sum(axis=0).tolist() == [0, 0, 960, 0, 0, 0, 0]
    assert "in 1 column (2)." in result.warnings[0].message and np.isfinite(result.predict([7], [2], 0.9).upper).all()
    shuffled = recover(np.random.default_rng(0).permutation(observed))
    assert "time" not in shuffled.choices["local"] and np.isnan(shuffled.matrix()).all(axis=1).sum() == 20


@pytest.mark.parametrize(
    "hidden",
    [STEPS % 2 == 1, STEPS % 6 > 0, STEPS % 24 > 15],
    ids=["every second step", "five steps in six", "every night"],
)
@pytest.mark.parametrize("sensors", [2, 6])
def test_gaps_that_keep_to_a_timetable(hidden, sensors):
    hidden = hidden[:, None] & (np.arange(6) < sensors)
    result = recover(hide(SHORT, hidden))
    ours = mae(result.matrix(), SHORT, hidden)
    assert ours < 1.1 * mae(interpolated(hide(SHORT, hidden)), SHORT, hidden)
    assert 0.6 < result.holdout.mae / ours < 2.2 and covered(result, SHORT, hidden) > 0.8


def test_a_counter_or_a_constant_leaves_the_stated_error_alone():
    truth = np.column_stack([SHORT[:, :4], STEPS, 0 * STEPS + 7])
    result = recover(hide(truth, SCATTERED))
    assert result.holdout.mae == pytest.approx(mae(result.matrix(), truth, SCATTERED), rel=0.2)
    assert mae(result.matrix()[:, 4:], truth[:, 4:], SCATTERED[:, 4:]) < 1e-3


@pytest.mark.parametrize("series", [[0] * 40 + [1, 1], [5] * 42])
def test_a_series_that_hardly_moves_gives_numbers(series):
    result = recover(hide(np.array(series, float), np.arange(42) % 7 == 3)[:, None], options={"period": 4})
    prediction = result.predict([3, 10], [0, 0], 0.9)
    np.testing.assert_allclose([prediction.lower, prediction.upper], series[0], atol=0.2)


def test_numbered_records_are_no_log_but_numbered_steps_are():
    for others, filled in (
        (low_rank((960, 3), 2) + np.random.default_rng(0).random((960, 3)), False),
        (SHORT[:, :3], True),
    ):
        table = hide(np.column_stack([STEPS, others]), (STEPS == 500)[:, None])
        assert np.isfinite(recover(table).matrix()[500]).all() == filled


def test_a_series_with_one_value_is_as_unsure_as_the_series_differ():
    hidden = SCATTERED | ((np.arange(6) == 2) & (STEPS != 400)[:, None])
    hidden[400] = False
    assert covered(recover(hide(SHORT, hidden)), SHORT, hidden & (np.arange(6) == 2)) > 0.75

"""Logs with the gaps that loggers leave: the fills, and what is said of their error."""

import functools
import io

import numpy as np
import pandas as pd
import pytest
import scipy.ndimage
import scipy.sparse

from rankmend import InputError, limits, load_result, recover, save_result
from tests.planted import codes, low_rank, observe, runs_of_gaps, sensor_log

LOG = sensor_log(1920, 8)
GAPS = {
    "scattered": np.random.default_rng(0).random(LOG.shape) < 0.3,
    "outages": runs_of_gaps(LOG.shape, 12, 48, 0.15),
    "blackouts": runs_of_gaps(LOG.shape, 1, 8, 0.12, whole_rows=True),
}
GAPS["mixed"] = GAPS["outages"] | GAPS["blackouts"] | (np.random.default_rng(1).random(LOG.shape) < 0.1)
SHORT = sensor_log()
STEPS = np.arange(len(SHORT))


def hide(table, hidden):
    return np.where(hidden, np.nan, table)


def interpolated(table):
    return pd.DataFrame(table).interpolate(limit_direction="both").to_numpy()


def mae(estimate, truth, cells):
    return np.abs(estimate - truth)[cells].mean()


def bands(result, hidden):
    prediction = result.predict(*np.nonzero(hidden), 0.9)
    return prediction.lower, prediction.upper


def covered(result, truth, hidden):
    lower, upper = bands(result, hidden)
    return np.mean((lower <= truth[hidden]) & (truth[hidden] <= upper))


@functools.cache
def fitted(pattern):
    return recover(hide(LOG, GAPS[pattern]))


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
    assert result.choices["local"] == {"time": "rows", "used": False, "reason": "The spec turned it off."}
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


def test_spikes_beside_gaps_are_named_and_do_not_leak():
    hidden, generator = GAPS["scattered"], np.random.default_rng(2)
    bad = np.roll(hidden, 1, axis=0) & ~hidden & (generator.random(LOG.shape) < 0.1)
    spiked = LOG + bad * generator.choice([-1, 1], LOG.shape) * generator.uniform(5, 30, LOG.shape)
    spiked[tuple(np.argwhere(bad)[0])] = 1e300
    result, flagged = recover(hide(spiked, hidden)), np.zeros_like(bad)
    flagged[result.outliers.rows, result.outliers.cols] = True
    assert (flagged != bad).sum() <= 2 and result.list_outliers()[0]["observed"] == 1e300
    ours = mae(result.matrix(), LOG, hidden)
    assert ours < 1.06 * mae(fitted("scattered").matrix(), LOG, hidden) and mae(result.matrix(), LOG, bad) < 0.4
    assert result.holdout.mae == pytest.approx(ours, rel=0.15)


def test_a_sensor_that_jumps_off_for_a_day_is_named():
    faulty = SHORT.copy()
    faulty[300:330, 2] += 25
    result = recover(hide(faulty, runs_of_gaps(SHORT.shape, 1, 1, 0.1)))
    assert len(result.outliers) > 22 and set(result.outliers.rows) <= set(range(300, 330))
    assert np.abs(result.matrix() - SHORT)[300:330, 2].max() < 3


@pytest.mark.parametrize("sensors", [1, 6])
def test_a_daily_peak_is_no_outlier_and_is_filled_in(sensors):
    peaky = SHORT[:, :sensors].copy()
    peaky[STEPS % 24 == 18, 0] += 12
    hidden = runs_of_gaps(peaky.shape, 1, 4, 0.15)
    peaky[500, 0], hidden[500] = peaky[500, 0] + 12, False
    result = recover(hide(peaky, hidden))
    assert [(each["row"], each["col"]) for each in result.list_outliers()] == [(500, 0)]
    assert mae(result.matrix()[:, 0], peaky[:, 0], hidden[:, 0] & (STEPS % 24 == 18)) < 1


def test_a_machine_that_switches_on_and_off_has_no_outliers():
    generator = np.random.default_rng(0)
    running = runs_of_gaps((len(SHORT), 1), 3, 9, 0.2, seed=1) * 50.0 + 0.05 * generator.standard_normal(
        (len(SHORT), 1)
    )
    assert len(recover(observe(np.hstack([SHORT, running]), gaps=0.1)[0]).outliers) < 5


def test_least_squares_keeps_a_spike_in_the_estimate_and_still_names_it():
    spiked = hide(SHORT, runs_of_gaps(SHORT.shape, 1, 4, 0.1, whole_rows=True))
    row = int(np.flatnonzero(~np.isnan(spiked[:, 0]))[400])
    spiked[row, 0] += 10
    result = recover(spiked, loss="l2")
    assert result.list_outliers()[0]["row"] == row and result.matrix()[row, 0] > SHORT[row, 0] + 3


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
    assert np.delete(errors, 100, axis=0).max() < 1e-4 and errors[100].max() < 1e-2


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


def test_a_given_period_is_used_and_checked():
    observed = hide(SHORT, runs_of_gaps(SHORT.shape, 1, 4, 0.1, whole_rows=True))
    assert recover(observed, options={"period": 48}).choices["local"]["cycles"][0] == 48
    for steps, period in ((960, 1), (960, 700), (960, True), (12, 4)):
        with pytest.raises(InputError, match="period"):
            recover(observed[:steps], options={"period": period})


def test_the_ends_get_wide_intervals_and_a_gap_too_long_to_imitate_a_warning():
    hidden = runs_of_gaps(SHORT.shape, 1, 2, 0.1)
    hidden[:30], hidden[-30:], hidden[300:700, 0] = True, True, True
    result = recover(hide(SHORT, hidden))
    ends, inside = hidden & ((STEPS < 20) | (STEPS >= 940))[:, None], hidden & (abs(STEPS - 160) < 120)[:, None]
    assert np.diff(bands(result, ends), axis=0).mean() > 3 * np.diff(bands(result, inside), axis=0).mean()
    assert (
        covered(result, SHORT, ends) > 0.8
        and codes(result) == {"long_gaps"}
        and "400 steps" in result.warnings[0].message
    )


def test_empty_series_stay_empty_and_so_do_unordered_rows():
    observed = np.insert(hide(SHORT, (STEPS % 50 == 7)[:, None]), 2, np.nan, axis=1)
    result = recover(observed)
    assert np.isnan(result.matrix()).sum(axis=0).tolist() == [0, 0, 960, 0, 0, 0, 0]
    assert "in 1 column (2)." in result.warnings[0].message and np.isfinite(result.predict([7], [2], 0.9).upper).all()
    shuffled = recover(np.random.default_rng(0).permutation(observed))
    assert "local" not in shuffled.choices and np.isnan(shuffled.matrix()).all(axis=1).sum() == 20


def test_where_the_local_part_does_not_help_the_answer_is_the_low_rank_one():
    truth = np.sort(low_rank((300, 1), 1), axis=0) * np.linspace(1, 2, 40) + low_rank((300, 40), 2) * 0.3
    result = recover(observe(truth, gaps=0.2, noise=0.01)[0])
    assert "no better" in result.choices["local"]["reason"] and result.left.shape[1] == result.rank == 3


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ({"rank": 2}, "rank"),
        ({"method": "pf"}, "auto"),
        ({"loss": "quantile"}, "level"),
        ({"weights": np.ones(SHORT.shape) + STEPS[:, None] % 2}, "weights"),
        ({"max_iterations": 10}, "max_iterations"),
        ({"time_limit": 1e-9}, "limit"),
    ],
)
def test_choices_say_why_there_is_no_local_part(spec, reason):
    local = recover(SHORT, **spec).choices["local"]
    assert not local["used"] and reason in local["reason"]


def test_a_log_past_the_size_limit_says_so(monkeypatch):
    monkeypatch.setattr(limits, "LOG_CELLS", 5000)
    assert "more than 5,000 cells" in recover(SHORT).choices["local"]["reason"]


def test_limits_the_trace_and_cancelling():
    observed = hide(SHORT, runs_of_gaps(SHORT.shape, 1, 3, 0.2) | (STEPS == 9)[:, None])
    capped = recover(observed, max_iterations=20, tolerance=0, holdout=False)
    assert (capped.iterations, capped.stop_reason, capped.holdout) == (20, "max_iterations", None)
    assert capped.trace.phase[-1] == "local" and capped.choices["local"]["used"]
    calls = []

    def cancel(trace, factors):
        calls.append(factors().shape)
        if "local" in trace.phase:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        recover(observed, callback=cancel)
    assert set(calls) == {SHORT.shape}


@pytest.mark.parametrize("across", [False, True])
def test_the_factors_still_give_the_matrix_and_every_format_answers_alike(across):
    observed = np.insert(hide(SHORT, runs_of_gaps(SHORT.shape, 1, 4, 0.1, whole_rows=True)), 1, np.nan, axis=1)
    result = recover(observed.T if across else observed)
    matrix, cells = result.matrix(), np.nonzero(np.isfinite(result.matrix()))
    np.testing.assert_allclose(result.left @ result.right.T + result.row_offsets[:, None] + result.col_offsets, matrix)
    assert result.left.shape[1] == result.rank + 6 and len(result.singular_values) == result.rank
    assert np.array_equal(result.matrix(slice(5, 1, -2), slice(3, 6)), matrix[5:1:-2, 3:6], equal_nan=True)
    for version in (1, 2):
        save_result(result, file := io.BytesIO(), version)
        loaded = load_result(io.BytesIO(file.getvalue()))
        for end in ("values", "lower", "upper"):
            np.testing.assert_allclose(
                *(getattr(each.predict(*cells, 0.8), end) for each in (loaded, result)), rtol=1e-6
            )
    assert loaded.summary() == result.summary()
    new = np.nan_to_num(matrix[-3:], nan=20)
    assert np.array_equal(loaded.fold_in(new), result.fold_in(new), equal_nan=True)


@pytest.mark.parametrize("local", [True, False])
def test_a_warm_start_does_not_flatter_the_holdout(local):
    truth, options = sensor_log(3000, 16), {"local": local, "second_order": False}
    cold = recover(hide(truth, runs_of_gaps(truth.shape, 30, 70, 0.2)), options=options)
    warm = cold.rerun(options=options)
    assert warm.holdout.mae == pytest.approx(cold.holdout.mae, rel=0.03)
    assert np.nanmean(np.abs(warm.matrix() - truth)) < 1.05 * np.nanmean(np.abs(cold.matrix() - truth))


SCATTERED = runs_of_gaps(SHORT.shape, 1, 1, 0.2)


@pytest.mark.parametrize(
    ("level", "bad"),
    [
        (-9999, runs_of_gaps(SHORT.shape, 10, 10, 0.06)),
        (-9999, runs_of_gaps(SHORT.shape, 70, 70, 0.04)),
        (0, runs_of_gaps(SHORT.shape, 10, 10, 0.04)),
        (0, runs_of_gaps(SHORT.shape, 1, 3, 0.03, whole_rows=True)),
        (SHORT + 1000, runs_of_gaps(SHORT.shape, 1, 1, 0.02, whole_rows=True) & (np.arange(6) < 4)),
    ],
    ids=["many markers", "long markers", "dropouts", "rows of zeros", "shared glitches"],
)
def test_runs_of_bad_values_are_named_and_do_not_leak(level, bad):
    result = recover(hide(np.where(bad, level, SHORT), SCATTERED))
    assert bad[result.outliers.rows, result.outliers.cols].sum() > 0.97 * (bad & ~SCATTERED).sum()
    assert mae(result.matrix(), SHORT, SCATTERED) < 0.27 and result.holdout.mae < 0.27


@pytest.mark.parametrize("kind", ["switch", "staircase"])
def test_states_and_steps_are_real(kind):
    generator = np.random.default_rng(0)
    stairs = np.cumsum((generator.random(SHORT.shape) < 0.01) * generator.normal(0, 5, SHORT.shape), axis=0)
    truth = 1.0 * runs_of_gaps(SHORT.shape, 5, 15, 0.05) if kind == "switch" else stairs + 0.1 * SHORT % 0.1
    result = recover(hide(truth, SCATTERED))
    # A step in the last few values cannot be told from a fault.
    assert not len(result.outliers.rows[abs(result.outliers.rows - 480) < 470])
    assert mae(result.matrix(), truth, SCATTERED) < 1.15 * mae(interpolated(hide(truth, SCATTERED)), truth, SCATTERED)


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


@pytest.fixture(scope="module")
def beginning():
    return recover(hide(LOG, GAPS["mixed"])[:1500])


def test_new_rows_that_continue_the_log_use_their_neighbours(beginning):
    new, hidden = hide(LOG, GAPS["mixed"])[1500:], GAPS["mixed"][1500:]
    new[tuple(np.argwhere(~hidden)[[200, 900]].T)] = 60, 1e250
    filled = beginning.fold_in(new)
    assert mae(filled, LOG[1500:], hidden) < 1.15 * mae(fitted("mixed").matrix()[1500:], LOG[1500:], hidden)
    assert np.abs(filled - LOG[1500:])[~hidden].max() < 1.5
    # One row is enough, even an empty one.
    assert np.abs(beginning.fold_in(np.full((1, 8), np.nan)) - LOG[1500]).mean() < 0.6


def test_new_rows_from_another_time_are_not_bent_to_the_logs_end(beginning):
    rows = np.random.default_rng(0).permutation(np.arange(1600, 1920))[:60]
    hidden = GAPS["scattered"][rows]
    alone = beginning.low_rank.fold_in(hide(LOG[rows], hidden))
    assert np.array_equal(beginning.fold_in(hide(LOG[rows], hidden)), alone)
    singly = np.vstack([beginning.fold_in(row[None]) for row in hide(LOG[rows], hidden)[:20]])
    assert mae(singly, LOG[rows][:20], hidden[:20]) < 1.15 * mae(alone[:20], LOG[rows][:20], hidden[:20])
    moved = LOG[1500:1600] + np.array([0, 50, 0, -80, 0, 0, 0, 0])
    gappy = hide(moved, GAPS["scattered"][:100])
    assert np.abs(beginning.fold_in(gappy) - moved).mean() < 1.05 * np.abs(interpolated(gappy) - moved).mean() + 0.03
    later, hidden = LOG[1710:1800], GAPS["scattered"][1710:1800]
    assert mae(beginning.fold_in(hide(later, hidden)), later, hidden) < 0.6 * mae(
        alone, LOG[rows], GAPS["scattered"][rows]
    )

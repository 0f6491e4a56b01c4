"""What is a spike in a log, and what is real."""

import numpy as np
import pytest
import scipy.ndimage

from rankmend import recover
from tests.logs import GAPS, LOG, SCATTERED, SHORT, STEPS, fitted, hide, interpolated, mae
from tests.planted import observe, runs_of_gaps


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


def test_spikes_in_a_smooth_log_with_few_values_keep_to_no_timetable():
    smooth = scipy.ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal((1000, 40)), 25, axis=0)
    observed, bad = observe(smooth, gaps=0.7, outliers=0.03, size=8)
    result = recover(observed)
    assert bad[result.outliers.rows, result.outliers.cols].sum() == bad.sum()
    assert mae(result.matrix(), smooth, np.isnan(observed)) < 0.02 * smooth.std()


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
    assert [(each["first"], each["col"]) for each in result.list_faults()] == [(500, 0)]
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


@pytest.mark.parametrize("hours_off", [5, 9])
def test_a_pump_that_is_off_every_night_is_not_broken(hours_off):
    truth = SHORT.copy()
    truth[:, 0] = (100 + SHORT[:, 0]) * (hours_off <= STEPS % 24)
    result = recover(hide(truth, SCATTERED))
    assert not len(result.outliers) and mae(result.matrix()[:, 0], truth[:, 0], SCATTERED[:, 0]) < 2

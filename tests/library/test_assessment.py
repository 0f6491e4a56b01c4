"""What a result says of its own reliability."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from rankmend import InputError, load_result, recover, save_result
from tests.planted import GAPPY, TABLE, codes, error, low_rank, observe, sense

TRUTH = low_rank((300, 200), 3)
NOISY = observe(TRUTH, noise=0.2)[0]
DIRTY, BAD = observe(TRUTH, noise=0.2, outliers=0.05)
GAPS = np.nonzero(np.isnan(NOISY))
FRESH = np.random.default_rng(9).standard_normal(len(GAPS[0]))


@pytest.fixture(scope="module")
def clean():
    return recover(NOISY)


@pytest.fixture(scope="module")
def dirty():
    return recover(DIRTY)


def test_holdout_is_the_error_on_new_values(clean):
    errors = clean.matrix()[GAPS] - TRUTH[GAPS] - 0.2 * FRESH
    assert clean.holdout.rmse == pytest.approx(errors.std(), rel=0.05)
    assert clean.holdout.mae == pytest.approx(np.abs(errors).mean(), rel=0.05)


def test_holdout_is_blind_even_when_the_fit_is_flexible_or_warm():
    noise = observe(np.zeros((60, 60)), noise=1)[0]
    overfitted = recover(noise, rank=12, ridge=0.1, loss="l2")
    assert overfitted.holdout.rmse > 1.3
    assert overfitted.rerun(rank=12, ridge=0.1, loss="l2").holdout == overfitted.holdout
    sensing, measured = sense(np.zeros((12, 12)), 320)
    overfitted = recover(measured + np.random.default_rng(0).standard_normal(320), sensing=sensing, rank=6, ridge=0)
    assert overfitted.rerun(rank=6, ridge=0).holdout.rmse == pytest.approx(overfitted.holdout.rmse)


def test_the_final_fit_uses_every_cell():
    exact = {"rank": 3, "loss": "l2", "ridge": 0, "tolerance": 1e-9}
    assert error(recover(NOISY, **exact).matrix(), recover(NOISY, holdout=False, **exact).matrix()) < 1e-6


def test_small_data_has_no_holdout_and_says_why():
    result = recover(GAPPY)
    assert result.holdout is None and "45" in result.holdout_reason


@pytest.mark.parametrize("coverage", [0.5, 0.9, 0.99])
def test_intervals_are_calibrated_under_skewed_noise(coverage):
    generator = np.random.default_rng(1)
    observed = TRUTH + 0 * NOISY + 0.2 * generator.lognormal(size=TRUTH.shape)
    prediction, new = recover(observed).predict(*GAPS, coverage), TRUTH[GAPS] + 0.2 * np.exp(FRESH)
    assert np.mean((prediction.lower <= new) & (new <= prediction.upper)) == pytest.approx(coverage, abs=0.025)


def test_intervals_widen_where_a_row_has_little_data():
    observed = NOISY.copy()
    observed[0, 2:], observed[1] = np.nan, np.nan
    prediction = recover(observed).predict(np.repeat([0, 1, 2], 50), np.tile(np.arange(100, 150), 3), 0.9)
    scant, empty, full = (prediction.upper - prediction.lower).reshape(3, 50).mean(axis=1)
    assert empty > scant > 2 * full


def test_outliers_are_the_planted_ones_worst_first(clean, dirty):
    flagged = np.zeros_like(BAD)
    flagged[dirty.outliers.rows, dirty.outliers.cols] = True
    assert (flagged != BAD).sum() <= 1 and (np.diff(dirty.outliers.scores) <= 0).all()
    assert len(clean.outliers) <= 1 and len(recover(observe(TRUTH)[0]).outliers) == 0


def test_kept_and_cleaned(dirty):
    fitted, gaps = dirty.matrix(), np.isnan(DIRTY)
    flagged = np.zeros_like(BAD)
    flagged[dirty.outliers.rows, dirty.outliers.cols] = True
    assert np.array_equal(dirty.matrix(observed="kept"), np.where(gaps, fitted, DIRTY))
    cleaned = np.where(gaps | flagged, fitted, DIRTY)
    np.testing.assert_allclose(dirty.matrix(slice(7, 90), slice(30, 60), "cleaned"), cleaned[7:90, 30:60], atol=1e-12)


@pytest.mark.parametrize("tau", [0.1, 0.9])
def test_quantile_and_expectile_of_new_values(tau):
    spread = np.exp(np.random.default_rng(2).uniform(-1, 1, (300, 1))) * np.ones(200)
    observed = TRUTH + 0 * NOISY + spread * np.random.default_rng(3).exponential(size=TRUTH.shape)
    new = TRUTH[GAPS] + spread[GAPS] * np.random.default_rng(4).exponential(size=len(FRESH))
    below = new <= recover(observed, loss={"name": "quantile", "tau": tau}).matrix()[GAPS]
    for part in (spread[GAPS] < 1, spread[GAPS] > 1):
        assert below[part].mean() == pytest.approx(tau, abs=0.035)
    misses = new - recover(observed, loss={"name": "expectile", "tau": tau}).matrix()[GAPS]
    assert abs(scipy.stats.expectile(misses, tau)) < 0.15


def test_fold_in_sets_bad_values_aside():
    result = recover(DIRTY[:280])
    new = DIRTY[280:].copy()
    new[0, 0], new[1] = 1e250, np.nan
    fitted = result.fold_in(new)
    assert np.isnan(fitted[1]).all() and error(np.delete(fitted, 1, 0), np.delete(TRUTH[280:], 1, 0)) < 0.03


def test_fold_in_extrapolates_and_checks_its_input():
    result = recover(GAPPY)
    np.testing.assert_allclose(result.fold_in([[90, 180, None, 360, None, 540]]), 90 * TABLE[:1], rtol=1e-4)
    with pytest.raises(InputError, match="6 values"):
        result.fold_in([[1, 2]])


def test_a_warm_rerun_is_quicker_and_as_good(dirty):
    warm, cold = dirty.rerun(rank=3, loss="huber"), dirty.rerun(warm_start=False, rank=3, loss="huber")
    assert warm.trace.change[0] < cold.trace.change[0] / 10 and error(warm.matrix(), cold.matrix()) < 3e-3
    assert [dirty.rerun(rank=rank).rank for rank in (2, 5)] == [2, 5]


def test_unobserved_lines_stay_empty_and_predict_falls_back():
    frame = pd.DataFrame(np.c_[GAPPY, np.full(8, np.nan)], columns=[*"abcdef", "empty"], index=range(7, 15))
    result = recover(frame)
    assert np.isnan(result.matrix()[:, 6]).all() and "'empty'" in result.warnings[0].message
    prediction = result.predict([7, "7", 7.0, "nobody"], ["f", "f", "empty", "a"], 0.9)
    assert prediction.known.tolist() == [True, True, False, False] and np.isfinite(prediction.upper).all()
    np.testing.assert_allclose(prediction.values[[0, 1, 3]], [6, 6, 4.5], rtol=1e-4)


def test_warnings(clean):
    blank = np.full_like(TABLE, np.nan)
    assert codes(clean) == set()
    assert codes(recover(np.block([[TABLE, blank], [blank, TABLE]]))) >= {"disconnected"}
    assert "underdetermined" in codes(recover(observe(TRUTH[:30, :30], gaps=0.7)[0], rank=8, max_iterations=20))
    assert codes(recover(observe(np.arange(80.0) + np.zeros((90, 1)), noise=1)[0])) == {"no_structure"}
    assert codes(recover(observe(TRUTH)[0], rank=6)) == {"spare_rank"}


def test_a_saved_result_answers_like_the_first(dirty):
    file = io.BytesIO()
    save_result(dirty, file)
    loaded = load_result(io.BytesIO(file.getvalue()))
    assert loaded.summary() == dirty.summary() and loaded.list_outliers() == dirty.list_outliers()
    assert np.array_equal(loaded.predict(*GAPS, 0.9).upper, dirty.predict(*GAPS, 0.9).upper)
    assert np.array_equal(loaded.fold_in(DIRTY[:2]), dirty.fold_in(DIRTY[:2]))
    with pytest.raises(InputError, match="cut short"):
        load_result(io.BytesIO(file.getvalue()[:-200]))


@pytest.mark.parametrize("spike", [1e4, -1e4])
def test_a_held_out_spike_leaves_a_small_tables_intervals_alone(spike):
    observed = observe(low_rank((50, 8), 2), gaps=0.1, noise=0.1)[0]
    gaps, held_out = np.nonzero(np.isnan(observed)), 0
    observed[3, np.argmax(~np.isnan(observed[3]))] = spike
    for seed in range(25):
        result = recover(observed, seed=seed)
        prediction, held_out = result.predict(*gaps, 0.9), held_out + (result.holdout.rmse > 100)
        assert np.median(prediction.upper - prediction.lower) < 1.5
    assert held_out


def test_outliers_that_are_common_do_widen_a_high_coverage(dirty):
    narrow, wide = (dirty.predict(*GAPS, coverage) for coverage in (0.9, 0.99))
    assert np.median(narrow.upper - narrow.lower) < 1 and np.median(wide.upper - wide.lower) > 15


@pytest.mark.parametrize("method", ["svp", "pf", "second-order"])
def test_a_named_method_owns_up_to_components_at_rounding(method):
    exact = low_rank((60, 20), 2)
    assert "2 of the 4" in recover(exact, rank=4, method=method).warnings[-1].message
    assert not recover(exact, rank=2, method=method).warnings


def test_a_ridge_that_gives_up_some_values_of_a_narrow_table_is_over_shrunk():
    truth = low_rank((100, 10), 3)
    result = recover(observe(truth, gaps=0.15, noise=0.05)[0], ridge=0.5)
    assert error(result.matrix(), truth) > 0.15 and "over_shrunk" in codes(result)


def test_structure_shows_behind_half_the_measurements_too_high():
    truth, generator = low_rank((15, 12), 2), np.random.default_rng(0)
    sensing, measured = sense(truth, 600)
    result = recover(measured + generator.uniform(100, 200, 600) * (generator.random(600) < 0.48), sensing=sensing)
    assert error(result.matrix(), truth) < 0.01 and "no_structure" not in codes(result)

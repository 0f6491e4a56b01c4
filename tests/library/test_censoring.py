"""Detection limits: how they are read, the censored regression, and the values within them."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats

import rankmend
from rankmend.transforms.tobit import Marginal, truncated_normal
from tests import tables

TRUTH = tables.study(500)[["bmi", "q1", "marker"]]
HIDDEN = np.arange(500) % 4 == 0
GIVEN = tables.with_limit(TRUTH.assign(marker=TRUTH.marker.mask(HIDDEN)), 0.8)
BELOW = (GIVEN.marker == "<0.8").to_numpy()


def test_truncated_quantiles_are_scipy_s_even_far_in_a_tail():
    ends, shares = np.array([[-np.inf, -np.inf, 1, 30, -1], [0.5, -40, np.inf, np.inf, 2]]), np.linspace(0.1, 0.9, 5)
    assert truncated_normal(ends, shares) == pytest.approx(scipy.stats.truncnorm.ppf(shares, *ends))


@pytest.mark.parametrize("is_log", [False, True])
def test_the_marginal_fit_is_scipy_s(is_log):
    normal = np.random.default_rng(0).normal(3, 0.8, 2000)
    values, limit = (np.exp(normal), np.exp(2.7)) if is_log else (normal, 2.7)
    below = np.count_nonzero(values < limit)
    fit = Marginal.fit(values[values >= limit], np.full(below, -np.inf), np.full(below, limit))
    theirs = scipy.stats.norm.fit(scipy.stats.CensoredData(normal[normal >= 2.7], left=np.full(below, 2.7)))
    assert fit.is_log == is_log and (fit.mean, fit.deviation) == pytest.approx(theirs, rel=2e-3)


def test_limits_are_read_in_the_table_s_own_convention():
    problem, _ = tables.read("a;b\n1,5;<0,25\n≥ 1.000,5;2\n<LOD;3\n2,5;4\n")
    expected = [[1, 0, 1000.5, np.inf], [2, 0, -np.inf, np.nan], [0, 1, -np.inf, 0.25]]
    assert np.array_equal(problem.description.limits, expected, equal_nan=True)


def test_limits_stay_as_typed_unless_asked_and_then_lie_strictly_within():
    assert (tables.mend_csv(GIVEN).marker[BELOW] == "<0.8").all()
    filled = tables.mend_csv(GIVEN, censored="fill").marker[BELOW]
    assert filled.between(0.01, 0.79).all()
    assert (filled - TRUTH.marker[BELOW]).abs().mean() < 0.9 * (0.4 - TRUTH.marker[BELOW]).abs().mean()


def test_draws_keep_the_share_below_the_limit_and_the_slope():
    stacked = tables.mend_csv(GIVEN, draws=10, censored="fill")
    assert stacked.marker[:500].isna().tolist() == (HIDDEN | BELOW).tolist()
    drawn = stacked.marker[500:].to_numpy().reshape(10, 500)
    assert (drawn[:, HIDDEN] < 0.8).mean() == pytest.approx((TRUTH.marker[HIDDEN] < 0.8).mean(), abs=0.08)
    slopes = [np.polyfit(TRUTH.bmi, np.log(each.clip(0.02)), 1)[0] for each in (TRUTH.marker, *drawn)]
    assert np.mean(slopes[1:]) == pytest.approx(slopes[0], rel=0.15)


def test_a_saved_result_keeps_its_limits():
    rankmend.save_result(result := tables.recover(GIVEN), file := io.BytesIO())
    again, rows = rankmend.load_result(io.BytesIO(file.getvalue())), np.flatnonzero(BELOW)
    told = again.predict(rows, ["marker"] * len(rows), 0.9)
    assert np.array_equal(told.values, result.matrix()[rows, 2]) and told.upper.max() <= 0.8
    assert np.mean((told.lower <= TRUTH.marker[rows]) & (TRUTH.marker[rows] <= told.upper)) > 0.8
    assert not result.outliers.holds(rows, np.full(len(rows), 2)).any()


def test_a_saturated_sensor_in_a_long_table_gets_values_above_its_top():
    levels = 20 + scipy.signal.lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(600, 2)), axis=0).round(2)
    wide = pd.DataFrame(levels, columns=["temp", "other"]).assign(
        time=pd.date_range("2026-01-01", periods=600, freq="h")
    )
    long = wide.melt("time", var_name="sensor")
    high = (long.sensor == "temp") & (long.value > 21.5)
    filled = tables.mend_csv(long.assign(value=long.value.astype(object).mask(high, ">21.5")), censored="fill").value[
        high
    ]
    assert (filled > 21.5).all() and filled.mean() == pytest.approx(long.value[high].mean(), abs=0.2)
    # Only its neighbours in time can tell how far above it is.
    assert np.corrcoef(filled, long.value[high])[0, 1] > 0.3


def test_a_named_method_says_that_it_did_not_use_the_limits():
    with pytest.raises(rankmend.InputError, match="did not use the limits"):
        tables.mend_csv(GIVEN, censored="fill", method="pf", rank=1)


def test_a_frame_s_limits_are_replaced_too():
    filled = tables.mend(GIVEN, censored="fill")
    assert isinstance(filled, pd.DataFrame) and pd.to_numeric(filled.marker)[BELOW].between(0.01, 0.79).all()

"""Totals by period, stacked draws, and the report."""

import importlib.metadata

import numpy as np
import pandas as pd
import polars
import pytest
import scipy.signal
import scipy.special

import rankmend
from rankmend import InputError
from rankmend.modalities.timeseries.stationary.errors import GapErrors, intraclass_correlation
from tests import tables
from tests.logs import station

WEATHER = tables.weather(24 * 20, start="2026-01-22 06:00")
GAPPY = tables.with_gaps(WEATHER, temp=range(100, 130), load=range(7, 480, 9))


def totals(table, *arguments, **choices):
    return pd.DataFrame(rankmend.totals(tables.recover(table), *arguments, **choices))


@pytest.fixture(scope="module")
def result():
    return tables.recover(GAPPY.drop(index=range(200, 206)))


@pytest.mark.parametrize(
    ("every", "rule"), [("hour", "h"), ("day", "D"), ("week", "W-MON"), ("month", "MS"), ("year", "YS")]
)
@pytest.mark.parametrize("of", ["sum", "mean"])
def test_with_no_gaps_they_are_those_of_pandas(every, rule, of):
    ours = totals(WEATHER[:300], every, of)
    theirs = WEATHER[:300].set_index("time").resample(rule, label="left", closed="left").agg(of).stack()
    assert list(zip(pd.to_datetime(ours.period), ours.col, strict=True)) == theirs.index.tolist()
    assert np.allclose(ours[["value", "lower", "upper"]].T, theirs) and not ours.filled.any()


def test_gaps_and_skipped_times_are_counted_and_drawn(result):
    ours = pd.DataFrame(rankmend.totals(result, "day")).query("col == 'temp'")
    true = WEATHER.set_index("time").temp.resample("D").sum().to_numpy()
    assert ours.filled.sum() == 36 and ours["count"].sum() == 480 and not ours.unfilled.any()
    assert np.allclose(ours.value, true, rtol=0.02) and ((ours.upper > ours.lower) == (ours.filled > 0)).all()


def test_days_follow_the_file_s_own_clock_through_a_change():
    frame = WEATHER[:96].assign(time=pd.date_range("2026-03-28", periods=96, freq="h", tz="Europe/Berlin"))
    ours = totals(frame, "day").query("col == 'load'")
    assert ours["count"].tolist() == [24, 23, 24, 24, 1] and ours.period.iloc[0] == "2026-03-28"


def test_a_panel_has_totals_for_each_unit():
    panel = pd.concat([WEATHER[:48].assign(site=site, load=k) for k, site in enumerate(["north", "south"], 1)])
    ours = totals(panel).query("col == 'load'")
    assert ours[["unit", "value"]].to_numpy().tolist() == [["north", 48], ["south", 96]]


def test_a_series_of_a_long_table_has_no_total_before_it_began():
    long = WEATHER[:90].melt("time", var_name="sensor").drop(index=range(18))
    first = totals(long, "day").query("period == '2026-01-22'").set_index("col")
    assert np.isnan(first.value["temp"]) and first["count"].to_dict() == {"load": 18, "temp": 0}


def test_a_skipped_question_is_left_out_of_its_mean():
    frame = tables.study()
    packs = totals(frame, of="mean").set_index("col").loc["packs"]
    assert packs.value == pytest.approx(frame.packs.mean()) and packs.unfilled == frame.packs.isna().sum()


def test_a_table_with_no_dates_says_so():
    with pytest.raises(InputError, match="no dates"):
        totals(tables.study(40), "day")


def test_rain_is_not_too_low_as_its_best_guesses_are():
    sums = []
    for seed in range(4):
        generator = np.random.default_rng(seed)
        noise = generator.normal(size=(3000, 4))
        wet = scipy.signal.lfilter([0.44], [1, -0.9], noise[:, :1], axis=0) + 0.5 * noise[:, 1:]
        rain = pd.DataFrame((2 * np.maximum(wet - 1, 0) ** 1.5 * generator.lognormal(0, 0.5, wet.shape)).round(1))
        given = rain.add_prefix("gauge").mask(np.repeat(generator.random((500, 3)) < 0.25, 6, axis=0))
        fit, measured = rankmend.recover(given), given.sum().sum()
        total = sum(each["value"] for each in rankmend.totals(fit))
        sums.append(np.array([rain.sum().sum(), total, fit.matrix(observed="kept").sum()]) - measured)
    true, ours, best = np.sum(sums, axis=0)
    assert ours / true == pytest.approx(1, abs=0.15) and best / true < 0.75


def test_a_zero_inflated_column_keeps_its_slope_where_gaps_depend_on_the_outcome():
    ratios = []
    for seed in range(5):
        generator = np.random.default_rng(seed)
        dose = ((generator.random(500) < 0.4) * generator.gamma(2, 1, 500)).round(2)
        effect = (2 * dose + generator.normal(0, 3, 500)).round(2)
        hidden = generator.random(500) < scipy.special.expit(0.3 * effect - 1.4)
        frame = pd.DataFrame(
            {"dose": np.where(hidden, np.nan, dose), "effect": effect, "age": generator.normal(size=500)}
        )
        draws = tables.mend(frame, draws=8).dose.to_numpy()[500:].reshape(8, 500)
        ratios.append(np.mean([np.polyfit(each, effect, 1)[0] for each in draws]) / np.polyfit(dose, effect, 1)[0])
    assert np.mean(ratios) == pytest.approx(1, abs=0.08)


def test_stacked_draws_are_the_upload_and_then_each_draw():
    frame = tables.hide(tables.study(100))
    content = tables.mend(tables.as_bytes(frame), draws=2)
    assert b",," not in content and b",NA," in content
    blocks = dict(list(tables.mend_csv(frame, draws=2).set_index(".id").groupby(".imp")))
    for number, expected in enumerate([frame, *(tables.mend_csv(frame, draw=each) for each in (0, 1))]):
        assert blocks[number].index.tolist() == list(range(1, 101))
        pd.testing.assert_frame_equal(
            blocks[number].drop(columns=".imp").reset_index(drop=True), expected, check_dtype=False
        )


def test_stacked_draws_come_back_as_what_was_given():
    frame = GAPPY[:60].drop(index=[30])
    stacked = tables.mend(frame, draws=1, absent="add")
    assert stacked.time[:60].tolist() == WEATHER.time[:60].tolist() and np.isnan(stacked.temp[30])
    assert stacked[60:].notna().all(axis=None)
    assert isinstance(tables.mend(polars.from_pandas(frame), draws=1), polars.DataFrame)
    assert tables.mend(frame[["temp", "load"]].to_numpy(), draws=2).shape == (177, 4)
    with pytest.raises(InputError, match="either"):
        tables.mend(frame, draws=2, draw=1)


def test_the_report_says_what_was_missing_and_how_it_was_filled(result):
    text = " ".join(rankmend.report(result).split())
    for words in ("474 rows and 2 columns", "- temp: 30 (6.3%)", "6 steps of time have no row", "time series", "(MAR)"):
        assert words in text
    assert (
        f"Rankmend {importlib.metadata.version('rankmend')}" in text
        and f"- temp: {result.column_errors[0, 0]:.3g}" in text
    )


def test_the_intraclass_correlation_is_the_share_of_a_random_effect():
    generator, groups = np.random.default_rng(0), np.repeat(np.arange(4000), np.arange(4000) % 9 + 1)
    values = generator.normal(0, 1, 4000)[groups] + generator.normal(0, 2, len(groups))
    assert intraclass_correlation(values, groups) == pytest.approx(1 / (1 + 4), abs=0.02)


@pytest.mark.parametrize("correlation", [0.5, 0.8])
def test_draws_keep_their_sign_through_a_gap_as_the_held_out_errors_do(correlation):
    table = station(2000).mask(np.arange(2000)[:, None] // 20 % 10 == np.arange(5))
    local = rankmend.recover(table).estimate.local
    errors, runs = GapErrors(local.model.spectrum, local.missing, correlation), np.arange(1000) // 20
    normals = [errors.normals(number)[table.isna().to_numpy().T] for number in range(20)]
    assert np.mean([intraclass_correlation(each, runs) for each in normals]) == pytest.approx(correlation, abs=0.05)
    assert np.std(normals) == pytest.approx(1, abs=0.07)

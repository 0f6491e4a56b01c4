"""Fills are values that can be: signs, codes, meters, angles and bounds. Stuck sensors are named."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.sparse
import scipy.stats

import rankmend
from rankmend.data.types import Rounding
from tests.tables import codes, mend, mend_csv, read, recover, weather, with_gaps

STEPS = 360
HIDDEN = np.flatnonzero(np.arange(STEPS) % 37 >= 31)


def house():
    generator, day = np.random.default_rng(3), np.sin(2 * np.pi * np.arange(STEPS) / 24)
    return weather(STEPS).assign(
        meter=(500 + np.cumsum(generator.exponential(1, STEPS) * (day > 0))).round(2),
        humidity=np.minimum(100, 92 + 14 * day + generator.normal(0, 1, STEPS)).round(1),
        wind_dir=(20 * day + generator.normal(0, 3, STEPS)).round() % 360,
    )


def test_no_negative_fill_but_honest_extrapolation():
    generator = np.random.default_rng(0)
    truth = np.maximum(generator.standard_normal((150, 2)) @ generator.standard_normal((2, 12)), 0)
    truth[:, 0] -= 1
    result = rankmend.recover(np.where(generator.random(truth.shape) < 0.3, np.nan, truth), options={"local": False})
    assert (result.left @ result.right.T + result.col_offsets + result.row_offsets[:, None])[:, 1:].min() < -0.1
    assert result.matrix()[:, 1:].min() == 0 and result.matrix()[:, 0].min() < -0.9
    assert result.predict([0] * 11, range(1, 12), 0.99).lower.min() == 0
    line = np.outer(np.arange(1.0, 61), [1, 2, 3])
    assert np.array_equal(mend(np.where(line < 180, line, np.nan)), line)


def test_an_exact_fit_may_fill_a_value_that_its_column_never_shows():
    table = np.outer(np.arange(1.0, 9), np.arange(1.0, 7))
    gappy = table.copy()
    gappy[[0, 3, 7], [5, 2, 0]] = np.nan
    table, gappy = np.tile(table, (20, 3)), np.tile(gappy, (20, 3))
    assert np.allclose(rankmend.recover(gappy, rank=1).matrix(), table)
    assert np.array_equal(mend(gappy, rank=1), table)
    assert mend(gappy, rank=1, columns={5: {"type": "code"}})[0, 5] == 12


def test_ratings_stay_on_their_scale_also_for_older_readers():
    generator = np.random.default_rng(0)
    rows, cols = np.nonzero(generator.random((150, 100)) < 0.2)
    tastes = generator.standard_normal(150)[rows] * generator.standard_normal(100)[cols]
    result = rankmend.recover(scipy.sparse.coo_array((np.clip(np.rint(3 + 2 * tastes), 1, 5), (rows, cols))))
    for version in (1, 2, 3):
        rankmend.save_result(result, saved := io.BytesIO(), version)
        matrix = rankmend.load_result(io.BytesIO(saved.getvalue())).matrix()
        assert (matrix.min(), matrix.max()) == (1, 5)


def test_codes_and_bounds():
    frame = house().assign(heating=lambda frame: 10 * (frame.temp < 14))
    frame = with_gaps(frame, heating=HIDDEN, humidity=HIDDEN, temp=HIDDEN)
    filled = mend_csv(frame, columns={"temp": {"bounds": [10.25, None]}})
    assert set(filled.heating) == {0, 10} and filled.humidity.max() == 100
    assert filled.temp[HIDDEN].min() == 10.3 and filled.temp.min() == frame.temp.min() < 10


@pytest.mark.parametrize("order", [1, -1])
def test_a_meter_runs_forwards_through_a_reset(order):
    truth = house()
    truth.loc[200:, "meter"] = (truth.meter[200:] - truth.meter[199]).round(2)
    frame = with_gaps(truth, meter=HIDDEN)
    filled = mend_csv(frame[::order], observed="cleaned").meter.to_numpy()[::order]
    assert np.flatnonzero(np.diff(filled) < 0).tolist() == [199]
    assert np.abs(filled - truth.meter).sum() < 1.1 * np.abs(frame.meter.interpolate() - truth.meter).sum()


def test_a_declared_meter_loses_its_impossible_readings():
    frame = house()
    frame.loc[100, "meter"] += 40
    result = recover(frame, columns={"meter": {"type": "cumulative"}})
    assert result.to_frame("cleaned").meter.is_monotonic_increasing
    assert [each["observed"] for each in result.list_outliers() if each["col"] == "meter"] == [frame.meter[100]]


def type_of(values):
    times = pd.date_range("2026-01-01", periods=len(values), freq="h")
    return read(pd.DataFrame({"time": times, "x": values}))[1]["columns"][1]["type"]


def wander(seed, memory, count=1000):
    return scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], np.random.default_rng(seed).normal(size=count))


@pytest.mark.parametrize("seed", range(5))
def test_angles_are_told_from_other_values_of_their_range(seed):
    for memory in (0.55, 0.95):
        # A prevailing south-westerly seldom crosses north.
        wind = np.degrees(np.arctan2(wander(seed, memory) - 0.5, wander(seed + 9, memory) - 0.5)).round()
        assert type_of(wind % 360) == type_of(wind) == type_of(np.round(wind / 22.5) * 22.5 % 360) == "angle"
    for memory in (0, 0.55, 0.95):
        level = wander(seed, memory)
        assert type_of((360 * scipy.stats.norm.cdf(level)).round(1)) == "real"
        assert type_of(np.clip(150 + 150 * level, 0, 360).round(1)) == "real"
        assert type_of(((level > 0) * (350 + wander(seed + 9, 0) * 3).clip(0, 360)).round(1)) == "real"


@pytest.mark.parametrize(("low", "high", "run"), [(4, 345, 10), (25, 320, 3), (-165, 165, 6)])
def test_two_levels_near_the_ends_of_a_turn_are_no_angle(low, high, run):
    assert type_of((np.where(np.arange(400) // run % 2, high, low) + 1.2 * wander(0, 0, 400)).round(1)) == "real"


def test_an_angle_under_an_unknown_heading_is_announced():
    frame = house().rename(columns={"wind_dir": "DDVEC"})
    assert codes(read(frame)[1]["warnings"]) == ["guessed_angle"] and not read(house())[1]["warnings"]


def test_a_track_crosses_the_date_line_the_short_way():
    truth = weather(40).assign(longitude=(170.25 + np.arange(40) / 2 + 180) % 360 - 180)
    filled = mend_csv(with_gaps(truth, longitude=[19, 20]))
    assert np.abs(filled.longitude - truth.longitude).max() < 0.1


def test_the_points_of_a_compass_go_round():
    rounding = Rounding.like(np.tile(np.arange(0.0, 360, 45), 9)[::-1], "angle")
    assert rounding.apply(np.array([350.0, 330, 10, 100])).tolist() == [0, 315, 0, 90]


def test_a_direction_that_its_values_do_not_settle_is_proposed():
    frame = with_gaps(house().assign(wind_dir=np.random.default_rng(0).integers(0, 360, STEPS)), wind_dir=HIDDEN)
    assert "maybe_angle" in codes(read(frame)[1]["warnings"])


@pytest.mark.parametrize(
    ("step", "period", "zone"), [("h", "%j", None), ("h", "%j", "Europe/Rome"), ("D", "%Y%m", None)]
)
def test_a_counter_that_starts_again_never_falls_before_it_does(step, period, zone):
    times, generator = pd.date_range("2026-03-22", periods=STEPS, freq=step, tz=zone), np.random.default_rng(0)
    periods = times.strftime(period)
    rain = pd.Series(generator.exponential(1, STEPS) * (generator.random(STEPS) < 0.4)).groupby(periods).cumsum()
    truth = pd.DataFrame({"time": times, "rain": rain.round(1)})
    frame = with_gaps(truth, rain=np.flatnonzero(generator.random(STEPS) < 0.2))
    filled = mend_csv(frame, observed="cleaned").rain
    falls = (filled.groupby(periods).diff() < 0).to_numpy()
    # A month's length is not known from the steps, so its start is uncertain by a day where that lies in a gap.
    is_unsure = (step == "D") & ~np.isin(times.day, range(3, 29))
    assert not (falls & ~is_unsure).any() and filled[frame.rain.notna()].equals(frame.rain.dropna())
    assert np.abs(filled - truth.rain).sum() < np.abs(frame.rain.interpolate() - truth.rain).sum()


def test_showers_and_sunshine_are_no_counters():
    generator, hours = np.random.default_rng(0), np.arange(STEPS) % 24
    assert type_of((generator.exponential(2, STEPS) * (generator.random(STEPS) < 0.1)).round(2)) == "real"
    assert (
        type_of((np.maximum(np.sin((hours - 6) * np.pi / 12), 0) * generator.uniform(4, 9, STEPS)).round(2)) == "real"
    )


def test_new_rows_of_a_daily_counter_may_start_again():
    day = np.arange(240) % 24 + 0.5
    result = recover(weather(240).assign(count=day * np.repeat(np.linspace(1, 2, 10), 24)).drop(columns="load"))
    rankmend.save_result(result, saved := io.BytesIO())
    result = rankmend.load_result(io.BytesIO(saved.getvalue()))
    new = result.fold_in([[15, 20.0], [15, None], [15, 24.0], [15, 9.0], [15, None], [15, 12.0]])
    assert 20 <= new[1, 1] <= 24 and 9 <= new[4, 1] <= 12


def test_angles_wrap():
    result = recover(with_gaps(house(), wind_dir=HIDDEN))
    assert "maybe_angle" not in codes(result.warnings)
    cells = result.predict_at(HIDDEN, np.full(len(HIDDEN), 4), 0.9)
    errors = np.abs((cells.values - house().wind_dir[HIDDEN] + 180) % 360 - 180)
    assert errors.mean() < 4 and 0 <= cells.values.min() <= cells.values.max() < 360 and len(result.outliers) < 3
    assert 0.75 < np.mean(errors <= (cells.upper - cells.lower) / 2) < 1
    assert result.column_errors[4, 0] == pytest.approx(errors.mean(), rel=0.4)


def test_dry_hours_stay_dry():
    generator = np.random.default_rng(0)
    weather = np.convolve(generator.normal(size=611), np.ones(12) / 12**0.5, "valid")
    rain = (3 * np.maximum(weather[:, None] + 0.35 * generator.normal(size=(600, 4)) - 1.1, 0)).round(1)
    hidden = generator.random(rain.shape) < 0.15
    for order in (np.arange(600), generator.permutation(600)):
        result = rankmend.recover(np.where(hidden, np.nan, rain)[order])
        assert np.mean(result.matrix()[(hidden & (rain == 0))[order]] == 0) > 0.88
        assert not {"no_structure", "stuck"} & set(codes(result.warnings))


@pytest.mark.parametrize("level", [None, 0.0], ids=["frozen", "dead"])
def test_a_stuck_sensor_is_named_and_cleaned(level):
    frame = house()
    frame.loc[200:290, "temp"] = frame.temp[200] if level is None else level
    result = recover(frame)
    (message,) = (notice.message for notice in result.warnings if notice.code == "stuck")
    # A frozen sensor's first value was still measured.
    assert (
        "'temp'" in message and f"'2026-05-09 0{9 if level is None else 8}:00:00' to '2026-05-13 02:00:00'" in message
    )
    assert "meter" not in message and "humidity" not in message
    assert np.abs(result.to_frame("cleaned").temp.to_numpy() - house().temp).max() < 1
    assert np.array_equal(result.to_frame("kept").temp, frame.temp)


def test_peers_give_away_a_coarse_sensor_but_a_plateau_is_not_stuck():
    slow = 10 * np.sin(np.arange(900) / 40) + np.random.default_rng(0).normal(0, 0.02, 900)
    coarse = pd.DataFrame({"a": slow.round(2), "b": (slow / 1.5).round()})
    assert "stuck" not in codes(recover(coarse).warnings)
    coarse.loc[360:480, "b"] = coarse.b[360]
    assert "stuck" in codes(recover(coarse).warnings)
    soil = (5 * np.sin(np.arange(900) / 3) * np.clip(np.abs(np.arange(900) - 450) / 100 - 1, 0, 1) ** 3).round(1) + 1
    assert "stuck" not in codes(rankmend.recover(soil[:, None]).warnings)


@pytest.mark.parametrize("panel", [False, True])
def test_an_arranged_result_is_saved_whole_and_is_its_factors(panel):
    frame = with_gaps(house(), wind_dir=HIDDEN, meter=HIDDEN).assign(record=np.arange(STEPS) + 5000).drop(index=[9])
    frame = frame.assign(time=np.tile(frame.time[:90], 4)[:-1], site=np.arange(STEPS - 1) // 90) if panel else frame
    result = recover(frame[::-1], columns={"wind_dir": {"type": "angle"}})
    rankmend.save_result(result, saved := io.BytesIO())
    loaded, cells = rankmend.load_result(io.BytesIO(saved.getvalue())), (HIDDEN - 2, HIDDEN % 5)
    assert np.array_equal(loaded.matrix(), result.matrix())
    assert np.array_equal(loaded.predict_at(*cells, 0.9).upper, result.predict_at(*cells, 0.9).upper)
    product = result.left @ result.right.T + result.row_offsets[:, None] + result.col_offsets
    np.testing.assert_allclose(result.clip(product, slice(None)), result.matrix(), atol=1e-6)
    new = result.matrix()[:3] * [np.nan, *[1] * (result.shape[1] - 1)]
    assert np.abs(loaded.fold_in(new)[:, 0] - result.matrix()[:3, 0]).max() < 3
    assert result.rerun().shape == result.shape


def test_a_glitch_is_no_reset_and_a_gap_over_a_reset_says_so():
    truth = house()[["time", "temp", "meter"]]
    frame = with_gaps(truth, meter=[99, 101, 102])
    frame.loc[100, "meter"] = 0
    assert np.abs(mend_csv(frame, observed="cleaned").meter - truth.meter).max() < 3
    truth.loc[200:, "meter"] = (truth.meter[200:] - truth.meter[199]).round(2)
    cells = recover(with_gaps(truth, meter=np.arange(197, 203))).predict_at(np.arange(197, 203), np.full(6, 1), 0.9)
    assert (cells.lower <= truth.meter[197:203]).all() and (cells.upper > 500).all()


def test_a_meter_in_a_long_table_and_a_count_that_goes_on_rising():
    long = with_gaps(house(), meter=HIDDEN).melt("time", ["meter", "temp"], "sensor")[["sensor", "value", "time"]]
    filled = mend_csv(long).value[:STEPS]
    assert filled.is_monotonic_increasing and np.abs(filled - house().meter).max() < 4
    steps = np.arange(120)
    counted = with_gaps(pd.DataFrame({"peer": steps / 10 + 0.05, "count": steps // 10}), count=steps[100:])
    assert mend_csv(counted, rank=1)["count"].max() > 10

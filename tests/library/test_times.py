"""A table's times are read as people write them, and give each row its step."""

import numpy as np
import pandas as pd
import pytest
import xarray

import rankmend
from rankmend import InputError
from tests.tables import codes, mend, mend_csv, read, roles, weather, with_gaps

KEPT = np.delete(np.arange(60), [7, 8, 30])


def table(**times):
    count = len(next(iter(times.values())))
    return pd.DataFrame({**times, "a": np.sin(np.arange(count)).round(3), "b": np.cos(np.arange(count)).round(3)})


def steps_of(frame, **spec):
    problem, report = read(frame, **spec)
    return problem.description.timeline.steps.tolist(), report


SPELLINGS = [
    ("%Y-%m-%d %H:%M:%S", "h"),
    ("%Y-%m-%dT%H:%M:%S.000Z", "10min"),
    ("%Y-%m-%dT%H:%M+05:30", "15min"),
    ("%d.%m.%Y %H:%M", "6h"),
    ("%d/%m/%y", "D"),
    ("%m/%d/%Y", "D"),
    ("%-m/%-d/%Y %-I:%M %p", "h"),
    ("%d-%b-%Y", "7D"),
    ("%B %d, %Y", "D"),
    ("%m/%d/%Y", "MS"),
    ("%Y-%m-%d", "ME"),
    ("%Y-%m", "MS"),
    ("%YM%m", "MS"),
    ("%b %Y", "QS"),
    ("%Y", "YS"),
    ("%G-W%V", "W-MON"),
    ("%Y%m%d", "D"),
    ("%Y%m%d%H%M", "30min"),
    ("%H:%M", "h"),
    ("%G-W%V-%u", "D"),
    ("%GW%V%u", "D"),
    ("%Y-%j", "D"),
    ("%Y%j", "D"),
    ("%Y-%jT%H:%M", "6h"),
    ("%Y-%m-%dT%H", "h"),
    ("%Y%m%dT%H%M%S+0100", "h"),
    ("%Y%m%d:%H%M", "h"),
    ("%Y-%m-%dt%H:%M:%Sz", "h"),
    ("%m/%d/%Y, %I:%M:%S\u202f%p", "h"),
    ("%a, %d %b %Y %H:%M:%S GMT", "6h"),
    ("%A, %d-%b-%y %H:%M:%S GMT", "6h"),
    ("%a %b %d %H:%M:%S %Y", "6h"),
    ("%a %b %d %Y %H:%M:%S GMT+0100 (Central European Standard Time)", "6h"),
    ("%d/%b/%Y:%H:%M:%S -0700", "6h"),
    ("%d%b%Y", "D"),
]


@pytest.mark.parametrize(("spelling", "step"), SPELLINGS)
def test_times_are_read_and_absent_ones_are_spelled_alike(spelling, step):
    times = pd.date_range("2001-12-29", periods=60, freq=step).strftime(spelling)
    frame = table(date=times).iloc[KEPT]
    steps, report = steps_of(frame)
    assert steps == KEPT.tolist() and report["time"]["absent"] == 3 and "absent_times" in codes(report["warnings"])
    whole = mend(frame.to_csv(index=False, sep=";"), absent="add", method="asd", rank=1).decode().splitlines()
    assert [line.split(";")[0] for line in whole[1:]] == list(times)


TIMES = pd.date_range("2026-01-30 20:00", periods=60, freq="h")


@pytest.mark.parametrize(
    "times",
    [
        {"Date": TIMES.strftime("%d/%m/%Y"), "Time": TIMES.strftime("%H.%M.%S")},
        {"year": TIMES.year, "month": TIMES.month, "day": TIMES.day, "hour": TIMES.hour},
        {"hour": TIMES.hour, "when": TIMES.strftime("%Y-%m-%d")},
        {"year": TIMES.year, "doy": TIMES.dayofyear, "hour": TIMES.hour},
        {"timestamp": 1_700_000_000 + 60 * np.arange(60)},
        {"timestamp": 1_700_000_000_000 + 250 * np.arange(60)},
        {"time": (np.arange(60) / 10).round(1)},
    ],
    ids=lambda times: "-".join(times),
)
def test_times_in_several_columns_or_as_numbers(times):
    frame = table(**times)
    steps, report = steps_of(frame.iloc[KEPT[::-1]])
    assert steps == KEPT[::-1].tolist() and {roles(report)[name] for name in times} == {"time"}
    whole = mend_csv(frame.iloc[KEPT[::-1]], absent="add", method="asd", rank=1)
    assert whole[list(times)].equals(frame[list(times)][::-1].reset_index(drop=True).astype(whole[list(times)].dtypes))


@pytest.mark.parametrize("start", ["2026-03-28", "2026-10-24"])
@pytest.mark.parametrize("step", ["h", "15min"])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M", "%Y-%m-%d %H:%M%z"])
@pytest.mark.parametrize("order", [1, -1])
def test_clock_changes_skip_and_repeat_nothing(start, step, spelling, order):
    times = pd.date_range(start, periods=200, freq=step, tz="Europe/Zurich").strftime(spelling)
    steps, report = steps_of(table(time=times)[::order])
    assert steps == list(range(200))[::order] and not report["warnings"]


def test_weekends_and_nights_are_not_absent():
    assert steps_of(table(date=pd.bdate_range("2026-01-05", periods=60)[KEPT]))[0] == KEPT.tolist()
    hours = pd.date_range("2026-01-05", periods=24 * 6, freq="h")
    assert steps_of(table(time=hours[(hours.hour >= 8) & (hours.hour < 18)][KEPT]))[0] == KEPT.tolist()


def test_jitter_drift_repeats_and_blanks():
    generator, start = np.random.default_rng(0), pd.Timestamp("2026-01-05")
    jittered = start + pd.to_timedelta(600 * KEPT + generator.integers(-20, 20, len(KEPT)), "s")
    drifting = start + pd.to_timedelta(np.cumsum(generator.integers(580, 650, 60))[KEPT], "s")
    assert steps_of(table(time=jittered))[0] == steps_of(table(time=drifting))[0] == KEPT.tolist()
    assert steps_of(table(time=TIMES[[0, 1, 2, 2, *range(3, 60)]]))[0] == [0, 1, 2, 2, *range(3, 60)]
    assert steps_of(with_gaps(table(time=TIMES), time=[0, 9]))[0] == list(range(60))


def test_lap_times_and_birthdays_order_nothing():
    generator = np.random.default_rng(0)
    for times in ({"time": generator.normal(60, 3, 80).round(2)}, {"year": generator.integers(2007, 2010, 80)}):
        problem, report = read(table(**times)[["a", "b", *times]])
        assert problem.description.timeline is None and set(roles(report).values()) == {"value"}


@pytest.mark.parametrize("order", [np.arange(120)[::-1], np.random.default_rng(0).permutation(120)])
def test_the_order_of_the_rows_changes_no_fill(order):
    frame = with_gaps(weather(), temp=[5, 6, 7, 60])
    assert mend_csv(frame.iloc[order]).equals(mend_csv(frame).iloc[order].reset_index(drop=True))


def test_a_skipped_step_counts_as_distance():
    truth = weather(240)
    frame = with_gaps(truth, temp=[47, 59], load=[47, 59]).drop(index=range(48, 59))
    assert np.abs(mend_csv(frame).temp - truth.temp[frame.index].to_numpy()).max() < 0.5
    assert np.abs(mend_csv(frame, absent="add").temp - truth.temp).max(skipna=False) < 0.5
    assert mend_csv(frame, absent="add", max_gap=12).temp.isna().sum() == 13


def test_uneven_times_beat_counting_rows_and_a_step_snaps_them():
    generator = np.random.default_rng(0)
    seconds = np.cumsum(generator.exponential(600, 400).round() + 1)
    truth = pd.DataFrame({"time": pd.to_datetime(seconds, unit="s"), "level": np.sin(seconds / 4000).round(4)})
    frame = with_gaps(truth, level=np.arange(5, 400, 9))
    assert (
        np.abs(mend_csv(frame).level - truth.level).sum() < 0.5 * np.abs(frame.level.interpolate() - truth.level).sum()
    )
    with pytest.raises(InputError, match=r"input\.step"):
        mend_csv(frame, absent="add", max_iterations=5)
    whole = mend_csv(frame, absent="add", input={"step": "10min"})
    assert pd.to_datetime(whole.time).dt.round("10min").diff().max() <= pd.Timedelta("20min") and len(whole) > 500


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"input": {"step": "soon"}}, "10min"),
        ({"input": {"step": "1ms"}}, "longer"),
        ({"input": {"step": "1h"}, "columns": {"time": {"role": "label"}}}, "no column holds times"),
        ({"columns": {"clock": {"role": "time"}}}, "there is no column 'clock'"),
    ],
)
def test_refusals(spec, message):
    with pytest.raises(InputError, match=message):
        read(weather(), **spec)


@pytest.mark.parametrize(("day", "zone"), [("2026-03-28", "Z"), ("2026-09-12", "")])
def test_an_hour_that_is_missing_on_another_sunday_or_in_utc_is_absent(day, zone):
    times = pd.date_range(day, periods=60, freq="h").strftime(f"%Y-%m-%dT%H:%M{zone}").delete(26)
    assert steps_of(table(time=times))[1]["time"]["absent"] == 1


@pytest.mark.parametrize(
    "times",
    [
        {"month": pd.date_range("1965-01", periods=60, freq="MS").strftime("%b-%y")},
        {"date": (TIMES - pd.Timedelta("1h")).strftime("%Y-%m-%d"), "hour": (TIMES.hour + 23) % 24 + 1},
        {"Time (s)": [f"{k / 10:.2f}" for k in range(60)]},
        {"date": pd.date_range("2026-05-28", periods=60).strftime("%d %B %Y")},
    ],
    ids=lambda times: "-".join(times),
)
def test_added_times_keep_the_habits_of_their_column(times):
    frame = table(**times)
    whole = mend(frame.drop(index=[4, 20]).to_csv(index=False), absent="add", method="asd", rank=1).decode()
    assert [line.rsplit(",", 2)[0] for line in whole.splitlines()] == frame[list(times)].to_csv(
        index=False
    ).splitlines()


def test_a_clock_time_beside_single_dates_is_no_part_of_them():
    frame = table(date=pd.date_range("2026-01-01", periods=60), sunrise=[f"7:{59 - k:02}" for k in range(60)])
    assert steps_of(frame)[0] == list(range(60)) and roles(steps_of(frame)[1])["sunrise"] == "label"


def test_a_step_with_one_value_does_not_throw_its_fills_off():
    for seed in range(4):
        truth = weather(240, seed).assign(air=lambda frame: (1000 - frame.temp / 1.5).round(2))
        truth["load"] = (50 * truth.temp + np.random.default_rng(seed).normal(0, 5, 240)).round()
        frame = with_gaps(truth, temp=[5, 6, 7, 100], air=[100, 150]).drop(index=range(50, 56))
        assert np.abs(mend_csv(frame).temp - truth.temp[frame.index].to_numpy()).max() < 0.5


def added_times(frame, dropped, columns=1):
    whole = mend(frame.drop(index=dropped).to_csv(index=False, sep=";"), absent="add", method="asd", rank=1).decode()
    return [";".join(line.split(";")[:columns]) for line in whole.splitlines()[1:]]


FRENCH = ["janv.", "févr.", "mars", "avr.", "mai", "juin", "juil.", "août", "sept.", "oct.", "nov.", "déc."]


@pytest.mark.parametrize("month", [5, 6, 11])
def test_french_months_are_read_and_one_that_is_absent_is_spelled(month):
    dates = [f"1 {name} {year}" for year in (2024, 2025) for name in FRENCH][:16]
    assert added_times(table(date=dates), [month]) == dates


ZONED = {
    "days": ("2025-10-05", 40, "D", "Europe/Berlin", [21, 22, 23]),
    "months": ("2022-01-01", 40, "MS", "Europe/Berlin", [3, 13, 18]),
    "weeks": ("2025-01-06", 60, "W-MON", "Australia/Sydney", [12, 13, 14]),
    "business-days": ("2025-02-03", 90, "B", "Europe/London", [39, 40, 50]),
    "business-hours": ("2025-02-17 09:00", 240, "bh", "America/New_York", [50, 119, 120]),
    "hours": ("2025-03-29", 60, "h", "Europe/Berlin", [24, 25, 26, 27]),
    "hours-in-autumn": ("2025-10-25", 60, "h", "Europe/Berlin", [25, 26, 27, 28]),
    "days-in-utc": ("2025-03-10", 40, "24h", "Europe/London", [19, 20, 21, 22]),
    "half-hour-zone": ("2025-01-01", 40, "D", "Asia/Kolkata", [9]),
}


@pytest.mark.parametrize("name", ZONED)
def test_times_with_a_zone_follow_their_clock(name):
    start, count, step, zone, dropped = ZONED[name]
    times = pd.date_range(start, periods=count, freq=step, tz=zone)
    frame = table(time=times)
    assert steps_of(frame)[0] == list(range(count))
    assert added_times(frame, dropped) == list(map(str, times))
    assert mend(frame.drop(index=dropped), absent="add", method="asd", rank=1).time.equals(frame.time)


def test_a_local_time_that_did_not_exist_is_not_added():
    times = pd.date_range("2025-03-15 02:30", periods=30).tz_localize("Europe/Berlin", nonexistent="NaT").dropna()
    assert len(times) == 29 and added_times(table(time=times), [14, 15]) == list(map(str, times))


@pytest.mark.parametrize("name", ["hours", "hours-in-autumn", "business-days", "business-hours"])
def test_a_zone_may_be_given_by_its_abbreviations(name):
    start, count, step, zone, dropped = ZONED[name]
    texts = list(pd.date_range(start, periods=count, freq=step, tz=zone).strftime("%Y-%m-%d %H:%M %Z"))
    assert added_times(table(time=texts), dropped) == texts


def test_local_business_days_that_were_exported_in_utc_gain_no_weekends():
    times = pd.bdate_range("2025-02-03", periods=90, tz="Europe/London").tz_convert("UTC")
    assert added_times(table(time=times), [50]) == list(map(str, times))


@pytest.mark.parametrize(
    "columns",
    [
        lambda t: {"doy": t.day_of_year, "hour": [f"{x.hour + x.minute / 60:.2f}" for x in t]},
        lambda t: {"doy": t.day_of_year, "hour": t.strftime("%-H.%M")},
        lambda t: {"doy": [f"{x.day_of_year + (x.hour + x.minute / 60) / 24:.4f}" for x in t]},
    ],
    ids=["two-decimals", "hour-dot-minute", "fractional-day"],
)
def test_rounded_fractions_mean_round_times(columns):
    times = pd.date_range("2021-06-01 20:00", periods=60, freq="10min")
    frame = table(year=times.year, **columns(times))
    expected = [";".join(map(str, row[:-2])) for row in frame.to_numpy()]
    assert steps_of(frame)[1]["time"]["step"] == "10min"
    assert added_times(frame, [23, 24, 25], frame.shape[1] - 2) == expected


def test_a_zone_in_brackets_is_kept():
    times = pd.date_range("2025-03-20", periods=30, tz="Europe/Paris")
    texts = [f"{each.isoformat()}[Europe/Paris]" for each in times]
    assert added_times(table(time=texts), [10, 11, 12]) == texts


@pytest.mark.parametrize("minutes", [30, 10])
def test_a_year_its_day_and_a_fractional_hour(minutes):
    times = pd.date_range("2021-12-31 12:00", periods=90, freq=f"{minutes}min")
    hours = [f"{each.hour + each.minute / 60:.4f}".rstrip("0").rstrip(".") for each in times]
    frame = table(Year=times.year, DoY=times.day_of_year, Hour=hours)
    time = steps_of(frame)[1]["time"]
    assert (time["columns"], time["step"], time["absent"]) == (["Year", "DoY", "Hour"], f"{minutes}min", 0)
    assert added_times(frame, [23, 24, 25, 71, 72], 3) == [f"{y};{d};{h}" for y, d, h in frame.to_numpy()[:, :3]]


def test_short_headings_are_parts_of_a_date_only_beside_the_others():
    months = pd.date_range("2020-01", periods=30, freq="MS")
    assert steps_of(table(yyyy=months.year, mm=months.month))[1]["time"]["columns"] == ["yyyy", "mm"]
    assert roles(steps_of(table(date=months, mm=months.month))[1])["mm"] == "value"


UNEVEN = np.array([0, 1, 2, 3, 5, 8, 9, 10, 30, 31, 32, 34, 37, 40, 41, 60, 61, 63, 66, 70])
INDEXES = {
    "durations": pd.to_timedelta(UNEVEN, unit="min"),
    "long-durations": pd.to_timedelta(UNEVEN, unit="D").rename("age"),
    "depths": pd.Index(UNEVEN * 0.5, name="depth"),
    "wavelengths": pd.Index(4e-7 + UNEVEN * 1e-9, name="wavelength"),
    "row-numbers": pd.Index(UNEVEN),
}


@pytest.mark.parametrize("name", INDEXES)
def test_an_uneven_index_counts_as_distance(name):
    truth = pd.Series(10.0 + UNEVEN, INDEXES[name], name="level")
    gappy = truth.mask(np.isin(UNEVEN, [10, 60]))
    assert np.abs(mend(gappy) - truth).max(skipna=False) < 0.5
    assert np.abs(rankmend.recover(gappy.to_frame()).matrix()[:, 0] - truth).max() < 0.5
    whole = mend(gappy, absent="add")
    assert np.abs(whole.to_numpy() - (10 + np.arange(71))).max() < 0.5 and whole.index.is_monotonic_increasing


def test_an_array_s_durations_count_as_distance_on_either_axis():
    truth = xarray.DataArray(
        np.outer([1, 2], 10.0 + UNEVEN), {"lead": INDEXES["durations"].to_numpy()}, ("site", "lead")
    )
    assert np.abs(mend(truth.where(~np.isin(UNEVEN, [10, 60]))) - truth).max(skipna=False) < 0.5


def test_ids_and_the_row_numbers_of_filtered_records_are_no_distance():
    records = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 3)), UNEVEN)
    patients = pd.DataFrame({"a": 1.0 * UNEVEN, "b": 2.0 * UNEVEN}, pd.Index(UNEVEN, name="patient_id"))
    for frame in (records, patients):
        assert "time" not in rankmend.recover(frame, method="asd", rank=1, max_iterations=1).input


@pytest.mark.parametrize(
    ("row", "typed"),
    [(40, "1970-01-01"), (0, "1970-01-01"), (59, "2062-03-01"), (40, "2025-02-10"), (40, "2026-01-10"), (40, "soon")],
)
def test_a_mistyped_time_is_named_and_placed_by_its_neighbours(row, typed):
    dates = list(pd.date_range("2026-01-01", periods=60).strftime("%Y-%m-%d"))
    dates[row] = typed
    frame = table(date=dates)
    steps, report = steps_of(frame.iloc[KEPT])
    said = {each["code"]: each["message"] for each in report["warnings"]}
    assert steps == KEPT.tolist() and "skip 3 " in said["absent_times"]
    assert f"'{typed}' in line {list(KEPT).index(row) + 2}" in said["stray_times"]
    assert added_times(frame, [7, 8, 30]) == dates


def test_a_mistyped_time_in_a_panel_stays_in_its_unit():
    dates = list(pd.date_range("2026-01-01", periods=30).strftime("%Y-%m-%d")) * 3
    dates[40] = "1970-01-11"
    steps, report = steps_of(table(site=np.repeat(list("xyz"), 30), date=dates))
    assert steps == list(range(90)) and codes(report["warnings"]) == ["stray_times"]


def test_a_row_that_came_late_is_no_stray():
    order = [*range(20), *range(21, 40), 20, *range(41, 60)]
    steps, report = steps_of(table(time=TIMES).iloc[order])
    assert steps == order and codes(report["warnings"]) == ["absent_times"]


def test_stretches_that_lie_far_apart_get_advice_that_works():
    frame = table(time=[*TIMES, *(TIMES + pd.Timedelta(days=400))])
    assert steps_of(frame)[1]["time"]["absent"] == 400 * 24 - 60
    with pytest.raises(InputError, match="each stretch"):
        mend_csv(frame, absent="add", method="asd", rank=1)

"""Feeds in the library: fills and intervals from the past alone, faults, time, bad rows and the stored state."""

import contextlib
import copy
import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.linear_model import QuantileRegressor

import rankmend
from rankmend.feeds import regression
from rankmend.feeds.monitor import ADOPTED_VALUES
from rankmend.io.feeds.saving import Stored
from tests.logs import station

TRUTH = station(1400)
GAPPY = TRUTH.mask(np.random.default_rng(1).random(TRUTH.shape) < 0.15)
GAPPY.iloc[1040:1100, 1] = np.nan
PAST, NEW = GAPPY[:1000], GAPPY[1000:]


@pytest.fixture(scope="module")
def opened():
    return rankmend.recover(PAST).feed()


@pytest.fixture
def feed(opened):
    return copy.deepcopy(opened)


def saved(feed):
    rankmend.save_feed(feed, content := io.BytesIO())
    return content.getvalue()


def failures(feed):
    return [(each["kind"], each["col"]) for each in feed.faults if each["verdict"] == "fail"]


def test_fills_are_near_the_noise_and_their_intervals_hold(feed):
    mended, gaps = feed.append(NEW), NEW.isna().to_numpy()
    assert mended[NEW.notna()].equals(NEW) and mended.equals(mended.round(2))
    # The noise's own mean size is 0.08, and the last value is off by about 1.
    assert np.abs(mended - TRUTH[1000:]).to_numpy()[gaps].mean() < 0.12
    held = [each["lower"] <= TRUTH.at[each["row"], each["col"]] <= each["upper"] for each in feed.changes]
    assert len(held) == gaps.sum() and 0.84 < np.mean(held) < 0.97
    summary = feed.summary()
    assert summary["rows"] == 400 and summary["error"] < summary["last_value_error"] / 3


def test_no_later_row_changes_an_earlier_answer(opened):
    rows, other = NEW[:120].copy(), NEW[:120].copy()
    rows.iloc[30:50, 0] = other.iloc[30:50, 0] = rows.iloc[30:50, 0] * 10
    other.iloc[60:] = 100 - other.iloc[60:]
    whole, changed, singly = (copy.deepcopy(opened) for _ in range(3))
    choices = {"observed": "cleaned", "flags": "words"}
    expected = whole.append(rows, **choices)
    assert changed.append(other, **choices)[:60].equals(expected[:60])
    assert [each for each in changed.changes if each["line"] <= 60] == [e for e in whole.changes if e["line"] <= 60]
    assert pd.concat(singly.append(rows[k : k + 1], **choices) for k in range(120)).equals(expected)
    assert whole.append(rows[:60], **choices).equals(expected[:60])


def test_intervals_follow_a_change_in_the_noise(feed):
    truth = station(2000)[1000:]
    truth += np.random.default_rng(2).normal(0, 0.4, truth.shape)
    feed.append(truth.mask(np.random.default_rng(3).random(truth.shape) < 0.1))
    held = [each["lower"] <= truth.at[each["row"], each["col"]] <= each["upper"] for each in feed.changes[-300:]]
    assert 0.84 < np.mean(held) < 0.96


def test_skipped_times_count_as_distance():
    """Nine hours on, a lone sensor is far from where its next step would have been."""
    feed = rankmend.recover(TRUTH[["a"]][:994]).feed()
    filled = feed.append({"time": TRUTH.index[1002], "a": None})["a"]
    assert abs(filled - TRUTH.a.iloc[1002]) < 0.6 < abs(TRUTH.a.iloc[994] - TRUTH.a.iloc[1002]) / 2


@pytest.mark.parametrize(("value", "kind"), [(-9999, "range"), (40, "spike")])
def test_a_bad_value_is_kept_unless_cleaned(opened, value, kind):
    rows = TRUTH[1000:1020].copy()
    rows.iloc[10, 2] = value
    kept, cleaned = copy.deepcopy(opened), copy.deepcopy(opened)
    assert kept.append(rows).equals(rows) and failures(kept) == [(kind, "c")]
    mended = cleaned.append(rows, observed="cleaned", flags="qartod")
    assert np.abs(mended[rows.columns] - TRUTH[1000:1020]).max().max() < 0.4
    assert mended.c_flag.tolist() == [1] * 10 + [4] + [1] * 9 and len(cleaned.changes) == 1


@pytest.mark.parametrize(("kind", "spoil"), [("offset", lambda x: x + 4), ("scale", lambda x: x * 10)])
@pytest.mark.parametrize("gap", [0, 30])
def test_a_shift_is_corrected_until_it_ends(feed, kind, spoil, gap):
    rows = TRUTH[1000:1200].copy()
    rows.iloc[20:80, 0] = spoil(rows.iloc[20:80, 0])
    rows.iloc[80 : 80 + gap, 0] = np.nan
    mended = feed.append(rows, observed="cleaned")
    assert failures(feed) == [(kind, "a")] and np.abs(mended - TRUTH[1000:1200]).max().max() < 0.6
    assert mended[80 + gap :].equals(rows[80 + gap :])


def test_the_reset_of_a_drift_is_not_corrected(feed):
    rows = TRUTH[1000:1200].copy()
    rows.iloc[20:90, 0] += np.linspace(0, 5, 70)
    assert feed.append(rows, observed="cleaned")[90:].equals(rows[90:])
    assert "drift" in [each["kind"] for each in feed.faults]


def test_a_stuck_sensor_is_reported_and_then_replaced(feed):
    rows = TRUTH[1000:1100].copy()
    rows.iloc[20:80, 0] = rows.iloc[19, 0]
    mended = feed.append(rows, observed="cleaned")
    assert failures(feed) == [("stuck", "a")] and np.abs(mended - TRUTH[1000:1100])[45:].max().max() < 0.6


def test_a_lasting_change_of_level_is_adopted(feed):
    rows = TRUTH[1000:].copy()
    rows.iloc[20:, 0] += 4
    level = rows.a.iloc[-1]
    rows.iloc[-1, 0] = np.nan
    mended, later = feed.append(rows, observed="cleaned"), slice(30 + ADOPTED_VALUES, -1)
    assert mended[later].equals(rows[later]) and abs(mended.a.iloc[-1] - level) < 0.5 and not failures(feed)


@pytest.mark.parametrize("spoil", [lambda x: x + 5, lambda x: x * 1000, lambda x: 0 * x + 3276.7])
def test_a_sensor_that_is_repaired_at_last_is_believed(feed, spoil):
    rows = TRUTH[1000:].copy()
    rows.iloc[20:300, 0] = spoil(rows.iloc[20:300, 0])
    rows.iloc[302, 0] = np.nan
    assert np.abs(feed.append(rows, observed="cleaned") - TRUTH[1000:])[300:].max().max() < 0.5
    assert [each["kind"] for each in feed.changes if each["line"] > 300] == ["filled"]


def test_a_gap_in_a_shift_that_is_kept_is_filled_like_its_neighbours(feed):
    rows = TRUTH[1000:1050].copy()
    rows.iloc[20:, 0] += 5
    rows.iloc[40, 0], truth = np.nan, TRUTH.a.iloc[1040]
    assert feed.append(rows).a.iloc[40] == pytest.approx(truth + 5, abs=0.5)
    assert feed.changes[0]["lower"] < truth < truth + 4.5 < feed.changes[0]["upper"]


@pytest.mark.parametrize("runs", [np.arange(400) > 20, np.arange(400) % 50 > 30], ids=["once", "often"])
def test_a_machine_that_starts_loses_only_its_first_values(runs):
    noise = np.random.default_rng(0).normal(0, 0.2, 1400)
    table = TRUTH.assign(pump=5 + noise + 35 * np.r_[np.zeros(1000), runs]).round(2)
    feed = rankmend.recover(table[:1000]).feed()
    feed.append(table[1000:], observed="cleaned")
    assert len(feed.changes) <= 5


@pytest.mark.parametrize(("reading", "replaced"), [(0, 0), (7000, 1), (90_000, 1)])
def test_a_meters_glitch_spoils_no_later_fill(reading, replaced):
    truth = TRUTH.assign(meter_kwh=5000 + np.random.default_rng(0).gamma(4, 1, 1400).cumsum()).round(1)
    feed, rows = rankmend.recover(truth[:1000]).feed(), truth[1000:1050].copy()
    rows.iloc[[10, 13, 40], -1] = reading, np.nan, np.nan
    assert np.abs(feed.append(rows, observed="cleaned") - truth[1000:1050])[11:].max().max() < 6
    assert len(feed.changes) == 2 + replaced and feed.changes[-1]["upper"] - feed.changes[-1]["lower"] < 12


def test_intervals_are_wider_where_the_series_is_less_sure():
    generator = np.random.default_rng(0)
    sun = np.sin(np.arange(1400) * np.pi / 12).clip(0) * generator.uniform(400, 800, 1400)
    table = TRUTH.assign(sun=sun.round())
    feed = rankmend.recover(table[:700]).feed()
    feed.append(table[700:].mask(generator.random((700, 6)) < 0.2))
    fills = [(each, table.sun[each["row"]]) for each in feed.changes if each["col"] == "sun"]
    assert np.mean([each["lower"] <= truth <= each["upper"] for each, truth in fills if truth > 200]) > 0.8


def test_a_mistyped_date_does_not_block_the_feed(feed):
    feed.append(NEW[:1].shift(freq="30D"))
    assert np.abs(feed.append(NEW[1:30]) - TRUTH[1001:1030]).max().max() < 0.6


def test_elapsed_times_and_a_blank_column_that_turns_out_to_be_text():
    table = GAPPY.set_axis(GAPPY.index - GAPPY.index[0]).assign(note=np.nan)
    mended = rankmend.recover(table[:1000]).feed().append(table[1000:1010].assign(note="battery changed"))
    assert np.abs(mended.iloc[:, :5].to_numpy() - TRUTH[1000:1010].to_numpy()).max() < 0.6
    assert set(mended.note) == {"battery changed"}


@pytest.mark.parametrize(("day", "is_taken"), [("2026-10-25", True), ("2026-10-18", False)])
def test_an_hour_comes_twice_only_when_the_clocks_go_back(day, is_taken):
    feed = rankmend.recover(TRUTH[:200].set_axis(pd.date_range(end=f"{day} 02:00", periods=200, freq="h"))).feed()
    with contextlib.nullcontext() if is_taken else pytest.raises(rankmend.OrderError):
        feed.append({"time": f"{day} 02:00:00", "a": 15})
    assert feed.rows == is_taken


def test_a_jump_that_all_series_share_is_kept(feed):
    rows = TRUTH[1000:1060].copy()
    rows.iloc[20:] += 6
    assert feed.append(rows, observed="cleaned").equals(rows)


def test_bounds_markers_and_rules_carry_over():
    table = TRUTH[["a", "b"]].assign(total=lambda x: (x.a + x.b).round(2), lit=lambda x: (x.a - 15).clip(0).round(2))
    spec = {"rules": ["total = a + b"], "columns": {"lit": {"bounds": [0, None]}}, "input": {"missing": [-1]}}
    rows = table[1000:1050].assign(a=-1.0, b=np.nan, lit=np.nan)
    mended = rankmend.recover(table[:1000], **spec).feed().append(rows)
    assert np.abs(mended.a + mended.b - rows.total).max() < 1e-9 and mended.lit.min() >= 0
    assert np.abs(mended.a - table.a[1000:1050]).max() < 0.5


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"a": "warm"}, rankmend.InputError, "Row 2: the column 'a' holds 'warm'"),
        ({"a": float("inf")}, rankmend.InputError, "infinite"),
        ({"z": 1}, rankmend.InputError, "no column 'z'"),
        ({"time": "soon"}, rankmend.InputError, "cannot be read"),
        ({"time": "2062-04-11 17:00:00"}, rankmend.InputError, "mistyped"),
        ({"time": "2026-04-11 16:00:00"}, rankmend.OrderError, "not after"),
    ],
)
def test_a_bad_row_changes_nothing(feed, change, error, words):
    before, (first, second) = saved(feed), TRUTH[1000:1002].reset_index().to_dict("records")
    with pytest.raises(error, match=words):
        feed.append([first, second | change])
    assert saved(feed) == before


def test_rows_come_back_as_the_kind_that_they_were(opened):
    rows = NEW[:20].reset_index()
    expected = copy.deepcopy(opened).append(rows)
    assert copy.deepcopy(opened).append(rows.to_dict("records")) == expected.to_dict("records")
    assert copy.deepcopy(opened).append(pl.from_pandas(rows)).equals(pl.from_pandas(expected))
    untimed = rankmend.recover(PAST.to_numpy()).feed().append(NEW[:20].to_numpy())
    assert np.abs(untimed - expected[NEW.columns].to_numpy()).max() < 0.1


def test_records_have_no_feed():
    generator = np.random.default_rng(0)
    with pytest.raises(rankmend.InputError, match="fold-in"):
        rankmend.recover(generator.normal(size=(60, 2)) @ generator.normal(size=(2, 5))).feed()


def test_a_saved_feed_goes_on_exactly_as_it_would_have(feed):
    rows = NEW[:80].copy()
    rows.iloc[20:60, 0] += 4
    first = feed.append(rows[:40], observed="cleaned")
    loaded = rankmend.load_feed(io.BytesIO(saved(feed)))
    assert loaded.append(rows, observed="cleaned").equals(
        pd.concat([first, feed.append(rows[40:], observed="cleaned")])
    )


def test_the_state_does_not_grow_and_a_row_writes_little_of_it(feed):
    rows, stored = station(3400)[1000:], Stored.of(feed)
    feed.append(rows[:-1])
    later = stored.updated(feed)
    assert len(later.snapshot) < 1.05 * len(stored.snapshot) and len(feed.model.window) == feed.model.window.capacity
    feed.append(rows[-1:])
    patch = later.updated(feed)
    assert not patch.snapshot and len(patch.patch) < len(later.snapshot) / 20
    assert Stored.of(Stored(later.snapshot, patch.patch).open()) == Stored.of(feed)


def test_the_regression_is_near_least_absolute_deviations():
    generator = np.random.default_rng(0)
    design, present = generator.normal(size=(3, 2000)), np.array([1.0, -1.0, 2.0])
    changes = [1, 2, 3] @ design + generator.laplace(0, 0.1, 2000) + 3 * (generator.random(2000) < 0.1)
    change, _, _ = regression._fit(design, changes, present, np.ones(2000), np.zeros(2000))
    peer = QuantileRegressor(alpha=0, fit_intercept=False).fit(design.T, changes)
    assert change == pytest.approx(peer.coef_ @ present, abs=0.05)

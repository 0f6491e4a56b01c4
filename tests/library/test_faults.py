"""Faults that last: their kinds, verdicts and repairs, the flags, and what users declare or overrule."""

import io

import numpy as np
import pandas as pd
import pytest
import scipy

import rankmend
from rankmend.errors import InputError
from rankmend.faults import interventions
from rankmend.faults.magnitudes import conversions
from rankmend.faults.residuals import Residuals
from tests import tables
from tests.logs import FAULTS, faulty_station, station

CLEAN, FAULTY = station(), faulty_station()


@pytest.fixture(scope="module")
def result():
    return rankmend.recover(FAULTY)


@pytest.fixture(scope="module")
def cleaned():
    return tables.mend(FAULTY, observed="cleaned", flags="words")


def failures(log, **spec):
    return [each for each in rankmend.recover(log, **spec).list_faults() if each["verdict"] == "fail"]


def fault_of(result, kind):
    (fault,) = [each for each in result.list_faults() if (each["kind"], each["verdict"]) == (kind, "fail")]
    return fault


@pytest.mark.parametrize("kind", FAULTS)
def test_each_kind_is_named_placed_and_repaired(result, cleaned, kind):
    (name, rows, size), fault = FAULTS[kind], fault_of(result, kind)
    first, last = (CLEAN.index.get_loc(fault[end]) for end in ("first", "last"))
    assert fault["col"] == name and abs(last + 1 - rows.stop) <= 1
    # A drift begins unseen.
    assert abs(first - rows.start) <= (20 if kind == "drift" else 2)
    assert size is None or fault["size"] == pytest.approx(size, rel=0.25)
    left, before = (np.abs(each[name] - CLEAN[name]).iloc[rows].mean() for each in (cleaned, FAULTY))
    assert left < 0.2 * before
    done = "corrected" if kind in ("offset", "drift", "scale") else "replaced"
    assert cleaned[f"{name}_flag"].iloc[rows.stop - 1 - (len(FAULTY[rows]) > 1)] == f"{done}: {kind}"


def test_good_values_stay(cleaned):
    good = (FAULTY == CLEAN).to_numpy()
    assert np.count_nonzero((cleaned[CLEAN.columns] != CLEAN).to_numpy()[good]) <= 10
    assert not failures(CLEAN)


def test_a_correction_keeps_the_detail(cleaned):
    name, rows, _ = FAULTS["scale"]
    assert cleaned[name].iloc[rows].tolist() == pytest.approx(CLEAN[name].iloc[rows].tolist())
    name, rows, _ = FAULTS["offset"]
    assert np.ptp((cleaned[name] - CLEAN[name]).iloc[rows].to_numpy()) < 0.011


def test_a_gap_within_an_offset_is_filled_at_the_true_level():
    log = FAULTY.copy()
    log.iloc[130:140, 0] = np.nan
    mended = tables.mend(log)
    assert np.abs(mended.a - CLEAN.a).iloc[130:140].max() < 0.5
    assert mended.a.iloc[129] == log.a.iloc[129]


def test_fahrenheit_comes_back_as_celsius():
    log = CLEAN.copy()
    log.iloc[400:500, 2] = log.iloc[400:500, 2] * 1.8 + 32
    assert np.abs(tables.mend(log, observed="cleaned") - CLEAN).max().max() < 0.011


@pytest.mark.parametrize("names", ["a", "abcde"], ids=["a lone series", "all series"])
def test_a_shift_with_no_witness_against_it_is_kept(names):
    log = CLEAN[list(names)].copy()
    log.iloc[300:380] += 3
    assert tables.mend(log, observed="cleaned").equals(log)


@pytest.mark.parametrize("event", ["a holiday", "a set point", "a shutdown"])
def test_what_all_series_do_at_once_is_kept(event):
    generator, during = np.random.default_rng(0), (np.arange(1500) >= 504) & (np.arange(1500) < 576)
    counts = 1000 + 500 * np.sin(np.arange(1500) * np.pi / 12)
    values = {
        "a holiday": generator.poisson(counts * np.where(during, 0.5, 1), (4, 1500)),
        "a set point": generator.normal(21 - 8 * during, 0.2, (4, 1500)),
        "a shutdown": generator.normal(100, 3, (4, 1500)) * ~during,
    }[event]
    log = pd.DataFrame(values.T, CLEAN.index).round(2)
    assert tables.mend(log, observed="cleaned")[during].equals(log[during])


@pytest.mark.parametrize("factor", [1000, 10, 0.001])
def test_another_unit_up_to_the_end(factor):
    log = CLEAN.copy()
    log.iloc[900:, 0] *= factor
    assert np.abs(tables.mend(log, observed="cleaned") - CLEAN).max().max() < 1e-6


def test_a_series_that_often_nears_zero_has_no_other_unit():
    generator = np.random.default_rng(0)
    calm, lively = 0.3 + generator.normal(0, 0.01, 700), 3 + generator.normal(0, 0.1, 500)
    # It sinks smoothly to a tenth and jumps back, again and again. Its last stretch is just like the first.
    dip = np.r_[np.linspace(3, 0.3, 30), calm[:5]]
    series = np.r_[lively, dip, lively, dip, lively[:5], dip, calm, lively]
    assert not list(conversions(series, 0))
    assert [each.size for each in conversions(np.r_[np.tile(calm, 3), lively], 0)] == [10]


@pytest.mark.parametrize("rows", [np.arange(300, 900), np.flatnonzero(CLEAN.index.hour < 3)], ids=["long", "nightly"])
@pytest.mark.parametrize(("value", "columns"), [(-9999, {}), (150, {"a": {"bounds": [0, 40]}})])
def test_impossible_values_fail_however_many_they_are(rows, value, columns):
    log = CLEAN.copy()
    log.iloc[rows, 0] = value
    mended = tables.mend(log, observed="cleaned", flags="qartod", columns=columns)
    assert np.flatnonzero(mended.a_flag != 1).tolist() == rows.tolist() and np.abs(mended.a - CLEAN.a).max() < 1


def test_a_calibration_time_with_a_zone_is_an_instant():
    log = CLEAN[["a"]].copy()
    log.iloc[:400, 0] += np.linspace(0, 3, 400)
    columns = {"a": {"calibrated": ["2026-03-17T11:00:00Z"]}}
    assert [each["cells"] for each in failures(log.tz_localize("Etc/GMT-5"), columns=columns)] == [400]
    with pytest.raises(InputError, match="with a zone only if"):
        rankmend.recover(log, columns=columns)


def test_flags_keep_a_pandas_index():
    assert tables.mend(CLEAN.a[:200], flags="qartod").index.equals(CLEAN.index[:200])
    whole = tables.mend(CLEAN[:200].drop(CLEAN.index[10:12]), flags="qartod", absent="add")
    assert whole.index.equals(CLEAN.index[:200]) and whole.e_flag.iloc[9:13].tolist() == [1, 9, 9, 1]


def test_storms_are_kept_and_a_spike_among_them_is_not():
    log = CLEAN.copy()
    for start in range(100, 1400, 150):
        log.iloc[start : start + 30, 0] += np.append([8, 25], 40 * np.exp(-np.arange(28) / 4)).round(2)
    log.iloc[1450, 0] += 400
    assert [(each["kind"], each["cells"]) for each in failures(log)] == [("spike", 1)]


def test_the_search_can_be_turned_off():
    assert not {"offset", "drift", "scale"} & {each["kind"] for each in failures(FAULTY, options={"faults": False})}


def test_a_value_outside_its_bounds_fails():
    high = float(np.sort(CLEAN.a)[-4])
    columns = {"a": {"bounds": [0, high]}}
    assert sum(each["cells"] for each in failures(CLEAN, columns=columns) if each["kind"] == "range") == 3
    assert tables.mend(CLEAN, observed="cleaned", columns=columns).a.max() <= high


def test_jumps_at_calibrations_are_spread_back():
    log = CLEAN[["a"]].copy()
    log.a += np.concatenate([np.linspace(0, 4, 500), np.linspace(0, -3, 400), np.zeros(600)]).round(2)
    columns = {"a": {"calibrated": [str(each) for each in log.index[[500, 900]]]}}
    assert [each["size"] for each in failures(log, columns=columns)] == pytest.approx([4, -3], abs=0.4)
    assert np.abs(tables.mend(log, observed="cleaned", columns=columns).a - CLEAN.a).max() < 0.4
    with pytest.raises(InputError, match="next week"):
        rankmend.recover(log, columns={"a": {"calibrated": ["next week"]}})


def test_flags_join_the_text_and_leave_every_other_byte():
    log = FAULTY.copy()
    log.iloc[50, 1] = np.nan
    text = log.to_csv(sep=";", decimal=",", lineterminator="\r\n")
    flagged = tables.mend(text, flags="qartod").decode()
    lines = [line.split(";") for line in flagged.split("\r\n")]
    assert "\r\n".join(";".join(line[:1] + line[1::2]) for line in lines) == tables.mend(text).decode()
    flags = pd.read_csv(io.StringIO(flagged), sep=";")
    assert (flags.b_flag[49], flags.b_flag[50], flags.a_flag[150]) == (1, 9, 4)


def test_a_rejected_fault_keeps_its_values(result):
    number, (name, rows, _) = fault_of(result, "offset")["id"], FAULTS["offset"]
    mended = tables.mend(FAULTY, observed="cleaned", flags="qartod", reject=[number])
    assert mended[name].iloc[rows].equals(FAULTY[name].iloc[rows]) and set(mended.a_flag.iloc[rows]) == {3}
    assert result.reviewed([], [number]).list_faults()[number]["verdict"] == "suspect"
    for accept, reject, words in [([10**6], [], "no fault 1000000"), ([number], [number], "both")]:
        with pytest.raises(InputError, match=words):
            result.reviewed(accept, reject)


def test_an_accepted_suspect_is_repaired():
    log = CLEAN[["a"]].copy()
    log.iloc[300:380] += 3
    fault = rankmend.recover(log).list_faults()[-1]
    assert (fault["kind"], fault["verdict"]) == ("offset", "suspect")
    assert np.abs(tables.mend(log, observed="cleaned", accept=[fault["id"]]).a - CLEAN.a).max() < 0.4


def test_faults_are_saved(result, tmp_path):
    rankmend.save_result(result, tmp_path / "station.rankmend")
    loaded = rankmend.load_result(tmp_path / "station.rankmend")
    assert loaded.list_faults() == result.list_faults()
    assert np.array_equal(loaded.outliers.fitted, result.outliers.fitted)


def test_a_long_table_has_the_faults_of_the_wide_one(result):
    long = FAULTY.reset_index().melt("time", var_name="sensor").sort_values(["time", "sensor"])
    found = tables.recover(long).list_faults()
    assert sorted((each["kind"], each["col"], each["cells"]) for each in found) == sorted(
        (each["kind"], each["col"], each["cells"]) for each in result.list_faults()
    )


def test_an_offsets_size_and_error_are_those_of_generalised_least_squares():
    generator, count, shape = np.random.default_rng(0), 4000, np.zeros(4000)
    noise, shape[2000:2050] = scipy.signal.lfilter([1], [1, -0.9], generator.normal(size=count)), 1
    values = noise + 8 * shape
    series = Residuals(np.arange(count), values, np.zeros(count), np.zeros(count), 1e-9)
    found = interventions.shifted(series, "offset", 2000, np.ones(50))
    near = slice(1800, 2250)
    weights = np.linalg.solve(scipy.linalg.toeplitz(0.9 ** np.arange(450) / 0.19), shape[near])
    error = (weights @ shape[near]) ** -0.5
    assert found.size == pytest.approx(weights @ values[near] * error**2, abs=error / 2)
    assert found.errors[0] == pytest.approx(error, rel=0.3)

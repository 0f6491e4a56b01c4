"""Each column's role and type is guessed, reported and open to override; long tables and panels are recognised."""

import itertools

import numpy as np
import pandas as pd
import pytest

import rankmend
from rankmend import InputError
from tests.tables import codes, mend, mend_csv, read, recover, roles, weather, with_gaps


def patients(count=80):
    generator = np.random.default_rng(0)
    tall = generator.random(count) < 0.5
    height = (165 + 20 * tall + generator.normal(0, 3, count)).round()
    return pd.DataFrame(
        {
            "height": height,
            "patient_id": generator.integers(100, 999, count),
            "build": np.where(tall, "tall", "short"),
            "mass": (height - 100 + generator.normal(0, 2, count)).round(1),
            "zip": generator.integers(1000, 9999, count),
            "comment": np.where(generator.random(count) < 0.3, "call back", ""),
            "smoker": generator.integers(0, 2, count),
            "serial": 50_000 + generator.permutation(count),
        }
    )


def test_roles_and_types_are_reported():
    columns = read(patients())[1]["columns"]
    assert [each["role"] for each in columns] == ["value", "id", "value", "value", "id", "label", "value", "id"]
    assert [each["type"] for each in columns if each["role"] == "value"] == ["integer", "text", "real", "code"]


@pytest.mark.parametrize("spec", [{}, {"method": "asd", "rank": 1}])
def test_ids_are_neither_fitted_nor_filled(spec):
    frame = with_gaps(patients(), zip=[3, 4], mass=[4, 9])
    other = frame.assign(zip=frame.zip[::-1].to_numpy())
    first, second = (mend_csv(each, observed="cleaned", **spec) for each in (frame, other))
    assert first.zip.equals(frame.zip) and first.mass.equals(second.mass) and first.mass.notna().all()
    assert recover(frame, **spec).to_frame().zip.tolist()[:3] == frame.zip.tolist()[:3]


def test_overrides():
    spec = {"zip": {"role": "value"}, "2": {"role": "label"}, "mass": {"role": "ignored"}, "smoker": {"type": "text"}}
    frame = with_gaps(patients(), zip=[3], build=[3], mass=[3], smoker=[3])
    assert mend_csv(frame, columns=spec).iloc[3].isna()[["zip", "build", "mass", "smoker"]].tolist() == [0, 1, 1, 0]
    years = pd.DataFrame({"year": range(2000, 2020), "a": np.arange(20) / 2, "b": np.arange(20) / 4})
    assert [read(years, columns=each)[0].shape[1] for each in ({}, {"year": {"role": "value"}})] == [2, 3]


def test_a_rerun_may_change_bounds_but_not_roles():
    result = recover(with_gaps(patients(), mass=[3]), columns={"zip": {"role": "ignored"}})
    assert result.rerun(seed=1).spec.columns == result.spec.columns
    bounded = result.rerun(columns={"zip": {"role": "ignored"}, "mass": {"bounds": [0, 50]}})
    assert bounded.to_frame().mass.max() == 50
    with pytest.raises(InputError, match="keeps the role of 'zip'"):
        result.rerun(columns={})


def test_text_anywhere_with_no_header():
    text = "".join(f"{k}.5,{name},{2 * k + 1 if k != 3 else ''},x{k}\n" for k, name in enumerate("abcdefgh"))
    assert mend(text, rank=1).decode() == text.replace("d,,", "d,7,")


def long_table():
    cells = list(itertools.product(range(5), range(1990, 2000)))
    return pd.DataFrame(
        {
            "country": [f"Land {k}" for k, _ in cells],
            "code": [f"L{k}" for k, _ in cells],
            "year": [year for _, year in cells],
            "gdp": [(k + 1) * (year - 1980) + 0.5 for k, year in cells],
        }
    )


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))))
def test_a_long_table_in_any_column_order(order):
    problem, report = read(long_table().iloc[:, list(order)])
    assert sorted(problem.shape) == [5, 10] and (roles(report)["year"], roles(report)["gdp"]) == ("time", "value")


def test_other_long_tables():
    two = pd.concat([long_table().assign(indicator=name, flag="e") for name in ("gdp", "debt")])
    assert read(two)[0].shape == (10, 10)
    users, items = np.divmod(np.random.default_rng(0).choice(200, 90, replace=False), 10)
    ratings = pd.DataFrame({"rating": (users + items) % 5 + 1, "item": items, "user": users})
    assert read(ratings.assign(title=[f"Film {k}" for k in items]))[0].shape == (10, 20)
    assert rankmend.recover(ratings, rank=1).shape == (10, 20)
    times = pd.to_datetime(np.arange(60) * 200 + np.arange(60) % 7, unit="s")
    states = pd.DataFrame({"entity_id": ["a", "b", "c"] * 20, "state": np.arange(60) / 4, "last_changed": times})
    assert read(states)[0].shape == (3, 60) and read(states)[0].description.timeline.length < 25


def test_a_log_with_a_word_for_each_time_stays_wide():
    frame = weather().drop(columns="load").assign(sky=["sun", "rain", "fog"] * 40)
    assert read(frame)[0].shape == (120, 1)


def test_a_long_table_gains_the_lines_that_a_series_skips():
    truth = long_table()
    whole = mend_csv(truth.drop(index=[3, 24, 25]), absent="add")
    assert whole.iloc[:, :3].equals(truth.iloc[:, :3]) and np.allclose(whole.gdp, truth.gdp, atol=0.5)


@pytest.mark.parametrize("by_time", [False, True])
def test_a_panel_borrows_along_time_and_never_from_the_next_unit(by_time):
    generator, parts = np.random.default_rng(0), []
    for unit in range(6):
        walks = np.cumsum(np.cumsum(generator.normal(0, 0.01, (2, 50)), axis=1), axis=1) + generator.normal(
            0, 50, (2, 1)
        )
        parts.append(pd.DataFrame({"site": f"s{unit}", "time": weather(50).time, "a": walks[0], "b": walks[1]}))
    truth = pd.concat(parts, ignore_index=True).round({"a": 3, "b": 3})
    frame = with_gaps(truth, a=[49, 50, 120, 199], b=[49, 100, 120]).drop(index=[220])
    order = frame.sort_values(["time", "site"]).index if by_time else frame.index
    assert read(frame.loc[order])[1]["time"]["units"] == ["site"]
    whole = mend_csv(frame.loc[order], absent="add")
    assert whole.equals(whole.sort_values(["time", "site"] if by_time else ["site", "time"])) or by_time
    whole = whole.sort_values(["site", "time"], ignore_index=True)
    assert np.abs(whole[["a", "b"]] - truth[["a", "b"]]).max(axis=None, skipna=False) < 0.5


def test_marks_in_cells():
    text = "site,a,b,c\nx,1.5 p,:,3*\ny,unavailable,2.5 (e),<0.5\nz,: c,unknown,> 100\n"
    problem, report = read(text)
    assert problem.values.tolist() == [1.5, 3, 2.5] and codes(report["warnings"]) == ["censored"]
    assert [line.split(",")[3] for line in mend(text).decode().splitlines()] == ["c", "3*", "<0.5", "> 100"]
    assert b"<0.5" not in mend(text, input={"missing": ["<0.5"]}) and b"<0.5" in mend(text, format="json")


TOA5 = """"TOA5","hill","CR1000","1234","Std.32"
"TIMESTAMP","RECORD","AirT_Avg","RH","Rain_Tot"
"TS","RN","Deg C","%","mm"
"","","Avg","Smp","Tot"
"""
RDB = """# Provisional data
#
agency_cd\tsite_no\tdatetime\tflow\tflow_cd\tstage
5s\t15s\t20d\t14n\t10s\t14n
"""


@pytest.mark.parametrize(
    ("head", "line", "names"),
    [
        (TOA5, '"2026-05-01 0{k}:00:00",{k},1{k}.5,"NAN",0.2\n', ["AirT_Avg Deg C Avg", "RH % Smp", "Rain_Tot mm Tot"]),
        (RDB, "USGS\t01646500\t2026-05-0{k}\t1{k}.5\tP\t0.2\n", ["flow", "stage"]),
        ("Logger 7,v2\ntime,in,out\nlocal,°C,°C\n", "2026-05-0{k},1{k}.5,0.2\n", ["in °C", "out °C"]),
    ],
    ids=["campbell", "rdb", "units"],
)
def test_logger_exports(head, line, names):
    problem, report = read(head + "".join(line.format(k=k) for k in range(1, 9)))
    assert problem.col_labels[-len(names) :] == names and problem.shape[0] == 8 and report["time"]["regular"]
    assert {11.5, 18.5, 0.2} <= set(problem.values) and "doubtful_header" not in codes(report["warnings"])


def test_a_padded_number_in_the_first_row_is_a_value():
    assert read("1,5,00006\n2,4,00012\n3,9,00018\n")[0].shape == read("1,5,00006\n2,4,12\n3,9,18\n")[0].shape == (3, 3)
    assert read("001001,001002\n5,7\n6,8\n")[0].col_labels == ["001001", "001002"]


def test_a_refusal_names_ten_different_bad_cells():
    rows = [f"{k}.5,{f'bad{k // 6}' if k % 3 == 2 else k}\n" for k in range(90)]
    with pytest.raises(InputError) as refusal:
        read("a,b\n" + "".join(rows))
    assert [f"'bad{k}'" in str(refusal.value) for k in range(11)] == [True] * 10 + [False] and "5 other" in str(
        refusal.value
    )


@pytest.mark.parametrize(
    "names",
    [
        ["age", "height", "weight", "pulse"],
        ["salary", "city", "pulse", "weight"],
        ["sex", "age", "weight"],
        ["city", "sex", "weight"],
        ["age", "height", "score"],
        ["pulse", "weight", "year_built"],
        ["pid", "year", "pulse", "hr"],
    ],
    ids="-".join,
)
def test_records_are_not_taken_for_long_tables_labels_or_times(names):
    generator, rows = np.random.default_rng(0), np.arange(60)
    columns = {"city": np.array(["Oslo", "Rome", "Bern"])[rows % 3], "sex": np.where(rows % 2, "F", "M")}
    columns |= {"pid": rows // 5, "year": 2000 + rows % 5, "year_built": 1950 + generator.permutation(60)}
    columns |= {name: generator.integers(20, 50, 60) for name in ("age", "height", "salary", "pulse")}
    columns |= {name: generator.normal(70, 5, 60).round(1) for name in ("weight", "score", "hr")}
    report = read(pd.DataFrame({name: columns[name] for name in names}))[1]
    assert report["shape"][0] == 60
    assert roles(report) == {name: {"pid": "id", "year": "time"}.get(name, "value") for name in names}


def test_a_unit_with_no_code_is_given_none_and_ids_keep_their_digits():
    frame = long_table().assign(
        debt=lambda frame: frame.gdp**2, kind=lambda frame: frame.code.where(frame.code != "L2")
    )
    assert mend_csv(frame, max_iterations=30).kind.isna().sum() == 10
    text = "a,customer_id,zip,b\n" + "".join(f"{k}.5,{2**53 + 2 * k + 1},0100{k},{k}\n" for k in (3, 1, 4, 2))
    assert mend(text, format="tsv").decode() == text.replace(",", "\t").replace("\n", "\r\n")


@pytest.mark.parametrize("ascending", [True, False])
def test_gaps_that_were_sorted_last_are_not_the_future(ascending):
    truth = patients(100)[["height", "mass"]].assign(waist=lambda frame: frame.mass + np.arange(100) % 5)
    frame = with_gaps(truth, mass=np.arange(0, 100, 10)).sort_values("mass", ascending=ascending)
    assert np.abs(mend_csv(frame).mass - truth.mass[frame.index].to_numpy()).max() < 5


def test_each_row_of_a_table_by_years_is_rounded_as_itself():
    rows = {"people": 3e7 * 1.01 ** np.arange(12), "gdp": 2e13 * 1.03 ** np.arange(12), "rate": 1.1 ** np.arange(12)}
    frame = pd.DataFrame(rows, index=range(2000, 2012)).round({"people": 0, "gdp": 0, "rate": 3}).T
    lines = mend(with_gaps(frame.T, people=[2005], rate=[2005]).T.to_csv(float_format="%.15g")).decode().splitlines()
    assert [len(line.split(",")[6].partition(".")[2]) for line in lines[1:]] == [0, 0, 3]


def test_words_inform_records_that_carry_a_date():
    truth = patients(150)[["build", "height"]].assign(seen=pd.date_range("2026-01-01", periods=150))
    truth["noise"] = np.random.default_rng(1).random(150).round(2)
    assert np.abs(mend_csv(with_gaps(truth, height=np.arange(0, 150, 7))).height - truth.height).max() < 12

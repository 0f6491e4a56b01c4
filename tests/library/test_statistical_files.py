"""Files of Stata, SPSS and SAS come back with their dictionaries and their missing codes."""

import dataclasses
import datetime
import io
import struct
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

from rankmend import InputError
from rankmend.io.formats.patching.statistical import as_transport
from rankmend.io.formats.statistical import spss_compression
from rankmend.io.formats.statistical.dataset import load
from tests.patched import added_rows, extension, on_disk, patched, read, saved
from tests.tables import codes, mend, on_file, recover

DAYS = [datetime.date(2026, 5, day) for day in range(1, 6)]
WHOLE = pd.DataFrame(
    {"day": DAYS, "site": ["Süd", "ab"] * 2 + ["ab"], "a": [1.5, -0.1, 0, 7, 1e-9], "b": [1.0, 2, 2, 151, -99.25]}
)
GAPPY = WHOLE.assign(site=["Süd", "ab", "", "ab", "ab"], a=[1.5, None, 0, 7, 1e-9]).drop(index=3)
NOTES = {"file_label": "Survey", "column_labels": {"a": "Income", "b": "Region"}}
LABELS = {"variable_value_labels": {"b": {1: "north", 2: "south"}}}
SPSS = NOTES | LABELS | {"note": "Wave 2", "missing_ranges": {"a": [-1]}, "variable_measure": {"b": "nominal"}}


def written(kind, frame, **options):
    def write(path):
        getattr(pyreadstat, f"write_{kind}")(frame, str(path), **options)
        return path.read_bytes()

    return on_file(write, b"")


def opened(kind, content, **options):
    options |= {} if kind == "xport" else {"user_missing": True}
    frame, metadata = on_disk(content, lambda path: getattr(pyreadstat, f"read_{kind}")(str(path), **options))
    return frame, dataclasses.asdict(metadata) if dataclasses.is_dataclass(metadata) else vars(metadata)


@pytest.mark.parametrize(
    ("kind", "options", "suffix"),
    [
        *(("dta", NOTES | LABELS | {"version": version}, "dta") for version in (8, 12, 13, 14, 15)),
        ("sav", SPSS, "sav"),
        ("sav", SPSS | {"row_compress": True}, "sav"),
        ("sav", SPSS | {"compress": True}, "zsav"),
        *(("xport", NOTES | {"file_format_version": version}, "xpt") for version in (5, 8)),
    ],
)
def test_the_copy_is_the_file_that_never_had_gaps(kind, options, suffix):
    before = written(kind, GAPPY, **options)
    table, (whole, described) = read(before), opened(kind, written(kind, WHOLE, **options))
    assert table.row_labels[1] == "2026-05-02 ab" and extension(before) == suffix
    assert_array_equal(table.values, GAPPY[["a", "b"]])
    added = added_rows([3], {0: ["x"], 1: ["ab"], 2: [7], 3: [151]}, {0: [DAYS[3]]})
    frame, metadata = opened(kind, patched(before, {(2, 1): whole.site[0], (1, 2): -0.1}, added))
    pd.testing.assert_frame_equal(frame, whole, check_exact=True)
    assert {key for key in metadata if metadata[key] != described[key]} <= {"creation_time", "modification_time"}
    empty = opened(kind, patched(before, {}, added_rows([4], times={0: [DAYS[0]]})))[0].iloc[4]
    assert empty.site == "" and empty[["a", "b"]].isna().all()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_stata_keeps_its_storage_types_and_no_fill_becomes_a_missing_value(version, order):
    types = {"a": "Int8", "b": "Int16", "c": "Int32", "d": "f4", "e": "f8"}
    frame = pd.DataFrame({name: pd.array([3, None, None, 1], kind) for name, kind in types.items()})
    before = saved(frame.to_stata, version=version, byteorder=order, write_index=False, value_labels={"a": {1: "one"}})
    fills = {(1, column): 1e308 for column in range(5)} | {(2, column): -2.6 for column in range(5)}
    after = pd.read_stata(io.BytesIO(content := patched(before, fills)), convert_categoricals=False)
    assert after.iloc[1].tolist() == pytest.approx([100, 32740, 2147483620, 2.0**127, 2.0**1023])
    assert after.iloc[2].tolist() == [-3, -3, -3, np.float32(-2.6), -2.6] and len(content) == len(before)
    grown = pd.read_stata(io.BytesIO(patched(before, {}, added_rows([0]))))
    assert grown.iloc[0].isna().all() and grown.a[4] == "one"


def test_stata_is_no_longer_sorted_by_a_variable_that_changed():
    def sorted_by(*keys):
        return b"<sortlist>" + struct.pack("<5H", *keys, *[0] * (5 - len(keys)))

    before = written("dta", GAPPY, version=14).replace(sorted_by(), sorted_by(1, 3, 4))
    assert sorted_by(1) in patched(before, {(1, 2): 1}) and sorted_by(1, 3, 4) in patched(before, {(2, 1): "ab"})


@pytest.mark.parametrize(
    ("kind", "display", "count", "shown"),
    [
        ("dta", "%tm", 796, "2026-05-01"),
        ("dta", "%tq", 265, "2026-04-01"),
        ("dta", "%tcHH:MM", 86_400_500, "1960-01-02 00:00:00.500000"),
        ("sav", "DATETIME20", 86_460, "1582-10-15 00:01:00"),
        ("sav", "TIME8", 3660, "01:01:00"),
        ("xport", "YYMMDD10.", -1, "1959-12-31"),
        ("xport", "E8601DT19.", 60, "1960-01-01 00:01:00"),
    ],
)
def test_times_are_told_by_their_format(kind, display, count, shown):
    before = written(kind, pd.DataFrame({"t": [float(count)], "a": 1.5}), variable_format={"t": display})
    assert read(before).row_labels == [shown]
    added = added_rows([1], times={0: [shown if "-" in shown else f"2026-05-01 {shown}"]})
    for rows in (added, added_rows([1], {0: [shown]})):
        assert opened(kind, patched(before, {}, rows), disable_datetime_conversion=True)[0].t.tolist() == [count] * 2


def coded(kind):
    """The second variable is twice the first, but for a code in row 1 and a gap in row 2."""
    frame = pd.DataFrame({"a": [1.0, 2, 3, 4, 5], "b": [2, {"sav": -99, "dta": "a", "xport": 0.5}[kind], None, 8, 10]})
    if kind == "xport":
        return written(kind, frame).replace(b"\x40\x80" + bytes(6), b"A" + bytes(7))
    declared = (
        {"missing_ranges": {"b": [{"lo": -99, "hi": -90}]}} if kind == "sav" else {"missing_user_values": {"b": ["a"]}}
    )
    return written(kind, frame, variable_value_labels={"b": {frame.b.tolist()[1]: "Refused"}}, **declared)


@pytest.mark.parametrize(
    ("kind", "code", "entries"),
    [("sav", "-99", [-99, "Refused"]), ("dta", ".a", [".a", "refused"]), ("xport", ".A", [".A"])],
)
def test_missing_codes_stay_unless_they_are_listed(kind, code, entries):
    before, exact = coded(kind), {"rank": 1, "holdout": False, "offsets": False}
    assert "missing_codes" in codes(recover(before, **exact).warnings)
    after = on_disk(mend(before, **exact), lambda path: load(path, read(before).guesses["format"], None)).variables[1]
    assert after.codes == {1: code} and after.cells[2] == 6
    assert mend(before, format="csv", **exact).decode().split()[2:4] == [f"2,{code}", "3,6"]
    for entry in [*entries, "user-missing"]:
        assert opened(kind, mend(before, input={"missing": [entry]}, **exact))[0].b.tolist() == [2, 4, 6, 8, 10]


def test_no_fill_is_a_user_missing_value():
    assert opened("sav", patched(coded("sav"), {(2, 1): -95}))[0].b.tolist() == [2, -99, 2, 8, 10]


def test_spss_with_very_long_text_and_several_blocks(monkeypatch):
    monkeypatch.setattr(spss_compression, "_BLOCK_BYTES", 256)
    frame = pd.DataFrame({"story": ["xyz" * 200, "", "x" * 253], "a": [1, None, 2.5]})
    after = patched(written("sav", frame, compress=True), {(1, 0): "abc" * 199})
    found = opened("sav", patched(after, {(1, 1): 4}))[0]
    assert found.story.tolist() == ["xyz" * 200, "abc" * 199, "x" * 253] and found.a.tolist() == [1, 4, 2.5]


def test_a_sas_data_set_becomes_a_transport_file():
    """Nothing here writes sas7bdat, so the data set is read from another format."""
    for before in (coded("xport"), written("xport", GAPPY, table_name="WAVE", **NOTES)):
        records = as_transport(on_disk(before, lambda path: load(path, "sas-transport", None)))
        after = saved(lambda file, records=records: records.write(records.cells, (), file))
        assert after[after.index(b"NAMSTV8") :] == before[before.index(b"NAMSTV8") :]


def test_a_transport_file_in_a_code_page():
    before = written("xport", GAPPY).replace("Süd".encode(), "Süd ".encode("cp1252"))
    assert read(before).row_labels[0].endswith("Süd") and codes(read(before).warnings) == ["guessed_encoding"]
    assert patched(before, {(2, 1): "Süd"}).count("Süd".encode("cp1252")) == 2
    assert read(before, encoding="cp1251").row_labels[0].endswith("Sьd")


def test_what_cannot_be_done_is_named(monkeypatch):
    transport = written("xport", GAPPY)
    long_text = saved(GAPPY.iloc[:, 1:].to_stata, version=118, convert_strl=["site"], write_index=False)
    for attempt, reason in [
        (lambda: patched(transport, {(2, 1): "northern"}), "'site' is text of 4 bytes"),
        (lambda: patched(long_text, {(2, 0): "ab"}), "'site' is a strL"),
        (lambda: patched(long_text, {}, added_rows([1])), "rows cannot be added.*strL"),
        (lambda: read(transport + transport[240:]), "several data sets"),
        (lambda: read(transport, encoding="ascii"), "not in ascii"),
        (lambda: read(written("sav", GAPPY)[:-20]), "cut short"),
        (lambda: read(b"**COMPRESSED** " * 6), "CPORT"),
        (lambda: read(b"ASCII SPSS PORT FILE".ljust(40) * 2), "portable"),
    ]:
        with pytest.raises(InputError, match=reason):
            attempt()
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    for content, name in ((transport, "SAS transport"), (long_text, "Stata"), (b"$FL2@(#) SPSS", "SPSS")):
        with pytest.raises(InputError, match=rf"{name} file.*rankmend\[stats\]"):
            read(content)


@pytest.mark.parametrize(("version", "kept"), [(5, 80), (5, 48), (5, 50), (8, 240)])
def test_a_transport_file_that_lost_rows_is_refused(version, kept):
    whole = written(
        "xport", pd.DataFrame(np.arange(1.0, 61).reshape(20, 3), columns=[*"abc"]), file_format_version=version
    )
    assert read(whole).shape == (20, 3)
    with pytest.raises(InputError, match="cut short"):
        read(whole[: kept - 480])


def test_text_has_missing_codes_too():
    towns = ["Ulm", "DK", "", *["Ulm"] * 12, *["Bonn"] * 9]
    doubles = ["2", "99", "", *map(str, range(8, 50, 2))]
    frame = pd.DataFrame({"a": np.arange(1.0, 25), "b": doubles, "town": towns})
    declared = {"missing_ranges": {"b": ["99"], "town": ["DK"]}, "variable_value_labels": {"town": {"DK": "Unsure"}}}
    before = written("sav", frame, **declared)
    assert "99 in b, DK (Unsure) in town" in read(before).warnings[0].message
    assert opened("sav", mend(before))[0].iloc[1:3, 1:].values.tolist() == [["99", "DK"], ["6", "Ulm"]]
    for entries in (["user-missing"], [99, "unsure"]):
        assert opened("sav", mend(before, input={"missing": entries}))[0].iloc[1].tolist() == [2, "4", "Ulm"]


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_a_fill_has_a_label_if_every_value_has_one(kind):
    frame = pd.DataFrame({"job": [1100, 2300, None, None], "mood": [1, 4, None, None]})
    labels = {"job": {1100: "cook", 1500: "nurse", 2300: "pilot"}, "mood": {1: "low", 7: "high"}}
    before = written(kind, frame, variable_value_labels=labels)
    after = opened(kind, patched(before, {(2, 0): 1913, (3, 0): 1500, (2, 1): 2}, added_rows([4])))[0]
    assert_array_equal(after[2:], [[2300, 2], [1500, np.nan], [np.nan, np.nan]])


def test_a_numeric_code_is_a_number_in_another_format():
    content = mend(coded("sav"), format="parquet", rank=1, holdout=False, offsets=False)
    assert pd.read_parquet(io.BytesIO(content)).b.tolist() == [2, -99, 6, 8, 10]


def test_a_labelled_variable_is_filled_with_its_codes_in_every_format():
    jobs = np.repeat(1000.0 + 37 * np.arange(40), 2)
    frame = pd.DataFrame({"job": jobs, "pay": jobs / 7 + np.resize([0.5, -1.5, 2.25], 80)}).sample(
        frac=1, random_state=0
    )
    frame.iloc[::9, 0] = np.nan
    content = written("sav", frame, variable_value_labels={"job": {code: f"job {code:g}" for code in jobs.tolist()}})
    assert set(pd.read_csv(io.BytesIO(mend(content, format="csv", rank=1))).job) <= set(jobs)

"""A table is found among whatever surrounds it, and a faulty row is never taken for a title or a note."""

import numpy as np
import pytest

from rankmend import InputError
from tests.tables import codes, mend, read, roles

COUNT = 12
RAIN, WIND = 50.5 + np.arange(COUNT), 3.25 + np.arange(COUNT) % 5


def lines(form, count=COUNT):
    return "".join(form.format(k=k + 1, rain=RAIN[k % COUNT], wind=WIND[k % COUNT]) + "\n" for k in range(count))


DATED, FIXED = lines("2025-03-{k:02},{rain},{wind}"), lines("   2020 {k:3} {rain:7} {wind:7}")
NAMES, FIXED_NAMES = "date,rain,wind\n", "   yyyy  mm    rain    wind\n"
LEGEND = "".join(f"Q{k}   : the code for sensor {k}, in 0.1 units; see the notes\n" for k in range(70))
LAYOUTS = {
    "units": (FIXED_NAMES + "                 mm     m/s\n" + FIXED, "rain mm|wind m/s"),
    "units-unaligned": ("date rain wind\nmm\n" + lines("2025-03-{k:02} {rain} {wind}"), None),
    "units-short": ("date,site,rain,wind\nmm,m/s\n" + lines("2025-03-{k:02},x,{rain},{wind}"), "rain|wind"),
    "last-remarks": (FIXED_NAMES + FIXED.replace("61.5    4.25", "61.5    4.25  Provisional"), "rain|wind"),
    "mostly-remarks": (FIXED_NAMES + FIXED.replace("\n", " Provisional\n").replace(" Provisional", "", 2), "rain|wind"),
    "named-remarks": ("date,rain,wind,note\n" + DATED.replace("61.5,4.25", "61.5,4.25,checked"), "rain|wind"),
    "omitted-remarks": ("date,rain,wind,note\n" + DATED.replace("\n", ",ok\n").replace(",ok", "", 1), "rain|wind"),
    "station": (
        "Hill Farm\nLocation: 450900E 207200N, Lat 51.761 Lon -1.262, 63 metres amsl\n"
        "Estimated data is marked with a * after the value.\n"
        + FIXED_NAMES
        + FIXED.replace("52.5 ", "52.5*").replace("53.5 ", "53.5#")
        + "Site closed\n",
        "rain|wind",
    ),
    "ruled": ("=====\n Report\n From:, 2025-03-01\n=====\n" + NAMES + "-----,-----,-----\n" + DATED, "rain|wind"),
    "numeric-title": (" Hill Farm\n 51.70 -1.20 63 m version 1\n" + FIXED, None),
    "years-and-notes": (" 2020 2020\n" + FIXED + "  -99.99\n  An index from the office\n  See version 2\n", None),
    "comment-header": ("# From us\n#\n# year month rain wind\n" + FIXED, "rain|wind"),
    "comment-prose": ("# Made by the office\n" + FIXED, None),
    "comment-names-units": ("#YY MM rain wind\n#yr mo mm m/s\n" + FIXED, "rain mm|wind m/s"),
    "legend": (LEGEND + "\n# STN,YYYYMMDD, rain, wind\n\n" + lines("  260,202503{k:02}, {rain}, {wind}"), "rain|wind"),
    "legend-semicolons": (LEGEND + (NAMES + DATED).replace(",", ";").replace(".", ","), "rain|wind"),
    "annotations": (
        "#group,false,false,true\n#datatype,dateTime,double,double\n#default,,,\n,_time,rain,wind\n"
        + lines(",2025-03-{k:02},{rain},{wind}"),
        "rain|wind",
    ),
    "six-header-rows": (
        ",A,B\n,Model 6,Model 6\n,000111,000112\n,rain,wind\n,Analog,Analog\ndd.MM.yyyy,[mm],[m/s]\n" + DATED,
        "A Model 6 000111 rain Analog [mm]|B Model 6 000112 wind Analog [m/s]",
    ),
    "site-table": ("latitude,longitude,elevation,zone\n52.5,13.4,38.0,GMT\n\n" + NAMES + DATED, "rain|wind"),
    "padded-facts": ("Station,Hill Farm,\nLatitude,51.7,\n,,\n" + NAMES + DATED + ",,\nSource: us,,\n", "rain|wind"),
    "facts-above-header": ("Latitude,51.7,\nYear,2025,\n" + NAMES + DATED, "rain|wind"),
    "spaces-in-names": ("   Year Mon  Rain mm  Wind speed\n" + lines("   2020 {k:3} {rain:8} {wind:11}"), None),
    "repeated-header": (NAMES + DATED.replace("2025-03-07", "\n" + NAMES + "2025-03-07"), "rain|wind"),
    "control-characters": ("\x02Logger\x07 7\ndate,rain\x01,wind\n" + DATED, "rain\x01|wind"),
    "two-rows-of-questions": (
        "Date,Which?,Rate these,\n,Phone,rain,wind\n" + lines("2025-03-{k:02},Phone,{rain},{wind}"),
        "Rate these rain|wind",
    ),
    "tables-above-and-side-notes": (
        "Name;Number;Net;Height\nHill Farm;98230;Ours;2.0\n\nFrom;To;Height;Latitude;Longitude\n"
        "1996-10-01;2023-12-01;43.1;59.3;18.1\n\ndate;rain;wind;;Period:\n"
        + DATED.replace(",", ";").replace("3.25", "3.25;;Checked data", 1),
        "rain|wind",
    ),
    "serial-in-first-row": ("date,rain,wind,serial\n" + DATED.replace("3.25", "3.25,0101", 1), "rain|wind"),
    "index-name-in-a-row": ("Price,rain,wind\nTicker,X,X\nDate,,\n" + DATED, "rain X|wind X"),
    "number-in-a-heading": (
        "date,depth,10m,wind\n,m,mm,m/s\n" + lines("2025-03-{k:02},1,{rain},{wind}"),
        "10m mm|wind m/s",
    ),
    "undated-remark": (NAMES + DATED + ",Source: us,\n", "rain|wind"),
    "unfinished-year": (FIXED_NAMES + FIXED + "   2021   1    62.5\n", "rain|wind"),
    "labels-with-signs": ("name,unit,rain,wind\n" + lines("% item {k},share,{rain},{wind}"), "rain|wind"),
    "buoy-marker": (FIXED_NAMES + FIXED + "   2021   1      MM      MM\n", "rain|wind"),
    "stars": (NAMES + DATED + "2025-03-13,***,*******\n", "rain|wind"),
}


def last_columns(problem):
    matrix = np.full(problem.shape, np.nan)
    matrix[problem.cells(np.arange(problem.count))] = problem.values
    return matrix[:, -2:]


@pytest.mark.parametrize("name", LAYOUTS)
def test_the_table_is_found(name):
    text, names = LAYOUTS[name]
    problem, report = read(text)
    found = last_columns(problem)
    assert np.array_equal(found[~np.isnan(found[:, 0])], np.column_stack([RAIN, WIND])) and len(found) <= COUNT + 1
    assert names is None or "|".join(problem.col_labels[-2:]) == names
    again = read(text, input={"skip_rows": report["skip_rows"]})[0]
    assert again.col_labels == problem.col_labels and again.shape == problem.shape


@pytest.mark.parametrize("name", sorted(LAYOUTS.keys() - {"stars", "buoy-marker"}))
def test_only_the_gap_changes(name):
    text = LAYOUTS[name][0]
    cell = "55,5" if "55,5" in text else "55.5"
    before, after = text.split(cell)
    is_fixed = before.endswith("  ")
    mended = mend(before + "NA".rjust(4 * is_fixed) + after, method="asd", rank=1, max_iterations=3).decode()
    assert not is_fixed or len(mended) == len(text)
    before = before.rstrip(" ")
    assert mended.startswith(before) and mended.endswith(after)
    assert np.isfinite(float(mended[len(before) : -len(after)].replace(",", ".")))


@pytest.mark.parametrize("name", ["numeric-title", "years-and-notes", "site-table", "unfinished-year"])
def test_numbers_that_are_left_out_are_named(name):
    assert "ignored_note" in codes(read(LAYOUTS[name][0])[1]["warnings"])


@pytest.mark.parametrize("name", ["units", "legend", "annotations", "six-header-rows", "comment-names-units"])
def test_a_plain_layout_raises_no_doubt(name):
    assert not read(LAYOUTS[name][0])[1]["warnings"]


def test_headings_with_spaces_go_by_their_places():
    assert read(LAYOUTS["spaces-in-names"][0])[0].col_labels[-2:] == ["Rain mm", "Wind speed"]


def test_a_date_under_a_commented_header_is_the_time():
    assert roles(read(LAYOUTS["legend"][0])[1])["YYYYMMDD"] == "time"
    assert read(LAYOUTS["comment-prose"][0])[0].col_labels is None
    assert read(LAYOUTS["comment-header"][0], input={"header": False})[0].col_labels is None


@pytest.mark.parametrize("head", ["# a,b,c\n", "Report\n\na,b,c\nmm,mm,mm\n", ""])
def test_a_large_file_is_read_as_a_small_one(head):
    small, large = (read(head + lines("{rain},{wind},{rain}", count)) for count in (COUNT, 80_000))
    assert large[0].shape == (80_000, 3) and large[0].col_labels == small[0].col_labels
    assert large[0].description.origin.lines[:COUNT].tolist() == small[0].description.origin.lines.tolist()


@pytest.mark.parametrize("line", [1, 2, 6, COUNT])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("2025-03-{k:02},7", "has 2 cells"),
        ("2025-03-{k:02},1,250.5,7", "has 4 cells"),
        ("2025-03-{k:02},off,off", "holds 'off'"),
        ("2025-03-{k:02},5O.5,7", "holds '5O.5'"),
    ],
)
def test_a_faulty_row_is_named_wherever_it_stands(line, fault, message):
    rows = DATED.splitlines()
    rows[line - 1] = fault.format(k=line)
    with pytest.raises(InputError, match=f"line {line + 1}.* {message}") as caught:
        read(NAMES + "\n".join(rows))
    assert "separator" not in str(caught.value) and "head" not in str(caught.value)


def test_addresses_and_late_remarks_are_text():
    rows = [f"{k % 7}.5,192.168.10{k % 3}.2{k % 50:02},{k % 5}.25,{'late' * (k == 250)}" for k in range(300)]
    problem, report = read("a,address,b,other\n" + "\n".join(rows))
    assert problem.col_labels == ["a", "b"] and roles(report)["address"] == "label"


def test_many_columns_of_words_need_no_header():
    rows = [
        ",".join([f"{k % 7}.5", *(["red", "tan"][(k >> bit % 3) & 1] for bit in range(11)), "3"]) for k in range(40)
    ]
    assert read("\n".join(rows))[0].shape == (40, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,a,b,c\nyy,3.0,,\nzed,ERR,ERR,ERR\n" + lines("n{k},{rain},{wind},1"), "line 3.*'ERR'"),
        ("name,a,b,c\n" + lines("n{k},{rain},{wind},1") + "Korea, Rep.,1.0,,3\n", "line 14 has 5"),
        ("a,city,colour\n" + lines("{rain},Rome,red") + "2.5,Paris, TX,tan\n1.5,Rome,red\n", "line 14 has 4"),
    ],
)
def test_a_faulty_row_is_no_header_note_or_remark(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_comment_that_could_be_a_sentence_is_doubted_and_a_sign_in_a_name_stays():
    assert "doubtful_header" in codes(read("# Sample id mapping\n" + lines("{rain} {k} {wind}"))[1]["warnings"])
    assert read("% cover,wind\n" + lines("{rain},{wind}"))[0].col_labels == ["% cover", "wind"]


def test_stars_by_themselves_are_a_rating():
    rows = [f"{k % 7}.5,{'*' * (k % 3 + 1)},{k % 5}.25" for k in range(30)]
    assert read("a,stars,b\n" + "\n".join(rows))[0].col_labels == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a,b\nNA,NA\n" + lines("{rain},{wind}") + "NA,NA\n1.5,2\n", COUNT + 3),
        ("sex,smoker,age\nF,no,\n" + lines("M,yes,{rain}") + "F,no,\nF,yes,2\n", COUNT + 3),
        ("age,m,f\n" + lines("{k}-9{k},{rain},{wind}") + "Unknown,,\n", COUNT + 1),
        ("date,a,b,sky\n" + DATED.replace("\n", ",sun\n") + ",,,rain\n", COUNT + 1),
        ("item,a,b\nSample,$ -,$ -\n" + lines("n{k},${rain},${wind}"), COUNT + 1),
        (
            "lat,lon,height,offset,zone,name\n52.5,13.4,38,0,GMT,GMT\n,,,,,\ndate,a,b,c,,\n"
            + DATED.replace("\n", ",1,,\n"),
            COUNT,
        ),
    ],
)
def test_rows_with_few_values_are_rows(text, rows):
    assert read(text, input={"layout": "dense"})[0].shape[0] == rows

"""Formatted numbers are read as their values, and fills are written as their neighbours are."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from rankmend import InputError
from rankmend.io.formats.patching.spelling import Spelling
from tests.tables import codes, mend, read, roles

COLUMNS = [
    (["$20.00", "$1,250.50", "-$3.25"], [20, 1250.5, -3.25]),
    (["$ 20.00", "$ (1,250.50)", "$ 3.25"], [20, -1250.5, 3.25]),
    (["£20.50", "(£7.25)", "£3.25"], [20.5, -7.25, 3.25]),
    (["20.50", "(7.25)", "3.25"], [20.5, -7.25, 3.25]),
    (["20.50", "7.25-", "3.25"], [20.5, -7.25, 3.25]),
    (["1.250,50 €", "7,25 €", "-3,25 €"], [1250.5, 7.25, -3.25]),
    (["USD 20.5", "USD 7.5", "USD 3.5"], [20.5, 7.5, 3.5]),
    (["Rs.500", "Rs.75", "Rs.30"], [500, 75, 30]),
    (["50%", "7%", "100%"], [50, 7, 100]),
    (["+0.50%", "-1.25%", "+2.00%"], [0.5, -1.25, 2]),
    (["18.2 °C", "-3.0 °C", "0.5 °C"], [18.2, -3, 0.5]),
    (["400W", "35W", "7W"], [400, 35, 7]),
    (["3.5 µg/m3", "12.0 µg/m3", "7.5 µg/m3"], [3.5, 12, 7.5]),
    (["273.1 K", "280.5 K", "290.0 K"], [273.1, 280.5, 290]),
    (["273.1K", "280.5K", "290.0K"], [273.1, 280.5, 290]),
    (["12 s", "7 s", "30 s"], [12, 7, 30]),
    (["5m", "12m", "7m"], [5, 12, 7]),
    (["700.5K", "1.05M", "950"], [700_500, 1_050_000, 950]),
    (["$1.2bn", "$350m", "$7m"], [1.2e9, 3.5e8, 7e6]),
    (["450 W", "1.2 kW", "30 W"], [450, 1200, 30]),
    (["200 ms", "5 s", "30 ms"], [0.2, 5, 0.03]),
]


def table(cells):
    dates = pd.date_range("2025-03-01", periods=len(cells))
    return pd.DataFrame({"date": dates, "amount": cells, "other": np.arange(len(cells)) % 5})


def amounts(problem):
    cols = problem.cells(np.arange(problem.count))[1]
    return problem.values[cols == problem.col_labels.index("amount")].tolist()


@pytest.mark.parametrize(("cells", "values"), COLUMNS, ids=[cells[1] for cells, _ in COLUMNS])
@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_read_and_written_alike(cells, values, separator):
    problem, report = read(table(cells * 2 + [None]).to_csv(index=False, sep=separator))
    assert amounts(problem) == values * 2 and problem.shape == (7, 2)
    spelling = Spelling.like(cells, report["decimal"], [])
    assert [spelling.spell(float(value)) for value in values] == cells


@pytest.mark.parametrize(
    ("cells", "value", "expected"),
    [
        (["$2.50", "$7.00"], -3.0, "-$3.00"),
        (["($2.50)", "($7.00)"], 3.0, "$3.00"),
        (["700.5K", "1.05M"], 12_345_678.0, "12.35M"),
        (["700.5K", "1.05M"], 820.0, "0.8K"),
        (["<0.5 mg/L", "<0.5 mg/L", "1.5 mg/L"], 2.0, "2.0 mg/L"),
        (["14.50", "$1,250.00", "12.25"], 13.0, "13.00"),
        (["1214.50", "$1,250.00", "1212.25"], 1213.0, "1213.00"),
        (["1250", "1.2k", "1100", "990"], 1250.0, "1250"),
        (["-999 °C", "18.2 °C"], 19.0, "19.0 °C"),
    ],
)
def test_values_unlike_any_in_the_column(cells, value, expected):
    assert Spelling.like(cells, ".", [-999]).spell(value) == expected


@pytest.mark.parametrize("row", [0, 3, 299])
def test_a_stray_amount_is_a_number(row):
    cells = [f"{k % 9}.25" for k in range(300)]
    cells[row] = "$1,250.00"
    assert amounts(read(table(cells))[0])[row] == 1250


@pytest.mark.parametrize(
    ("cells", "values", "fill"),
    [
        (["500 €", "2.250 €", "75 €"], [500, 2250, 75], "1.300 €"),
        (["1.250,50 €", "7,25 €"], [1250.5, 7.25], "1.300,00 €"),
    ],
)
def test_a_formatted_column_has_a_decimal_mark_of_its_own(cells, values, fill):
    problem = read(table(cells).assign(other=9.4).to_csv(index=False, sep=";"))[0]
    assert amounts(problem) == values and 9.4 in problem.values
    assert Spelling.like(cells, ".", []).spell(1300.0) == fill


def test_formatted_numbers_settle_the_mark_of_plain_ones():
    problem, report = read("date;price;sold\n2025-01-01;7,25 €;1.250\n2025-01-02;7,50 €;980\n2025-01-03;8,00 €;1.100\n")
    assert problem.values.tolist() == [7.25, 1250, 7.5, 980, 8, 1100] and not report["warnings"]


def test_an_accountant_s_dash_is_zero():
    assert amounts(read(table([" $ 5.00 ", " $ -   ", " $ (2.00)"]))[0]) == [5, 0, -2]


@pytest.mark.parametrize("stray", ["12%", "1O", "12 kg", "12.5B", "2-", "281K"])
def test_a_doubtful_stray_is_refused_and_never_offered_as_a_gap(stray):
    with pytest.raises(InputError, match=f"line 4, column 'amount' holds '{stray}'") as caught:
        read(table(["280", "25", stray, "275", "5"]))
    assert "missing" not in str(caught.value) and "missing" not in json.dumps(vars(caught.value), default=str)


@pytest.mark.parametrize(
    "cells",
    [
        ["$5", "€6", "$7"],
        ["5 kg", "6 lb", "7 kg"],
        ["$5", "Free", "$7"],
        ["1 L", "500 ML", "2 L"],
        ["800m", "5k", "400m"],
        ["£1.20", "85p", "£1.10"],
        ["$2.00", "$3.00 DR", "$4.00"],
    ],
)
def test_mixed_units_stay_text_and_are_named(cells):
    report = read(table([*cells, cells[0], None]))[1]
    (message,) = (each["message"] for each in report["warnings"] if each["code"] == "mixed_units")
    assert roles(report)["amount"] == "label" and f"line 3 holds '{cells[1]}'" in message


def test_labels_and_headings_that_look_like_amounts_stay_so():
    assert read("date,1M,3M,10m\n2025-01-01,1.5,2,3\n2025-01-02,2.5,3,4\n")[0].col_labels == ["1M", "3M", "10m"]
    assert read("depth,a,b\n10 cm,1.5,2\n20 cm,,3\n30 cm,4,5\n")[0].row_labels == ["10 cm", "20 cm", "30 cm"]
    assert read("a,class,b\n1.5,1A,2\n2.5,2A,3\n4,3A,5\n")[0].row_labels == ["1A", "2A", "3A"]
    long = "".join(f"2025-01-{day:02},{tenor},{day}.5\n" for day in range(1, 9) for tenor in ("1M", "3M", "6M"))
    assert read("date,tenor,rate\n" + long)[0].col_labels == ["1M", "3M", "6M"]
    report = read(table(["$5", "$6", None, "$8"]), columns={"amount": {"role": "label"}})[1]
    assert roles(report)["amount"] == "label" and "units" not in report and not codes(report["warnings"])


@pytest.mark.parametrize(
    "form", ["{}B", "{} Main St", "{} rue Victor", "CHF {}-", "19{}0s", "1.{}a", "CAD00{}", "3{}M"]
)
def test_codes_and_addresses_are_no_amounts(form):
    assert roles(read(table([*map(form.format, range(1, 9)), None]))[1])["amount"] == "label"


@pytest.mark.parametrize("keys", [("5%", "50%", "95%"), ("$5", "$50", "$95"), ("5 cm", "10 cm", "20 cm")])
@pytest.mark.parametrize("order", [["date", "key", "value"], ["date", "value", "key"], ["date", "key", "a", "value"]])
def test_formatted_ids_name_their_series_also_in_added_rows(keys, order):
    dates = pd.date_range("2025-03-01", periods=10).strftime("%Y-%m-%d")
    rows = [(date, key, k + j + 0.5, k - j + 0.5) for k, date in enumerate(dates) for j, key in enumerate(keys)]
    frame = pd.DataFrame(rows, columns=["date", "key", "value", "a"])[order]
    whole = mend(frame.drop(index=[13, 17]).to_csv(index=False), absent="add", method="asd", rank=1)
    pairs = pd.read_csv(io.BytesIO(whole))[["date", "key"]].to_numpy().tolist()
    assert sorted(pairs) == sorted(frame[["date", "key"]].to_numpy().tolist())


def saved(save, **options):
    save(file := io.BytesIO(), **options)
    return file.getvalue()


def test_every_format_that_stores_text_gets_the_same_fill():
    frame = table([f"${20 + k / 2:.2f}" if k != 5 else None for k in range(12)]).astype({"date": str})
    fills = [
        mend(frame.to_csv(index=False)).decode().splitlines()[6].split(",")[1],
        json.loads(mend(frame.to_json(orient="records")))[5]["amount"],
        openpyxl.load_workbook(io.BytesIO(mend(saved(frame.to_excel, index=False)))).active["B7"].value,
        mend(frame).amount[5],
    ]
    assert len(set(fills)) == 1 and fills[0][:4] == "$22." and len(fills[0]) == 6


def test_a_column_that_begins_with_a_long_outage():
    frame = table([None] * 2500 + [f"{k % 7}.5 °C" for k in range(500)])
    assert mend(frame.to_csv(index=False), method="asd", rank=1).decode().splitlines()[2].split(",")[1].endswith(" °C")


def test_filled_words_are_spelled_as_their_column_spells_them():
    level = np.random.default_rng(1).normal(size=(60, 2)).round(2)
    frame = pd.DataFrame(level, columns=["level", "other"]).assign(test=np.where(level[:, 0] > 0, "+ve", "-ve"))
    mended = mend(frame.assign(test=frame.test.mask(np.arange(60) % 9 == 0)).to_csv(index=False))
    assert set(pd.read_csv(io.BytesIO(mended)).test) == {"+ve", "-ve"}

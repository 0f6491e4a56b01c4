"""Workbooks and Parquet files give the values that were meant, or say why not."""

import io
import subprocess
import sys
import uuid
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

from rankmend import InputError
from rankmend.io.formats.arrow_texts import as_text
from tests.patched import patched, read, saved


def sums(file, values=(0, 0, 0), array=False):
    with xlsxwriter.Workbook(file) as book:
        sheet = book.add_worksheet()
        for row, value in enumerate(values, 2):
            sheet.write_row(row, 1, [row + 0.5, 1.5])
            sheet.write_formula(row, 3, f"=B{row + 1}+C{row + 1}", None, value)
        if array:
            sheet.write_array_formula("D3:D5", "{=B3:B5+C3:C5}")


@pytest.mark.parametrize("array", [False, True])
def test_formulas_that_store_a_placeholder_are_gaps(array):
    table = read(saved(sums, array=array))
    assert_array_equal(table.values, [[2.5, 1.5, np.nan], [3.5, 1.5, np.nan], [4.5, 1.5, np.nan]])
    assert [notice.code for notice in table.warnings] == ["uncomputed_formulas"] and "D3" in table.warnings[0].message


def test_a_computed_zero_is_a_value():
    table = read(saved(sums, values=(4, 0, 6)))
    assert table.values[:, 2].tolist() == [4, 0, 6] and not table.warnings


def test_a_column_of_zeros_beside_computed_formulas_is_doubted():
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for row in range(3):
            sheet.write_formula(row, 0, "=2.5", None, 2.5)
            sheet.write_formula(row, 1, "=1.5")
    table = read(file.getvalue())
    assert table.values.tolist() == [[2.5, 0]] * 3 and "from B1 on" in table.warnings[0].message


def test_a_mended_copy_keeps_formulas_that_were_never_computed():
    sheet = openpyxl.load_workbook(io.BytesIO(patched(saved(sums), {(2, 2): 9}))).active
    assert [sheet["D3"].value, sheet["D4"].value] == ["=IF(ISNUMBER(B3+C3),B3+C3,9)", "=B4+C4"]


def test_a_formula_with_no_value_matters_only_on_the_chosen_sheet():
    book = openpyxl.Workbook()
    for row in ([1.5, 2], [3, 4.5]):
        book.active.append(row)
    book.create_sheet("Notes")["B2"] = "=SUM(Sheet!A:A)"
    content = saved(book.save)
    assert read(content).values.tolist() == [[1.5, 2], [3, 4.5]]
    with pytest.raises(InputError, match="B2 has a formula"):
        read(content, sheet="Notes")


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Zurich", "America/St_Johns", "+05:45"])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_times_are_spelled_as_python_and_pandas_print_them(zone, unit):
    moments = [
        "2026-03-29 00:30",
        "2026-03-29 01:30:00.25",
        "1969-12-31 23:59:59.000001",
        "2026-07-01 00:00:10.000000007",
    ]
    column = pa.array(np.array([*moments, "NaT"], "M8[ns]").astype(f"M8[{unit}]")).cast(pa.timestamp(unit, zone))
    expected = ["" if pd.isna(each) else str(each) for each in column.to_pandas()]
    assert as_text(pa.chunked_array([column[:2], column[2:]]), "time").to_pylist() == expected


def parquet(**columns):
    return saved(lambda file: pq.write_table(pa.table(columns), file))


WITHOUT_PANDAS = """
import pathlib, sys
class Absent:
    def find_spec(self, name, *_):
        if name == "pandas":
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
from rankmend.io.formats.detect import read_file
from rankmend.spec import InputSpec
print(read_file(pathlib.Path(sys.argv[1]), "observations", InputSpec()).row_labels[1])
"""


def test_nanoseconds_and_uuids_need_no_pandas(tmp_path):
    ids = [uuid.UUID(int=2**127 + number) for number in (1, 2)]
    times = pa.array([0, 1], pa.timestamp("ns", "Europe/Zurich"))
    content = parquet(
        id=pa.array([each.bytes for each in ids], pa.uuid()), time=times, a=[1.5, None], b=[2.5, 3], c=[1, 2]
    )
    (path := tmp_path / "log").write_bytes(content)
    printed = subprocess.run([sys.executable, "-c", WITHOUT_PANDAS, path], capture_output=True, text=True, check=True)
    assert printed.stdout.strip() == read(content).row_labels[1] == f"{ids[1]} 1970-01-01 01:00:00.000000001+01:00"
    assert read(patched(content, {(1, 2): 7})).values[1].tolist() == [7, 3, 2]


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "D", "h"])
def test_periods_are_labels_and_not_their_ordinals(frequency):
    frame = pd.DataFrame(
        {"month": pd.period_range("2026-01", periods=3, freq=frequency), "a": [1.5, 2, 3], "b": [4.5, 5, 6]}
    )
    table = read(saved(frame.to_parquet))
    assert list(pd.to_datetime(table.row_labels)) == list(frame.month.dt.start_time) and table.shape == (3, 2)
    after = pd.read_parquet(io.BytesIO(patched(saved(frame.to_parquet), {(0, 1): 7})))
    assert after.equals(frame.assign(a=[7.0, 2, 3]))


def test_decimals_and_binary_ids():
    cents = [Decimal(number).scaleb(-2) for number in range(1, 200)]
    table = read(parquet(key=[bytes([255, number]) for number in range(199)], a=cents, b=cents))
    assert table.values[:, 0].tolist() == list(map(float, cents)) and table.row_labels[1] == "0xff01"

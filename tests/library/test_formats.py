"""Files as people save them give the right values, or a refusal that names the cause."""

import csv
import datetime
import gzip
import io
import json
import pickle
import struct
import zipfile
import zlib
from collections import Counter

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import tifffile
from hypothesis import given, note, settings
from hypothesis import strategies as st
from PIL import Image

from rankmend import InputError, LimitError, recover
from rankmend.io.formats.writers import WRITERS, Window
from rankmend.io.inputs.assembly import assemble
from rankmend.spec import InputSpec

VALUES = np.array([[1.5, np.nan, 3.25, 0], [1234.5, 5.5, np.nan, -7], [8, 9.75, 10.5, 11.5]])
SITES, MONTHS = ["Zürich", "007", "NA"], ["Jan", "Feb", "Mar", "Apr"]
FRAME = pd.DataFrame(VALUES, index=pd.Index(SITES, name="site"), columns=MONTHS)
LONG = FRAME.reset_index().melt("site", var_name="month").dropna()


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def read(content, mask=None, **options):
        paths = []
        for name, each in (("observations", content), ("mask", mask)):
            (folder / name).unlink(missing_ok=True)
            paths.append(
                each and (folder / name).write_bytes(each.encode() if isinstance(each, str) else each) and folder / name
            )
        problem, report = assemble(*paths, None, None, InputSpec(**options))
        matrix = np.full(problem.shape, np.nan) if np.prod(problem.shape) < 1e7 else None
        if matrix is not None:
            matrix[problem.cells(np.arange(problem.count))] = problem.values
        return pd.DataFrame(matrix, index=problem.row_labels, columns=problem.col_labels), report

    return read


def saved(save, *arguments, **options):
    file = io.BytesIO()
    save(file, *arguments, **options)
    return file.getvalue()


def same(found, expected=FRAME):
    pd.testing.assert_frame_equal(
        found, expected, check_names=False, check_index_type=False, check_column_type=False, check_exact=True
    )


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def matlab_73(file, **arrays):
    with h5py.File(file, "w", userblock_size=512) as stored:
        for name, array in arrays.items():
            stored[name] = array.T
            stored[name].attrs["MATLAB_class"] = np.bytes_("double")
    file.seek(0)
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


BARE = {
    "npy": saved(np.save, VALUES),
    "fortran": saved(np.save, np.asfortranarray(VALUES).astype(">f4")),
    "npz": saved(np.savez_compressed, x=VALUES),
    "sparse": saved(scipy.sparse.save_npz, scipy.sparse.csc_array((VALUES.ravel(), np.indices((3, 4)).reshape(2, -1)))),
    "savetxt": saved(np.savetxt, VALUES, header="made by a script"),
    "mtx": saved(scipy.io.mmwrite, VALUES),
    "mat": saved(scipy.io.savemat, {"X": VALUES, "rank": 2, "note": "text"}, do_compression=True),
    "mat-7.3": saved(matlab_73, X=VALUES),
    "tiff": saved(Image.fromarray(VALUES.astype("f")).save, "TIFF"),
    "json": json.dumps(VALUES.tolist()).encode("utf-16"),
}
LABELLED = {
    "csv": FRAME.to_csv().encode(),
    "r": b'"Jan" "Feb" "Mar" "Apr"\n'
    + FRAME.to_csv(sep=" ", header=False, na_rep="NA", quoting=csv.QUOTE_NONNUMERIC).encode(),
    "titled": ("sep=;\nRain, by site\n# in mm\n\n" + FRAME.to_csv(sep=";", decimal=",") + "\nSource: us\n").encode(
        "cp1252"
    ),
    "xlsx": saved(FRAME.to_excel, startrow=2, startcol=1),
    "parquet": saved(FRAME.to_parquet),
    **{f"json-{orient}": FRAME.to_json(orient=orient).encode() for orient in ("split", "columns")},
    "json-lines": FRAME.reset_index().to_json(orient="records", lines=True).encode(),
    "json-rows": json.dumps([["site", *MONTHS], *FRAME.reset_index().to_numpy().tolist()]).encode(),
}


@pytest.mark.parametrize("name", [*BARE, *LABELLED])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_every_format(read, name, pack):
    same(read(pack((BARE | LABELLED)[name]))[0], pd.DataFrame(VALUES) if name in BARE else FRAME)


def test_a_png_whose_pixels_fail_their_checksum_is_refused(read):
    content = bytearray(saved(Image.fromarray(np.eye(9, dtype=np.uint8)).save, "PNG"))
    content[content.index(b"IEND") - 5] ^= 1
    with pytest.raises(InputError):
        read(bytes(content))


@pytest.mark.parametrize("name", [*BARE, *LABELLED, "png"])
def test_damage_is_refused_and_never_crashes(read, name):
    """What is accepted must be true to the file: only the number that was hit, or cut short, may differ."""
    pixels = np.random.default_rng(1).integers(256, size=(9, 9), dtype=np.uint8)
    content = (BARE | LABELLED).get(name) or saved(Image.fromarray(pixels).convert("RGB").save, "PNG")
    whole, generator, refused = read(content)[0], np.random.default_rng(0), 0
    for trial in range(48):
        damaged = bytearray(content[: generator.integers(1, len(content))] if (is_cut := trial % 2) else content)
        # The native parsers of these can crash, which only a reader process survives.
        if not is_cut and name not in ("mat", "mat-7.3"):
            damaged[generator.integers(len(damaged))] = generator.integers(256)
        try:
            found = read(bytes(damaged))[0]
        except InputError:
            refused += 1
            continue
        ours, theirs = (Counter(each.to_numpy()[each.notna()].tolist()) for each in (found, whole))
        if name in ("npz", "sparse", "xlsx", "png", "mat", "mat-7.3"):
            same(found, whole)
        elif name == "tiff":
            # A changed tag makes another valid file, which the decoder reads as we do.
            np.testing.assert_array_equal(found, tifffile.imread(io.BytesIO(damaged)))
        elif is_cut:
            assert (ours - theirs).total() <= 1, damaged
        else:
            assert (ours - theirs).total() <= 2 and (theirs - ours).total() <= 4, damaged
    assert refused


LABELS = st.text("abcé東 ,;'\"|-#=", min_size=1, max_size=6).map(lambda text: f"x{text}y")


@settings(max_examples=300)
@given(
    rows=st.lists(LABELS, min_size=2, max_size=6, unique=True),
    columns=st.lists(LABELS, min_size=2, max_size=5, unique=True),
    seed=st.integers(0, 1000),
    separator=st.sampled_from([",", ";", "\t", " ", "|"]),
    decimal=st.sampled_from(".,"),
    grouping=st.sampled_from(["", "other", "\u00a0", "'"]),
    gap=st.sampled_from(["", "NA", "#N/A", "null", "-", "?"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], [["Monthly"], []], [["#comment"]]]),
    trailing=st.booleans(),
)
def test_random_labelled_tables_in_every_dialect(
    read, rows, columns, seed, separator, decimal, grouping, gap, encoding, ending, title, trailing
):
    generator = np.random.default_rng(seed)
    values = np.round(generator.standard_normal((len(rows), len(columns))) * 3000) + 0.25
    values[1:][generator.random(values[1:].shape) < 0.2] = np.nan
    marks = str.maketrans({".": decimal, ",": {"other": ",."[decimal == ","]}.get(grouping, grouping)})
    spaced = separator == " "
    lines = [["site", *columns]] + [
        [label, *((gap or "NA" * spaced) if np.isnan(x) else f"{x:,.2f}".translate(marks) for x in row)]
        for label, row in zip(rows, values, strict=True)
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(
        title + [line + [""] * (trailing and not spaced) for line in lines]
    )
    note(repr(text.getvalue()))
    same(read(text.getvalue().encode(encoding))[0], pd.DataFrame(values, index=rows, columns=columns))


@pytest.mark.parametrize(
    "content",
    [
        LONG.to_csv(index=False),
        saved(LONG.to_parquet),
        saved(LONG.to_excel, index=False),
        LONG.to_json(orient="records"),
    ],
    ids=["csv", "parquet", "xlsx", "json"],
)
def test_long_tables(read, content):
    same(read(content)[0], FRAME.sort_index().sort_index(axis=1))


@pytest.mark.parametrize(("separator", "header"), [("\t", ""), ("::", ""), (",", "userId,movieId,rating,timestamp\n")])
@pytest.mark.parametrize("count", [60, 60_000], ids=["small", "large"])
def test_movielens_in_its_three_spellings(read, separator, header, count):
    users, items = np.divmod(np.random.default_rng(0).choice(count * 2, count, replace=False), int(count**0.5))
    lines = (
        separator.join(map(str, (u + 1, i + 1, (u + i) % 5 + 1, 964982703))) for u, i in zip(users, items, strict=True)
    )
    found, report = read(header + "\n".join(lines))
    assert report["observed"] == count and list(found.columns[:2]) == ["1", "2"] and len(report["ignored_columns"]) == 1
    assert found.loc[str(users[7] + 1), str(items[7] + 1)] == (users[7] + items[7]) % 5 + 1


def test_a_large_file_keeps_ids_as_typed_and_names_a_faulty_line(read):
    body = "".join(f"{k // 400},{k % 400},{k}.5\n" for k in range(100_000))
    assert list(read("user,item,rating\n007,1,2\n" + body)[0].index[7:9]) == ["007", "7"]
    with pytest.raises(InputError, match="line 100004, column 'rating' holds 'five'"):
        read("title\n\nuser,item,rating\n" + body + "9,999,five\n")


def test_headings_made_of_numbers(read):
    body = "".join(f"{k}.5,{k}.25,7.5\n" for k in (3, 1, 4, 2))
    found, report = read("2019,2020,2021\n" + body)
    assert list(found.columns) == ["2019", "2020", "2021"] and report["warnings"][0]["code"] == "numeric_labels"
    assert list(read("site,2019,2020\na,1,2\nb,3,4\n")[0].columns) == ["2019", "2020"]
    assert list(read("id,a,b\n17,1,2\n4,3,4\n")[0].index) == ["17", "4"]
    assert read(pd.DataFrame(VALUES).to_csv())[0].shape == (3, 4)
    counted = "".join(f"{k},{line}\n" for k, line in enumerate(body.splitlines()))
    with pytest.raises(InputError, match=r"input\.label_columns"):
        read(counted)
    assert [read(counted, label_columns=count)[0].shape[1] for count in (0, 1)] == [4, 3]


def test_dates_sheets_and_units(read):
    rows = [["Log"], [], ["day", "hour", "in", "out"], [None, None, "°C", "°C"]]
    rows += [[datetime.datetime(2026, 1, day), datetime.time(6), day + 0.5, day] for day in (1, 2, 3, 4)]
    found, report = read(workbook([["Read me"]], rows))
    assert (found.index[0], list(found.columns), report["sheet"]) == (
        "2026-01-01 06:00:00",
        ["in °C", "out °C"],
        "Sheet1",
    )
    with pytest.raises(InputError, match=r"input\.sheet"):
        read(workbook(rows, rows))
    assert read(workbook(rows, rows[:-1]), sheet=1)[0].shape == (3, 2)


def test_a_long_table_with_decimal_commas_is_not_split_at_them(read):
    same(read(LONG.to_csv(sep=";", decimal=",", index=False))[0], FRAME.sort_index().sort_index(axis=1))


def test_words_remarks_totals_and_slips(read):
    def warned(content):
        found, report = read(content)
        return found.shape, [notice["code"] for notice in report["warnings"]]

    assert list(read("a,site,b,c\n1.5,x,2,3\n2.5,y,3,4\n")[0].index) == ["x", "y"]
    assert warned(FRAME.assign(remarks="checked").to_csv()) == ((3, 4), ["ignored_columns"])
    assert warned(FRAME.to_csv() + "Total,1,2,3,4\n") == ((4, 4), ["totals"])
    assert warned("user,item,rating\nAnn,x,1\nann,y,2\n") == ((2, 2), ["similar_labels"])
    assert warned("a;b;;,,\r\n1,5;2;;\r\n3;4;;,\r\n;;;,,\r\n") == ((2, 2), [])


def test_a_row_of_gaps_keeps_its_place_in_a_bare_table(read):
    assert read("1.5,2\n,\n3,4\n,\n")[0].shape == (3, 2) and read("1.5,2,\n,,\n3,4,\n,,\n", keep_blank=True)[
        0
    ].shape == (4, 3)


@pytest.mark.parametrize(
    ("content", "header", "shape"),
    [
        ("day,north,south\nMon,off,off\nTue,1.5,2\nWed,3,4.5\nThu,5,6.5\n", 1, (4, 2)),
        ("north,south\noff,off\n1.5,2\n3,4.5\n5,6.5\n", 1, (4, 2)),
        ("a,z,off\na,y,2\nb,x,3\nb,y,4\nc,x,5\nc,z,6\n", 0, (3, 3)),
    ],
)
def test_a_first_row_of_words_is_not_silently_taken_for_headings(read, content, header, shape):
    (warning,) = read(content)[1]["warnings"]
    assert warning["code"] == "doubtful_header" and f"input.header to {header}" in warning["message"]
    found, report = read(content, header=header, missing=["off"])
    assert found.shape == shape and not report["warnings"]


def test_a_row_of_units_joins_the_header(read):
    found, report = read("day,north,south\n,mm,cm\nTue,1.5,2\nWed,3,4.5\nThu,5,6.5\n")
    assert list(found.columns) == ["north mm", "south cm"] and not report["warnings"]


def test_a_mask_file_is_matched_by_label(read):
    mask = FRAME.notna().astype(int)
    mask.loc["007", "Jan"] = 0
    same(read(FRAME.to_csv(), mask.iloc[::-1, ::-1].to_csv())[0], FRAME.where(mask > 0))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1.234;2.500\n3.000;4\n", r"input\.decimal"),
        ("1,5;2.5\n3;4\n", "one way"),
        ("1,2,3\n4,5\n7,8,9\n", "line 2 has 2 cells"),
        ("a\n12 kg\n3 lb\n5 kg\n", "line 3 holds '3 lb'"),
        ("é,b\n1,2\n".encode() + b"\xeb,3\n", "stray byte"),
        ("a,b\n1,12%\n2,3\n4,5\n", "line 2, column 'b' holds '12%'"),
        ("".join(f"{k % 4} {k // 4} 2.5\n" for k in range(16)), r"input\.layout"),
        ("user,item,rating\na,x,1\n,y,2\n", "line 3 lacks"),
        ("user,item,rating\na,x,good\na,y,2\nb,x,3\nb,y,4\nc,x,5\n", "line 2, column 'rating' holds 'good'"),
        (workbook([[1, 2], [3, "=A1+1"]]), "B2 has a formula"),
        (pickle.dumps([1]), "pickle"),
        (gzip.compress(gzip.compress(b"1")), "twice"),
        (bytes(range(256)), "readable"),
    ],
    ids=lambda each: each if isinstance(each, str) and len(each) < 30 else "",
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("marker", [-1, -200, 9999, -999.9])
def test_undeclared_gap_markers_are_noticed(read, marker):
    values = np.random.default_rng(0).uniform(0, 500, (30, 20)).astype("f")
    assert (
        read(saved(np.save, values))[1]["warnings"]
        == read(saved(np.save, np.round(values / 20) - 12))[1]["warnings"]
        == []
    )
    values[::7, 3] = marker
    assert f"[{marker}]" in read(saved(np.save, values))[1]["warnings"][0]["message"]
    assert read(saved(np.save, values), missing=[marker])[1]["observed"] == 595


@pytest.mark.parametrize(
    ("name", "cells", "marker"),
    [
        ("year", [2020], None),
        ("station", [260], None),
        ("dose", [1, 2, 3, 20000], None),
        ("price", [1799, 1899, 1999], None),
        ("trend", [-1, 0, 1], None),
        ("sign", [-1, 1], None),
        ("smokes", [0, 1, -9], -9),
        ("answer", [1, 2, 3, 4, -1], -1),
        ("level", [1, 2, 3, 8888], 8888),
        ("level", [1, 2, 3, -6999], -6999),
        ("level", [1, 2, 3, 6553.5], 6553.5),
        ("price", [100000, 500000, 1000000], None),
        ("dead", [-9999], -9999),
    ],
)
def test_a_marker_is_told_from_a_year_a_code_or_a_large_value(read, name, cells, marker):
    frame = pd.DataFrame(np.random.default_rng(0).uniform(1, 5, (60, 2)).round(2), columns=["a", "b"])
    warnings = read(frame.assign(**{name: np.resize(cells, 60)}).to_csv(index=False))[1]["warnings"]
    said = [each["message"] for each in warnings if each["code"] == "gap_marker"]
    assert [f"[{marker}]" in message for message in said] == [True] * (marker is not None)


def huge_claims():
    yield saved(np.lib.format.write_array_header_1_0, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    yield b"%%MatrixMarket matrix coordinate real general\n2000000000 2000000000 1\n1 1 1\n"
    yield saved(scipy.sparse.save_npz, scipy.sparse.coo_array(([1.0], ([0], [0])), shape=(10**12, 5)))
    png = saved(Image.new("L", (1, 1)).save, "PNG")
    header = b"IHDR" + struct.pack(">II", 9000, 9000) + png[24:29]
    yield png[:12] + header + struct.pack(">I", zlib.crc32(header)) + png[33:]
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    yield saved(book.save)
    file = io.BytesIO()
    with h5py.File(file, "w") as stored:
        stored.create_dataset("x", (30_000, 30_000), "f8", chunks=True)
    yield file.getvalue()
    yield gzip.compress(bytes(1 << 24)) * 30
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.npy", b"")
        archive.infolist()[0].file_size = 1 << 31
    yield file.getvalue()


def test_small_files_that_claim_to_be_huge(read):
    for content in huge_claims():
        with pytest.raises(LimitError, match="limit"):
            read(content)


def written(result, name, observed="fitted"):
    return b"".join(WRITERS[name].write(Window.whole(result, observed)))


def test_labels_come_back_and_never_as_formulas(read):
    labels = ["=1+1", " @x", '-2+3,"q"', "-5", "a;=b"]
    frame = pd.DataFrame(np.outer(np.arange(1.5, 6), [1, 2.5, 3]), index=labels, columns=["+a", "b", "c"])
    result = recover(frame)
    rows = list(csv.reader(io.StringIO(written(result, "csv", "kept").decode())))
    assert [row[0] for row in rows] == ["", "'=1+1", "' @x", '\'-2+3,"q"', "-5", "a;=b"] and rows[0][1] == "'+a"
    same(read(written(result, "json", "kept"))[0], frame)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA", "LA", "I;16"])
def test_an_image_comes_back_in_its_size_and_mode(tmp_path, mode):
    rows, cols = np.indices((40, 50))
    planes = np.stack([100 + 80 * np.sin(rows / 9 + k) * np.cos(cols / 7) for k in range(3)], axis=2).round()
    clean = (
        Image.fromarray((200 * planes[..., 0]).astype("u2"))
        if mode == "I;16"
        else Image.fromarray(planes.astype("u1")).convert(mode)
    )
    holes, damaged = np.random.default_rng(0).random((40, 50)) < 0.3, np.array(clean)
    holes[20], damaged[holes | (rows == 20)] = True, 0
    Image.fromarray(damaged).save(tmp_path / "image", "PNG")
    Image.fromarray(~holes).save(tmp_path / "mask", "PNG")
    result = recover(tmp_path / "image", mask=None if "A" in mode else tmp_path / "mask")
    mended = Image.open(io.BytesIO(written(result, "png", "kept")))
    assert (mended.mode, mended.size) == (mode, (50, 40))
    assert np.abs(np.array(mended, float) - np.array(clean)).max() <= (600 if mode == "I;16" else 3)

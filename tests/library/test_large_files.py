"""A file that is read in pieces gives the problem, the report and the errors that it gives when it is read whole."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

from rankmend import InputError
from rankmend.io.formats import long_pieces
from rankmend.io.formats.archive import read_archive
from rankmend.io.inputs.assembly import assemble
from rankmend.io.inputs.large import assemble_large
from rankmend.io.saving import save_problem
from rankmend.spec import parse_spec

GENERATOR = np.random.default_rng(0)
ROWS, COLS = np.divmod(GENERATOR.choice(300 * 200, 6000, replace=False), 200)
VALUES = np.where(GENERATOR.random(6000) < 0.01, np.nan, GENERATOR.standard_normal(6000).round(3))
MATRIX = scipy.sparse.coo_array((VALUES, (ROWS, COLS)), shape=(320, 210))
FRAME = pd.DataFrame({"user": 7 * ROWS, "item": [f"é{col}" for col in COLS], "rating": VALUES})
TEXT = FRAME.to_csv(index=False)
LINES = TEXT.splitlines(keepends=True)
DENSE = np.where(GENERATOR.random((90, 70)) < 0.3, np.nan, GENERATOR.standard_normal((90, 70)))
REPEATED = pd.concat([FRAME, FRAME[:40].assign(rating=9.0)]).to_csv(index=False)


@pytest.fixture(autouse=True)
def short_heads(monkeypatch):
    monkeypatch.setattr(long_pieces, "_HEAD_BYTES", 10_000)
    monkeypatch.setattr(long_pieces, "_HEAD_ROWS", 700)


def saved(save, *arguments, **keywords):
    save(content := io.BytesIO(), *arguments, **keywords)
    return content.getvalue()


def with_line(number, line):
    return "".join([*LINES[:number], line, *LINES[number:]])


def late(first, then, separator):
    return FRAME.assign(rating=np.where(FRAME.index < 4000, first, then)).to_csv(index=False, sep=separator)


def read(tmp_path, content, options, pieces):
    path, options = tmp_path / "upload", parse_spec({"input": options}).table_options
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    found = (
        assemble_large(path, options, tmp_path / "cells", 1000, 500) if pieces else assemble(path, *[None] * 3, options)
    )
    if found is None:
        return None
    return found[1], *read_archive(io.BytesIO(saved(lambda file: save_problem(found[0], file, path))))


PLAIN = {
    "coo": (saved(scipy.sparse.save_npz, MATRIX), {}),
    "csr": (saved(scipy.sparse.save_npz, MATRIX.tocsr(), compressed=False), {}),
    "csc": (saved(scipy.sparse.save_npz, MATRIX.tocsc().astype(np.float32)), {"missing": [0.1]}),
    "coords and labels": (
        saved(
            np.savez, format="coo", shape=(300, 200), coords=[ROWS, COLS], data=VALUES, col_labels=np.arange(200) + 5
        ),
        {},
    ),
    "unsigned": (
        saved(np.savez, format="coo", shape=(300, 200), row=ROWS.astype("u4"), col=COLS.astype("u8"), data=VALUES),
        {},
    ),
    "npy": (saved(np.save, DENSE), {}),
    "npy by columns": (saved(np.save, np.asfortranarray(DENSE.astype(">f4"))), {}),
    "npy of integers": (saved(np.save, np.nan_to_num(100 * DENSE, nan=-999).astype(np.int16)), {"missing": [-999]}),
    "an undeclared marker": (saved(np.save, np.nan_to_num(DENSE, nan=-999)), {}),
    "csv": (TEXT, {}),
    "csv from Excel": ("\ufeff" + FRAME.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n") + "\r\n", {}),
    "no last line end": ("A title\n\n" + TEXT.rstrip(), {}),
    "no header": ("\ufeff" + FRAME.to_csv(index=False, header=False, sep="\t"), {"layout": "triplets"}),
    "further columns": (FRAME.assign(note="a, b")[["rating", "note", "user", "item"]].to_csv(index=False), {}),
    "positions": (FRAME.assign(user=ROWS, item=COLS).to_csv(index=False), {"shape": [400, 200]}),
    "late ids": (with_line(5000, "007,É1,2\n 14 ,new,2\nzed,é1,NA\n"), {}),
    "mean": (REPEATED, {"duplicates": "mean"}),
    "last": (REPEATED, {"duplicates": "last"}),
    "keep": (REPEATED, {"duplicates": "keep"}),
    "sorted, with long rows": (
        FRAME.assign(user=np.arange(6000) // 1500, item=np.arange(6000) % 1500).to_csv(index=False),
        {},
    ),
    "late whole numbers": (late("0,5", "12", ";"), {}),
    "late doubtful points": (late("0.5", "1.234", ";"), {}),
    "late doubtful commas": (late("0,5", "1,234", "\t"), {}),
    "gzip": (gzip.compress(TEXT.encode()), {}),
    "parquet": (saved(FRAME.to_parquet, row_group_size=1100), {}),
    "parquet with an index": (saved(FRAME.astype({"item": "category"}).sample(frac=1, random_state=0).to_parquet), {}),
}


@pytest.mark.parametrize("name", PLAIN)
def test_pieces_store_what_the_whole_file_stores(tmp_path, name):
    (report, header, arrays), whole = (read(tmp_path, *PLAIN[name], pieces) for pieces in (True, False))
    assert (report, header, list(arrays)) == (*whole[:2], list(whole[2]))
    for key, array in arrays.items():
        np.testing.assert_array_equal(array, whole[2][key], key)


@pytest.mark.parametrize(
    "content",
    [
        *(with_line(4000, line) for line in ["\n", "# a remark\n", ",,\n", "1,2\n", '1,"a\nb",2\n', "1,x,<0.5\n"]),
        late("1", "2,5", ";"),
        late("1", "1,234", "\t"),
        saved(FRAME.assign(rating=np.where(FRAME.index < 4000, "0.5", "2,5")).to_parquet),
        saved(np.savez, format="coo", shape=(0, 0), row=ROWS, col=COLS, data=VALUES),
        with_line(4000, "1,ü,2\n").replace("é", "e").encode("cp1252"),
        pd.DataFrame(DENSE).to_csv(),
        FRAME.assign(user=pd.Timestamp("2020-01-01") + pd.to_timedelta(ROWS, "D")).to_csv(index=False),
        saved(scipy.sparse.save_npz, MATRIX.tobsr()),
        saved(np.save, DENSE.reshape(90, 7, 10)),
    ],
    ids=range(15),
)
def test_anything_else_is_left_to_the_whole_reader(tmp_path, content):
    assert read(tmp_path, content, {}, True) is None and not (tmp_path / "cells").exists()


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (REPEATED, {}),
        (with_line(4000, "1,x,twelve\n"), {}),
        (with_line(4000, "1,,2\n"), {}),
        (with_line(4000, "1,x,inf\n"), {}),
        (PLAIN["positions"][0] + "400,0,1\n", {"shape": [400, 200]}),
        (saved(np.save, DENSE * np.nan), {}),
        (saved(np.save, DENSE), {"shape": [70, 90]}),
        (saved(np.save, DENSE)[:-10], {}),
        (saved(scipy.sparse.save_npz, MATRIX * 1j), {}),
    ],
    ids=range(9),
)
def test_faults_are_named_alike(tmp_path, content, options):
    messages = []
    for pieces in (True, False):
        with pytest.raises(InputError) as refusal:
            read(tmp_path, content, options, pieces)
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]


def test_damage_in_the_middle_is_refused(tmp_path):
    content = bytearray(PLAIN["csr"][0])
    content[len(content) // 2] ^= 1
    with pytest.raises(InputError, match="damaged"):
        read(tmp_path, bytes(content), {}, True)

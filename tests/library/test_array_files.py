"""NumPy, MATLAB, HDF5 and Matrix Market files are read as saved, and come back with only some cells changed."""

import io
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from rankmend import InputError
from tests.patched import added_rows, extension, patched, read, saved

MATRIX = np.arange(1, 13).reshape(3, 4)
SPARSE = scipy.sparse.coo_array(([1.5, 0, 3, 4], ([3, 0, 1, 0], [0, 1, 3, 3])), shape=(4, 4))


def changed(matrix, cells):
    matrix = matrix.copy()
    for cell, value in cells.items():
        matrix[cell] = value
    return matrix


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("dtype", "stored"), [(">f4", [2.75, -300]), ("i1", [3, -128]), ("u2", [3, 0]), ("?", [1, 0])])
def test_npy_keeps_its_dtype_and_order(order, dtype, stored):
    matrix = MATRIX.astype(dtype, order=order)
    after = patched(saved(np.save, matrix), {(0, 3): 2.75, (2, 1): -300})
    assert after == saved(np.save, np.asarray(changed(matrix, {(0, 3): stored[0], (2, 1): stored[1]}), order=order))


def test_npy_of_several_blocks_and_of_one_axis():
    vector = np.zeros(2**20 + 2, "u1")
    after = np.load(io.BytesIO(patched(saved(np.save, vector), {(2**20 - 1, 0): 1, (2**20, 0): 2})))
    assert after[-4:].tolist() == [0, 1, 2, 0] and after.sum() == 3
    with pytest.raises(InputError, match="format=csv"):
        patched(saved(np.save, MATRIX), {}, added_rows([1]))


def test_npz_keeps_its_other_members():
    before = saved(np.savez_compressed, x=MATRIX, y=-MATRIX, row_labels=["a", "b", "c"])
    after = np.load(io.BytesIO(patched(before, {(1, 2): 50}, variable="x")))
    assert_array_equal([after["x"], after["y"]], [changed(MATRIX, {(1, 2): 50}), -MATRIX])
    assert after["row_labels"].tolist() == ["a", "b", "c"]


@pytest.mark.parametrize(
    "matrix", [SPARSE, SPARSE.tocsr(), SPARSE.tocsc(), SPARSE.tobsr((2, 2))], ids=lambda m: m.format
)
def test_sparse_npz(matrix):
    cells = {(0, 1): 7, (3, 0): 8}
    after = scipy.sparse.load_npz(io.BytesIO(patched(saved(scipy.sparse.save_npz, matrix), cells)))
    assert (after.format, after.nnz) == (matrix.format, matrix.nnz)
    assert_array_equal(after.toarray(), changed(SPARSE.toarray(), cells))


@pytest.mark.parametrize("compressed", [False, True])
def test_mat_keeps_its_other_variables(compressed):
    variables = {"note": "text", "X": MATRIX.astype("i2"), "S": SPARSE.tocsc(), "L": MATRIX > 5, "last": {"a": 1}}
    content = saved(scipy.io.savemat, variables, do_compression=compressed)
    for name, cells in (("X", {(0, 3): 7.6}), ("S", {(1, 3): 9.5}), ("L", {(0, 1): 1})):
        content = patched(content, cells, variable=name)
    after = scipy.io.loadmat(io.BytesIO(content), mat_dtype=True, spmatrix=False)
    assert_array_equal(after["X"], changed(variables["X"], {(0, 3): 8}), strict=True)
    assert_array_equal(after["S"].toarray(), changed(SPARSE.toarray(), {(1, 3): 9.5}))
    assert_array_equal(after["L"], changed(MATRIX > 5, {(0, 1): True}), strict=True)
    assert after["note"] == "text" and after["last"]["a"] == 1 and extension(content, variable="X") == "mat"


def mat_with_a_datetime(order):
    """As MATLAB saves it: whole doubles as bytes, and the object's data in a last, nameless variable."""

    def tagged(kind, content):
        return struct.pack(f"{order}II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(kind, name, values):
        head = tagged(6, struct.pack(f"{order}II", kind, 0)) + tagged(5, struct.pack(f"{order}ii", *values.shape))
        return tagged(14, head + tagged(1, name) + tagged(2, values.astype("u1").tobytes("F")))

    names = b"".join(tagged(1, name) for name in (b"when", b"MCOS", b"datetime"))
    body = tagged(14, tagged(6, struct.pack(f"{order}II", 17, 0)) + names + matrix(13, b"", np.ones((6, 1))))
    body += matrix(6, b"X", MATRIX)
    header = b"MATLAB 5.0 MAT-file".ljust(116) + struct.pack(f"{order}QHH", 128 + len(body), 256, 0x4D49)
    return header + body + matrix(9, b"", np.ones((1, 40)))


@pytest.mark.parametrize("order", "<>")
def test_mat_with_a_datetime(order):
    assert_array_equal(read(before := mat_with_a_datetime(order)).values, MATRIX)
    after = patched(before, {(1, 2): -0.5})
    loaded = scipy.io.loadmat(io.BytesIO(after), variable_names=["X"])["X"]
    assert_array_equal(loaded, changed(MATRIX.astype(float), {(1, 2): -0.5}))
    old, new = (content[struct.unpack_from(f"{order}Q", content, 116)[0] :] for content in (before, after))
    assert old == new and len(after) > len(before)


def hdf5(values, name="x", build=lambda file: None, **attributes):
    with h5py.File(content := io.BytesIO(), "w") as file:
        file.create_dataset(name, data=values, compression="gzip").attrs.update(attributes)
        build(file)
    return content.getvalue()


def test_hdf5_packing_is_undone_and_done_again():
    stored = np.array([[100, -32768], [-999, 250]], "i2")
    packing = {"scale_factor": np.float32([0.01]), "add_offset": 20.0, "missing_value": [-999.0, 1e20]}
    before = hdf5(stored, _FillValue=np.int16(-32768), **packing)
    assert_allclose(read(before).values, [[21, np.nan], [np.nan, 22.5]], rtol=1e-15)
    with h5py.File(io.BytesIO(patched(before, {(0, 1): -1000, (1, 0): 21.234}))) as file:
        assert_array_equal(file["x"], np.array([[100, -32767], [123, 250]], "i2"), strict=True)
    assert extension(before) == "h5"


@pytest.mark.parametrize(
    ("stored", "attributes", "expected"),
    [
        (np.float32([[1, -999.9]]), {"_FillValue": -999.9}, [1, np.nan]),
        (np.float32([[1, 2]]), {"_FillValue": np.nan, "missing_value": "2"}, [1, np.nan]),
        (np.int8([[-2, -1]]), {"_Unsigned": "true", "_FillValue": np.int8(-1)}, [254, np.nan]),
    ],
)
def test_hdf5_gap_markers(stored, attributes, expected):
    assert_array_equal(read(content := hdf5(stored, **attributes)).values, [expected])
    assert_array_equal(read(patched(content, {(0, 1): 200})).values, [[expected[0], 200]])


@pytest.mark.parametrize(
    ("dtype", "fill"), [("i2", -32767), (">u2", 65535), ("i4", -2147483647), ("i8", -9223372036854775806)]
)
def test_the_default_fill_is_a_gap_only_in_netcdf(dtype, fill):
    def as_netcdf(file):
        file.attrs["_NCProperties"] = "version=2"

    stored = np.array([[1, fill]], dtype)
    assert_array_equal(read(hdf5(stored, build=as_netcdf)).values, [[1, np.nan]])
    assert_array_equal(read(hdf5(stored, build=as_netcdf, _FillValue=1)).values, [[np.nan, fill]])
    assert_array_equal(read(hdf5(stored)).values, stored)


def test_the_default_fill_of_bytes_is_only_doubted():
    table = read(hdf5(np.uint8([[1, 255]]), build=lambda file: file.attrs.create("_NCProperties", "version=2")))
    assert table.values.tolist() == [[1, 255]] and [notice.code for notice in table.warnings] == ["gap_marker"]


@pytest.mark.parametrize(
    ("stored", "attributes", "ends"),
    [
        (np.int16([-1, 0, 100, 101]), {"valid_range": np.int16([0, 100])}, [0, 100]),
        (np.float32([0, 0.1, 0.3, 1]), {"valid_min": 0.1, "valid_max": 0.3}, [0.1, 0.3]),
        (np.int16([-1, 0, 100, 101]), {"valid_range": np.int16([0, 100]), "scale_factor": 0.5}, [0, 50]),
        (
            np.int16([-1, 0, 100, 101]),
            {"valid_range": [200.0, 250.0], "scale_factor": 0.5, "add_offset": 200},
            [200, 250],
        ),
        (np.int16([1, 0, -100, -101]), {"valid_range": [0.0, 50.0], "scale_factor": -0.5}, [0, 50]),
        (np.int8([0, 1, -6, -5]), {"valid_range": np.int8([1, -6]), "_Unsigned": "true"}, [1, 250]),
        (np.uint8([0, 1, 250, 251]), {"valid_range": np.int8([1, -6])}, [1, 250]),
        (np.uint16([0, 7500, 9000, 9001]), {"valid_range": [7500.0, 9000.0], "scale_factor": 0.02}, [150, 180]),
        (np.int16([-1, 0, 1000, 1001]), {"valid_range": np.int32([0, 100]), "scale_factor": 0.1}, [0, 100]),
    ],
)
def test_what_is_outside_the_valid_range_is_a_gap_and_no_fill(stored, attributes, ends):
    table = read(content := hdf5(stored[None], **attributes))
    assert_allclose(table.values, [[np.nan, *ends, np.nan]], rtol=1e-7)
    assert [notice.code for notice in table.warnings] == ["invalid_values"]
    assert_allclose(read(patched(content, {(0, 0): -1e4, (0, 3): 1e4})).values, [np.repeat(ends, 2)], rtol=1e-7)


@pytest.mark.parametrize("limits", ["0, 200", [200.0, 0.0], [np.nan, np.nan], [0, 1, 2]])
def test_a_valid_range_that_makes_no_sense_is_not_applied(limits):
    table = read(content := hdf5(np.float32([[-5, 300, np.nan]]), valid_range=limits))
    assert [notice.code for notice in table.warnings] == ["invalid_values"]
    assert read(patched(content, {(0, 2): 400})).values.tolist() == [[-5, 300, 400]]


def test_one_limit_is_enough():
    assert_array_equal(read(hdf5(np.int16([[-3, 0, 32767]]), valid_min=0)).values, [[np.nan, 0, 32767]])


def test_mat_73_is_stored_transposed():
    def add_sparse(file):
        matrix, group = SPARSE.tocsc(), file.create_group("S")
        group.update({"data": matrix.data, "ir": matrix.indices.astype("u8"), "jc": matrix.indptr.astype("u8")})
        group.attrs.update({"MATLAB_class": np.bytes_("double"), "MATLAB_sparse": 4})

    before = hdf5(MATRIX.T.astype(float), build=add_sparse, MATLAB_class=np.bytes_("double"))
    after = patched(patched(before, {(0, 3): 0.5}, variable="x"), {(1, 3): 9}, variable="S")
    with h5py.File(io.BytesIO(after)) as file:
        assert_array_equal(file["x"][()].T, changed(MATRIX.astype(float), {(0, 3): 0.5}))
        assert file["S/data"][()].tolist() == [1.5, 0, 4, 9]


def market(kind, body, encoding="utf-8"):
    return f"%%MatrixMarket matrix {kind}\r\n% Größe 1,5\r\n{body}".encode(encoding)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
@pytest.mark.parametrize(
    ("kind", "body", "cell", "old", "new"),
    [
        ("coordinate real general", "2 2 2\r\n1 1  1.50e0\r\n2  1\t{} \r\n", (1, 0), "9", "2.75"),
        ("coordinate integer symmetric", "2 2 2\n2 1 {}\n2 2 5", (0, 1), "9", "3"),
        ("array real general", "2 2\n1\n2\n{}\n4\n", (0, 1), "nan", "2.75"),
        ("array real skew-symmetric", "3 3\n1\n2\n{}\n", (1, 2), "nan", "-2.75"),
    ],
)
def test_matrix_market_keeps_every_other_byte(encoding, kind, body, cell, old, new):
    assert patched(market(kind, body.format(old), encoding), {cell: 2.75}) == market(kind, body.format(new), encoding)


@pytest.mark.parametrize(
    ("kind", "word", "value"),
    [
        ("real", "1.5D+03", 1500),
        ("real", "-.5d-1", -0.05),
        ("real", "0.25-101", 0.25e-101),
        ("real", "+5.0", 5),
        ("real", "1,5", 1.5),
        ("real", "0,125", 0.125),
        ("REAL", "7 % checked", 7),
        ("integer", "2.5", 2.5),
        ("integer", "1e3", 1000),
        ("integer", "+4", 4),
    ],
)
def test_matrix_market_spellings(kind, word, value):
    sparse = market(f"coordinate {kind} general", f"\n2 2 2\n1 1 {word}\n\n% more\n 2 2 3")
    assert read(sparse).values.tolist() == [value, 3]
    assert read(market(f"array {kind} general", f"2 1\r{word}\r3\r")).values.tolist() == [[value], [3]]
    assert read(patched(sparse, {(1, 1): 8.25})).values.tolist() == [value, 8 if word == "+4" else 8.25]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("1 1 12kg", "line 5 holds '1 1 12kg'"),
        ("1 1 1 000", "line 5"),
        ("1 1.5 2", "line 5"),
        ("1 1", "line 5"),
        ("1 1 1,234.5", "line 5"),
        ("1 1 1,500", r"'1,500'.*input\.decimal"),
    ],
)
def test_matrix_market_numbers_are_never_cut(entry, message):
    with pytest.raises(InputError, match=message):
        read(market("coordinate real general", f"2 2 2\n2 2 1\n{entry}\n"))


def test_hdf5_variables_among_coordinates_texts_and_groups():
    def add_others(file):
        file.create_dataset("time", data=[1, 2, 3]).make_scale()
        file["names"], file["raw/y"] = ["a", "b"], -MATRIX

    content = hdf5(MATRIX, build=add_others)
    assert read(content).guesses["variable"] == "x"
    assert_array_equal(
        read(patched(content, {(0, 0): 5}, variable="raw/y"), variable="raw/y").values[0], [5, -2, -3, -4]
    )
    assert_array_equal(read(hdf5(MATRIX, "entry/data/x")).values, MATRIX)
    with pytest.raises(InputError, match="to_parquet"):
        read(hdf5(MATRIX, "df/block0_values", lambda file: file["df"].attrs.create("pandas_type", "frame")))

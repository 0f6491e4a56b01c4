"""How operators and complex observations are read, and what is refused."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import rankmend
from rankmend.data.problems.maps import as_pairs
from rankmend.io.inputs.assembly import assemble
from rankmend.io.saving import load_problem, save_problem
from rankmend.spec import parse_spec
from tests.operators import complex_normal

GENERATOR = np.random.default_rng(0)
ROWS, COLS = GENERATOR.standard_normal((7, 5)), GENERATOR.standard_normal((8, 6))
MIXING, WHOLE = complex_normal(GENERATOR, 8, 6), complex_normal(GENERATOR, 9, 30)
FOURIER = {"fourier": [2, 3]}


def read(observations, mask=None, weights=None, sensing=None, row_operator=None, col_operator=None, **spec):
    if isinstance(col_operator, dict):
        spec["col_operator"], col_operator = col_operator, None
    options = parse_spec(spec).table_options
    return assemble(observations, mask, weights, sensing, options, row_operator, col_operator)


def transform(matrix):
    return np.fft.fft2(matrix.reshape(-1, 2, 3), norm="ortho").reshape(matrix.shape)


KINDS = {
    "both": (lambda x: ROWS @ x @ COLS.T, {"row_operator": ROWS, "col_operator": scipy.sparse.csr_array(COLS)}),
    "rows": (lambda x: ROWS @ x, {"row_operator": scipy.sparse.csc_array(ROWS)}),
    "complex fourier": (lambda x: ROWS @ transform(x), {"row_operator": ROWS, "col_operator": FOURIER}),
    "complex dense": (lambda x: x @ MIXING.T, {"col_operator": MIXING}),
    "complex sparse": (lambda x: x @ MIXING.T, {"col_operator": scipy.sparse.csr_array(MIXING)}),
    "implicit": (
        lambda x: WHOLE.real @ x.ravel(),
        {"sensing": aslinearoperator(WHOLE.real), "input": {"shape": [5, 6]}},
    ),
    "complex implicit": (lambda x: WHOLE @ x.ravel(), {"sensing": aslinearoperator(WHOLE), "input": {"shape": [5, 6]}}),
}


@pytest.mark.parametrize("kind", KINDS)
def test_forward_map_dot_test_and_storage(kind, tmp_path):
    (measure, fields), generator = KINDS[kind], np.random.default_rng(1)
    matrix = complex_normal(generator, 5, 6) if "complex" in kind else generator.standard_normal((5, 6))
    table = measure(matrix)
    table[generator.random(table.shape) < 0.3] = np.nan
    problem = read(table, weights=generator.uniform(0.5, 2, table.shape), **fields)[0]
    if "implicit" not in kind:
        with (tmp_path / "stored").open("w+b") as file:
            save_problem(problem, file)
            file.seek(0)
            problem = load_problem(file)
    real, values = as_pairs(matrix), generator.standard_normal(problem.count)
    np.testing.assert_allclose(problem.apply([(np.eye(5), real.T)])[0], as_pairs(table[~np.isnan(table)]), atol=1e-12)
    back = problem.adjoint(values)
    assert problem.measure(np.eye(5), real.T) @ values == pytest.approx(np.vdot(real, np.asarray(back)))
    np.testing.assert_allclose(back.T @ np.eye(5), np.asarray(back).T, atol=1e-12)
    if "implicit" not in kind:
        cells = np.eye(real.size).reshape(-1, *real.shape)
        energy = np.mean([np.sum(problem.measure(np.eye(5), cell.T) ** 2) for cell in cells])
        assert problem.gain == pytest.approx(energy)


ROUTING = pd.DataFrame([[1, 1, 0], [0, 1, 1], [1, 0, 0], [0, 0, 1]], ["p", "q", "r", "s"], ["ab", "ac", "bc"])
FLOWS = np.outer([1.0, 2, 4, 3, 5], [1, 2, 3])
LOADS = pd.DataFrame(FLOWS @ ROUTING.T.to_numpy(), list("vwxyz"), ROUTING.index)
SAVES = {
    "csv": lambda path: ROUTING[::-1].to_csv(path),
    "xlsx": lambda path: ROUTING[::-1].to_excel(path),
    "parquet": lambda path: ROUTING[::-1].to_parquet(path),
    "json": lambda path: ROUTING[::-1].to_json(path, orient="split"),
    "long.csv": lambda path: (
        ROUTING.stack().loc[lambda each: each > 0].rename_axis(["link", "flow"]).rename("share").to_csv(path)
    ),
    "bare.csv": lambda path: np.savetxt(path, ROUTING, "%d", ","),
    "bare.npz": lambda path: scipy.sparse.save_npz(path, scipy.sparse.csr_array(ROUTING)),
    "bare.mat": lambda path: scipy.io.savemat(path, {"A": scipy.sparse.csc_array(ROUTING.to_numpy(float))}),
    "bare.mtx": lambda path: scipy.io.mmwrite(path, scipy.sparse.coo_array(ROUTING), field="pattern"),
}


@pytest.mark.parametrize("name", SAVES)
def test_an_operator_in_any_format_names_the_result(name, tmp_path):
    SAVES[name](path := tmp_path / f"routing.{name}")
    frame = rankmend.recover(LOADS, col_operator=path).to_frame()
    np.testing.assert_allclose(frame, FLOWS, atol=1e-5)
    assert list(frame.index) == list("vwxyz") and list(frame) == ([0, 1, 2] if "bare" in name else list(ROUTING))
    assert rankmend.recover(LOADS.T, row_operator=path).row_labels == (None if "bare" in name else list(ROUTING))


@pytest.mark.parametrize("listed", [False, True])
def test_numbers_as_names_and_a_spare_row(listed, tmp_path):
    routing = pd.concat([ROUTING, ROUTING[:1]]).set_axis(pd.Index([40, 10, 30, 20, 50], name="link"))
    entries = routing.set_axis([1, 2, 3], axis=1).stack().rename_axis(["link", "flow"]).rename("share")
    (entries if listed else routing[::-1]).to_csv(tmp_path / "routing.csv")
    result = rankmend.recover(LOADS.set_axis([40, 10, 30, 20], axis=1), col_operator=tmp_path / "routing.csv")
    np.testing.assert_allclose(result.matrix(), FLOWS, atol=1e-5)


def test_labels_that_have_nothing_in_common():
    warnings = read(LOADS.rename(columns=str.upper), col_operator=ROUTING)[1]["warnings"]
    assert [each["code"] for each in warnings] == ["matched_by_position"]
    with pytest.raises(rankmend.InputError, match="use `recover`"):
        rankmend.mend(LOADS, col_operator=ROUTING)


def test_a_stack_of_frames_in_either_order(tmp_path):
    stack = complex_normal(np.random.default_rng(2), 5, 2, 3)
    stack[1, 0] = np.nan
    expected, last = as_pairs(stack[~np.isnan(stack)]), np.moveaxis(stack, 0, 2)
    np.save(tmp_path / "first.npy", stack)
    np.savez(tmp_path / "flat.npz", stack.reshape(5, 6))
    scipy.io.savemat(tmp_path / "last.mat", {"k": last})
    with h5py.File(tmp_path / "last.h5", "w") as file:
        file["k"] = np.ascontiguousarray(last.T).view([("real", float), ("imag", float)])
        file["k"].attrs["MATLAB_class"] = b"double"
    for path in tmp_path.iterdir():
        problem, report = read(path, col_operator=FOURIER)
        assert np.array_equal(problem.values, expected) and (report["shape"], report["observed"]) == ([5, 6], 27)
    zeros = np.nan_to_num(stack)
    assert [each["code"] for each in read(zeros, col_operator=FOURIER)[1]["warnings"]] == ["gap_marker"]
    for fields in ({"input": {"missing": [0]}}, {"mask": ~np.isnan(stack)}):
        assert np.array_equal(read(zeros, col_operator=FOURIER, **fields)[0].values, expected)


ONES, SHAPE = np.ones((6, 5)), {"shape": [5, 6]}
WRONG_ADJOINT = LinearOperator((9, 30), lambda x: WHOLE.real @ x, lambda y: 2 * WHOLE.real.T @ y)


@pytest.mark.parametrize(
    ("observations", "fields", "message"),
    [
        (ONES, {"col_operator": np.ones((4, 9))}, "col_operator: it has 4 rows, but the observations have 5 columns"),
        (ONES, {"row_operator": np.ones((3, 6))}, "row_operator: it has 3 rows.* 6 rows.*transposed"),
        (ONES, {"col_operator": np.ones((5, 2)), "input": SHAPE}, r"give a 6 × 2 matrix, not \(5, 6\)"),
        (ONES, {"col_operator": np.zeros((5, 2))}, "is zero"),
        (ONES, {"col_operator": np.where(np.eye(5), np.nan, 1)}, "row 0, column 0 is a gap"),
        (ONES, {"col_operator": np.eye(5), "sensing": ONES}, "cannot be combined"),
        (ONES, {"col_operator": aslinearoperator(np.eye(5))}, "only as `sensing`"),
        (ONES, {"col_operator": {"fourier": [1, 5]}}, "the values are real"),
        (ONES * 1j, {}, "the values are complex"),
        (ONES * 1j, {"col_operator": FOURIER}, r"\(6, 5\) does not fit col_operator's frames of 2 × 3"),
        (ONES * 1j, {"row_operator": np.eye(6) * 1j}, "row_operator: the values are complex"),
        (ONES * 1j, {"col_operator": np.eye(5), "bounds": [0, 1]}, "no order"),
        (ONES, {"col_operator": {"wavelet": 2}}, "col_operator.wavelet: unknown field"),
        (LOADS.rename(columns={"q": "t"}), {"col_operator": ROUTING}, "no row for the observations' column 't'"),
        (np.ones(9), {"sensing": aslinearoperator(WHOLE.real)}, "needs input.shape"),
        (np.ones(8), {"sensing": aslinearoperator(WHOLE.real), "input": SHAPE}, r"\(9, 30\).*\(8, 30\)"),
        (np.ones(9), {"sensing": WRONG_ADJOINT, "input": SHAPE}, "not the adjoint"),
        (np.ones(9), {"sensing": LinearOperator((9, 30), WRONG_ADJOINT.matvec), "input": SHAPE}, "no adjoint"),
    ],
)
def test_refusals(observations, fields, message):
    with pytest.raises(rankmend.InputError, match=message):
        rankmend.recover(observations, **fields)

"""Rows and columns with no values never enter a fit."""

import io
from dataclasses import astuple

import numpy as np
import pytest
import scipy.sparse

from rankmend import load_result, recover, save_result
from tests.planted import METHODS, codes, error, low_rank, observe

TRUTH = low_rank((60, 30), 2)
DIRTY = observe(TRUTH, gaps=0.3, noise=0.05, outliers=0.02)[0]
ROWS, COLS = 3 * np.arange(60) + 1, 2 * np.arange(30) + 1


def spaced(shape=(185, 64)):
    observed = np.full(shape, np.nan)
    observed[np.ix_(ROWS, COLS)] = DIRTY
    return observed


@pytest.mark.parametrize("method", METHODS)
def test_empty_lines_change_no_bit(method):
    spec = {"method": method, "rank": 2, "max_iterations": 20}
    plain, padded = recover(DIRTY, **spec), recover(spaced(), **spec)
    matrix = padded.matrix()
    np.testing.assert_allclose(matrix[np.ix_(ROWS, COLS)], plain.matrix(), rtol=0, atol=1e-13)
    assert np.isfinite(matrix).sum() == DIRTY.size
    assert astuple(padded.holdout)[:4] == pytest.approx(astuple(plain.holdout)[:4], rel=1e-12)
    assert np.array_equal(padded.outliers.rows, ROWS[plain.outliers.rows])
    assert np.array_equal(padded.outliers.cols, COLS[plain.outliers.cols])


def test_a_rank_past_the_lines_with_values_is_spare():
    result = recover(np.c_[TRUTH[:, :2], np.full((60, 5), np.nan)], rank=4, method="pf")
    assert result.rank == 4 and "spare_rank" in codes(result) and error(result.matrix()[:, :2], TRUTH[:, :2]) < 1e-6


def test_callbacks_and_warm_starts_see_every_line():
    shapes = set()
    result = recover(spaced(), callback=lambda _, factors: shapes.add(factors().shape))
    assert shapes == {(185, 64)} and error(result.rerun().matrix()[np.ix_(ROWS, COLS)], TRUTH) < 0.03


def test_a_fallback_is_as_unsure_as_lines_differ():
    observed = observe(TRUTH, gaps=0.3)[0]
    observed[:10] = np.nan
    cells = np.nonzero(np.ones((10, 30)))
    prediction = recover(observed).predict(*cells, 0.9)
    assert np.mean((prediction.lower < TRUTH[cells]) & (TRUTH[cells] < prediction.upper)) > 0.8


@pytest.mark.parametrize("transposed", [False, True])
def test_millions_of_empty_lines_are_not_stored(transposed):
    rows, cols = np.nonzero(~np.isnan(DIRTY))
    sparse = scipy.sparse.coo_array((DIRTY[rows, cols], (rows * 30_000, cols)), shape=(2_000_000, 30))
    turn = (lambda pair: pair[::-1]) if transposed else (lambda pair: pair)
    result, plain = recover(sparse.T if transposed else sparse), recover(DIRTY.T if transposed else DIRTY)
    save_result(result, file := io.BytesIO())
    assert file.tell() < 2_100_000
    save_result(result, first_format := io.BytesIO(), version=1)
    expected = plain.predict(*turn((rows, cols)), 0.9).upper
    for each in (
        result,
        result.rerun(warm_start=False),
        *(load_result(io.BytesIO(f.getvalue())) for f in (file, first_format)),
    ):
        np.testing.assert_allclose(each.predict(*turn((rows * 30_000, cols)), 0.9).upper, expected, atol=1e-12)
        window = each.matrix(*turn((slice(29_999, 30_002), slice(None))))
        assert np.isnan(window).all(axis=int(not transposed)).tolist() == [True, False, True]
    assert result.rerun().rank == 2 and len(result.right if transposed else result.left) == 2_000_000


def test_a_shrunk_line_is_named_by_its_place_in_the_whole_table():
    observed = observe(low_rank((120, 100), 3), noise=0.01)[0]
    observed[40] *= 8
    spec = {"rank": 3, "loss": "correntropy", "ridge": 0.1}
    plain, padded = (
        recover(each, **spec).warnings[-1] for each in (observed, np.insert(observed, [0] * 1000, np.nan, 0))
    )
    row = int(plain.message.split("(")[1].split(")")[0].split(",")[0])
    assert plain.code == padded.code == "over_shrunk" and f"({row + 1000}" in padded.message

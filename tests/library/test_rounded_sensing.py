"""Sensing matrices that are read in 16 bits for as long as the noise hides that."""

import numpy as np
import pytest

from rankmend import recover
from rankmend.data.problems import Sensing
from tests.planted import error, low_rank, sense

TRUTH = low_rank((30, 24), 3)
SENSING, EXACT = sense(TRUTH, 900)
NOISE = np.random.default_rng(5).standard_normal(900)


def problem_of(sensing):
    return Sensing(TRUTH.shape, sensing.reshape(900, -1), np.arange(900), EXACT)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_passes_err_as_much_as_is_said(dtype):
    exact = problem_of((SENSING * 10.0 ** (np.arange(900) % 3)[:, None, None]).astype(dtype))
    rounded, pair = exact.with_rounded((0, 10**9)), (TRUTH, np.eye(24))
    errors = (rounded.measure(*pair) - exact.measure(*pair))[2::3] / np.linalg.norm(TRUTH)
    assert rounded.rounding / 2 < errors.std() < rounded.rounding
    assert error(rounded.adjoint(NOISE), exact.adjoint(NOISE)) < 1e-4
    np.testing.assert_array_equal(rounded.with_rough(False).measure(*pair), exact.measure(*pair))


@pytest.mark.parametrize("factor", [0, 1e-60, 1e60])
def test_a_matrix_past_the_range_of_the_steps_leaves_all_unrounded(factor):
    sensing = SENSING.copy()
    sensing[7] *= factor
    assert problem_of(sensing).with_rounded((0, 10**9)).rounded is None


@pytest.mark.parametrize(("noise", "spike"), [(1, 0), (1e-3, 0), (0, 0), (0.01, 1000)])
def test_a_fit_is_as_good_as_on_the_exact_matrices(monkeypatch, noise, spike):
    sensing, truth = SENSING.copy(), TRUTH.copy()
    sensing[:, 0, 0] += spike * (np.arange(900) == 3)
    observed = np.einsum("kij,ij->k", sensing, truth) + noise * NOISE
    plain = recover(observed, sensing=sensing, rank=3).matrix()
    monkeypatch.setattr(Sensing.with_rounded, "__defaults__", ((0, 10**9),))
    rounded = recover(observed, sensing=sensing, rank=3).matrix()
    assert not np.array_equal(rounded, plain) and error(rounded, truth) < max(1.05 * error(plain, truth), 1e-7)

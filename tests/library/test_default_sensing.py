"""The default solver on sensing."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

from rankmend import recover
from tests.planted import codes, error, low_rank, sense

TRUTH = low_rank((30, 24), 3)
SENSING, EXACT = sense(TRUTH, 900)
NOISE = np.random.default_rng(5).standard_normal(900)
ORACLE = np.sqrt(3 * 51 / (900 - 3 * 51)) / np.linalg.norm(TRUTH)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_exact_data_reaches_float64_accuracy(dtype):
    sensing, exact = sense(TRUTH, 600, dtype=dtype)
    result = recover(exact, sensing=sensing, tolerance=1e-13)
    assert result.rank == 3 and error(result.matrix(), TRUTH) < 1e-11


@pytest.mark.parametrize(
    ("noise", "allowance"),
    [(NOISE, 1.15), (NOISE + 100 * (np.arange(900) % 10 == 0), 1.3), (np.exp(NOISE), 1.15), (NOISE + 1e6, 1.15)],
    ids=["normal", "one-sided outliers", "log-normal", "constant"],
)
def test_rank_and_tails_are_found(noise, allowance):
    result = recover(EXACT + noise, sensing=SENSING)
    assert result.rank == 3 and result.converged
    assert error(result.matrix(), TRUTH) < allowance * ORACLE


def test_outliers_are_named_by_their_index_despite_gaps():
    observed = EXACT + NOISE
    observed[[3, 4]], observed[[10, 700]] = np.nan, (1e200, 500)
    assert [each["index"] for each in recover(observed, sensing=SENSING).list_outliers()] == [10, 700]


def test_least_squares_matches_scipy():
    truth = low_rank((6, 5), 1)
    sensing, exact = sense(truth, 60)
    observed = exact + 0.3 * NOISE[:60]
    found = scipy.optimize.least_squares(
        lambda x: np.einsum("kij,i,j->k", sensing, x[:6], x[6:11]) + x[11] - observed,
        np.r_[truth[:, 0], truth[0] / truth[0, 0], 0], xtol=1e-14, ftol=1e-14, gtol=1e-14,
    ).x  # fmt: skip
    result = recover(observed, sensing=sensing, rank=1, loss="l2", ridge=0, tolerance=1e-11)
    assert error(result.matrix(), np.outer(found[:6], found[6:11])) < 1e-6


def test_every_layout_of_the_operator_agrees():
    expected, flat = recover(EXACT + NOISE, sensing=SENSING).matrix(), SENSING.reshape(900, -1)
    for sensing in (np.moveaxis(SENSING, 0, 2), flat, scipy.sparse.csc_array(flat)):
        assert error(recover(EXACT + NOISE, sensing=sensing, input={"shape": (30, 24)}).matrix(), expected) < 1e-6


def test_an_operator_of_zeros_and_ones_keeps_the_mean():
    truth, sensing = np.abs(TRUTH[:, :1]) @ np.abs(TRUTH[:1]) + 1, (SENSING > 0).astype(np.uint8)
    result = recover(np.einsum("kij,ij->k", sensing, truth) + 0.01 * NOISE, sensing=sensing)
    assert result.choices["intercept"] is None and error(result.matrix(), truth) < 1e-3


def test_offsets_on_request():
    truth = TRUTH + np.arange(30)[:, None] / 10 + np.cos(np.arange(24))
    sensing, exact = sense(truth, 900)
    assert error(recover(exact, sensing=sensing, rank=3, offsets=True).matrix(), truth) < 1e-5


def test_intervals_cover_the_true_cells():
    rows, cols = np.indices(TRUTH.shape).reshape(2, -1)
    prediction = recover(EXACT + NOISE, sensing=SENSING).predict(rows, cols, 0.9)
    assert np.mean((prediction.lower <= TRUTH.ravel()) & (TRUTH.ravel() <= prediction.upper)) == pytest.approx(
        0.9, abs=0.06
    )


def corrupted(count, share, outliers, seed):
    """A 20 × 20 matrix of rank 2, which has 76 unknowns. `outliers` draws them, in units of the values' size."""
    truth, generator = low_rank((20, 20), 2, seed), np.random.default_rng(seed)
    sensing, observed = sense(truth, count, seed)
    bad = generator.permutation(count)[: round(share * count)]
    observed[bad] += np.linalg.norm(truth) * outliers(generator, len(bad))
    return truth, sensing, observed


def both_sides(generator, count):
    return 5 * generator.standard_normal(count)


def one_side(generator, count):
    return generator.uniform(2, 8, count)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rank", ["auto", 2])
@pytest.mark.parametrize(
    ("count", "share", "outliers"),
    [(900, 0.55, both_sides), (900, 0.45, one_side), (110, 0.02, both_sides)],
    ids=["most values bad", "nearly half too high", "scant values"],
)
def test_recovery_is_exact_where_a_first_attempt_misses(count, share, outliers, rank, seed):
    truth, sensing, observed = corrupted(count, share, outliers, seed)
    result = recover(observed, sensing=sensing, rank=rank)
    assert result.rank == 2 and result.converged and error(result.matrix(), truth) < 1e-5


@pytest.mark.parametrize("count", [110, 400])
def test_a_second_attempt_finds_no_matrix_in_noise(count):
    assert recover(NOISE[:count], sensing=SENSING[:count, :20, :20]).rank == 0


@pytest.mark.parametrize(
    "noise",
    [0 * NOISE, 8 * NOISE, np.exp(NOISE), np.random.default_rng(0).standard_cauchy(900), 100 * (NOISE > 1)],
    ids=["none", "normal", "log-normal", "cauchy", "outliers"],
)
def test_an_ordinary_fit_makes_no_second_attempt(noise):
    lengths = []
    recover(EXACT + noise, sensing=SENSING, callback=lambda trace, _: lengths.append(len(trace)))
    assert min(lengths) == 1


@pytest.mark.parametrize(("noise", "ridge"), [(0, 0), (0, 1), (1, 450)])
def test_a_component_on_its_way_to_zero_is_not_counted(noise, ridge):
    result = recover(EXACT + noise * NOISE, sensing=SENSING, rank=5, ridge=ridge)
    assert np.linalg.matrix_rank(result.matrix()) == 3 and "spare_rank" in codes(result)


@pytest.mark.parametrize(
    "seed", [23, 22, 21], ids=["a false component returns", "a step flies off", "a true component is dropped"]
)
def test_huge_outliers_among_scant_noisy_values(seed):
    truth, sensing, observed = corrupted(150, 0.04, lambda generator, count: 1000 * generator.normal(size=count), seed)
    result = recover(observed + 0.2 * np.random.default_rng([seed, 9]).standard_normal(150), sensing=sensing)
    assert result.converged and error(result.matrix(), truth) < 0.02
    assert max(result.trace.scale) < 10 * np.linalg.norm(truth)

"""The default solver on completion, with nothing tuned."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

from rankmend import recover
from rankmend.losses import LOSSES
from tests.planted import GAPPY, TABLE, codes, error, low_rank, observe, sensor_log

TRUTH = low_rank((120, 80), 3)
NOISY = observe(TRUTH, noise=0.05)[0]
DIRTY, BAD = observe(TRUTH, noise=0.05, outliers=0.1)
# Least squares with the true rank has this error on clean data: noise · √(unknowns / values) over the signal.
ORACLE = 0.05 * np.sqrt(3 * 197 / (0.6 * 9600)) / TRUTH.std()


@pytest.mark.parametrize("rank", [1, 4, 15])
def test_finds_the_rank_under_outliers(rank):
    truth = low_rank((250, 200), rank, seed=rank)
    result = recover(observe(truth, noise=0.1, outliers=0.1)[0])
    assert result.rank == rank and result.converged
    assert result.noise_scale == pytest.approx(0.1, rel=0.2)


def test_clean_data_loses_almost_nothing_and_outliers_do_little_harm():
    assert error(recover(NOISY).matrix(), TRUTH) < 1.12 * ORACLE
    assert error(recover(DIRTY).matrix(), TRUTH) < 1.25 * ORACLE


@pytest.mark.parametrize(("shape", "share"), [((60, 40), 0.05), ((150, 20), 0.02)])
@pytest.mark.parametrize("seed", range(3))
def test_an_outlier_never_becomes_a_component(shape, share, seed):
    truth = low_rank(shape, 2, seed)
    result = recover(observe(truth, gaps=0.25, noise=0.05, outliers=share, seed=seed)[0])
    assert result.rank == 2 and error(result.matrix(), truth) < 0.025


def test_many_outliers_on_one_side():
    observed, bad = observe(TRUTH, gaps=0.2, noise=0.05, outliers=0.25)
    observed[bad] = TRUTH[bad] + 20
    assert error(recover(observed).matrix(), TRUTH) < 2 * ORACLE


def one_sided(truth, share, low, high, seed=0):
    generator = np.random.default_rng(seed)
    errors = generator.uniform(low, high, truth.shape) * (generator.random(truth.shape) < share)
    return observe(truth, gaps=0.2, noise=0.05, seed=seed)[0] + errors


@pytest.mark.parametrize(
    ("shape", "rank", "share", "low", "high"),
    [
        ((120, 80), 3, 0.4, 5, 15),
        ((120, 80), 3, 0.35, -3, -1),
        ((120, 80), 3, 0.3, 20, 20),
        ((150, 60), 2, 0.42, 500, 1500),
        ((50, 400), 3, 0.3, -30, -10),
        ((150, 150), 8, 0.4, 10, 30),
    ],
)
@pytest.mark.parametrize("holdout", [True, False])
def test_errors_on_one_side_cost_no_more_than_gaps(shape, rank, share, low, high, holdout):
    truth = low_rank(shape, rank)
    result = recover(one_sided(truth, share, low, high), holdout=holdout)
    oracle = 0.05 * np.sqrt(rank * sum(shape) / (0.8 * (1 - share) * truth.size)) / truth.std()
    assert result.rank == rank and result.converged and error(result.matrix(), truth) < 1.3 * oracle
    assert result.choices["own_units"] == []


def test_only_a_misled_fit_is_made_twice():
    skewed = TRUTH + 0.1 * np.random.default_rng(0).lognormal(size=TRUTH.shape)
    for observed in (NOISY, DIRTY, skewed, one_sided(TRUTH, 0.1, 5, 15)):
        assert "trial" not in recover(observed).trace.phase
    assert "trial" in recover(one_sided(TRUTH, 0.4, 5, 15)).trace.phase


@pytest.mark.parametrize("seed", [1, 2])
def test_the_outliers_of_one_long_column_never_become_a_component(seed):
    truth = low_rank((1000, 40), 2, seed)
    result = recover(one_sided(truth, 0.1, 5, 15, seed))
    assert result.rank == 2 and error(result.matrix(), truth) < 0.015


@pytest.mark.parametrize(("shape", "rank", "seed"), [((8, 6), 0, 0), ((8, 6), 1, 1), ((12, 10), 3, 1), ((30, 8), 3, 1)])
def test_a_component_that_died_is_not_counted(shape, rank, seed):
    generator = np.random.default_rng(seed)
    offsets = 3 * generator.standard_normal((shape[0], 1)) + 5 * generator.standard_normal(shape[1])
    assert recover(low_rank(shape, rank, seed) + offsets).rank == rank


def test_components_that_stand_in_for_noise_go_without_a_holdout_too():
    observed = observe(low_rank((300, 40), 3), gaps=0.2, noise=0.02, outliers=0.05)[0]
    assert recover(observed, holdout=False).rank == 3


def test_components_that_a_ridge_shrinks_to_nothing_are_not_counted():
    full = observe(TRUTH, gaps=0, noise=0.05)[0]
    assert recover(full, loss="l2", ridge=20, offsets=False, tolerance=1e-8).rank == 3


def test_a_fit_cut_short_has_a_loss_that_can_be_stored():
    loss = recover(DIRTY, max_iterations=3, holdout=False).fitted_loss
    assert type(loss) is LOSSES[loss.name]


@pytest.mark.parametrize("loss", LOSSES)
def test_every_loss_recovers_exact_data(loss):
    assert error(recover(observe(TRUTH)[0], rank=3, loss=loss).matrix(), TRUTH) < 1e-6


def test_a_tight_tolerance_reaches_float64_accuracy():
    assert error(recover(observe(TRUTH)[0], rank=3, tolerance=1e-13).matrix(), TRUTH) < 1e-11
    assert recover(NOISY, tolerance=1e-9).converged


def test_a_fixed_ridge_soft_thresholds_a_complete_matrix():
    full = observe(TRUTH, gaps=0, noise=0.05)[0]
    left, values, right = np.linalg.svd(full, full_matrices=False)
    result = recover(full, rank=3, loss="l2", ridge=20, offsets=False, tolerance=1e-10)
    assert error(result.matrix(), (left[:, :3] * (values[:3] - 20)) @ right[:3]) < 1e-7


@pytest.mark.parametrize(("unit", "origin"), [(1e200, 0), (1e-200, 0), (-3, 0), (1, 1e8)])
def test_unit_and_origin_do_not_matter(unit, origin):
    assert error((recover(DIRTY * unit + origin).matrix() - origin) / unit, recover(DIRTY).matrix()) < 2e-3


@pytest.mark.parametrize("wild", [1e4, -1e300])
def test_one_wild_value_changes_nothing_else(wild):
    spiked = NOISY.copy()
    spiked[5, 5] = wild
    result = recover(spiked)
    assert error(result.matrix(), recover(NOISY).matrix()) < ORACLE / 2
    assert [(each["row"], each["col"], each["observed"]) for each in result.list_outliers()] == [(5, 5, wild)]


@pytest.mark.parametrize("wild", [100, 900, 1e9])
def test_one_wild_value_in_a_small_table(wild):
    spiked = GAPPY.copy()
    spiked[1, 1] = wild
    result = recover(spiked)
    assert error(result.matrix(), TABLE) < 1e-4 and len(result.outliers) == 1


def test_offsets_do_not_count_towards_the_rank():
    truth = TRUTH + 5 * np.sin(np.arange(120) ** 2)[:, None] + 30 * np.cos(np.arange(80) ** 2)
    result = recover(observe(truth, noise=0.05)[0])
    # Before bounds: a column whose only negative values are hidden gets no negative fill.
    unbounded = result.left @ result.right.T + result.row_offsets[:, None] + result.col_offsets
    assert result.rank == 3 and np.abs(unbounded - truth).max() < 0.2


@pytest.mark.parametrize("transposed", [False, True])
def test_sensors_in_different_units(transposed):
    truth, units = low_rank((400, 24), 3), 10.0 ** (np.arange(24) % 7 - 3)
    observed = (observe(truth, gaps=0.3, noise=0.05)[0] + 5) * units
    matrix = recover(observed.T).matrix().T if transposed else recover(observed).matrix()
    assert np.sqrt(np.mean((matrix / units - 5 - truth) ** 2, axis=0)).max() < 0.06


@pytest.mark.parametrize("shape", [(3000, 10), (10, 3000)])
def test_narrow_matrices_keep_their_noise_and_rank(shape):
    result = recover(observe(low_rank(shape, 2), gaps=0.2, noise=0.05)[0])
    assert result.rank == 2 and result.noise_scale == pytest.approx(0.05, rel=0.15)


@pytest.mark.parametrize("truth", [TABLE, 0 * TABLE, 0 * TABLE + 7, TABLE + 100])
def test_small_tables_are_exact(truth):
    np.testing.assert_allclose(recover(truth + 0 * GAPPY).matrix(), truth, atol=1e-4)
    np.testing.assert_allclose(recover(truth).matrix(), truth, atol=1e-4)


def test_mostly_zero_counts_are_not_all_outliers():
    generator = np.random.default_rng(0)
    truth = (generator.random((200, 4)) < 0.25) @ (1.0 * (generator.random((4, 100)) < 0.25))
    assert error(recover(observe(truth)[0]).matrix(), truth) < 1e-4


def test_neighbouring_rows_inform_each_other_in_a_time_series():
    waves = np.sin(np.outer(np.arange(600), [0.02, 0.05, 0.09])) @ np.random.default_rng(0).standard_normal((3, 12))
    observed = observe(waves, gaps=0.6, noise=0.1)[0]
    ordered, unordered = recover(observed), recover(observed, options={"ordered": False})
    assert ordered.choices["ordered"] == ["rows"] and recover(NOISY).choices["ordered"] == []
    seen = ordered.known_rows
    assert error(ordered.matrix()[seen], waves[seen]) < 0.5 * error(unordered.matrix()[seen], waves[seen])


def test_weights_favour_the_precise_values():
    generator = np.random.default_rng(0)
    scales = generator.choice([0.01, 1.0], TRUTH.shape)
    observed = TRUTH + scales * generator.standard_normal(TRUTH.shape)
    weighted, plain = (recover(observed, weights=each, rank=3, loss="l2").matrix() for each in (scales**-2, None))
    assert error(weighted, TRUTH) < 0.05 * error(plain, TRUTH)


def test_every_form_of_input_gives_the_same_bits():
    seen, expected = ~np.isnan(DIRTY), recover(DIRTY).matrix()
    rows, cols = (np.random.default_rng(0).permutation(each) for each in np.nonzero(seen))
    sparse = scipy.sparse.coo_array((DIRTY[rows, cols], (rows, cols)), shape=DIRTY.shape)
    filled = np.where(seen, DIRTY, np.inf)
    for result in (recover(sparse), recover(filled, mask=seen), recover(np.ma.array(filled, mask=~seen))):
        assert np.array_equal(result.matrix(), expected)
    assert not np.array_equal(recover(DIRTY, seed=1).matrix(), expected)


def test_the_number_of_threads_does_not_change_a_bit():
    script = (
        "import rankmend, hashlib; from tests.planted import *;"
        "print(hashlib.md5(rankmend.recover(observe(low_rank((300, 200), 3), noise=.1)[0]).matrix()).hexdigest())"
    )
    runs = [os.environ | {"RANKMEND_THREADS": count, "PYTHONPATH": str(Path(__file__).parents[2])} for count in "13"]
    assert len({subprocess.check_output([sys.executable, "-c", script], env=each) for each in runs}) == 1


def test_a_huge_sparse_matrix_is_never_formed():
    generator, lines = np.random.default_rng(0), 30_000
    left, right = generator.standard_normal((2, lines))
    rows, cols = np.divmod(np.unique(generator.integers(lines**2, size=600_000)), lines)
    result = recover(scipy.sparse.coo_array((left[rows] * right[cols], (rows, cols))), rank=1, loss="l2")
    assert error(result.matrix(slice(0, 50), slice(0, 50)), np.outer(left[:50], right[:50])) < 1e-4


def test_limits_end_the_fit_with_what_it_has():
    capped = recover(NOISY, rank=3, tolerance=0, max_iterations=40)
    assert (capped.iterations, capped.stop_reason, capped.converged) == (40, "max_iterations", False)
    assert "not_converged" in codes(capped) and capped.trace.phase[0] == "holdout" and capped.trace.phase[-1] == "final"
    assert capped.trace.objective[-1] < capped.trace.objective[0] / 2
    timed = recover(NOISY, time_limit=1e-9)
    assert timed.stop_reason == "time_limit" and np.isfinite(timed.matrix()).all()


def test_bounds_clip_every_returned_value():
    result = recover(NOISY, bounds=(-1, None))
    prediction = result.predict(range(80), range(80), 0.9)
    for values in (result.matrix(), result.matrix(observed="kept"), prediction.lower, result.fold_in(NOISY[:5])):
        assert values.min() == -1 and values.max() > 1


def test_a_width_that_leaves_the_loss_flat_is_a_stall():
    flat, sound = (recover(NOISY, rank=3, loss={"name": "correntropy", "width": width}) for width in (1e-9, 0.2))
    assert (flat.stop_reason, sound.stop_reason) == ("stalled", "tolerance") and "not_converged" in codes(flat)


@pytest.mark.parametrize("table", [low_rank((120, 80), 3), sensor_log(240)], ids=["plain", "log"])
def test_a_checkpoint_changes_no_bit_of_the_answer(table):
    observed = observe(table, noise=0.05, outliers=0.05)[0]
    assert np.array_equal(recover(observed, callback=lambda _, factors: factors()).matrix(), recover(observed).matrix())


@pytest.mark.parametrize("factor", [10, 1000, 1e-3])
def test_one_column_of_many_may_be_in_another_unit(factor):
    truth, units = 10 + low_rank((40, 120), 3), np.where(np.arange(120), 1, factor)
    result = recover(observe(truth, gaps=0.15, noise=0.1)[0] * units)
    errors = np.abs(result.matrix() / units - truth)
    assert result.rank == 3 and errors[:, 0].mean() < 0.06 and errors.mean() < 0.04

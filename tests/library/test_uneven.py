"""Gaps that gather in some lines, and measurements of very different sizes."""

import numpy as np
import pytest
import scipy.sparse

import rankmend


def bunched(axis, spikes=0.0):
    generator = np.random.default_rng(0)
    table = generator.normal(size=(300, 15)) @ generator.normal(size=(15, 120)) + generator.normal(0, 0.1, (300, 120))
    lines = generator.random((300, 1) if axis == 0 else (1, 120)) < 0.15
    hidden = generator.random(table.shape) < np.where(lines, (0.9, 0.96)[axis], 0.05)
    table += (generator.random(table.shape) < spikes) * generator.normal(0, 50, table.shape)
    result = rankmend.recover(np.where(hidden, np.nan, table))
    return result, np.where(hidden, np.abs(result.matrix() - table), np.nan)


@pytest.mark.parametrize("axis", [0, 1])
def test_the_error_is_that_of_the_gaps_where_they_gather(axis):
    result, errors = bunched(axis)
    assert result.holdout.mae == pytest.approx(np.nanmean(errors), rel=0.3)
    assert result.holdout.rmse == pytest.approx(np.sqrt(np.nanmean(errors**2)), rel=0.3)
    assert result.holdout.median_error == pytest.approx(np.nanmedian(errors), rel=0.4)
    ratios = result.column_errors[:, 0] / np.nanmean(errors, axis=0)
    assert np.nanmedian(ratios) == pytest.approx(1, rel=0.3)


def test_spikes_are_not_scaled_up_with_the_gaps():
    result, errors = bunched(0, spikes=0.05)
    assert result.holdout.mae == pytest.approx(np.nanmean(errors), rel=0.3)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_row_with_fewer_values_than_the_rank_is_unsure_however_little_the_noise(noise):
    generator = np.random.default_rng(0)
    table = generator.normal(size=(300, 5)) @ generator.normal(size=(5, 100)) + generator.normal(0, noise, (300, 100))
    given = generator.random(table.shape) < 0.6
    given[:30] = np.argsort(generator.random((30, 100))) < 3
    result, cells = rankmend.recover(np.where(given, table, np.nan)), np.nonzero(~given[:30])
    lower, upper = result.estimate.interval(*cells, 0.9)
    assert np.mean((lower <= table[cells]) & (table[cells] <= upper)) > 0.8
    assert result.holdout.mae == pytest.approx(np.abs(result.matrix() - table)[~given].mean(), rel=0.4)


@pytest.mark.parametrize(
    "form, spec",
    [
        (np.asarray, {}),
        (scipy.sparse.csr_array, {}),
        (np.asarray, {"rank": 2, "loss": {"name": "huber", "width": 1}, "holdout": False}),
    ],
)
def test_sensing_matrices_may_differ_in_size_a_millionfold(form, spec):
    generator = np.random.default_rng(0)
    truth = generator.normal(size=(20, 2)) @ generator.normal(size=(2, 20))
    sensing = generator.normal(size=(500, 400)) * 10 ** generator.uniform(-3, 3, (500, 1))
    sensing[7] = 0
    result = rankmend.recover(sensing @ truth.ravel(), sensing=form(sensing), input={"shape": (20, 20)}, **spec)
    assert np.abs(result.matrix() - truth).max() < 1e-3


def dominated(kind, size):
    generator = np.random.default_rng(0)
    truth, sensing = (
        generator.normal(size=(20, 2)) @ generator.normal(size=(2, 15)),
        generator.normal(size=(400, 20, 15)),
    )
    if kind == "constant":
        sensing[:, 0, 0] += size
    else:
        sensing[:, 0, slice(None if kind == "row" else 1)] *= size
    values = np.einsum("kij,ij->k", sensing, truth) + generator.normal(0, 0.01, 400)
    values += (kind == "outliers") * (generator.random(400) < 0.1) * generator.normal(0, 200, 400)
    form = scipy.sparse.csr_array if kind == "sparse" else np.asarray
    return truth, rankmend.recover(values, sensing=form(sensing.reshape(400, -1)), input={"shape": truth.shape})


@pytest.mark.parametrize("size", [1e2, 1e6])
@pytest.mark.parametrize("kind", ["entry", "row", "constant", "outliers", "sparse"])
def test_a_part_of_every_sensing_matrix_may_dwarf_the_rest(kind, size):
    truth, result = dominated(kind, size)
    lower, upper = result.estimate.interval(*np.nonzero(truth), 0.9)
    assert np.abs(result.matrix() - truth).max() < 5e-3
    assert np.mean((lower <= truth.ravel()) & (truth.ravel() <= upper)) > 0.75 and np.median(upper - lower) < 5e-3


def test_uneven_measurements_of_nothing_are_called_so():
    generator = np.random.default_rng(0)
    sensing = generator.normal(size=(500, 20, 20)) * 10 ** generator.uniform(-2, 2, (500, 1, 1))
    result = rankmend.recover(generator.normal(size=500), sensing=sensing)
    assert "no_structure" in [warning.code for warning in result.warnings]

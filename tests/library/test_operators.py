"""Both problems against dense NumPy, and the sweep kernel against a plain solve."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.csgraph
from hypothesis import given
from hypothesis import strategies as st

from rankmend.io.inputs.assembly import assemble
from rankmend.kernels import indexing, posterior
from rankmend.kernels.vectors import pad
from rankmend.losses import Huber
from rankmend.lowrank.line_update import Opposite, Update, update
from rankmend.lowrank.packing import pack, unpack
from rankmend.spec import InputSpec

SHAPE = (23, 17)


def build(kind, weighted, generator):
    """The problem, and its operator as a dense matrix."""
    if kind == "completion":
        values = np.where(generator.random(SHAPE) < 0.5, np.nan, 1.0)
        dense, sensing = np.eye(values.size)[~np.isnan(values.ravel())], None
    else:
        values = np.ones(51)
        dense = (
            (generator.standard_normal((51, 23 * 17)) * (generator.random((51, 23 * 17)) < 0.3))
            .astype("f")
            .astype(float)
        )
        sensing = {"sparse": scipy.sparse.csr_array, "float32": np.float32, "float64": np.asarray}[kind](dense)
    weights = generator.uniform(0.5, 4, values.shape) if weighted else None
    problem = assemble(values, None, weights, sensing, InputSpec(shape=SHAPE))[0]
    if weighted:
        roots = np.sqrt(weights[~np.isnan(values)])
        dense = dense * (roots / np.median(roots))[:, None]
    return problem, dense


@pytest.mark.parametrize("kind", ["completion", "sparse", "float32", "float64"])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("rank", [1, 17, 70])
def test_forward_and_adjoint(kind, weighted, rank):
    generator = np.random.default_rng(rank)
    problem, dense = build(kind, weighted, generator)
    kept = generator.random(problem.count) < 0.8
    left, right = (generator.standard_normal((lines, rank)) for lines in SHAPE)
    for each, matrix in ((problem, dense), (problem.select(kept), dense[kept])):
        values = generator.standard_normal(each.count)
        np.testing.assert_allclose(each.measure(left, right), matrix @ (left @ right.T).ravel(), atol=1e-10)
        expected = (matrix.T @ values).reshape(SHAPE)
        np.testing.assert_allclose(each.adjoint(values) @ right, expected @ right, atol=1e-10)
        np.testing.assert_allclose(each.adjoint(values).T @ left, expected.T @ left, atol=1e-10)
        assert each.gain == pytest.approx(np.sum(matrix**2) / matrix.shape[1])


def test_float32_sums_survive_extreme_units():
    problem, dense = build("float32", False, np.random.default_rng(0))
    left, right = np.full((23, 1), 1e100), np.ones((17, 1))
    np.testing.assert_allclose(replace(problem, rough=True).measure(left, right) / 1e100, dense.sum(axis=1), atol=1e-4)


@given(st.integers(0, 10**6), st.floats(0.01, 0.2))
def test_index_and_components_match_scipy(seed, density):
    matrix = scipy.sparse.random_array((40, 30), density=density, rng=seed)
    problem = assemble(matrix, None, None, None, InputSpec())[0]
    for lines, expected in ((problem.by_row, matrix.tocsr()), (problem.by_col, matrix.tocsc())):
        assert (lines.starts == expected.indptr).all() and (lines.crossings == expected.indices).all()
        assert (lines.values == expected.data).all()
    labels = scipy.sparse.csgraph.connected_components(scipy.sparse.block_array([[None, matrix], [matrix.T, None]]))[1]
    assert indexing.count_components(problem.by_row.starts, problem.by_row.crossings, 30) == len(
        set(labels[matrix.row])
    )


@pytest.mark.parametrize("rank", [0, 3, 8, 12, 20, 33])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-3)])
def test_half_sweep_is_the_variational_update(rank, dtype, tolerance):
    generator, size, (m, n) = np.random.default_rng(rank), rank + 1, (21, 700)
    data = np.where(generator.random((m, n)) < 0.5, np.nan, generator.standard_normal((m, n)))
    lines = assemble(data, None, None, None, InputSpec())[0].by_row
    other = generator.standard_normal((n, size))
    roots = 0.2 * generator.standard_normal((n, size, size))
    covariances, prior = roots @ roots.transpose(0, 2, 1), np.eye(size) + 0.1
    shared = Update(
        Opposite.of(other, True, True, dtype), pad(np.array([pack(each) for each in covariances]), dtype),
        pack(prior), 1.0, pack(prior), posterior.tabulate(np.ones_like, True), 0.0, True,
    )  # fmt: skip
    means = generator.standard_normal((m, size))
    own = means, np.full(m, 2.0), np.zeros(m), np.ones(m), -means @ prior
    (steps, _, _, table), _ = update(lines, own, shared)
    for row in range(m):
        seen = ~np.isnan(data[row])
        features = np.column_stack([other[seen, :-1], np.ones(seen.sum())])
        spread, gram = covariances[seen].sum(axis=0), features.T @ features
        target = features.T @ (data[row, seen] - other[seen, -1])
        gram[:-1, :-1] += spread[:-1, :-1]
        target[:-1] -= spread[:-1, -1]
        covariance = np.linalg.inv(4 * gram + prior)
        np.testing.assert_allclose(means[row] + steps[row], covariance @ (4 * target), atol=tolerance)
        np.testing.assert_allclose(unpack(table[row], size), covariance, atol=tolerance / 1000)


def test_lines_with_no_values_are_left_out_of_the_summed_covariances():
    lines = assemble(np.ones((3, 4)), None, None, None, InputSpec())[0].by_row
    lines = lines.with_values(np.where(lines.owners() == 1, np.nan, lines.values))
    opposite, prior = Opposite.of(np.zeros((4, 1)), False, True, np.float32), np.array([1e-9])
    squared = posterior.tabulate(np.ones_like, True)
    shared = Update(opposite, np.zeros((0, 16), np.float32), prior, 0.0, prior, squared, 0.0, False)
    sums = update(lines, (np.zeros((3, 1)), np.ones(3), np.zeros(3), np.ones(3), np.zeros((3, 1))), shared)[1]
    assert sums[0] == pytest.approx([1 / 4 + 1 / 4], rel=1e-4)


def test_tabulated_weights_match_the_loss():
    residuals, loss = np.geomspace(0.01, 1e6, 300)[:, None], Huber(1.3)
    lines = assemble(residuals, None, None, None, InputSpec())[0].by_row
    opposite, one = Opposite.of(np.zeros((1, 1)), False, True, np.float64), np.ones(1)
    shared = Update(opposite, np.zeros((0, 16)), one, 0.0, one, posterior.tabulate(loss.weight, True), 0.0, False)
    own = np.zeros((300, 1)), np.ones(300), np.zeros(300), np.ones(300), np.zeros((300, 1))
    statistics = update(lines, own, shared)[0][2]
    np.testing.assert_allclose(statistics[:, posterior.WEIGHT], loss.weight(residuals[:, 0]), rtol=0.01)

"""A fit whose cells stay in storage gives what a fit in memory gives."""

import pickle

import numpy as np
import pytest
import scipy.sparse

import rankmend
from rankmend.data.problems.crew import Shelf, Solo
from rankmend.data.problems.files import Folder
from rankmend.data.problems.stored import Workshop
from rankmend.io.inputs.assembly import assemble
from rankmend.io.saving import open_problem, save_problem
from rankmend.lowrank import shrinkage
from rankmend.modalities.blockwise import suits_blocks
from rankmend.pipeline import fit
from rankmend.spec import parse_spec
from rankmend.transforms import FitRequest
from tests.planted import error

PLAIN = {"options": {"second_order": False}}


class Forgetful:
    """Three workers that get their errands as pickles, and of which one loses all it has every few rounds."""

    size = 3

    def __init__(self):
        self.shelves, self.rounds, self.sent = [Shelf(np.inf) for _ in range(3)], 0, []

    def run(self, numbers, errand):
        self.rounds += 1
        if self.rounds % 4 == 0:
            self.shelves[self.rounds % 3] = Shelf(np.inf)
        parcels = [pickle.dumps(errand(number)) for number in numbers]
        self.sent += map(len, parcels)
        return [pickle.loads(parcel)(self.shelves[number % 3]) for number, parcel in zip(numbers, parcels, strict=True)]


def cells(shape=(1500, 900), count=60_000, seed=0, rows=None, cols=None):
    generator = np.random.default_rng(seed)
    if rows is None:
        rows, cols = np.divmod(generator.choice(shape[0] * shape[1], count, replace=False), shape[1])
    left, right = (generator.standard_normal((lines, 3)) for lines in shape)
    values = np.sum(left[rows] * right[cols], axis=1)
    values += generator.standard_normal(len(rows)) * np.where(generator.random(len(rows)) < 0.05, 10, 0.05)
    return scipy.sparse.coo_array((values, (rows, cols)), shape=shape)


def changed(matrix, values):
    return scipy.sparse.coo_array((values, matrix.coords), shape=matrix.shape)


def with_empty_lines():
    matrix = cells()
    return scipy.sparse.coo_array((matrix.data, (2 * matrix.row + 700, 3 * matrix.col)), shape=(4000, 3000))


def in_own_units(matrix, side):
    lines = matrix.coords[side]
    return changed(matrix, matrix.data * 10.0 ** (lines % 5) + 1e4 * (lines % 3))


def banded():
    rows = np.repeat(np.arange(3000), 30)
    offsets = np.argsort(np.random.default_rng(1).random((3000, 150)), axis=1)[:, :30].ravel()
    return cells((3000, 3150), rows=rows, cols=rows + offsets)


def chained():
    """Each of eight groups of rows has its own columns, and a few of the next group's."""
    rows, cols = np.nonzero(np.random.default_rng(5).random((2400, 150)) < 0.2)
    return cells((2400, 990), rows=rows, cols=cols + rows // 300 * 120)


def ratings():
    """Each user picks mostly from the items of one group, and likes those better."""
    generator = np.random.default_rng(2)
    rows, cols = np.nonzero(
        generator.random((1200, 900)) < np.where(np.arange(1200)[:, None] % 6 == np.arange(900) % 6, 0.1, 0.012)
    )
    tastes, kinds = generator.standard_normal((2, 6, 4))
    values = np.sum(tastes[rows % 6] * (kinds[cols % 6] + generator.standard_normal((900, 4))[cols]), axis=1)
    values = np.clip(np.round(3 + 0.3 * values + 0.8 * generator.standard_normal(len(rows))), 1, 5)
    return scipy.sparse.coo_array((values, (rows, cols)), shape=(1200, 900))


def stored(folder, observations, spec, crew, blocks=5, weights=None):
    problem, report = assemble(observations, None, weights, None, spec.table_options)
    with (folder / "input").open("wb") as file:
        save_problem(problem, file)
    with (folder / "input").open("rb") as file:
        return open_problem(file, "input", Workshop(crew, blocks, Folder(folder), "scratch")), report


CASES = {
    "auto": lambda: (cells(), {}),
    "empty lines": lambda: (with_empty_lines(), {"rank": 3}),
    "columns in own units": lambda: (in_own_units(cells(), 1), {"rank": 3, "loss": "l2"}),
    "rows in own units": lambda: (in_own_units(cells((300, 4500)), 0), {"rank": 3}),
    "quantile": lambda: (cells(), {"rank": 3, "loss": {"name": "quantile", "tau": 0.8}}),
    "no holdout": lambda: (cells(), {"rank": 3, "holdout": False}),
    "strong ridge": lambda: (cells(), {"rank": 3, "ridge": 300}),
    "disconnected": lambda: (scipy.sparse.block_diag([cells((600, 400), 20_000, k) for k in range(3)]), {"rank": 3}),
    "banded": lambda: (banded(), {"rank": 3, "max_iterations": 12}),
    "chained": lambda: (chained(), {}),
    "ratings": lambda: (ratings(), {}),
}
SHOWS = {
    "empty lines": lambda result: "unobserved" in codes(result),
    "columns in own units": lambda result: result.choices["own_units"] == ["columns"],
    "rows in own units": lambda result: result.choices["own_units"] == ["rows"],
    "strong ridge": lambda result: "over_shrunk" in codes(result),
    "disconnected": lambda result: any("into 3 blocks" in each.message for each in result.warnings),
    "chained": lambda result: result.rank == 3 and "joining" in result.trace.phase,
    "ratings": lambda result: result.choices["pattern"] and result.column_bounds.high == 5,
}


def codes(result):
    return [each.code for each in result.warnings]


def assert_same(ours, local):
    known = np.ix_(local.known_rows, local.known_cols)
    assert error(ours.matrix()[known], local.matrix()[known]) < 1e-4
    assert (ours.rank, ours.iterations, ours.choices) == (local.rank, local.iterations, local.choices)
    assert codes(ours) == codes(local) and ours.noise_scale == pytest.approx(local.noise_scale, rel=1e-3)
    flagged = [
        set(zip(each.outliers.rows, each.outliers.cols, each.outliers.observed, strict=True)) for each in (ours, local)
    ]
    assert len(flagged[0] ^ flagged[1]) <= len(flagged[1]) / 1000
    if local.holdout:
        assert ours.holdout.count == local.holdout.count
        assert ours.holdout.mae == pytest.approx(local.holdout.mae, rel=1e-3)
        # A column's figure comes from bins of scales, and a cell on an edge may fall either way.
        apart = np.abs(ours.column_errors / local.column_errors - 1)
        assert np.nanquantile(apart, 0.95) < 2e-3 and np.nanmax(apart) < 0.05
        assert np.array_equal(np.isnan(ours.column_errors), np.isnan(local.column_errors))


@pytest.mark.parametrize("name", CASES)
def test_blocks_give_the_answer_in_memory_though_workers_forget(tmp_path, name):
    observations, fields = CASES[name]()
    spec = parse_spec(fields | PLAIN)
    problem, report = stored(tmp_path, observations, spec, Forgetful())
    assert suits_blocks(problem, spec, report)
    ours = rankmend.Result.of(fit(problem, FitRequest(spec, report)))
    assert_same(ours, rankmend.recover(observations, **fields, **PLAIN))
    assert SHOWS.get(name, bool)(ours)


def test_weights_and_repeated_cells_in_blocks_that_are_never_kept(tmp_path):
    matrix = cells()
    weights = changed(matrix, np.random.default_rng(3).uniform(0.2, 5, matrix.nnz))
    problem, report = stored(tmp_path, matrix, spec := parse_spec(PLAIN), Solo(Shelf(0)), weights=weights)
    assert_same(
        rankmend.Result.of(fit(problem, FitRequest(spec, report))), rankmend.recover(matrix, weights=weights, **PLAIN)
    )
    twice = scipy.sparse.coo_array(
        (np.append(matrix.data, matrix.data + 0.01), np.tile(matrix.coords, 2)), matrix.shape
    )
    fields = PLAIN | {"input": {"duplicates": "keep"}, "rank": 3}
    twice.resize((3000, 1800))
    problem, report = stored(tmp_path, twice, spec := parse_spec(fields), Solo(Shelf(0)))
    assert_same(rankmend.Result.of(fit(problem, FitRequest(spec, report))), rankmend.recover(twice, **fields))


def test_shrunk_lines_are_found_among_all_values_and_not_in_a_sample(tmp_path, monkeypatch):
    monkeypatch.setattr(shrinkage, "_MOST_SAMPLED", 5000)
    matrix = cells()
    matrix = changed(matrix, matrix.data * np.where(matrix.row < 20, 30, 1))
    fields = PLAIN | {"rank": 3, "loss": "huber", "ridge": 1}
    problem, report = stored(tmp_path, matrix, spec := parse_spec(fields), Forgetful())
    ours, local = (
        next(each.message for each in result.warnings if each.code == "over_shrunk")
        for result in (fit(problem, FitRequest(spec, report)), rankmend.recover(matrix, **fields))
    )
    assert " rows (" in local and ours == local


def test_each_column_of_a_dense_matrix_gets_its_bounds(tmp_path):
    generator = np.random.default_rng(4)
    table = generator.standard_normal((400, 2)) @ generator.standard_normal((2, 30))
    table[:, 3], table[:, 20] = np.clip(np.round(table[:, 3] + 3), 1, 5), np.abs(table[:, 20])
    table[generator.random(table.shape) < 0.2] = np.nan
    problem, report = stored(tmp_path, table, spec := parse_spec(PLAIN | {"rank": 2}), Solo(Shelf(0)))
    bounds = rankmend.Result.of(fit(problem, FitRequest(spec, report))).column_bounds
    assert (bounds.low[3], bounds.high[3], bounds.low[20], bounds.low[0]) == (
        1,
        table[:, 3][table[:, 3] > 0].max(),
        0,
        -np.inf,
    )


def test_a_block_is_sent_only_the_factors_that_it_touches(tmp_path):
    largest = []
    for observations in (banded(), cells((3000, 3150), 90_000)):
        spec = parse_spec(PLAIN | {"rank": 3, "max_iterations": 3})
        problem, report = stored(tmp_path, observations, spec, crew := Forgetful(), blocks=20)
        fit(problem, FitRequest(spec, report))
        largest.append(np.quantile(crew.sent, 0.9))
    # A block of the band crosses a tenth of the lines.
    assert largest[0] < largest[1] / 4


@pytest.mark.parametrize("fields", [{"method": "hq-pf", "rank": 3}, {"columns": {"0": {"bounds": [0, 1]}}} | PLAIN, {}])
def test_what_needs_all_values_at_once_does_not_suit_blocks(tmp_path, fields):
    problem, report = stored(tmp_path, cells(), spec := parse_spec(fields), Solo(Shelf(0)))
    assert not suits_blocks(problem, spec, report)

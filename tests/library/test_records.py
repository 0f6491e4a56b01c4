import io

import numpy as np
import pytest
import scipy.stats

from rankmend import recover
from rankmend.io.saving import load_result, save_result
from rankmend.modalities.mixtures.mixture import DEGREES, Mixture
from rankmend.sklearn import LowRankImputer
from tests import records as tables
from tests.library.traits import recover_with
from tests.planted import low_rank, observe

COUNTRIES = tables.countries(300)
GAPPY, HIDDEN = tables.hide(COUNTRIES)


@pytest.fixture(scope="module")
def result():
    table = np.column_stack([GAPPY, np.full(300, np.nan)])
    return recover(np.vstack([table, np.full(7, np.nan)]))


def reloaded(result, **options):
    save_result(result, file := io.BytesIO(), **options)
    return load_result(io.BytesIO(file.getvalue()))


def test_a_mixture_tells_each_cell_as_its_marginal_laws_do():
    generator = np.random.default_rng(0)
    roots, means, weights = generator.normal(size=(2, 5, 9)) / 3, generator.normal(size=(2, 5)), np.array([0.3, 0.7])
    scatters, row = roots @ roots.swapaxes(1, 2), np.array([0.3, np.nan, -0.2, 0.5, np.nan])
    told = Mixture(weights, means, np.linalg.inv(scatters)).predict(row[None], np.ones(5, bool))[0][0]
    for col in range(5):
        given, shares, guesses = [each for each in (0, 2, 3) if each != col], [], []
        for weight, mean, scatter in zip(weights, means, scatters, strict=True):
            block = scatter[np.ix_(given, given)]
            shares.append(weight * scipy.stats.multivariate_t(mean[given], block, DEGREES).pdf(row[given]))
            guesses.append(mean[col] + scatter[col, given] @ np.linalg.solve(block, row[given] - mean[given]))
        assert told[col] == pytest.approx(np.average(guesses, weights=shares), abs=1e-3)


def test_small_countries_get_small_figures_and_large_ones_are_no_outliers(result):
    assert result.choices["local"]["kind"] == "records" and result.choices["local"]["scales"][::6] == ["logs", None]
    ratios = (result.matrix()[:300, :6] / COUNTRIES)[HIDDEN]
    assert ratios.min() > 0 and np.median(np.abs(np.log(ratios))) < 0.2 and len(result.outliers) <= 1
    assert np.isnan(result.matrix()[300]).all() and np.isnan(result.matrix()[:, 6]).all()


def test_intervals_hold_and_lean_the_way_of_the_skew(result):
    rows, cols = np.nonzero(HIDDEN)
    told = result.predict(rows, cols, 0.9)
    assert np.mean((told.lower <= COUNTRIES[HIDDEN]) & (COUNTRIES[HIDDEN] <= told.upper)) == pytest.approx(
        0.9, abs=0.05
    )
    assert np.median(((told.upper - told.values) / (told.values - told.lower))[cols == 2]) > 2


def test_it_is_still_one_factorization_and_survives_saving(result):
    product = result.left @ result.right.T + result.row_offsets[:, None] + result.col_offsets
    assert np.allclose(product, result.matrix(), rtol=1e-5, equal_nan=True)
    assert np.allclose(reloaded(result, version=2).matrix(), result.matrix(), rtol=1e-5, equal_nan=True)
    again, new = reloaded(result), np.column_stack([tables.hide(tables.countries(9, 1))[0], np.ones(9)])
    assert np.array_equal(again.matrix(), result.matrix(), equal_nan=True)
    assert np.array_equal(again.fold_in(new), result.fold_in(new), equal_nan=True)


def test_curved_relations_are_followed_and_the_errors_are_honest():
    table, hidden = tables.hide(truth := tables.curved(700), 0.15)
    result = recover(table)
    errors, plain = (np.abs(each.matrix() - truth) for each in (result, recover(table, options={"local": False})))
    assert errors[hidden].mean() < 0.65 * plain[hidden].mean()
    assert result.holdout.mae == pytest.approx(errors[hidden].mean(), rel=0.15)
    assert np.allclose(result.column_errors[:, 0], errors.mean(axis=0, where=hidden), rtol=0.35)


def test_gross_errors_are_outliers_and_rare_codes_are_not():
    table, hidden = tables.hide(truth := tables.answers(400))
    table[[0, 1, 2, 3], [2, 2, 4, 5]] = 7, 99, 1e5, 15
    result = recover(table)
    assert sorted(zip(result.outliers.rows, result.outliers.cols, strict=True)) == [(1, 2), (2, 4), (3, 5)]
    fills = result.matrix()
    assert np.mean((fills[:, 0] == 0)[hidden[:, 0] & (truth[:, 0] == 0)]) > 0.75
    assert np.mean((fills[:, 1].round() == truth[:, 1])[hidden[:, 1]]) > 0.8 and abs(fills[3, 5] - truth[3, 5]) < 2


def test_a_repeated_record_is_copied():
    truth = np.random.default_rng(1).normal(size=(80, 6)).round(2)[np.random.default_rng(2).integers(80, size=300)]
    table, hidden = tables.hide(truth, 0.1)
    assert np.isclose(recover(table).matrix(), truth)[hidden].mean() > 0.85


def test_words_are_told_from_the_numbers():
    generator = np.random.default_rng(3)
    words = generator.integers(3, size=240)
    table = np.column_stack([np.eye(3)[words], 4 * np.eye(3)[words] + generator.normal(size=(240, 3))])
    table[::4, :3] = np.nan
    result = recover_with(table, indicators=((0, 1, 2),))
    assert np.mean(result.matrix()[::4, :3].argmax(axis=1) == words[::4]) > 0.95 and (result.outliers.cols > 2).all()
    assert (tables.drawn(result, table, 1)[:, :3].sum(axis=1) == 1).all()


def test_grouped_records_are_not_left_to_the_log_s_part():
    truth = tables.curved(400)
    truth += 3 * (np.arange(400)[:, None] >= 200) * truth.std(axis=0)
    local = recover(tables.hide(truth)[0]).choices["local"]
    assert local["kind"] == "records" and local["used"] and local["time"] == "rows"


@pytest.mark.parametrize("shape", [(400, 12), (120, 60)])
def test_a_planted_matrix_is_not_even_tried(shape):
    assert "local" not in recover(observe(low_rank(shape, 2), 0.2, noise=0.1)[0]).choices


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_few_rows_with_odd_columns_in_any_unit(unit):
    table, hidden = tables.hide(truth := tables.countries(30))
    single = np.where(np.arange(30) == 4, 2.0, np.nan)
    result = recover(np.column_stack([table, np.full(30, 7.0), single]) * unit)
    fills = result.matrix() / unit
    assert np.median(np.abs(np.log(fills[:, :6] / truth))[hidden]) < 0.4 and np.allclose(fills[:, 6:], [7, 2])


def test_the_imputer_fills_new_rows_each_on_its_own():
    imputer, (new, hidden) = LowRankImputer().fit(GAPPY[:150]), (GAPPY[150:], HIDDEN[150:])
    filled = imputer.transform(new)
    assert np.median(np.abs(np.log(filled / COUNTRIES[150:]))[hidden]) < 0.25
    assert np.allclose(imputer.transform(new[7:9]), filled[7:9]) and np.array_equal(filled[~hidden], new[~hidden])

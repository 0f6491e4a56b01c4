import copy

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import clone, config_context
from sklearn.utils.estimator_checks import parametrize_with_checks

from rankmend.sklearn import LowRankImputer
from tests.planted import error, low_rank, observe

TRUTH = low_rank((150, 20), 2)
DIRTY, BAD = observe(TRUTH, gaps=0.2, noise=0.01, outliers=0.02)


@parametrize_with_checks([LowRankImputer(max_iterations=30)])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_frames_keep_their_labels_and_their_observed_values():
    frame = pd.DataFrame(DIRTY, index=pd.date_range("2026-01-01", periods=150)).add_prefix("sensor")
    imputer = LowRankImputer().fit(frame[:120])
    filled, gaps = imputer.transform(frame[120:]), np.isnan(DIRTY[120:])
    assert filled.index.equals(frame.index[120:]) and filled.columns.equals(frame.columns)
    assert np.array_equal(filled.to_numpy()[~gaps], DIRTY[120:][~gaps])
    assert error(filled.to_numpy()[gaps], TRUTH[120:][gaps]) < 0.01


def test_outliers_are_replaced_on_request():
    assert error(LowRankImputer(observed="cleaned").fit_transform(DIRTY), TRUTH) < 0.01


def test_no_gap_is_left_in_an_empty_row_or_column():
    observed = DIRTY.copy()
    observed[3], observed[:, 4] = np.nan, np.nan
    with pytest.warns(UserWarning, match="no values"):
        assert np.isfinite(LowRankImputer().fit_transform(observed)).all()


SIZES = pd.CategoricalDtype(["small", "medium", "large", "huge"], ordered=True)
MARKS = pd.CategoricalDtype([30, 20, 10], ordered=True)


@pytest.fixture(scope="module")
def survey():
    """The true frame, the same with gaps, and an imputer fitted to that."""
    level, noise = np.arange(90) % 3, np.random.default_rng(0).normal(0, 0.05, (2, 90))
    truth = pd.DataFrame({"x": level + noise[0], "y": noise[1] - level, "word": np.array(["a", "b", "c"])[level]})
    truth = truth.assign(
        size=pd.Categorical.from_codes(level, dtype=SIZES),
        mark=pd.Categorical.from_codes(level, dtype=MARKS),
        band=pd.cut(truth.x, [-1, 0.5, 1.5, 3]),
    ).set_axis(range(100, 190))
    gappy = truth.mask(np.arange(90)[:, None] % 7 == np.array([-1, -1, 0, 1, 2, 3]))
    return truth, gappy, LowRankImputer().fit(gappy)


def test_categories_keep_their_type_and_their_order(survey):
    truth, gappy, imputer = survey
    pd.testing.assert_frame_equal(imputer.transform(gappy), truth)
    few = gappy[:3].apply(lambda column: column.cat.remove_unused_categories() if hasattr(column, "cat") else column)
    pd.testing.assert_frame_equal(imputer.transform(few), truth[:3])


@pytest.mark.parametrize("globally", [False, True])
def test_set_output_chooses_the_frame(survey, globally):
    def filled(output):
        with config_context(transform_output=output if globally else "default"):
            return copy.copy(imputer).set_output(transform=None if globally else output).transform(gappy)

    truth, gappy, imputer = survey
    pd.testing.assert_frame_equal(filled("pandas"), truth)
    frame = filled("polars")
    assert frame.schema["size"] == pl.Enum(list(SIZES.categories))
    assert frame.drop("band").to_dict(as_series=False) == truth.drop(columns="band").to_dict("list")


def test_a_default_that_is_asked_for_gives_an_array(survey):
    truth, gappy, imputer = survey
    with config_context(transform_output="pandas"):
        assert np.array_equal(copy.copy(imputer).set_output(transform="default").transform(gappy), truth.to_numpy())
    filled = clone(LowRankImputer().set_output(transform="default")).fit_transform(pd.DataFrame(DIRTY))
    assert isinstance(filled, np.ndarray) and filled.dtype == float


def test_a_categorical_column_with_no_values_keeps_its_type():
    frame = pd.DataFrame(DIRTY[:40, :4]).add_prefix("v").assign(size=pd.Categorical([None] * 40, dtype=SIZES))
    with pytest.warns(UserWarning, match="no values"):
        filled = LowRankImputer().fit_transform(frame)
    assert filled["size"].dtype == SIZES and filled.notna().all(axis=None)


def test_a_polars_frame_keeps_its_types(survey):
    schema = {"x": pl.Float64, "y": pl.Float64, "word": pl.Categorical, "size": pl.Enum(list(SIZES.categories))}
    truth, gappy = (pl.from_pandas(each[list(schema)]).cast(schema) for each in survey[:2])
    imputer = LowRankImputer().fit(gappy)
    assert (filled := imputer.transform(gappy)).schema == truth.schema and filled.equals(truth)
    assert imputer.set_output(transform="pandas").transform(gappy)["size"].dtype == SIZES


@pytest.mark.parametrize("levels", [["<5", ">5"], ["1,000", "500"], list(pd.to_datetime(["2025-01-01", "2025-02-01"]))])
def test_any_category_is_filled_and_reaches_polars(levels):
    sizes = np.arange(40) % 2 * 10 + np.random.default_rng(0).random(40)
    frame = pd.DataFrame({"a": sizes, "b": 2 * sizes, "kind": pd.Categorical(levels * 20)})
    gappy = frame.assign(kind=frame.kind.mask(np.arange(40) < 2))
    filled = LowRankImputer().set_output(transform="polars").fit_transform(gappy)
    assert filled["kind"].to_list() == list(map(str, frame.kind))


def test_a_polars_row_whose_only_word_is_missing():
    sizes = np.arange(40) % 2 * 10 + np.random.default_rng(0).random(40)
    imputer = LowRankImputer().fit(pl.DataFrame({"a": sizes, "b": 2 * sizes, "kind": ["small", "big"] * 20}))
    assert imputer.transform(pl.DataFrame({"a": [10.5], "b": [21.0], "kind": [None]}))["kind"].to_list() == ["big"]

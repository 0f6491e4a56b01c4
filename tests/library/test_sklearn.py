import numpy as np
import pandas as pd
import pytest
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

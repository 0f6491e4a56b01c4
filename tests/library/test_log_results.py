"""All that works on a result works on a log's, and says when there is no local part."""

import io

import numpy as np
import pytest
import scipy.ndimage

from rankmend import InputError, load_result, recover, save_result
from rankmend.common import limits
from tests.logs import GAPS, LOG, SHORT, STEPS, fitted, hide, interpolated, mae
from tests.planted import low_rank, observe, runs_of_gaps, sensor_log


def test_a_given_period_is_used_and_checked():
    observed = hide(SHORT, runs_of_gaps(SHORT.shape, 1, 4, 0.1, whole_rows=True))
    assert recover(observed, options={"period": 48}).choices["local"]["cycles"][0] == 48
    for steps, period in ((960, 1), (960, 700), (960, True), (12, 4)):
        with pytest.raises(InputError, match="period"):
            recover(observed[:steps], options={"period": period})


def test_where_the_local_part_does_not_help_the_answer_is_the_low_rank_one():
    truth = np.sort(low_rank((300, 1), 1), axis=0) * np.linspace(1, 2, 40) + low_rank((300, 40), 2) * 0.3
    result = recover(observe(truth, gaps=0.2, noise=0.01)[0])
    assert "no better" in result.choices["local"]["reason"] and result.left.shape[1] == result.rank == 3


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        ({"rank": 2}, "rank"),
        ({"method": "pf"}, "auto"),
        ({"loss": "quantile"}, "level"),
        ({"max_iterations": 10}, "max_iterations"),
        ({"time_limit": 1e-9}, "limit"),
    ],
)
def test_choices_say_why_there_is_no_local_part(spec, reason):
    local = recover(SHORT, **spec).choices["local"]
    assert not local["used"] and reason in local["reason"]


def test_a_log_past_the_size_limit_says_so(monkeypatch):
    monkeypatch.setattr(limits, "SERIES_CELLS", 5000)
    assert "more than 5,000 cells" in recover(SHORT).choices["local"]["reason"]


def test_limits_the_trace_and_cancelling():
    observed = hide(SHORT, runs_of_gaps(SHORT.shape, 1, 3, 0.2) | (STEPS == 9)[:, None])
    capped = recover(observed, max_iterations=20, tolerance=0, holdout=False)
    assert (capped.iterations, capped.stop_reason, capped.holdout) == (20, "max_iterations", None)
    assert capped.trace.phase[-1] == "local" and capped.choices["local"]["used"]
    calls = []

    def cancel(trace, factors):
        calls.append(factors().shape)
        if "local" in trace.phase:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        recover(observed, callback=cancel)
    assert set(calls) == {SHORT.shape}


@pytest.mark.parametrize("across", [False, True])
def test_the_factors_still_give_the_matrix_and_every_format_answers_alike(across):
    observed = np.insert(hide(SHORT, runs_of_gaps(SHORT.shape, 1, 4, 0.1, whole_rows=True)), 1, np.nan, axis=1)
    result = recover(observed.T if across else observed)
    matrix, cells = result.matrix(), np.nonzero(np.isfinite(result.matrix()))
    np.testing.assert_allclose(result.left @ result.right.T + result.row_offsets[:, None] + result.col_offsets, matrix)
    assert result.left.shape[1] == result.rank + 6 and len(result.singular_values) == result.rank
    assert np.array_equal(result.matrix(slice(5, 1, -2), slice(3, 6)), matrix[5:1:-2, 3:6], equal_nan=True)
    for version in (1, 2):
        save_result(result, file := io.BytesIO(), version)
        loaded = load_result(io.BytesIO(file.getvalue()))
        for end in ("values", "lower", "upper"):
            np.testing.assert_allclose(
                *(getattr(each.predict(*cells, 0.8), end) for each in (loaded, result)), rtol=1e-6
            )
    assert loaded.summary() == result.summary()
    new = np.nan_to_num(matrix[-3:], nan=20)
    assert np.array_equal(loaded.fold_in(new), result.fold_in(new), equal_nan=True)


@pytest.mark.parametrize("local", [True, False])
def test_a_warm_start_does_not_flatter_the_holdout(local):
    truth, options = sensor_log(3000, 16), {"local": local, "second_order": False}
    cold = recover(hide(truth, runs_of_gaps(truth.shape, 30, 70, 0.2)), options=options)
    warm = cold.rerun(options=options)
    assert warm.holdout.mae == pytest.approx(cold.holdout.mae, rel=0.03)
    assert np.nanmean(np.abs(warm.matrix() - truth)) < 1.05 * np.nanmean(np.abs(cold.matrix() - truth))


@pytest.fixture(scope="module")
def beginning():
    return recover(hide(LOG, GAPS["mixed"])[:1500])


def test_new_rows_that_continue_the_log_use_their_neighbours(beginning):
    new, hidden = hide(LOG, GAPS["mixed"])[1500:], GAPS["mixed"][1500:]
    new[tuple(np.argwhere(~hidden)[[200, 900]].T)] = 60, 1e250
    filled = beginning.fold_in(new)
    assert mae(filled, LOG[1500:], hidden) < 1.15 * mae(fitted("mixed").matrix()[1500:], LOG[1500:], hidden)
    assert np.abs(filled - LOG[1500:])[~hidden].max() < 1.5
    # One row is enough, even an empty one.
    assert np.abs(beginning.fold_in(np.full((1, 8), np.nan)) - LOG[1500]).mean() < 0.6


def test_new_rows_from_another_time_are_not_bent_to_the_logs_end(beginning):
    rows = np.random.default_rng(0).permutation(np.arange(1600, 1920))[:60]
    hidden = GAPS["scattered"][rows]
    alone = beginning.low_rank.fold_in(hide(LOG[rows], hidden))
    assert np.array_equal(beginning.fold_in(hide(LOG[rows], hidden)), alone)
    singly = np.vstack([beginning.fold_in(row[None]) for row in hide(LOG[rows], hidden)[:20]])
    assert mae(singly, LOG[rows][:20], hidden[:20]) < 1.15 * mae(alone[:20], LOG[rows][:20], hidden[:20])
    moved = LOG[1500:1600] + np.array([0, 50, 0, -80, 0, 0, 0, 0])
    gappy = hide(moved, GAPS["scattered"][:100])
    filled = beginning.fold_in(gappy)
    assert mae(filled, moved, np.isnan(gappy)) < mae(interpolated(gappy), moved, np.isnan(gappy))
    assert np.abs(filled - moved).max() < 1.5
    later, hidden = LOG[1710:1800], GAPS["scattered"][1710:1800]
    assert mae(beginning.fold_in(hide(later, hidden)), later, hidden) < 0.6 * mae(
        alone, LOG[rows], GAPS["scattered"][rows]
    )


def test_the_holdout_is_shaped_like_the_gaps_without_a_local_part_too():
    scattered, outages = (recover(hide(LOG, GAPS[name]), rank=2).holdout for name in ("scattered", "outages"))
    assert scattered.count > 900 and outages.simple_mae > 3 * scattered.simple_mae


def test_a_squarish_table_in_order_keeps_its_high_rank():
    left = scipy.ndimage.gaussian_filter1d(np.random.default_rng(0).standard_normal((200, 26)), 1.5, axis=0)
    truth = left @ np.random.default_rng(1).standard_normal((26, 150))
    result = recover(observe(truth, gaps=0.2, noise=0.01)[0])
    assert result.choices["local"]["time"] == "rows" and result.rank == 26
    assert np.abs(result.matrix() - truth).mean() < 0.01

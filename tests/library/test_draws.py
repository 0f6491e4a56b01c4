import io

import numpy as np
import pytest

from rankmend import MendWarning, mend, recover
from rankmend.io.saving import load_result, save_result
from tests import records as tables
from tests.planted import low_rank, observe, runs_of_gaps, sensor_log

LOG = sensor_log(720, 4)
IN_RUNS = runs_of_gaps(LOG.shape, 6, 14, 0.2, whole_rows=True)
TRUTHS = {
    "low rank": observe(low_rank((200, 30), 2), 0, noise=0.3)[0],
    "log": LOG,
    "records": tables.answers(500),
}


@pytest.fixture(scope="module", params=TRUTHS)
def case(request):
    truth = TRUTHS[request.param]
    table = np.where(IN_RUNS, np.nan, truth) if request.param == "log" else tables.hide(truth, 0.3)[0]
    result = recover(table)
    assert result.choices.get("local", {"kind": "low rank"})["kind"] == request.param
    return truth, table, result


def test_a_draw_repeats_whichever_cells_are_asked_and_after_saving(case):
    _, table, result = case
    save_result(result, file := io.BytesIO())
    rows, cols = np.nonzero(np.isnan(table))
    first, again = result.estimate.draw(1)(rows, cols), load_result(io.BytesIO(file.getvalue())).estimate.draw(1)
    assert np.array_equal(again(rows[::-7], cols[::-7]), first[::-7])
    assert np.mean(result.estimate.draw(2)(rows, cols) != first) > 0.5


def test_draws_lie_as_far_from_the_fills_as_the_truth_does(case):
    truth, table, result = case
    gaps, fills = np.isnan(table) & ~np.isnan(result.matrix()), result.matrix()
    ours = np.mean([np.abs(tables.drawn(result, table, number) - fills)[gaps].mean() for number in range(4)])
    assert ours == pytest.approx(np.abs(truth - fills)[gaps].mean(), rel=0.2)


def test_a_log_s_draw_moves_from_step_to_step_as_the_log_does():
    table = np.where(IN_RUNS, np.nan, LOG)
    inside = IN_RUNS[1:, 0] & IN_RUNS[:-1, 0]
    result = recover(table)
    ours = np.vstack([np.diff(tables.drawn(result, table, number), axis=0)[inside] for number in range(3)])
    theirs = np.diff(LOG, axis=0)[inside]
    assert ours.std() == pytest.approx(theirs.std(), rel=0.12)
    assert np.corrcoef(ours.T)[0, 1] == pytest.approx(np.corrcoef(theirs.T)[0, 1], abs=0.12)


def test_gaps_in_one_record_are_drawn_together():
    generator = np.random.default_rng(0)
    table = np.exp(np.outer(generator.normal(size=400), [1, 1, 0.3]) + [0.2, 0.2, 1] * generator.normal(size=(400, 3)))
    table[::3, :2] = np.nan
    assert np.corrcoef(np.log(tables.drawn(recover(table), table, 1)[::3, :2].T))[0, 1] > 0.9


def first_column(result, rows, truth):
    """In these gaps: the draws, their distance from the fills over the truth's, and the 90% intervals' coverage."""
    told, drawn = (
        result.predict(rows, 0 * rows, 0.9),
        np.array([result.estimate.draw(n)(rows, 0 * rows) for n in range(5)]),
    )
    noise = np.abs(drawn - told.values).mean() / np.abs(truth - told.values).mean()
    return drawn, noise, np.mean((told.lower <= truth) & (truth <= told.upper))


def against_the_truth(kind, seed):
    """Ratios to the truth of the draws' spread and noise, the stated error and the pooled slope; and the coverage."""
    table, rows = tables.hide_together(truth := tables.derived(400, kind, seed), seed=seed)
    result, hidden = recover(table), truth[rows, 0]
    drawn, noise, covered = first_column(result, rows, hidden)
    stated = result.column_errors[0, 0] / np.abs(result.matrix()[rows, 0] - hidden).mean()
    wholes = [truth, *(tables.drawn(result, table, number) for number in range(5))]
    true, *slopes = (np.polyfit(whole[:, 0], whole[:, -1], 1)[0] for whole in wholes)
    assert not result.warnings
    return drawn.std() / hidden.std(), noise, stated, np.mean(slopes) / true, covered


@pytest.mark.parametrize("kind", ["ratio", "total", "units", "copy"])
def test_a_column_that_goes_missing_with_those_that_determine_it_is_drawn_like_the_truth(kind):
    *sizes, slope, covered = np.mean([against_the_truth(kind, seed) for seed in range(4)], axis=0)
    assert sizes == pytest.approx([1, 1, 1], abs=0.25)
    assert slope == pytest.approx(1, abs=0.1) and covered == pytest.approx(0.9, abs=0.07)


def test_cells_that_a_copy_gives_away_take_no_noise_from_the_others():
    table, hidden = tables.hide(truth := tables.derived(800, "copy"), 0.25)
    rows = np.flatnonzero(hidden[:, :2].all(axis=1) & ~hidden.all(axis=1))
    _, noise, covered = first_column(recover(table), rows, truth[rows, 0])
    assert noise == pytest.approx(1, abs=0.35) and covered > 0.8


def test_the_codes_of_a_short_column_are_drawn_to_suit_their_rows():
    rows, shortfalls = np.arange(0, 120, 3), []
    for seed in range(3):
        table = (truth := tables.answers(120, seed)).copy()
        table[rows, 2] = np.nan
        result = recover(table)
        ours = np.mean([np.corrcoef(tables.drawn(result, table, n)[rows, 2], truth[rows, 5])[0, 1] for n in range(5)])
        shortfalls.append(np.corrcoef(truth[rows, 2], truth[rows, 5])[0, 1] - ours)
    assert abs(np.mean(shortfalls)) < 0.2


def test_draws_that_scatter_far_more_than_their_column_are_warned_of_and_lose_to_the_records_part():
    table, rows = tables.hide_together(tables.derived(120, "copy", 3), seed=3)
    with pytest.warns(MendWarning, match="Random draws in the columns 0, 1 scatter"):
        plain = mend(table, draw=0, options={"local": False})
    assert plain[rows, 0].std() > 3 * np.nanstd(table[:, 0])
    assert mend(table, draw=0)[rows, 0].std() < 1.5 * np.nanstd(table[:, 0])


def test_gaps_that_depend_on_another_column_raise_no_alarm():
    table = np.exp(tables.regression(400, 0))
    rows = np.flatnonzero(table[:, 1] > np.quantile(table[:, 1], 0.7))
    table[rows, 0] = np.nan
    result = recover(table)
    assert np.median(result.estimate.draw(0)(rows, 0 * rows)) > 2 * np.nanmedian(table[:, 0])
    assert not result.warnings


@pytest.mark.slow
def test_a_pooled_slope_s_interval_covers():
    pooled = []
    for seed in range(25):
        table = tables.hide(np.exp(tables.regression(100, seed)), 0.25, seed)[0]
        table = table[~np.isnan(table).all(axis=1)]
        result = recover(table)
        pooled.append(tables.pooled_slope(np.log(tables.drawn(result, table, each).clip(0.01)) for each in range(6)))
    slopes, reaches = np.transpose(pooled)
    assert np.count_nonzero(np.abs(slopes - 0.8) <= reaches) >= 22 and reaches.mean() < 3.3 * slopes.std()

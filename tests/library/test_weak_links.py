"""Tables whose values fall into groups of rows and columns, with few values that link the groups."""

import io

import numpy as np
import pytest

from rankmend import load_result, recover, save_result
from rankmend.data.problems import Completion
from rankmend.lowrank.groups.finding import find_groups
from tests.planted import codes, low_rank, sensor_log

SHAPE = (240, 180)
ROWS, COLS = np.indices(SHAPE)
TRUTH, CHANCES = low_rank(SHAPE, 4), np.random.default_rng(0).random(SHAPE)
NOISY = TRUTH + 0.1 * np.random.default_rng(1).standard_normal(SHAPE)
# The mean size of that noise, which no fill can beat.
FLOOR = 0.08


def blocks(count, links):
    return np.where(ROWS % count == COLS % count, 0.8, links) > CHANCES


def forms(shared):
    """Two questionnaires, with so many questions in common."""
    return ((ROWS % 2 == COLS % 2) | (shared > COLS)) & (CHANCES < 0.8)


def gappy(given, values=NOISY):
    return np.where(given, values, np.nan)


def judge(result, given, values=NOISY):
    """In the gaps: the MAE, the claimed over the true one, and what 90% intervals hold."""
    cells = np.nonzero(~given)
    lower, upper = result.estimate.interval(*cells, 0.9)
    mae = np.abs(result.matrix() - values)[cells].mean()
    return mae, result.holdout.mae / mae, np.mean((lower <= values[cells]) & (values[cells] <= upper))


def groups_in(given):
    problem = Completion.from_cells(given.shape, *np.nonzero(given), np.arange(given.sum(), dtype=float))
    return find_groups(problem.block_set(), problem.counts)


@pytest.mark.parametrize("count", [2, 3, 10])
def test_planted_groups_and_their_links_are_found(count):
    groups, crossing = groups_in(given := blocks(count, 0.004)), ROWS % count != COLS % count
    assert np.array_equal(groups.labels[0][:, None] != groups.labels[1], crossing)
    assert np.array_equal([groups.rows, groups.cols], np.nonzero(given & crossing))
    assert np.array_equal(groups.positions, np.flatnonzero(crossing[given]))
    assert np.array_equal(groups.values, groups.positions) and groups.inside.sum() == (given & ~crossing).sum()


@pytest.mark.parametrize("given", [CHANCES < 0.03, CHANCES < 0.9, blocks(2, 0.4), CHANCES < 3 / (1 + COLS) + 0.02])
def test_a_well_mixed_pattern_has_no_groups(given):
    assert groups_in(given) is None


@pytest.mark.parametrize(
    "given",
    [
        pytest.param(blocks(2, 0.01), id="halves"),
        pytest.param(blocks(6, 0.01), id="six"),
        pytest.param(np.where((ROWS < 30) == (COLS < 20), 0.8, 0.02) > CHANCES, id="a small one"),
        pytest.param(forms(10), id="shared questions"),
        pytest.param(np.abs(0.75 * ROWS - COLS) < 20, id="band"),
    ],
)
def test_enough_links_join_the_groups(given):
    result = recover(gappy(given))
    mae, claim, coverage = judge(result, given)
    assert result.rank == 4 and not result.warnings
    assert mae < 1.5 * FLOOR and 0.8 < claim < 1.35 and 0.85 < coverage < 0.96


@pytest.mark.parametrize("spec", [{"rank": 4}, {"holdout": False}, {"offsets": False}, {"loss": "l2"}])
def test_they_are_joined_under_any_spec(spec):
    assert np.abs(recover(gappy(blocks(2, 0.01)), **spec).matrix() - TRUTH).mean() < FLOOR / 2


def test_offsets_units_and_outliers_do_not_hinder_it():
    units, spikes = 10.0 ** (COLS % 5), 30 * (np.random.default_rng(2).random(SHAPE) < 0.05)
    result = recover(gappy(blocks(2, 0.02), (NOISY + COLS % 7 + spikes * np.cos(ROWS + COLS)) * units))
    assert np.abs(result.matrix() / units - TRUTH - COLS % 7).mean() < FLOOR / 2


@pytest.mark.parametrize("unit", [1e-150, 1, 1e150])
def test_exact_groups_are_joined_exactly(unit):
    result = recover(gappy(blocks(2, 0.01), TRUTH * unit))
    assert np.abs(result.matrix() / unit - TRUTH).max() < 1e-6 and not result.warnings


@pytest.mark.parametrize(
    ("given", "spec", "code"),
    [
        (blocks(2, 0.0004), {}, "weakly_linked"),
        (forms(1), {}, "weakly_linked"),
        (blocks(2, 0.0004), {"method": "hq-pf", "rank": 4, "max_iterations": 60}, "weakly_linked"),
        (blocks(2, 0), {}, "disconnected"),
    ],
)
def test_too_few_links_show_in_the_warnings_the_error_and_the_intervals(given, spec, code):
    result = recover(gappy(given), **spec)
    mae, claim, coverage = judge(result, given)
    assert codes(result) & {"weakly_linked", "disconnected"} == {code}
    assert mae > 5 * FLOOR and 0.6 < claim < 2 and coverage > 0.8
    assert 0.6 < result.column_errors[:, 0].mean() / mae < 2
    lower, upper = result.estimate.interval(*np.nonzero(~given & (ROWS % 2 == COLS % 2)), 0.9)
    assert np.median(upper - lower) < 6 * FLOOR


@pytest.mark.parametrize("version", [1, 3])
def test_the_wide_intervals_survive_empty_lines_and_saving(version):
    result = recover(np.pad(gappy(forms(1)), ((3, 0), (1, 0)), constant_values=np.nan))
    save_result(result, file := io.BytesIO(), version)
    file.seek(0)
    cells = np.array([3, 3]), np.array([3, 4])
    for each in (result, load_result(file)):
        within, between = np.diff(each.estimate.interval(*cells, 0.9), axis=0)[0]
        assert within < 6 * FLOOR and between > 10 * within


def test_a_log_whose_sensors_were_all_replaced_at_once_states_an_error_of_the_right_size():
    log, steps = sensor_log(sensors=12), np.arange(960)[:, None]
    claims = []
    for seed in range(2):
        given = np.where(np.arange(12) < 6, steps < 481, steps >= 480)
        result = recover(gappy(given := given & (np.random.default_rng(seed).random(log.shape) < 0.9), log))
        _, claim, coverage = judge(result, given, log)
        assert result.local and coverage > 0.85
        claims.append(claim)
    assert 0.7 < np.mean(claims) < 2
    assert np.abs(result.estimate.draw(0)(*np.nonzero(~given)) - 20).max() < 10 * log.std()


def test_the_doubt_follows_the_columns_signal_and_not_their_noise():
    values = TRUTH + 10.0 ** -(COLS % 5) * np.random.default_rng(3).standard_normal(SHAPE)
    mae, claim, coverage = judge(result := recover(gappy(forms(1), values)), forms(1), values)
    lower, upper = result.estimate.interval(*np.nonzero(~forms(1)), 0.9)
    assert 0.6 < claim < 2 and coverage > 0.8 and np.mean(upper - lower) < 8 * mae


def test_a_question_that_all_were_asked_keeps_its_narrow_error():
    result = recover(gappy(forms(2)))
    lower, upper = result.estimate.interval(*np.nonzero(~forms(2) & (COLS < 2)), 0.9)
    assert "weakly_linked" in codes(result) and np.median(upper - lower) < 6 * FLOOR
    assert result.column_errors[:2, 0].max() < 3 * FLOOR < result.column_errors[2:, 0].min()


def test_many_shared_questions_that_ask_the_same_settle_nothing():
    values = np.where(COLS < 50, TRUTH[:, :1] * np.cos(COLS), TRUTH) + (NOISY - TRUTH)
    _, claim, coverage = judge(result := recover(gappy(forms(50), values)), forms(50), values)
    assert "weakly_linked" in codes(result) and 0.6 < claim < 2 and coverage > 0.8


def test_records_get_wide_intervals_between_groups_too():
    generator = np.random.default_rng(4)
    values = np.exp(low_rank((400, 12), 2) / 2 + 0.05 * generator.standard_normal((400, 12)))
    given = (np.arange(400)[:, None] % 2 == np.arange(12) % 2) | (generator.random(values.shape) < 0.001)
    _, claim, coverage = judge(result := recover(gappy(given, values)), given, values)
    assert result.choices["local"]["kind"] == "records" and result.part and 0.6 < claim < 2.5 and coverage > 0.8


def test_a_band_of_exact_values_is_joined_like_a_noisy_one():
    generator, lines = np.random.default_rng(0), np.linspace(0, 1, 200)
    truth = generator.standard_normal((200, 3)) @ generator.standard_normal((3, 200))
    given = (np.abs(lines[:, None] - lines) < 0.15) & (generator.random(truth.shape) < 0.8)
    result = recover(np.where(given, truth, np.nan))
    assert result.rank == 3 and np.std(result.matrix() - truth) < 0.05 * truth.std()

"""Screening and budgets of work, and the candidates that they admit: forests along time, and a learned metric."""

import io
import itertools
import threading

import numpy as np
import pytest
import scipy.interpolate
import scipy.signal

import rankmend
from rankmend import recover
from rankmend.common import interpolation, limits
from rankmend.kernels import banded, trees
from rankmend.lowrank.monitor import Monitor, Pulse
from rankmend.modalities.mixtures import em
from rankmend.modalities.records.neighbours import Neighbours
from rankmend.validation.screening import encompassing, within_budget
from tests import records as tables

STEPS = np.arange(24 * 100)


def weather(generator):
    return scipy.signal.lfilter([0.4], [1, -0.9], generator.standard_normal(len(STEPS)))


def driven(response):
    """A response to two drivers, with outages in the response alone. Returns the truth and the gaps."""
    generator = np.random.default_rng(0)
    first, second = weather(generator), weather(generator)
    truth = np.column_stack([response(first, second) + 0.1 * generator.standard_normal(len(STEPS)), first, second])
    return truth, (STEPS % 130 < 20)[:, None] & [True, False, False]


def designed():
    """Twenty shapes, each with four measures, tested at twelve speeds."""
    generator = np.random.default_rng(1)
    shapes = generator.normal(size=(20, 4)).round(2)
    runs = np.array([[*shape, speed] for shape, speed in itertools.product(shapes, range(12))])
    return generator.permutation(np.column_stack([runs, runs[:, 4] + runs[:, 0] + generator.normal(size=len(runs))]))


def reopened(result):
    rankmend.save_result(result, saved := io.BytesIO())
    return rankmend.load_result(io.BytesIO(saved.getvalue()))


def test_a_forest_follows_a_curved_response_in_gaps_and_in_new_rows():
    truth, hidden = driven(lambda first, second: np.abs(first) * (second > 0))
    table = np.where(hidden, np.nan, truth)
    result = recover(table[:2000])
    assert result.choices["local"]["weights"]["trees"] > 0.6
    # No linear model does much better than the median, which misses by 0.38.
    error = np.abs(result.matrix() - truth[:2000])[hidden[:2000]].mean()
    assert error < 0.2 and 0.7 < result.holdout.mae / error < 1.4
    new = reopened(result).fold_in(table[2000:])
    assert np.array_equal(new, result.fold_in(table[2000:]))
    assert np.abs(new - truth[2000:])[hidden[2000:]].mean() < 1.2 * error


def test_a_linear_response_grows_no_forest():
    truth, hidden = driven(lambda first, second: first - second)
    assert recover(np.where(hidden, np.nan, truth)).choices["local"]["weights"]["trees"] == 0


def test_the_neighbours_look_up_the_repeated_values_of_a_designed_experiment():
    truth = designed()
    table, hidden = tables.hide(truth, 0.15)
    result, measures = recover(table[:200]), hidden & (np.arange(6) < 4)
    assert np.abs(result.matrix() - truth[:200])[measures[:200]].mean() < 0.03
    assert np.abs(reopened(result).fold_in(table[200:]) - truth[200:])[measures[200:]].mean() < 0.05


def test_the_nearest_rows_are_those_of_a_full_sort():
    generator = np.random.default_rng(2)
    rows, weights = generator.integers(4, size=(60, 3)) + np.float32(0), generator.random((2, 3, 3), np.float32)
    rows[:, 2] = generator.random(60)
    asked, wanted = np.where([False, True, False], np.nan, rows[:5]), np.tile([True, False, False], (5, 1))
    found, distances = Neighbours.of(rows, rows, rows, weights).nearest(asked, np.arange(5), wanted, 4)
    apart = np.nan_to_num(asked[:, None] - rows)
    expected = apart**2 @ weights[0, 0] + (apart != 0) @ weights[1, 0] + 1e9 * np.eye(5, 60)
    assert np.array_equal(found, np.argsort(expected)[:, :4])
    np.testing.assert_allclose(distances, np.sort(expected)[:, :4], rtol=1e-4, atol=1e-7)


def test_a_tree_with_single_leaves_gives_back_its_targets():
    inputs, targets = np.random.default_rng(3).random((50, 2), np.float32), np.arange(50.0)
    nodes = trees.grown(inputs.T.copy(), targets, np.arange(50), 1, 40, 1)
    asked, out = np.arange(50)[None] % 5 > 0, np.full((1, 50), -1, np.float32)
    trees.descend(inputs, np.zeros(1, np.intp), *nodes, asked, out)
    assert np.array_equal(out, np.where(asked, targets, -1))


def test_the_screen_sees_what_a_baseline_misses_and_discounts_clusters():
    signal, noise, other = np.random.default_rng(4).standard_normal((3, 4000))
    assert encompassing(signal + noise, np.array([other, signal])) == pytest.approx(0.5**0.5, abs=0.03)
    assert abs(encompassing(signal + noise, other)) < 0.05
    clusters = np.arange(4000) // 1000
    errors, departures = np.array([[1, 1, 1, -1], [1, 1, 1, 1.0]])[:, clusters]
    assert encompassing(errors, departures) == pytest.approx(0.5) and encompassing(errors, departures, clusters) < 0


def test_a_budget_takes_the_best_first():
    taken = within_budget(np.array([1, 3, -1, 2.0]), np.array([1, 2, 0, 2]), 4)
    assert taken.tolist() == [False, True, False, True]


def test_the_mixtures_of_a_wide_half_empty_table_keep_to_their_budget(monkeypatch):
    generator, learned, rounds = np.random.default_rng(5), em.learned, []
    table = np.exp(
        generator.normal(size=(60, 3)) @ generator.normal(size=(3, 110)) / 2 + generator.normal(size=(60, 110)) / 4
    )

    def counting(mixture, rows, ridge, piled, count):
        rounds.append(count * len(rows) * len(mixture.weights) / len(table))
        return learned(mixture, rows, ridge, piled, count)

    monkeypatch.setattr(em, "learned", counting)
    assert recover(tables.hide(table, 0.5)[0]).choices["local"]["kind"] == "records"
    # A pass over the rows takes 6.5 million multiplications, and each of three scales may take 1.4 billion.
    assert 100 < sum(rounds) < 3 * 1400 / 6.5


def test_a_rough_fit_that_creeps_ends_but_not_under_the_users_tolerance():
    def iterations(monitor):
        monitor.roughen(0.02)
        while not (len(monitor.trace) and monitor.converged(0)) and not monitor.exhausted():
            monitor.record("final", 1, 0.05, 1, None)
        return len(monitor.trace)

    assert (iterations(Monitor(None, 100)), iterations(Monitor(0.02, 100))) == (13, 100)


def test_a_callback_hears_of_every_stage_on_its_own_thread():
    calls = []
    recover(tables.hide(tables.curved(6000))[0], callback=lambda trace, _: calls.append((trace, threading.get_ident())))
    pulses = [trace for trace, _ in calls if isinstance(trace, Pulse)]
    assert {thread for _, thread in calls} == {threading.get_ident()} and not any(map(len, pulses))
    assert [stage for stage, _ in itertools.groupby(each.stage for each in pulses)][-2:] == ["validation", "imputation"]
    assert (np.diff([each.elapsed for each in pulses]) > 0).all()


def test_the_limit_on_a_log_follows_the_memory(monkeypatch):
    monkeypatch.setattr(limits, "SERIES_CELLS", 0)
    for size, cells in (1e9, 10_000_000), (26e9, 100_000_000):
        limits.allow_memory(int(size))
        assert cells == limits.SERIES_CELLS


def test_the_spline_is_scipys():
    generator = np.random.default_rng(6)
    series = np.where(generator.random(80) < 0.5, np.nan, generator.standard_normal(80))
    seen = np.flatnonzero(~np.isnan(series))
    inside = np.arange(seen[0], seen[-1])
    expected = scipy.interpolate.CubicSpline(seen, series[seen], bc_type="natural")(inside)
    np.testing.assert_allclose(interpolation.spline(series[None])[0, inside], expected, atol=1e-12)


def test_fading_sums_leave_out_their_own_step():
    values, out = np.random.default_rng(7).random((2, 30), np.float32), np.empty((2, 30), np.float32)
    banded.fading_sums(values, 0.8, out)
    weights = 0.8 ** np.abs(np.arange(30)[:, None] - np.arange(30)) - np.eye(30)
    np.testing.assert_allclose(out, values @ weights, rtol=1e-5)

"""What keeps a high rank cheap costs it no accuracy."""

from dataclasses import replace

import numpy as np
import pytest

import rankmend
from benchmarks import planted_problems
from rankmend.lowrank.bayes import model, sweep
from rankmend.lowrank.bayes.tuning import TUNING


def costing(**changes):
    return replace(TUNING, cost=replace(TUNING.cost, **changes))


def measure(*problem):
    truth, noisy, hidden = planted_problems.planted(*problem)
    result = rankmend.recover(np.where(hidden, np.nan, noisy))
    return result.rank, np.sqrt(np.mean((result.matrix() - truth)[hidden] ** 2))


def test_with_few_gaps_the_average_covariance_serves(monkeypatch):
    averaged = measure("table", (240, 200), "decaying", 0.1)
    monkeypatch.setattr(sweep, "TUNING", costing(dense_share=2))
    exact = measure("table", (240, 200), "decaying", 0.1)
    assert exact[0] > 50 and averaged[1] != exact[1] and averaged[1] == pytest.approx(exact[1], rel=0.03)


def test_a_dear_rank_is_still_found(monkeypatch):
    monkeypatch.setattr(model, "TUNING", costing(dear_work=0, dear_rank=10))
    rank, error = measure("table", (240, 200), "40", 0.1)
    assert rank == 40 and error < 0.02


def test_a_log_passes_its_usual_rank_where_all_components_are_large():
    generator = np.random.default_rng(0)
    truth = planted_problems.matrix((600, 70), "26", (2, 0), generator)
    hidden = planted_problems.outages(truth.shape, 0.1, generator)
    result = rankmend.recover(np.where(hidden, np.nan, truth + 0.02 * generator.standard_normal(truth.shape)))
    assert result.rank == 26 and np.sqrt(np.mean((result.matrix() - truth)[hidden] ** 2)) < 0.025


@pytest.mark.parametrize("gaps", [planted_problems.scattered, planted_problems.outages])
def test_unrelated_series_get_no_more_than_the_usual_rank(gaps):
    generator = np.random.default_rng(0)
    truth = planted_problems.matrix((600, 70), "full", (2, 0), generator)
    assert rankmend.recover(np.where(gaps(truth.shape, 0.1, generator), np.nan, truth)).rank <= 20

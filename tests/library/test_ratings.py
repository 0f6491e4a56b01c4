"""Who rated what."""

import io

import numpy as np
import pytest

from rankmend import recover
from rankmend.data.problems import Completion
from rankmend.data.problems.blocks import ROWS, CellBlock, LocalBlockSet
from rankmend.io.saving import load_result, save_result
from rankmend.lowrank.bayes.pattern import Pattern
from rankmend.lowrank.bayes.tuning import TUNING

PLAIN = {"options": {"local": False}}


def ratings(choosiness, shape=(700, 300)):
    """Ratings to fit and others to test on, by users who are that much likelier to rate what they like."""
    generator = np.random.default_rng(0)
    liking = generator.standard_normal((shape[0], 4)) @ generator.standard_normal((4, shape[1])) / 2
    chances = np.exp(choosiness * liking.clip(-2, 2) + 0.5 * generator.standard_normal(shape[1]))
    rated, tested = generator.random(shape) < 0.1 * chances / chances.mean(), generator.random(shape) < 0.2
    stars = np.round(3 + 0.7 * liking + 0.7 * generator.standard_normal(shape)).clip(1, 5)
    return np.where(rated & ~tested, stars, np.nan), np.where(rated & tested, stars, np.nan)


def error(fitted, tested):
    return np.sqrt(np.nanmean((fitted - tested) ** 2))


@pytest.fixture(scope="module")
def fits():
    seen = ratings(1)[0][:600]
    return recover(seen), recover(seen, **PLAIN)


def test_choices_that_follow_tastes_improve_the_fit(fits):
    ours, plain = (error(fit.matrix(), ratings(1)[1][:600]) for fit in fits)
    assert fits[0].choices["pattern"] and "pattern" not in fits[1].choices and ours < 0.96 * plain


def test_a_new_user_gains_too_and_after_saving(fits):
    seen, tested = (each[600:] for each in ratings(1))
    save_result(fits[0], file := io.BytesIO())
    ours = load_result(io.BytesIO(file.getvalue())).fold_in(seen)
    assert np.array_equal(ours, fits[0].fold_in(seen), equal_nan=True)
    assert error(ours, tested) < 0.98 * min(error(fit.low_rank.fold_in(seen), tested) for fit in fits)


def test_choices_made_by_chance_change_nothing():
    seen = ratings(0)[0]
    result, plain = recover(seen), recover(seen, **PLAIN)
    assert np.array_equal(result.matrix(), plain.matrix(), equal_nan=True) and result.iterations == plain.iterations


def test_the_prior_is_a_ridge_regression_on_the_pattern():
    generator = np.random.default_rng(1)
    # Five kinds of user, so that the leading directions are all that there are.
    ones = (generator.random((5, 40)) < 0.5)[generator.integers(5, size=80)]
    ones[:, ~ones.any(axis=0)] = True
    problem = Completion.from_cells(ones.shape, *np.nonzero(ones), np.ones(ones.sum()))
    rows, cols = (CellBlock(lines, np.zeros(0, int), np.zeros(0)) for lines in (problem.by_row, problem.by_col))
    pattern, unknowns = Pattern(LocalBlockSet((rows, cols)), problem.counts, False), generator.standard_normal((80, 3))
    design = ones / np.sqrt(ones.sum(axis=1, keepdims=True)) / (ones.sum(axis=0) + TUNING.pattern.added_count) ** 0.25
    design = (design - design.mean(axis=0)) / np.sqrt(
        np.mean(np.sum(ones / (ones.sum(axis=0) + 5) ** 0.5, axis=1)) / ones.sum(axis=1).mean()
    )
    exact = design @ np.linalg.solve(design.T @ design + TUNING.pattern.ridge * np.eye(40), design.T @ unknowns)
    directions = pattern.directions(ROWS, generator)
    sums = pattern.sums(ROWS, pattern.loadings(ROWS, directions, unknowns))
    assert np.allclose(directions.explained(unknowns), exact) and np.allclose(sums - sums.mean(axis=0), exact)

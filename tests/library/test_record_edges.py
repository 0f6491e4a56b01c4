"""Records at the edges of what a table has seen: lone values, constants, long tails, dates and words."""

import numpy as np
import pandas as pd
import pytest

import rankmend
from rankmend.sklearn import LowRankImputer
from tests.tables import mend, mend_csv, recover


def countries(seed=0):
    generator = np.random.default_rng(seed)
    table = 10 ** generator.uniform(2, 5, (150, 1)) * [1, 90, 0.4, 0.02] * generator.lognormal(0, 0.1, (150, 4))
    return np.where(np.random.default_rng(1).random(table.shape) < 0.15, np.nan, table)


def test_a_new_row_beyond_the_range_is_believed():
    sizes = np.array([30, 2e5, 1e6])
    imputer = LowRankImputer().fit(countries())
    for new in (np.outer(sizes, [1, np.nan, np.nan, np.nan]), np.outer(sizes, [1, np.nan, 0.4, np.nan])):
        assert np.abs(np.log10(imputer.transform(new)[:, 1] / (90 * sizes))).max() < 0.7


def test_a_constant_column_brings_no_outliers_and_stays_constant():
    table = np.column_stack([countries(), np.where(np.arange(150) % 7, 7.0, np.nan)])
    assert len(rankmend.recover(table).outliers) < 3 and (mend(table, draw=0)[:, 4] == 7).all()


def test_draws_of_a_skewed_column_with_zeros_stay_near_its_range():
    generator = np.random.default_rng(2)
    amounts, other = generator.lognormal(0, 1, 100) * (generator.random(100) < 0.5), generator.normal(size=100)
    total = 2 * amounts + other + generator.normal(size=100)
    table = np.column_stack([np.where(generator.random(100) < 0.3, np.nan, amounts), total, other])
    assert max(each[:, 0].max() for each in mend(table, draw=range(10))) < 3 * amounts.max()


def people():
    generator = np.random.default_rng(0)
    frame = pd.DataFrame(generator.standard_normal((240, 2)).round(2), columns=["x", "z"])
    return frame.assign(kind=np.where(frame.x > 0, "high", "low"), w=(frame.x * frame.z).round(2))


@pytest.mark.parametrize("replace", [True, False])
def test_dates_that_order_nothing_cost_records_little(replace):
    truth = people()
    frame = truth.assign(kind=truth.kind.mask(np.arange(240) % 7 == 0), w=truth.w.mask(np.arange(240) % 6 == 0))
    dates = pd.Timestamp("2020") + pd.to_timedelta(np.random.default_rng(0).choice(900, 240, replace), "D")
    plain, dated = mend_csv(frame), mend_csv(frame.assign(seen=dates))
    assert (dated.kind == truth.kind).mean() > 0.97
    assert np.abs(dated.w - truth.w).sum() < 1.4 * np.abs(plain.w - truth.w).sum()


def test_new_rows_may_have_words():
    truth = people()
    new = truth[200:].assign(
        kind=truth.kind[200:].mask(np.arange(40) % 2 == 0), x=truth.x[200:].mask(np.arange(40) % 2 == 1)
    )
    filled = LowRankImputer().fit(truth[:200]).transform(new)
    assert (filled.kind == truth.kind[200:]).mean() > 0.9 and (filled.x * np.sign(truth.x[200:]) > -0.05).all()
    assert recover(truth, rank=1).fold_in(truth[:3]).shape == (3, 3)


def test_years_that_start_again_are_no_meter():
    years, generator = np.tile(np.arange(1966.0, 1991), 2), np.random.default_rng(0)
    frame = pd.DataFrame({"a": generator.normal(size=50), "since": np.where(np.arange(50) == 25, np.nan, years)})
    assert 1960 < mend(frame).since[25] < 2000

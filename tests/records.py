"""Seeded tables of records, and the pooling of a slope over draws."""

import numpy as np
import scipy.stats


def curved(count, seed=0):
    """Three free columns, four curved functions of them with noise of 0.1, and one unrelated column."""
    generator = np.random.default_rng([seed, 6])
    first, second, third = generator.uniform(-2, 2, (3, count))
    functions = np.array([np.sin(2 * first), first * second, np.abs(third), 2 * (second > 0) + third**2])
    noisy = functions + 0.1 * generator.normal(size=functions.shape)
    return np.column_stack([first, second, third, *noisy, generator.normal(size=count)])


def countries(count, seed=0):
    """People (3e4 to 1e9), output, area, energy, workers, life expectancy."""
    generator = np.random.default_rng([seed, 7])
    people, wealth = np.exp(generator.uniform(np.log(3e4), np.log(1e9), count)), generator.normal(size=count)
    factors = np.exp(np.outer(wealth, [1, 0, 0.8, 0]) + [0.1, 0.8, 0.3, 0.1] * generator.normal(size=(count, 4)))
    life = 70 + 6 * np.tanh(wealth) + generator.normal(size=count)
    return np.column_stack([people, people[:, None] * factors * [8000, 0.01, 1, 0.45], life])


def answers(count, seed=0):
    """An amount that is mostly zero, a yes or no, a mark from 1 to 5, a count, a skewed and two normal columns."""
    generator = np.random.default_rng([seed, 8])
    hidden = 0.9 * generator.normal(size=count) + 0.45 * generator.normal(size=(7, count))
    amount, mark = np.maximum(np.exp(hidden[0]) - 1.3, 0), np.clip(np.round(hidden[2] + 3), 1, 5)
    visits = generator.poisson(np.exp(hidden[3] / 2 + 1))
    return np.column_stack([amount, hidden[1] > 0.5, mark, visits, np.exp(hidden[4]), *hidden[5:]])


def derived(count, kind, seed=0):
    """The first column is a function of the second, or of it and the next ones. The last has a slope of 1 on it."""
    generator = np.random.default_rng([seed, 11])
    shared, own = generator.normal(size=count), generator.normal(size=(3, count))
    heights, items = (170 + 8 * shared).round(1), np.exp(0.4 * shared + 0.6 * own).round(2)
    weights, degrees = (25 * np.exp(0.15 * own[0]) * (heights / 100) ** 2).round(1), (15 + 4 * shared + 5 * own[0])
    columns = {
        "ratio": [(weights / (heights / 100) ** 2).round(1), weights, heights, shared + own[1] > 0],
        "total": [items.sum(axis=0), *items],
        "units": [degrees.round(1), (1.8 * degrees.round(1) + 32).round(1), np.exp(shared), own[1]],
        "copy": [items[0], items[0], shared, own[1]],
    }[kind]
    return np.column_stack([*columns, columns[0] + columns[0].std() * generator.normal(size=count)])


def hide_together(table, share=0.3, seed=0):
    """The first two columns lose the same rows, more often where the last is large. Returns the table and the rows."""
    odds = share / (1 - share) * np.exp(scipy.stats.zscore(table[:, -1]) / 2)
    rows, gappy = np.flatnonzero(np.random.default_rng([seed, 12]).random(len(table)) < odds / (1 + odds)), table.copy()
    gappy[rows, :2] = np.nan
    return gappy, rows


def hide(table, share=0.2, seed=0):
    """The table with gaps, and where they are."""
    hidden = (np.random.default_rng([seed, 9]).random(table.shape) < share) & ~np.isnan(table)
    return np.where(hidden, np.nan, table), hidden


def regression(count, seed):
    """Four related normal columns. On the second and third, the first has the slopes 0.8 and 0.3."""
    generator = np.random.default_rng([seed, 10])
    causes = 0.7 * (generator.normal(size=(count, 1)) + generator.normal(size=(count, 3)))
    return np.column_stack([causes @ [0.8, 0.3, 0] + 0.8 * generator.normal(size=count), causes])


def pooled_slope(tables):
    """The first column's slope on the second, beside the third, and its 95% interval's half width, by Rubin's rules."""
    slopes, variances = [], []
    for table in tables:
        design = np.column_stack([np.ones(len(table)), table[:, 1:3]])
        coefficients, squares = np.linalg.lstsq(design, table[:, 0])[:2]
        slopes.append(coefficients[1])
        variances.append(squares[0] / (len(table) - 3) * np.linalg.inv(design.T @ design)[1, 1])
    between = (1 + 1 / len(slopes)) * np.var(slopes, ddof=1)
    total = np.mean(variances) + between
    return np.mean(slopes), scipy.stats.t.ppf(0.975, (len(slopes) - 1) * (total / between) ** 2) * np.sqrt(total)


def drawn(result, table, number):
    """The table with its gaps drawn."""
    cells, whole = np.nonzero(np.isnan(table)), table.copy()
    whole[cells] = result.estimate.draw(number)(*cells)
    return whole

"""Propose sums and products: exact linear dependencies among the columns, or among their logarithms.

Few rows may be complete, so the columns' covariance is estimated by EM (Dempster, Laird and Rubin, 1977). Each column
is regressed on those before it. Where next to nothing is left, the regression is repeated on the rows that have its
columns, and its coefficients are replaced by the simplest fractions near them.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from rankmend.common.arrays import Array, groups_of
from rankmend.rules.syntax import quoted, written
from rankmend.rules.variables import Variables

_ROUNDS = 12
# A regression is looked at if it leaves less than this share of the variance.
_UNEXPLAINED = 0.05
# A coefficient, or a constant's distance from a round number, counts from so many standard errors.
_SIGNIFICANCE = 4.0
# The residuals' mean square may be this many times that of rounding alone.
_ROUNDING_ALONE = 1.5
# Simple coefficients may raise the sum of squares by this share, and by what chance explains.
_ROUNDER = 0.1
# A column that leaves less than this explains nothing more, and would make the regressions singular.
_DEPENDENT = 1e-6
_RIDGE = 1e-10


def propose_equations(variables: Variables, is_product: bool) -> Iterator[list[str]]:
    """For each dependency, the ways to write it, the simplest first. None has been checked against every row."""
    columns = {name: each.values for name, each in variables.items() if not (is_product and (each.values < 0).any())}
    if is_product:
        columns = {name: np.log(np.where(values > 0, values, np.nan)) for name, values in columns.items()}
    names = [name for name, values in columns.items() if np.fmax.reduce(values) > np.fmin.reduce(values)]
    if len(names) < 2:
        return
    table = np.column_stack([columns[name] for name in names])
    noise = np.column_stack([variables[name].rounding_error(variables[name].values) for name in names])
    noise /= np.exp(table) if is_product else 1
    covariance = _covariance((table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0))
    base, precision = np.zeros(0, np.intp), np.zeros((0, 0))
    for column in range(len(names)):
        slopes = precision @ covariance[base, column]
        left = max(covariance[column, column] - slopes @ covariance[base, column], _RIDGE)
        support = np.append(base[slopes**2 * len(table) > _SIGNIFICANCE**2 * left * np.diag(precision)], column)
        if left < _UNEXPLAINED and (found := _exact_fit(table, noise, support)):
            support, coefficients, rows = found
            yield list(_spellings([names[each] for each in support], coefficients, rows, is_product))
        elif left > _DEPENDENT:
            # The inverse of a bordered matrix.
            border = np.append(slopes, -1)
            base, precision = np.append(base, column), np.pad(precision, (0, 1)) + np.outer(border, border) / left


def _covariance(table: Array) -> Array:
    """Of standardised columns with NaN for gaps."""
    gaps, (count, width) = np.isnan(table), table.shape
    groups = [
        (rows[:, None], np.nonzero(gaps[rows])[1].reshape(-1, size))
        for size, rows in groups_of(gaps.sum(axis=1))
        if size
    ]
    means, covariance = np.zeros(width), np.eye(width)
    for _ in range(_ROUNDS if groups else 1):
        precision, centred = np.linalg.inv(covariance), np.nan_to_num(table - means)
        pulls, unsure = centred @ precision, np.zeros(width * width)
        for rows, cols in groups:
            conditional = np.linalg.inv(precision[cols[:, :, None], cols[:, None, :]])
            centred[rows, cols] = -np.einsum("rij,rj->ri", conditional, pulls[rows, cols])
            unsure += np.bincount((cols[:, :, None] * width + cols[:, None, :]).ravel(), conditional.ravel(), width**2)
        means += (shift := centred.mean(axis=0))
        centred -= shift
        covariance = (centred.T @ centred + unsure.reshape(width, width)) / count + _RIDGE * np.eye(width)
    return covariance


def _exact_fit(table: Array, noise: Array, support: Array) -> tuple[Array, Array, Array] | None:
    """Backward elimination, for the last of the columns `support`. None unless rounding explains all that is left.

    `noise` is each cell's greatest rounding error. Returns the columns that remain, coefficients with which their sum
    is constant, and their complete rows.
    """
    while len(support) > 1:
        complete = ~np.isnan(table[:, support]).any(axis=1)
        rows = table[complete][:, support]
        if len(rows) < len(support) + _SIGNIFICANCE or not (scales := rows.std(axis=0))[-1]:
            return None
        standard = (rows - rows.mean(axis=0)) / np.where(scales > 0, scales, 1)
        inverse = np.linalg.inv(standard[:, :-1].T @ standard[:, :-1] + _RIDGE * np.eye(len(support) - 1))
        slopes = np.append(inverse @ (standard[:, -1] @ standard[:, :-1]), -1)
        left = np.square(standard @ slopes).sum() / (len(rows) - len(support))
        if not (needed := slopes[:-1] ** 2 > _SIGNIFICANCE**2 * max(left, _RIDGE) * np.diag(inverse)).all():
            support = support[np.append(needed, True)]
            continue
        # A rounding error is uniform.
        rounding = np.square(noise[complete][:, support] * slopes / scales).sum(axis=1).mean() / 3
        return (support, slopes / scales, rows) if left <= _ROUNDING_ALONE * rounding + _RIDGE else None
    return None


def _spellings(names: list[str], coefficients: Array, rows: Array, is_product: bool) -> Iterator[str]:
    """A derived column mostly stands last. A total is also the one whose sign is unlike all the others."""
    signs = coefficients > 0
    lone = [index for index, sign in enumerate(signs) if np.count_nonzero(signs == sign) == 1 and not is_product]
    for target in dict.fromkeys([*lone[-1:], len(names) - 1, 0]):
        ratios, others = -np.delete(coefficients, target) / coefficients[target], names[:target] + names[target + 1 :]
        least = np.square(np.std(rows[:, target] - np.delete(rows, target, axis=1) @ ratios))
        for factors in filter(all, dict.fromkeys(_simple(ratios, is_product))):
            rest = rows[:, target] - np.delete(rows, target, axis=1) @ np.array(factors, float)
            allowed = least * (1 + _ROUNDER + (len(factors) + _SIGNIFICANCE**2) / (len(rows) - len(names)))
            if rest.var() > allowed + _RIDGE * rows[:, target].var():
                continue
            error = _SIGNIFICANCE * rest.std() / math.sqrt(len(rest)) + 1e-12 * np.abs(rows).max()
            terms = list(zip(map(quoted, others), factors, strict=True))
            if not is_product:
                yield f"{quoted(names[target])} = {_sum(terms, _roundest(rest.mean(), error))}"
            elif abs(rest.mean()) < 500:
                factor = math.exp(rest.mean())
                yield f"{quoted(names[target])} = {_product(terms, _roundest(factor, min(error, 0.5) * factor))}"


def _simple(ratios: Array, are_exponents: bool) -> Iterator[tuple[Fraction, ...]]:
    """Whole numbers and small fractions; in a sum also percentages, and the shares of a mean."""
    for most in (1, 4) if are_exponents else (1, 12):
        yield tuple(Fraction(each).limit_denominator(most) for each in ratios)
    for parts in () if are_exponents else (100, len(ratios)):
        yield tuple(Fraction(round(each * parts), parts) for each in ratios)


def _roundest(value: float, error: float) -> float:
    options = [0.0, *(float(f"{value:.{digits}e}") for digits in range(17))]
    return next(each for each in options if abs(each - value) <= error)


def _fraction(value: Fraction) -> str:
    return written(float(value)) if 1000 % value.denominator == 0 else f"({value.numerator} / {value.denominator})"


def _sum(terms: list[tuple[str, Fraction]], constant: float) -> str:
    parts = [(factor < 0, name if abs(factor) == 1 else f"{_fraction(abs(factor))} * {name}") for name, factor in terms]
    parts = sorted(parts + [(constant < 0, written(abs(constant)))] * bool(constant), key=lambda part: part[0])
    return " ".join(f"{'-' if is_negative else '+'} {part}" for is_negative, part in parts).removeprefix("+ ")


def _product(terms: list[tuple[str, Fraction]], factor: float) -> str:
    parts = [(power < 0, name if abs(power) == 1 else f"{name}^{_fraction(abs(power))}") for name, power in terms]
    is_bare = factor == 1 and not all(divides for divides, _ in parts)
    parts = sorted([(False, written(factor))] * (not is_bare) + parts, key=lambda part: part[0])
    return " ".join(f"{'/' if divides else '*'} {part}" for divides, part in parts).removeprefix("* ")

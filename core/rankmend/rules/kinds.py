"""The kinds of rule. Each can say which rows of a table test it, and which of those break it."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from rankmend.common.arrays import Array
from rankmend.rules.variables import Table, Variables

COMPARISONS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


@dataclass(frozen=True)
class Relation:
    """Σ coefficient · x = constant, or ≤ constant for an order. For a product, x is each column's logarithm."""

    text: str
    # The column that the text begins with comes first. An equation derives it from the others.
    coefficients: Mapping[str, float]
    constant: float
    is_product: bool
    is_order: bool

    @property
    def kind(self) -> str:
        return "order" if self.is_order else "product" if self.is_product else "sum"

    @property
    def names(self) -> list[str]:
        return list(self.coefficients)

    def term(self, name: str, values: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(self.coefficients[name] * (np.log(np.maximum(values, 0)) if self.is_product else values))

    def solve(self, name: str, terms: Array) -> Array:
        """The inverse of `term`."""
        with np.errstate(over="ignore"):
            values = terms / self.coefficients[name]
            return np.exp(values) if self.is_product else values

    def slope(self, name: str, values: Array) -> Array:
        """The derivative of `term`."""
        return np.asarray(self.coefficients[name] / (np.maximum(values, 1e-150) if self.is_product else 0 * values + 1))

    def residuals(self, table: Table) -> Array:
        with np.errstate(invalid="ignore"):
            return np.asarray(sum(self.term(name, table[name]) for name in self.names) - self.constant)

    def term_ranges(self, low: Table, high: Table) -> tuple[Array, Array]:
        """Each of shape (names, rows): the least and the greatest that each term can be."""
        ends = [np.array([self.term(name, end[name]) for name in self.names]) for end in (low, high)]
        return np.minimum(*ends), np.maximum(*ends)

    def check(self, table: Table, variables: Variables) -> tuple[Array, Array]:
        """An equation may be off by the rounding of its values. Rounding keeps an order, so that gets no allowance."""
        errors = {
            name: 1e-12 * np.abs(table[name]) if self.is_order else variables[name].rounding_error(table[name])
            for name in self.names
        }
        ends = ({name: table[name] + side * errors[name] for name in self.names} for side in (-1, 1))
        with np.errstate(invalid="ignore"):
            least, most = (each.sum(axis=0) for each in self.term_ranges(*ends))
        slack = 1e-12 * abs(self.constant)
        broken = (least > self.constant + slack) | ((most < self.constant - slack) & (not self.is_order))
        return ~np.isnan(least), broken


@dataclass(frozen=True)
class Skip:
    """A skip pattern: where the `gate` has certain answers, the `follow_up` is blank, or has one `value`."""

    text: str
    follow_up: str
    # NaN for a blank.
    value: float
    gate: str
    # "in" for one of the `answers`, or a key of COMPARISONS for a comparison with the only one.
    comparison: str
    answers: tuple[float, ...]

    kind = "skip"

    @property
    def names(self) -> list[str]:
        return [self.follow_up, self.gate]

    def applies(self, gate: Array) -> Array:
        if self.comparison == "in":
            return np.isin(gate, self.answers)
        return np.asarray(COMPARISONS[self.comparison](gate, self.answers[0]))

    def is_answered(self, follow_up: Array) -> Array:
        return np.asarray(~np.isnan(follow_up) & (follow_up != self.value))

    def check(self, table: Table, variables: Variables) -> tuple[Array, Array]:
        follow_up = table[self.follow_up]
        tested = self.applies(table[self.gate]) & (np.isnan(self.value) | ~np.isnan(follow_up))
        return tested, tested & self.is_answered(follow_up)


@dataclass(frozen=True)
class Constant:
    """A column has one value in all the rows of a unit, which the `keys` name together."""

    text: str
    name: str
    keys: tuple[str, ...]

    kind = "constant"

    @property
    def names(self) -> list[str]:
        return [self.name, *self.keys]

    def first_rows(self, table: Table, among: Array | bool = True) -> Array:
        """For each row, its unit's first row `among` these. A row with no unit, or no such row, is its own."""
        units = np.zeros(len(table[self.keys[0]]), np.int64)
        for key in self.keys:
            codes = np.unique(table[key], return_inverse=True, equal_nan=False)[1]
            units = np.unique(units * len(codes) + codes, return_inverse=True)[1]
        rows = np.arange(len(units))
        first = np.full(len(rows), len(rows))
        np.minimum.at(first, units, np.where(among, rows, len(rows)))
        return np.where(first[units] < len(rows), first[units], rows)

    def check(self, table: Table, variables: Variables) -> tuple[Array, Array]:
        values = table[self.name]
        first = self.first_rows(table, ~np.isnan(values))
        tested = ~np.isnan(values) & (first != np.arange(len(first)))
        return tested, tested & (values != values[first])


Rule = Relation | Skip | Constant

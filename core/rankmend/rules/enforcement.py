"""Make fills obey the rules, by sequential imputation within admissible intervals (Coutinho, de Waal and Remmerswaal).

One column is settled after another. Before each, interval propagation finds what its cells can still be, and the open
cells are projected onto the equations by weighted least squares. The cell is then moved into its interval and rounded.
So the last open cell of an equation is exact, whatever rounding did to the others.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from rankmend.common.arrays import Array
from rankmend.rules.intervals import Intervals
from rankmend.rules.kinds import Constant, Relation, Rule, Skip
from rankmend.rules.rule_set import RuleSet
from rankmend.rules.variables import Variables, values_of

# An equation's first column is derived from the others, so it is the one to give way: passive imputation.
_DERIVED = 1e3


@dataclass(frozen=True)
class Proposal:
    """What the model says of one variable, for every row."""

    values: Array
    scales: Array
    low: Array
    high: Array
    # Rounds values within the given ends.
    rounded: Callable[[Array, Array, Array], Array]


def enforce(rules: RuleSet, proposals: Mapping[str, Proposal], is_draw: bool) -> dict[str, Array]:
    """Every variable's values with the gaps filled, and NaN for a blank that a rule explains."""
    table: dict[str, Array] = {}
    for group in _independent(rules):
        state = _State(group, rules.variables, proposals)
        for name in state.order():
            state.settle(name, is_draw)
        table |= state.values
    return table


def admissible(rules: RuleSet, proposals: Mapping[str, Proposal]) -> dict[str, tuple[Array, Array, Array]]:
    """For each variable, the ends that the measured values leave each cell, and whether they determine it."""
    ends = {}
    for group in _independent(rules):
        state = _State(group, rules.variables, proposals)
        by_equations = _State([rule for rule in group if rule.kind != "order"], rules.variables, proposals).required
        for name in state.values:
            is_determined = np.isfinite(by_equations.high.get(name, np.inf)) & np.ones(len(state.values[name]), bool)
            ends[name] = *state.ends(name), is_determined
    return ends


def _independent(rules: RuleSet) -> list[list[Rule]]:
    """Groups of rules that share no column that is filled."""
    fillable = [name for name, variable in rules.variables.items() if variable.col is not None]
    uses = np.array([[name in rule.names for name in fillable] for rule in rules.rules], bool)
    count, groups = scipy.sparse.csgraph.connected_components(uses @ uses.T)
    return [[rule for rule, own in zip(rules.rules, groups, strict=True) if own == group] for group in range(count)]


class _State:
    """Arrays by name, of shape (rows,). A cell that is not `open` has its value at both ends of its intervals.

    The `required` intervals follow from the rules alone, and the `preferred` ones from the columns' bounds too.
    """

    def __init__(self, rules: Sequence[Rule], variables: Variables, proposals: Mapping[str, Proposal]) -> None:
        used = {name for rule in rules for name in rule.names}
        self.variables, self.proposals = {name: each for name, each in variables.items() if name in used}, proposals
        self.relations = [rule for rule in rules if isinstance(rule, Relation)]
        self.skips = [rule for rule in rules if isinstance(rule, Skip)]
        constants, self.measured = [rule for rule in rules if isinstance(rule, Constant)], values_of(self.variables)
        self.units = {rule.name: rule.first_rows(self.measured) for rule in constants}
        self.open = {name: np.isnan(values) & (name in proposals) for name, values in self.measured.items()}
        self.values = self._completed(lambda proposal: proposal.values)
        slacks = {rule.text: self._rounding_seen(rule) for rule in self.relations}
        free = self._completed(lambda _: -np.inf), self._completed(lambda _: np.inf)
        bounded = self._completed(lambda proposal: proposal.low), self._completed(lambda proposal: proposal.high)
        self.required, self.preferred = (Intervals(self.relations, slacks, *ends) for ends in (free, bounded))
        for rule in constants:
            values = self.measured[rule.name]
            given = values[rule.first_rows(self.measured, ~np.isnan(values))]
            self._fix(rule.name, self.open[rule.name] & ~np.isnan(given), given)
        self._propagate(used | self._apply_skips())

    def _completed(self, fill: Callable[[Proposal], Array | float]) -> dict[str, Array]:
        return {
            name: np.where(self.open[name], fill(self.proposals[name]) if name in self.proposals else np.nan, values)
            for name, values in self.measured.items()
        }

    def _rounding_seen(self, rule: Relation) -> float:
        residuals = np.abs(rule.residuals(self.measured))[~rule.check(self.measured, self.variables)[1]]
        return 0.0 if rule.is_order else float(residuals[np.isfinite(residuals)].max(initial=0))

    def ends(self, name: str) -> tuple[Array, Array]:
        """Where a rule and a column's bounds conflict, the rule wins."""
        required = self.required.low[name], self.required.high[name]
        return np.clip(self.preferred.low[name], *required), np.clip(self.preferred.high[name], *required)

    def order(self) -> list[str]:
        """Gates, in the file's order; then constants; then the coarsest first, and a derived column after its like."""
        gates, derived = (
            {rule.gate for rule in self.skips},
            {rule.names[0] for rule in self.relations if not rule.is_order},
        )

        def rank(name: str) -> tuple[float, ...]:
            return (0,) if name in gates else (1, name not in self.units, -self.variables[name].step, name in derived)

        return sorted((name for name, gaps in self.open.items() if gaps.any()), key=rank)

    def settle(self, name: str, is_draw: bool) -> None:
        self._project(name)
        proposal, values, (low, high) = self.proposals[name], self.values[name], self.ends(name)
        if (first := self.units.get(name)) is not None:
            values, low, high = _shared(first, values, low, high)
        if is_draw and not any(name in rule.names for rule in self.relations if not rule.is_order):
            # Reflected and not clipped, or the draws would pile up on a neighbouring column's value.
            with np.errstate(invalid="ignore"):
                values = np.where((values < low) & (low > proposal.low), 2 * low - values, values)
                values = np.where((values > high) & (high < proposal.high), 2 * high - values, values)
        values = self._as_gate(name, proposal.rounded(np.clip(values, low, high), low, high))
        self._fix(name, self.open[name], values)
        self._propagate({name} | self._apply_skips())

    def _fix(self, name: str, rows: Array, values: Array | float) -> None:
        np.copyto(self.values[name], values, where=rows)
        self.required.fix(name, rows, values)
        self.preferred.fix(name, rows, values)
        self.open[name] = self.open[name] & ~rows

    def _apply_skips(self) -> set[str]:
        for rule in self.skips:
            skipped = ~self.open[rule.gate] & rule.applies(self.values[rule.gate])
            self._fix(rule.follow_up, skipped & np.isnan(self.measured[rule.follow_up]), rule.value)
        return {rule.follow_up for rule in self.skips}

    def _as_gate(self, name: str, values: Array) -> Array:
        """A gate takes one of its measured values, and, where a follow-up was answered, one that lets it be asked."""
        if not (skips := [rule for rule in self.skips if rule.gate == name]):
            return values
        variable, answered = self.variables[name], [rule.is_answered(self.measured[rule.follow_up]) for rule in skips]
        if (first := self.units.get(name)) is not None:
            answered = [np.bincount(first, each, len(first))[first] > 0 for each in answered]
        rows = np.flatnonzero(self.open[name] & ~np.isnan(values))
        options, counts = np.unique(variable.measured, return_counts=True)
        values, patterns = values.copy(), np.array(answered).T[rows]
        for pattern in np.unique(patterns, axis=0):
            barred = np.any([rule.applies(options) & asked for rule, asked in zip(skips, pattern, strict=True)], axis=0)
            chosen, allowed = rows[(patterns == pattern).all(axis=1)], options[~barred]
            if len(allowed) and variable.words:
                usual = allowed[counts[~barred].argmax()]
                values[chosen] = np.where(np.isin(values[chosen], allowed), values[chosen], usual)
            elif len(allowed):
                values[chosen] = allowed[np.searchsorted(allowed[1:] / 2 + allowed[:-1] / 2, values[chosen])]
        return values

    def _propagate(self, changed: set[str]) -> None:
        self.required.propagate(changed)
        self.preferred.propagate(changed)

    def _project(self, name: str) -> None:
        """One Gauss-Newton step towards the equations, in the rows where `name` is open."""
        equations = [rule for rule in self.relations if not rule.is_order]
        if not any(name in rule.names for rule in equations):
            return
        rows, names = np.flatnonzero(self.open[name]), [each for each in self.values if self.open[each].any()]
        table = {each: np.clip(self.values[each], *self.ends(each))[rows] for each in self.values}
        derived = {rule.names[0] for rule in equations}
        scales = {
            each: self.proposals[each].scales[rows] * self.open[each][rows] * (_DERIVED if each in derived else 1)
            for each in names
        }
        slopes = np.zeros((len(rows), len(equations), len(names)))
        for index, rule in enumerate(equations):
            for each in set(rule.names) & set(names):
                slopes[:, index, names.index(each)] = rule.slope(each, table[each]) * scales[each]
        residuals, norms = (
            np.array([rule.residuals(table) for rule in equations]).T,
            np.abs(slopes).max(axis=2, initial=0),
        )
        usable = np.isfinite(residuals) & np.isfinite(norms) & (norms > 0)
        norms = np.where(usable, norms, 1)
        slopes, residuals = (
            np.where(usable[..., None], slopes / norms[..., None], 0),
            np.where(usable, residuals / norms, 0),
        )
        steps = np.einsum("rne,re->nr", np.linalg.pinv(slopes, 1e-9), residuals)
        for each, step in zip(names, steps, strict=True):
            self.values[each][rows] = table[each] - scales[each] * step


def _shared(first: Array, values: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """A unit takes the value of its `first` row that has one, within the ends of all its rows."""
    rows, lows, highs = np.full(len(first), len(first) - 1), np.full(len(first), -np.inf), np.full(len(first), np.inf)
    np.minimum.at(rows, first[~np.isnan(values)], np.flatnonzero(~np.isnan(values)))
    np.fmax.at(lows, first, low)
    np.fmin.at(highs, first, high)
    return (
        np.where(np.isin(first, first[~np.isnan(values)]), values[rows[first]], np.nan),
        np.minimum(lows, highs)[first],
        highs[first],
    )

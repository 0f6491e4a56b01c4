"""A table's rules: those that its rows show and those that the spec declares, with the values that they are about."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeGuard

import numpy as np

from rankmend.common import limits
from rankmend.common.arrays import Array
from rankmend.common.notices import Notice, listing
from rankmend.data.labels import Axis
from rankmend.data.order import time_axis
from rankmend.data.problems import Completion, Problem
from rankmend.data.problems.stored import StoredCompletion
from rankmend.errors import InputError
from rankmend.rules.discovery import discover, implied_skips
from rankmend.rules.kinds import Relation, Rule, Skip
from rankmend.rules.syntax import parse_rule
from rankmend.rules.variables import Table, Variable, Variables, named_columns, read_variable, values_of
from rankmend.spec import RulesSpec

_MOST_COLUMNS, _MOST_NAMED = 300, 100


@dataclass(frozen=True)
class RuleSet:
    variables: Variables
    # The declared ones come first.
    rules: Sequence[Rule]
    declared: int

    def describe(self, axis: Axis) -> list[dict[str, Any]]:
        table, entries = values_of(self.variables), []
        for index, rule in enumerate(self.rules):
            tested, broken = rule.check(table, self.variables)
            entry = {"rule": rule.text, "kind": rule.kind, "columns": rule.names, "declared": index < self.declared}
            rows = _named(axis, np.flatnonzero(broken))
            entries.append(entry | {"tested": int(tested.sum()), "broken": int(broken.sum()), "broken_rows": rows})
        return entries

    @cached_property
    def skipped(self) -> dict[str, Array]:
        """By follow-up question, the rows in which a measured answer explains its blank."""
        rows: dict[str, Array] = {}
        for rule in self.blank_skips:
            gate, follow_up = (self.variables[name].values for name in (rule.gate, rule.follow_up))
            rows[rule.follow_up] = rows.get(rule.follow_up, False) | (rule.applies(gate) & np.isnan(follow_up))
        return rows

    @property
    def blank_skips(self) -> list[Skip]:
        return [rule for rule in self.rules if isinstance(rule, Skip) and np.isnan(rule.value)]

    @property
    def telling_blanks(self) -> tuple[int, ...]:
        """The columns whose blanks tell what a missing answer before them was."""
        gapped = (rule for rule in self.blank_skips if np.isnan(self.variables[rule.gate].values).any())
        return tuple({col: None for rule in gapped if (col := self.variables[rule.follow_up].col) is not None})

    def count_skipped(self, col: int) -> int:
        """In a column of the matrix, or in the k-th text column as -1 - k."""
        return sum(int(rows.sum()) for name, rows in self.skipped.items() if self.variables[name].col == col)

    def with_values(self, table: Mapping[str, Array]) -> "RuleSet":
        return replace(
            self, variables={name: replace(each, values=table[name]) for name, each in self.variables.items()}
        )

    def unmet(self, table: Table, axis: Axis) -> list[Notice]:
        """For rules that the completed `table` breaks in rows whose measured values do not."""
        notices = []
        for rule in self.rules:
            broken = rule.check(table, self.variables)[1] & ~rule.check(values_of(self.variables), self.variables)[1]
            if len(rows := np.flatnonzero(broken)):
                message = (
                    f"The fills could not obey {rule.text[:200]!r} along with the other rules in {_rows(axis, rows)}."
                )
                notices.append(Notice("conflicting_rules", message))
        return notices

    def notices(self, axis: Axis) -> list[Notice]:
        notices = []
        for rule in self.rules[: self.declared]:
            if len(rows := np.flatnonzero(rule.check(values_of(self.variables), self.variables)[1])):
                message = (
                    f"Measured values break the rule {rule.text[:200]!r}, and stay as they are, in {_rows(axis, rows)}."
                )
                notices.append(Notice("broken_rule", message))
        if found := [repr(rule.text) for rule in self.blank_skips if rule in self.rules[self.declared :]]:
            message = (
                f"Some blanks look like questions that were not asked, and stay blank: {'; '.join(found[:8])}. To fill "
                "them all the same, list the column in `rules.lift`."
            )
            notices.append(Notice("skipped_questions", message))
        return notices


def find_rules(problem: Problem, wishes: RulesSpec, may_discover: bool) -> RuleSet | None:
    """Raises an InputError for a rule of the spec that cannot be used."""
    if not _is_wide(problem):
        if wishes.add or wishes.lift:
            raise InputError(
                "spec.rules: rules need a table with a column for each variable, and at most "
                f"{limits.DENSE_CELLS:,} cells. This is a list of cells, a picture, measurements, or too large."
            )
        return None
    may_discover &= wishes.find and 1 < len(problem.description.columns) <= _MOST_COLUMNS
    if not (may_discover or wishes.add or wishes.lift):
        return None
    columns = named_columns(problem)
    read = functools.cache(lambda name: read_variable(problem, columns[name]))

    def find(name: str) -> Variable:
        if name not in columns:
            raise InputError(f"there is no column {name[:60]!r}. The columns are {listing(list(map(repr, columns)))}")
        if (variable := read(name)) is None:
            raise InputError(
                f'{name!r} is taken for remarks. If it holds answers, give it the role "value" in `columns`'
            )
        return variable

    def parsed(text: str, field: str) -> Rule:
        try:
            return parse_rule(text, find)
        except InputError as error:
            raise InputError(f"spec.rules.{field}: in {text[:200]!r}, {error}.") from None

    declared = [parsed(text, "add") for text in wishes.add]
    replaced = {
        _identity(rule) for rule in declared + [parsed(text, "lift") for text in wishes.lift if text not in columns]
    }
    found: list[Rule] = []
    if may_discover and any(column.name for column in columns.values()):
        variables = {name: variable for name in columns if name not in wishes.lift and (variable := read(name))}
        found = discover(variables, columns, functools.cache(lambda: _is_time_series(problem)))
    rules = declared + [
        rule for rule in found if _identity(rule) not in replaced and not _hides_limits(rule, problem, find)
    ]
    variables = {name: find(name) for name in columns if any(name in rule.names for rule in rules)}
    rules += [rule for rule in implied_skips(rules, variables) if _identity(rule) not in replaced]
    return RuleSet(variables, rules, len(declared)) if rules else None


def _hides_limits(rule: Rule, problem: Completion, find: Callable[[str], Variable]) -> bool:
    """Whether it takes cells that hold a limit for blanks."""
    cells = problem.description.limits[:, :2].astype(np.intp)
    rows = cells[cells[:, 1] == find(rule.names[0]).col, 0]
    if isinstance(rule, Skip):
        return bool(rule.applies(find(rule.gate).values[rows]).any())
    return len(rows) > 0 and not isinstance(rule, Relation)


def _named(axis: Axis, rows: Array) -> list[str | int]:
    """By position, unless the labels tell the rows apart."""
    is_labelled = len(rows) and axis.labels and len(set(axis.labels)) == axis.length
    return [axis.name(row) if is_labelled else row for row in rows[:_MOST_NAMED].tolist()]


def _rows(axis: Axis, rows: Array) -> str:
    named = _named(axis, rows)
    counted = "" if isinstance(named[0], str) else ", counting the table's first as 0"
    return f"{len(rows):,} row{'s' * (len(rows) > 1)}: {listing(list(map(repr, named)))}{counted}"


def _identity(rule: Rule) -> tuple[str, frozenset[str]]:
    return rule.kind, frozenset(rule.names)


def _is_wide(problem: Problem) -> TypeGuard[Completion]:
    if not isinstance(problem, Completion) or isinstance(problem, StoredCompletion):
        return False
    description = problem.description
    is_small = problem.shape[0] * problem.shape[1] <= limits.DENSE_CELLS
    return is_small and not description.is_long and not description.uniform


def _is_time_series(problem: Completion) -> bool:
    timeline = problem.description.timeline
    return not (timeline and timeline.is_panel) and time_axis(problem, [True, False]) is not None

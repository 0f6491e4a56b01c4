"""Find the rules that every measured row obeys. Each kind proposes candidates, and `evidence` judges them all."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from rankmend.common.arrays import Array, thin_positions
from rankmend.data import roles
from rankmend.data.description import Column
from rankmend.rules.equations import propose_equations
from rankmend.rules.evidence import evidence, evidence_for
from rankmend.rules.kinds import Constant, Rule, Skip
from rankmend.rules.syntax import parse_rule, quoted, skip
from rankmend.rules.variables import Table, Variables, values_of

# Candidates are proposed from so many rows, and then tested on all.
_ROWS = 1000
# The squares of larger values could overflow.
_LARGEST = 1e100


def discover(variables: Variables, columns: Mapping[str, Column], is_ordered: Callable[[], bool]) -> list[Rule]:
    """`is_ordered` says whether the rows are a time series, whose blanks are outages whatever goes with them."""
    fillable = {name: each for name, each in variables.items() if each.col is not None and len(each.distinct) > 1}
    numbers = {
        name: each for name, each in fillable.items() if not each.words and np.abs(each.distinct).max() < _LARGEST
    }
    equations = _equations(numbers)
    described = {name: each for name, each in variables.items() if columns[name].role in ("value", "label")}
    constants = list(_constants(variables, columns, fillable))
    # A height that was asked only at the first visit is still the height at the others.
    follow_ups = {name: each for name, each in fillable.items() if not _is_spread(name, constants, variables)}
    skips = [rule for rule in _skips(described, follow_ups) if not (math.isnan(rule.value) and is_ordered())]
    return [*constants, *skips, *equations, *_orders(numbers, [*skips, *equations])]


def _is_spread(name: str, constants: list[Constant], variables: Variables) -> bool:
    """Whether a constant has its value on the first rows of its units alone."""
    values, rules = variables[name].values, (rule for rule in constants if rule.name == name)
    return any(
        np.isnan(values[rule.first_rows(values_of(variables)) != np.arange(len(values))]).all() for rule in rules
    )


def _sampled(variables: Variables) -> Variables:
    return {
        name: replace(each, values=each.values[thin_positions(len(each.values), _ROWS)])
        for name, each in variables.items()
    }


def _equations(numbers: Variables) -> list[Rule]:
    found: dict[frozenset[str], Rule] = {}
    sample = _sampled(numbers)
    for is_product in (False, True):
        summed = {name for names in found for name in names}
        for spellings in propose_equations(sample, is_product):
            for rule in (parse_rule(text, numbers.__getitem__) for text in spellings):
                log_candidates = math.log(2 * math.comb(len(numbers), len(rule.names)))
                # A product can imitate a sum of small counts to within their rounding.
                is_new = not set(rule.names) <= summed and frozenset(rule.names) not in found
                if is_new and evidence_for(rule, numbers, rule.names, log_candidates) > 0:
                    found[frozenset(rule.names)] = rule
                    break
    return list(found.values())


def _orders(numbers: Variables, others: list[Rule]) -> list[Rule]:
    """Without those that follow from two others, or whose columns one of the `others` already relates."""
    if len(names := list(numbers)) < 2:
        return []
    table = np.array(list(values_of(_sampled(numbers)).values()))
    below = np.array([~(values > table).any(axis=1) & (values < table).any(axis=1) for values in table])
    # Columns whose ranges do not overlap are in order whichever rows are paired.
    below &= np.fmax.reduce(table, axis=1)[:, None] > np.fmin.reduce(table, axis=1)
    found: list[Rule] = []
    for low, high in np.argwhere(below & ~(below @ below)).tolist():
        if not any({names[low], names[high]} <= set(each.names) for each in others):
            rule = parse_rule(f"{quoted(names[low])} <= {quoted(names[high])}", numbers.__getitem__)
            if evidence_for(rule, numbers, rule.names[:1], 2 * math.log(len(names))) > 0:
                found.append(rule)
    return found


def _skips(variables: Variables, fillable: Variables) -> Iterator[Skip]:
    """A gate is an earlier column of few answers. A site or a quality flag is none: its gaps are there to be filled."""
    names = list(variables)
    gates = {
        name: np.searchsorted(each.distinct, each.values)
        for name, each in variables.items()
        if 1 < len(each.distinct) <= roles.MOST_WORDS and not roles.names_a_key(name) and not roles.is_remark_name(name)
    }
    log_candidates = math.log(max(2 * len(names) * sum(len(variables[gate].distinct) for gate in gates), 1))
    for name, follow_up in fillable.items():
        if (gaps := np.isnan(follow_up.values)).any():
            earlier = {gate: codes for gate, codes in gates.items() if names.index(gate) < names.index(name)}
            candidates = list(_gates_of(name, variables, earlier, log_candidates))
            # The gate that explains the most comes first, and each other one must explain more.
            explained = [gaps & rule.applies(variables[rule.gate].values) for rule in candidates]
            for index in np.argsort([-each.sum() for each in explained], kind="stable"):
                if (explained[index] & gaps).any():
                    gaps = gaps & ~explained[index]
                    yield candidates[index]


def _gates_of(name: str, variables: Variables, gates: Mapping[str, Array], log_candidates: float) -> Iterator[Skip]:
    """`gates` hold each row's place among their distinct values, and one past the last for a gap."""
    follow_up = variables[name]
    measured = ~np.isnan(follow_up.values)
    for gate, codes in gates.items():
        distinct = variables[gate].distinct
        given, nonzero = (
            np.bincount(codes[rows], minlength=len(distinct) + 1)[:-1]
            for rows in (measured, measured & (follow_up.values != 0))
        )
        for value, possible in ((math.nan, given == 0), (0.0, (given > 0) & (nonzero == 0) & (not follow_up.words))):
            single = (skip(name, value, gate, "in", (answer,), variables) for answer in distinct[possible])
            if answers := [
                each.answers[0] for each in single if evidence_for(each, variables, [name], log_candidates) > 0
            ]:
                yield skip(name, value, gate, "in", tuple(answers), variables)


def implied_skips(rules: list[Rule], variables: Variables) -> list[Rule]:
    """Whoever was not asked a gate was not asked its follow-ups either, unless the table shows otherwise."""
    skips = [rule for rule in rules if isinstance(rule, Skip) and math.isnan(rule.value)]
    given, table = len(skips), values_of(variables)
    # The list grows as it is read, which follows a chain to its end.
    for outer in skips:
        for inner in [each for each in skips[:given] if each.gate == outer.follow_up and each.follow_up != outer.gate]:
            rule = skip(inner.follow_up, math.nan, outer.gate, outer.comparison, outer.answers, variables)
            if not any(each.names == rule.names for each in skips) and not rule.check(table, variables)[1].any():
                skips.append(rule)
    return list(skips[given:])


def _constants(variables: Variables, columns: Mapping[str, Column], fillable: Variables) -> Iterator[Constant]:
    """Either a unit's values agree, or it has one, on its first row, as a form that is filled in once has."""
    keys = [
        name
        for name, each in variables.items()
        if (columns[name].role == "id" or roles.names_a_key(name)) and 1 < len(each.distinct) <= len(each.values) / 1.5
    ]
    ids = tuple(name for name in keys if columns[name].role == "id")
    options: list[tuple[str, ...]] = [(name,) for name in sorted(keys, key=lambda name: len(variables[name].distinct))]
    options += [ids] if len(ids) > 1 else []
    table, log_candidates = values_of(variables), math.log(max(2 * len(options) * len(fillable), 1))
    for name, variable in fillable.items():
        for unit in options if name not in keys and len(variable.measured) < len(variable.values) else ():
            rule = Constant(f"{quoted(name)} is constant for {', '.join(map(quoted, unit))}", name, unit)
            if _evidence_of_constant(rule, table, variables, log_candidates) > 0:
                yield rule
                break


def _evidence_of_constant(rule: Constant, table: Table, variables: Variables, log_candidates: float) -> float:
    variable, (tested, broken) = variables[rule.name], rule.check(table, variables)
    if broken.any():
        return -math.inf
    shares = np.unique(variable.measured, return_counts=True)[1] / len(variable.measured)
    agreeing = evidence(int(tested.sum()), float(1 - shares @ shares), log_candidates)
    measured, later = ~np.isnan(variable.values), rule.first_rows(table) != np.arange(len(tested))
    return agreeing if (measured & later).any() else evidence(int(later.sum()), measured[~later].mean(), log_candidates)

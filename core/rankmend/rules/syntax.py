"""A recursive-descent parser for rules. Nothing in a rule is run as code.

    rule      = sum ("=" | "<=" | ">=") sum
              | name "is" ("blank" | answer) "if" name condition
              | name "is" "constant" "for" name {"," name}
    condition = ("=" | "<" | "<=" | ">" | ">=") answer | "in" "(" answer {"," answer} ")"
    sum       = product {("+" | "-") product}
    product   = power {("*" | "/") power}
    power     = "-" power | (number | name | "(" sum ")") ["^" power]

A name that is no plain word stands in backticks, and a category in double quotes. Either is doubled inside.
"""

import math
import re
from collections.abc import Callable, Iterable
from typing import TypeVar

from rankmend.common.notices import listing
from rankmend.errors import InputError
from rankmend.rules.kinds import COMPARISONS, Constant, Relation, Rule, Skip
from rankmend.rules.variables import Variable, Variables

_WORD = r"[^\W\d][\w.]*"
_TOKEN = re.compile(
    rf"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)|(?P<word>{_WORD})"
    r'|`(?P<name>(?:[^`]|``)+)`|"(?P<text>(?:[^"]|"")*)"|(?P<sign><=|>=|==|\*\*|\S))'
)
_SPELLINGS = {"==": "=", "**": "^", "≤": "<=", "≥": ">=", "−": "-", "×": "*"}
_MOST_DEPTH = 30
Item = TypeVar("Item")
# A product of powers, as pairs of a name and its exponent; and a sum of such products, each with its factor.
Monomial = frozenset[tuple[str, float]]
Polynomial = dict[Monomial, float]
_ONE: Monomial = frozenset()


def quoted(name: str) -> str:
    return name if re.fullmatch(_WORD, name) else "`" + name.replace("`", "``") + "`"


def written(value: float, variable: Variable | None = None) -> str:
    """A number, or the category that it stands for, as a rule writes it."""
    if variable and variable.words:
        return '"' + variable.words[int(value)].replace('"', '""') + '"'
    return repr(float(value)).removesuffix(".0")


def skip(
    follow_up: str, value: float, gate: str, comparison: str, answers: tuple[float, ...], variables: Variables
) -> Skip:
    """With the text that says it."""
    listed = ", ".join(written(answer, variables[gate]) for answer in answers)
    condition = f"in ({listed})" if len(answers) > 1 else f"{'=' if comparison == 'in' else comparison} {listed}"
    text = f"{quoted(follow_up)} is {'blank' if math.isnan(value) else written(value)} if {quoted(gate)} {condition}"
    return Skip(text, follow_up, value, gate, comparison, answers)


def parse_rule(text: str, find: Callable[[str], Variable]) -> Rule:
    """`find` gives the variable of a name, or raises an InputError."""
    try:
        return _Parser(text.strip(), find).rule()
    except (OverflowError, ZeroDivisionError):
        raise InputError("it divides by zero, or a number in it is too large") from None


class _Parser:
    def __init__(self, text: str, find: Callable[[str], Variable]) -> None:
        self.text, self.find, self.depth = text, find, 0
        self.tokens = [(str(each.lastgroup), each[str(each.lastgroup)]) for each in _TOKEN.finditer(text)][::-1]
        # In the order of the text.
        self.names: list[str] = []

    def accept(self, *options: str) -> str | None:
        kind, token = self.tokens[-1] if self.tokens else ("", "")
        if kind in ("sign", "word") and (token := _SPELLINGS.get(token, token)) in options:
            self.tokens.pop()
            return token
        return None

    def expect(self, *options: str) -> str:
        if (token := self.accept(*options)) is None:
            raise self.unexpected(" or ".join(map(repr, options)))
        return token

    def unexpected(self, wanted: str) -> InputError:
        return InputError(f"expected {wanted}, not {repr(self.tokens[-1][1][:40]) if self.tokens else 'the end'}")

    def next_is(self, *kinds: str) -> bool:
        return bool(self.tokens) and self.tokens[-1][0] in kinds

    def name(self) -> str:
        if not self.next_is("word", "name"):
            raise self.unexpected("a column or a number")
        self.find(name := self.tokens.pop()[1].replace("``", "`"))
        self.names.append(name)
        return name

    def rule(self) -> Rule:
        rule = self.statement() if self.tokens[-2:-1] == [("word", "is")] else self.relation()
        if self.tokens:
            raise self.unexpected("the end")
        return rule

    def statement(self) -> Rule:
        name = self.name()
        self.expect("is")
        if self.accept("constant"):
            self.expect("for")
            return Constant(self.text, name, tuple(self.several(self.name)))
        value = math.nan if self.accept("blank") else self.answer(name)
        self.expect("if")
        gate, comparison = self.name(), self.expect("=", "in", *COMPARISONS)
        if gate == name or (comparison in COMPARISONS and self.find(gate).words):
            raise InputError("the condition must be on another column, and text can only be compared by = or in")
        if comparison != "in":
            return Skip(self.text, name, value, gate, "in" if comparison == "=" else comparison, (self.answer(gate),))
        self.expect("(")
        answers = tuple(self.several(lambda: self.answer(gate)))
        self.expect(")")
        return Skip(self.text, name, value, gate, "in", answers)

    def several(self, read: Callable[[], Item]) -> list[Item]:
        items = [read()]
        while self.accept(","):
            items.append(read())
        return items

    def answer(self, name: str) -> float:
        if words := self.find(name).words:
            if not self.next_is("text", "word"):
                raise self.unexpected(f"one of the categories of {name!r} in double quotes")
            if (word := self.tokens.pop()[1].replace('""', '"')) not in words:
                raise InputError(f"{name!r} holds {listing([repr(each) for each in words])}, but never {word[:60]!r}")
            return float(words.index(word))
        sign = -1 if self.accept("-") else 1
        if not self.next_is("number"):
            raise self.unexpected(f"a number, since {name!r} holds numbers")
        return sign * float(self.tokens.pop()[1])

    def relation(self) -> Relation:
        left, comparison, right = self.sum(), self.expect("=", "<=", ">="), self.sum()
        if text := next((name for name in self.names if self.find(name).words), None):
            raise InputError(f"{text!r} holds text, which cannot be computed with")
        terms = _added(left, right, -1) if comparison != ">=" else _added(right, left, -1)
        is_sum = all(len(monomial) < 2 and all(power == 1 for _, power in monomial) for monomial in terms)
        if is_sum:
            constant = -terms.pop(_ONE, 0.0)
            coefficients = {name: factor for monomial, factor in terms.items() for name, _ in monomial}
        elif len(terms) == 2 and min(terms.values()) < 0 < max(terms.values()):
            # a·P − b·Q is 0, or less, where log P − log Q is log(b / a), or less.
            (minor, b), (major, a) = sorted(terms.items(), key=lambda term: term[1])
            constant, coefficients = math.log(-b / a), dict(_multiplied(major, _raised(minor, -1)))
        else:
            raise InputError("it is neither a sum of columns nor a product of their powers")
        if not coefficients or not all(map(math.isfinite, [constant, *coefficients.values()])):
            raise InputError("it says nothing of any column, or a number in it is too large")
        if not is_sum and (signed := [name for name in coefficients if (self.find(name).values < 0).any()]):
            raise InputError(f"{signed[0]!r} has negative values, and a product is followed in logarithms")
        in_order = {name: coefficients[name] for name in self.names if name in coefficients}
        return Relation(self.text, in_order, constant, not is_sum, comparison != "=")

    def sum(self) -> Polynomial:
        total = self.product()
        while sign := self.accept("+", "-"):
            total = _added(total, self.product(), -1 if sign == "-" else 1)
        return total

    def product(self) -> Polynomial:
        total = self.power()
        while sign := self.accept("*", "/"):
            factor = self.power() if sign == "*" else _power(self.power(), -1)
            if len(total) > 1 and len(factor) > 1:
                raise InputError("it multiplies two sums")
            total = {_multiplied(p, q): a * b for p, a in total.items() for q, b in factor.items()}
        return total

    def power(self) -> Polynomial:
        self.depth += 1
        if self.depth > _MOST_DEPTH:
            raise InputError(f"it is nested more than {_MOST_DEPTH} deep")
        if self.accept("-"):
            total = _added({}, self.power(), -1)
        elif self.accept("("):
            total = self.sum()
            self.expect(")")
        elif self.next_is("number"):
            total = _added({}, {_ONE: float(self.tokens.pop()[1])}, 1)
        else:
            total = {frozenset({(self.name(), 1.0)}): 1.0}
        if self.accept("^"):
            if (exponent := self.power()).keys() - {_ONE}:
                raise InputError("an exponent must be a number")
            total = _power(total, exponent.get(_ONE, 0.0))
        self.depth -= 1
        return total


def _totalled(terms: Iterable[tuple[Item, float]]) -> dict[Item, float]:
    totals: dict[Item, float] = {}
    for key, amount in terms:
        totals[key] = totals.get(key, 0.0) + amount
    return {key: total for key, total in totals.items() if total}


def _added(first: Polynomial, second: Polynomial, sign: int) -> Polynomial:
    return _totalled([*first.items(), *((monomial, sign * factor) for monomial, factor in second.items())])


def _multiplied(first: Monomial, second: Monomial) -> Monomial:
    return frozenset(_totalled([*first, *second]).items())


def _raised(monomial: Monomial, exponent: float) -> Monomial:
    return frozenset((name, power * exponent) for name, power in monomial if exponent)


def _power(base: Polynomial, exponent: float) -> Polynomial:
    if len(base) > 1:
        raise InputError("it divides by a sum, or raises one to a power")
    monomial, factor = next(iter(base.items()), (_ONE, 0.0))
    if factor < 0 and exponent % 1:
        raise InputError("it takes the root of a negative number")
    return _added({}, {_raised(monomial, exponent): factor**exponent}, 1)

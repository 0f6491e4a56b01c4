"""What the upload says that a feed's values can be: their bounds, their rounding, and the rules between them."""

from dataclasses import dataclass, replace

import numpy as np

from rankmend.common.arrays import Array
from rankmend.data.types import Rounding
from rankmend.rules.enforcement import Proposal, enforce
from rankmend.rules.kinds import Relation
from rankmend.rules.rule_set import RuleSet
from rankmend.rules.variables import Variable


@dataclass
class Domain:
    """That of one series."""

    low: float
    high: float
    # A fill from 0 up to this is 0.
    dry: float
    decimals: int | None
    codes: list[float] | None
    # For a direction, where its turn begins: 0 or -180.
    turn: float | None
    is_meter: bool

    @property
    def rounding(self) -> Rounding:
        return Rounding(self.decimals, None if self.codes is None else np.array(self.codes), self.turn is not None)

    def admit(self, value: float) -> None:
        """A good value disproves any guess that excludes it."""
        self.low, self.high = self.low if value >= self.low else -np.inf, self.high if value <= self.high else np.inf
        if self.codes is not None and value not in self.codes:
            self.codes = None
        if self.decimals is not None and abs(round(value, self.decimals) - value) > 1e-9 * abs(value):
            self.decimals = next((count for count in range(self.decimals, 13) if round(value, count) == value), None)

    def fit(self, value: float) -> float:
        """The nearest value that the series can have."""
        value = value if self.turn is None else (value - self.turn) % 360 + self.turn
        value = 0.0 if 0 < value < self.dry else min(max(value, self.low), self.high)
        return float(self.rounding.apply(np.array(value), self.low, self.high))


def obey(relations: list[Relation], domains: list[Domain], row: Array, scales: dict[int, float]) -> Array:
    """The `row`, shape (series,), with the fills that have `scales` moved onto the rules. Series go by place."""
    touched = [each for each in relations if not np.isnan(row[list(map(int, each.names))]).any()]
    touched = [each for each in touched if scales.keys() & set(map(int, each.names))]
    if not touched:
        return row
    variables, proposals = {}, {}
    for name in sorted({name for each in touched for name in each.names}, key=int):
        domain, value = domains[series := int(name)], row[int(name) :][:1]
        variables[name] = Variable(series, value * np.nan if series in scales else value)
        scale, low, high = np.array([[scales.get(series, 0) + 1e-9 * abs(value[0])], [domain.low], [domain.high]])
        proposals[name] = Proposal(value, scale, low, high, domain.rounding.within)
    row = row.copy()
    for name, value in enforce(RuleSet(variables, touched, 0), proposals, is_draw=False).items():
        row[int(name)] = value[0]
    return row


def by_place(relation: Relation, places: dict[str, int]) -> Relation:
    return replace(relation, coefficients={str(places[name]): each for name, each in relation.coefficients.items()})

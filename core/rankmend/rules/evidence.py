"""The one test that a rule must pass to be found: no row breaks it, and by chance many would have.

If each of n rows would break it with probability p, all obey it with probability (1 − p)ⁿ. That p-value must pass
Bonferroni's correction for the candidates that could have been proposed. p comes from a permutation in which a column
is taken from the rows nearby, so that what a slow trend or a sorted table explains is no evidence.
"""

import math

import numpy as np

from rankmend.rules.kinds import Rule
from rankmend.rules.variables import Variables

_LEVEL = 1e-3
# However unlikely its match, a row counts for no more than a coin's toss. So ten rows prove nothing.
_MOST_CHANCE = 0.5
_SHIFTS = 1, 2, 3, 5


def evidence(trials: float, chance: float, log_candidates: float) -> float:
    """The logarithm of the factor by which the p-value passes the corrected level. Positive for a rule."""
    return -trials * math.log1p(-min(chance, _MOST_CHANCE)) - log_candidates + math.log(_LEVEL)


def evidence_for(rule: Rule, variables: Variables, shifted: list[str], log_candidates: float) -> float:
    """Each of the `shifted` columns must matter to it."""
    # A question that few were asked is judged among those few.
    known = ~np.any([np.isnan(variables[name].values) for name in rule.names[1:]], axis=0)
    table = {name: variables[name].values[known] for name in rule.names}
    tested, broken = rule.check(table, variables)
    if broken.any():
        return -math.inf
    chances = []
    for name in shifted:
        moved = [rule.check(table | {name: np.roll(table[name], shift)}, variables) for shift in _SHIFTS]
        tries, failures = np.sum(moved, axis=(0, 2))
        chances.append(failures / max(tries, 1))
    return evidence(int(tested.sum()), min(chances), log_candidates)

"""A result's rules, censored cells and faults. The first reader of format 3 passes over their keys."""

from typing import Any

from rankmend.common.keys import Arrays, Header, keyed, restored, stored
from rankmend.estimates.censored import Censored
from rankmend.faults.events import Faults
from rankmend.findings import Findings
from rankmend.rules.rule_set import RuleSet
from rankmend.rules.syntax import parse_rule
from rankmend.rules.variables import Variable

_CENSORED = keyed("censored.", "rows", "cols", "low", "high", "medians", "draws")
_FAULTS = keyed("faults.", "kinds", "sizes", "fails", "owners", "rows", "cols", "observed", "repairs", "errors")


def store_constraints(findings: Findings) -> tuple[Header, Arrays]:
    header: Header = {}
    arrays = stored(_CENSORED, findings.censored) if findings.censored else {}
    if len(faults := findings.sensor_faults):
        header["faults"], arrays = {"axis": faults.axis}, arrays | stored(_FAULTS, faults)
    if rules := findings.rule_set:
        variables = [{"name": name, "col": each.col, "words": each.words} for name, each in rules.variables.items()]
        header["rules"] = {
            "variables": variables,
            "texts": [rule.text for rule in rules.rules],
            "declared": rules.declared,
        }
        arrays |= {f"rules.values.{index}": each.values for index, each in enumerate(rules.variables.values())}
    return header, arrays


def restore_constraints(header: Header, arrays: Arrays) -> dict[str, Any]:
    """As fields of a result."""
    fields: dict[str, Any] = {}
    if _CENSORED.keys() <= arrays.keys():
        fields["censored"] = Censored(**restored(_CENSORED, arrays))
    if "faults" in header:
        fields["sensor_faults"] = Faults(header["faults"]["axis"], **restored(_FAULTS, arrays))
    if rules := header.get("rules"):
        variables = {
            each["name"]: Variable(each["col"], arrays[f"rules.values.{index}"], tuple(each["words"]))
            for index, each in enumerate(rules["variables"])
        }
        parsed = [parse_rule(text, variables.__getitem__) for text in rules["texts"]]
        fields["rule_set"] = RuleSet(variables, parsed, rules["declared"])
    return fields

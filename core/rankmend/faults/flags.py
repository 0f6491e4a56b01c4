"""The states of a value, as QARTOD's codes (U.S. IOOS) and as words that say what was done and why."""

from typing import Literal

from rankmend.faults.events import KINDS, FaultKind

Flags = Literal["qartod", "words"]
_GOOD, _SUSPECT, _FAIL, _MISSING = 1, 3, 4, 9
_CORRECTED = "offset", "drift", "scale"
# Each state: its code, its words if the cell stays as it is, and its words if it changes.
STATES = [
    (_GOOD, "measured", "measured"),
    (_MISSING, "missing", "filled"),
    (_GOOD, "limit", "filled: limit"),
    *((_SUSPECT, f"suspect: {kind}", f"suspect: {kind}") for kind in KINDS),
    *((_FAIL, f"kept: {kind}", f"{'corrected' if kind in _CORRECTED else 'replaced'}: {kind}") for kind in KINDS),
]
MEASURED, GAP, LIMIT, FIRST_FAULT = range(4)


def state_of(kind: FaultKind, fails: bool) -> int:
    return FIRST_FAULT + KINDS.index(kind) + len(KINDS) * fails


def spelled(state: int, is_changed: bool, flags: Flags) -> int | str:
    code, stays, changes = STATES[state]
    return code if flags == "qartod" else changes if is_changed else stays

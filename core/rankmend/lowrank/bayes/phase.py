"""The one state of a variational fit, and every way from one state to another.

    STARTING ⇄ GROWING → REFINING ⇄ FROZEN
                            ⇅
                         WARMING

| Phase    | Loss, unless the user chose one | The lines' noise scales | Rank    | May stop |
|----------|---------------------------------|-------------------------|---------|----------|
| STARTING | narrow Huber                    | kept                    | kept    | no       |
| WARMING  | narrow Huber                    | kept                    | kept    | no       |
| GROWING  | Huber, cut off far out          | follow their units only | adapted | no       |
| REFINING | fitted to the residuals         | learned                 | adapted | yes      |
| FROZEN   | kept                            | kept                    | kept    | yes      |

In a trial against one-sided errors (`one_sided`), a leaning loss takes the place of each of these.
"""

from enum import Enum, auto


class Event(Enum):
    WARMED = auto()
    RANK_FOUND = auto()
    # New directions or a new noise distribution are to be learned from scratch.
    RESTARTED = auto()
    SETTLED = auto()
    # There is more to learn: the held-out cells have come in, or a trial has begun.
    DISTURBED = auto()


class Phase(Enum):
    # Early on, a loss that sets values aside would set aside the signal. STARTING leads on to a search for the rank,
    # and WARMING is the same where the rank is given or has been found.
    STARTING = auto()
    WARMING = auto()
    # While components are being added, what looks like a noisy line or an outlier may be signal yet to be fitted.
    GROWING = auto()
    REFINING = auto()
    # The noise distribution and the lines' scales stay, so that sweeps converge on one objective.
    FROZEN = auto()

    @property
    def warms(self) -> bool:
        return self in (Phase.STARTING, Phase.WARMING)

    @property
    def may_stop(self) -> bool:
        return self in (Phase.REFINING, Phase.FROZEN)

    def after(self, event: Event) -> "Phase":
        """An event that is not listed for a phase leaves it as it is."""
        return _TRANSITIONS[event].get(self, self)


_TRANSITIONS: dict[Event, dict[Phase, Phase]] = {
    Event.WARMED: {Phase.STARTING: Phase.GROWING, Phase.WARMING: Phase.REFINING},
    Event.RANK_FOUND: {Phase.GROWING: Phase.REFINING},
    Event.RESTARTED: {Phase.GROWING: Phase.STARTING, Phase.REFINING: Phase.WARMING, Phase.FROZEN: Phase.WARMING},
    # A limit can end the holdout fit in any phase.
    Event.SETTLED: dict.fromkeys(Phase, Phase.FROZEN),
    Event.DISTURBED: {Phase.FROZEN: Phase.REFINING},
}

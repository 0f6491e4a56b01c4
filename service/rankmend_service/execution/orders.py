"""What a supervisor asks of a runner, and what comes back."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

# Takes the trace's new entries.
Report = Callable[[dict[str, list[Any]]], None]


@dataclass(frozen=True)
class Order:
    job_id: str
    claim: int
    spec: dict[str, Any]
    input: dict[str, Any]
    input_key: str
    storage_url: str
    checkpoint_seconds: float
    # What the process that solves it may hold, if that is a local one.
    memory_bytes: int | None = None


@dataclass(frozen=True)
class Solved:
    summary: dict[str, Any]
    progress: dict[str, Any] | None
    content: bytes


@dataclass(frozen=True)
class Failed:
    """Another attempt would end the same way. `notes` go to the log only."""

    code: str
    message: str
    notes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Crashed:
    """Worth another attempt."""

    reason: str


@dataclass(frozen=True)
class Postponed:
    """Not the job's fault, so the attempt does not count."""

    reason: str


@dataclass(frozen=True)
class StorageAway(Postponed):
    """No other job could start either."""


@dataclass(frozen=True)
class FilesAway(Postponed):
    """The storage answers, but fails on this job's files. Other jobs may fare better."""


Outcome = Solved | Failed | Crashed | Postponed
STOPPED = Postponed("The attempt was stopped.")


class Runner(Protocol):
    """Each of the supervisor's lanes runs one job at a time on one of these."""

    def prepare(self) -> bool:
        """Get ready if need be, and say whether a job could start now."""

    def obstacle(self) -> str | None:
        """Why no job can start, if none can. Must not block."""

    def run(self, order: Order, report: Report, stop: threading.Event) -> Outcome:
        """Returns within a second of `stop` being set."""

    def close(self) -> None: ...


# Beside the trace's new entries, a report may hold under this key the progress of work that adds none.
PULSE = "pulse"


def progress_of(trace: dict[str, list[Any]]) -> dict[str, Any]:
    return {name: values[-1] for name, values in trace.items()}

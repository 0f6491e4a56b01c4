"""Run jobs in a warm process on this machine."""

import threading

from rankmend_service.execution.orders import STOPPED, Crashed, Order, Outcome, Report
from rankmend_service.execution.processes import Child, ChildDied, ChildStopped, ChildTooLarge
from rankmend_service.execution.solving import OUT_OF_MEMORY, run_order


class LocalRunner:
    def __init__(self, memory_bytes: int | None) -> None:
        self._child, self._warm = Child(memory_bytes), False

    def prepare(self) -> bool:
        if not self._child.alive:
            self._child.start()
        self._warm = True
        return True

    def obstacle(self) -> str | None:
        return None if self._warm else "The solver processes are starting."

    def run(self, order: Order, report: Report, stop: threading.Event) -> Outcome:
        try:
            outcome: Outcome = self._child.call(run_order, order, report=report, stop=stop)
        except ChildStopped:
            return STOPPED
        except ChildTooLarge:
            return OUT_OF_MEMORY
        except ChildDied as death:
            return Crashed(f"The solver process {death}. It may have run out of memory.")
        return outcome

    def close(self) -> None:
        self._child.close()

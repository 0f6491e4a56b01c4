"""Run jobs in a warm process on this machine."""

import threading
import time
from dataclasses import replace

from rankmend_service.execution.orders import STOPPED, Crashed, Order, Outcome, Postponed, Report
from rankmend_service.execution.processes import Child, ChildDied, ChildStopped, ChildTooLarge, ChildUnavailable
from rankmend_service.execution.solving import OUT_OF_MEMORY, run_order
from rankmend_service.logs import warn
from rankmend_service.settings import StartMethod

_NO_PROCESS = "No solver process can be started. The service's log has the reason."
_RETRY_SECONDS = 1


class LocalRunner:
    def __init__(self, memory_bytes: int | None, start_method: StartMethod) -> None:
        self._child = Child(memory_bytes, start_method)
        self._obstacle: str | None = "The solver processes are starting."

    def prepare(self) -> bool:
        try:
            if not self._child.alive:
                self._child.start()
            self._obstacle = None
        except ChildUnavailable as error:
            self._obstacle = _NO_PROCESS
            warn("A solver process did not start", error)
            time.sleep(_RETRY_SECONDS)
        return self._obstacle is None

    def obstacle(self) -> str | None:
        return self._obstacle

    def run(self, order: Order, report: Report, stop: threading.Event) -> Outcome:
        order = replace(order, memory_bytes=self._child.memory_bytes)
        try:
            outcome: Outcome = self._child.call(run_order, order, report=report, stop=stop)
        except ChildStopped:
            return STOPPED
        except ChildUnavailable:
            return Postponed(_NO_PROCESS)
        except ChildTooLarge:
            return OUT_OF_MEMORY
        except ChildDied as death:
            return Crashed(f"The solver process {death}. It may have run out of memory.")
        return outcome

    def close(self) -> None:
        self._child.close()

"""A job as a Dask task. A large completion's task leads the fit, and other tasks sweep its blocks."""

import importlib.metadata
import math
import os

import distributed

from rankmend import Spec, methods
from rankmend_service.execution.blocks import Spreader
from rankmend_service.execution.orders import Order, Outcome, Postponed, Report
from rankmend_service.execution.solving import run_order

TOPIC = "rankmend-progress"
# Below the first size, moving the factors costs more than a second worker gains. The second is a block's usual size.
_SPLIT_FROM, _BLOCK_CELLS = 5_000_000, 20_000_000


def run_on_worker(order: Order, version: str) -> Outcome:
    worker = distributed.get_worker()
    if importlib.metadata.version("rankmend") != version:
        return Postponed(f"The Dask worker {worker.address} has another version of rankmend.")
    os.environ.setdefault("RANKMEND_THREADS", str(worker.state.nthreads))
    task = worker.state.tasks[worker.get_current_task()]

    def stopped() -> bool:
        """Dask cannot interrupt a task, but it marks one whose result nobody wants any more."""
        return bool(task.state == "cancelled" or worker.status.name.startswith("clos"))

    report: Report = lambda trace: worker.log_event(TOPIC, (task.key, trace))  # noqa: E731
    spec, cells = Spec.model_validate(order.spec), order.input["observed"]
    wanted = spec.partitions > 1 if spec.partitions else cells >= _SPLIT_FROM
    if not wanted or not methods.can_split(spec, order.input["kind"]):
        return run_order(order, report, stopped)
    # This frees the task's own thread slot, so that even a single one-thread worker can sweep the blocks.
    with distributed.worker_client() as client:
        partitions = spec.partitions or max(len(client.nthreads()), math.ceil(cells / _BLOCK_CELLS))
        spreader = Spreader(client, order, partitions, stopped)
        try:
            return run_order(order, report, stopped, spreader.place)
        finally:
            spreader.clear()

"""A job as a Dask task. A large completion's task leads the fit, and other tasks sweep its blocks."""

import contextlib
import importlib.metadata

import distributed

from rankmend_service.execution.orders import Order, Outcome, Postponed, Report
from rankmend_service.execution.solving import run_order
from rankmend_service.execution.splitting import is_for_a_cluster
from rankmend_service.execution.workers import Workers, use_own_threads
from rankmend_service.storage import open_storage

TOPIC = "rankmend-progress"


def run_on_worker(order: Order, version: str) -> Outcome:
    worker = distributed.get_worker()
    if importlib.metadata.version("rankmend") != version:
        return Postponed(f"The Dask worker {worker.address} has another version of rankmend.")
    use_own_threads()
    task = worker.state.tasks[worker.get_current_task()]

    def stopped() -> bool:
        """Dask cannot interrupt a task, but it marks one whose result nobody wants any more."""
        return bool(task.state == "cancelled" or worker.status.name.startswith("clos"))

    report: Report = lambda trace: worker.log_event(TOPIC, (task.key, trace))  # noqa: E731
    if not is_for_a_cluster(order):
        return run_order(order, report, stopped)
    # This frees the task's own thread slot, so that two fits that are led from each other's workers both go on.
    with (
        distributed.worker_client() as client,
        contextlib.closing(Workers(client, open_storage(order.storage_url), stopped)) as crew,
    ):
        return run_order(order, report, stopped, crew)

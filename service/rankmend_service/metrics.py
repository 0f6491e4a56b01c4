"""Prometheus metrics. Queue depth is read from the database; the rest counts what this replica did."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.01, 0.05, 0.25, 1, 5, 20, 60, 300, 1800, 7200)
_FAILURES = "solver_failed", "out_of_memory", "input_missing", "storage", "attempts_exhausted"


class Metrics:
    def __init__(self) -> None:
        registry = self.registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.depth = Gauge("rankmend_queue_depth", "Jobs waiting to run.", registry=registry)
        self.running = Gauge("rankmend_jobs_running", "Jobs being solved.", registry=registry)
        self.submitted = Counter("rankmend_jobs_submitted", "Jobs accepted.", registry=registry)
        self.succeeded = Counter("rankmend_jobs_succeeded", "Results published.", registry=registry)
        self.failed = Counter("rankmend_jobs_failed", "Jobs that ended in an error.", ["code"], registry=registry)
        # A series that first appears at 1 shows no increase, so no alert would fire.
        for code in _FAILURES:
            self.failed.labels(code)
        self.webhooks = Counter("rankmend_webhook_attempts", "Messages sent.", ["outcome"], registry=registry)
        for outcome in ("delivered", "retried", "failed"):
            self.webhooks.labels(outcome)
        self.outbox = Gauge("rankmend_webhooks_pending", "Messages that are yet to be delivered.", registry=registry)
        self.lost = Counter("rankmend_attempts_lost", "Attempts that crashed or lost their lease.", registry=registry)
        self.wait = Histogram(
            "rankmend_queue_wait_seconds", "From upload to start.", buckets=_SECONDS, registry=registry
        )
        self.solve = Histogram("rankmend_solve_seconds", "Time in the solver.", buckets=_SECONDS, registry=registry)

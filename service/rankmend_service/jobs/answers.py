"""A job's row as users see it, in an answer or in a webhook's message."""

from datetime import UTC, datetime
from typing import Any

from rankmend_service.jobs.tables import Row

_PLAIN = "id", "name", "input_key", "status", "attempts", "progress", "spec", "input", "result", "error"
_TIMES = "created_at", "started_at", "finished_at"
_LINKS = (
    "table",
    "changes",
    "columns",
    "totals",
    "report",
    "matrix",
    "factors",
    "result",
    "overview",
    "line",
    "trace",
    "outliers",
    "predict",
    "fold-in",
    "rerun",
    "events",
    "cancel",
)


def job_fields(job: Row, prefix: str) -> dict[str, Any]:
    """`prefix` comes before the service's paths."""
    path, row = f"{prefix}/v1/jobs/{job.id}", job._mapping
    return {
        **{name: row[name] for name in _PLAIN},
        **{name: row[name] and datetime.fromtimestamp(row[name], UTC) for name in _TIMES},
        "waiting_for": job.obstacle if job.status == "queued" else None,
        "webhook": webhook_fields(job),
        "links": {"self": path} | {name: f"{path}/{name}" for name in _LINKS},
    }


def webhook_fields(row: Row) -> dict[str, Any] | None:
    """Of a job or a feed."""
    unused: dict[str, Any] = {"status": "waiting", "attempts": 0, "error": None, "next_attempt_at": None}
    state = unused | (row.webhook_state or {})
    due = state["next_attempt_at"] and datetime.fromtimestamp(state["next_attempt_at"], UTC)
    return {"url": row.webhook_url} | state | {"next_attempt_at": due} if row.webhook_url else None

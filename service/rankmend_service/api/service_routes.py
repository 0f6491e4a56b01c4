"""What the service offers, and how it is doing."""

import contextlib

import sqlalchemy as sa
from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from rankmend import Spec
from rankmend.common import limits
from rankmend.io.formats.detect import READERS
from rankmend.losses import LOSSES
from rankmend.lowrank.methods import METHODS
from rankmend.spec import LossSpec, loss_parameters
from rankmend_service import errors
from rankmend_service.api import schemas
from rankmend_service.api.dependencies import Running
from rankmend_service.api.guard import REQUEST_BYTES
from rankmend_service.api.problems import documented

protected, public = APIRouter(tags=["service"]), APIRouter(tags=["service"])


@protected.get("/v1/methods")
def list_methods(service: Running) -> schemas.Methods:
    """The methods, the losses, their options, and the limits in force."""
    methods = [
        schemas.Method(
            name=name, summary=method.summary, problems=list(method.problems), default_loss=method.default_loss,
            losses=list(method.losses), max_iterations=method.max_iterations,
            options=method.options.model_json_schema()["properties"],
        )
        for name, method in METHODS.items()
    ]  # fmt: skip
    summaries = {"auto": "Fits the noise's tails from the data."} | {
        name: loss.summary for name, loss in LOSSES.items()
    }
    parameters = LossSpec.model_json_schema()["properties"]
    losses = [
        schemas.Loss(name=name, summary=summary, options={each: parameters[each] for each in loss_parameters(name)})
        for name, summary in summaries.items()
    ]
    in_force = {name.lower(): value for name, value in vars(limits).items() if name.isupper()} | {
        "upload_bytes": int(service.settings.max_upload_bytes),
        "request_bytes": REQUEST_BYTES,
        "job_memory_bytes": service.job_memory_bytes,
        "queue": service.settings.queue_share,
        "stored_bytes": int(service.settings.max_stored_bytes or 0),
    }
    return schemas.Methods(
        methods=methods, losses=losses, spec=Spec.model_json_schema(), formats=list(READERS), limits=in_force
    )


@public.get("/healthz")
async def health() -> schemas.Health:
    """The process is alive."""
    return schemas.Health()


@public.get("/readyz", responses=documented(errors.Unavailable))
def readiness(service: Running) -> schemas.Health:
    """The service can take and run jobs."""
    if obstacle := service.obstacle():
        raise errors.Unavailable(obstacle)
    return schemas.Health()


@protected.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def metrics(service: Running) -> Response:
    """Prometheus metrics."""
    counts: dict[str, float] = {"queued": float("nan"), "running": float("nan"), "messages": float("nan")}
    with contextlib.suppress(sa.exc.SQLAlchemyError):
        counts |= service.records.active_counts() | {"messages": service.outbox.count()}
    service.metrics.outbox.set(counts["messages"])
    service.metrics.depth.set(counts["queued"])
    service.metrics.running.set(counts["running"])
    return Response(generate_latest(service.metrics.registry), media_type=CONTENT_TYPE_LATEST)

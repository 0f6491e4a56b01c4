"""Errors that have an HTTP status. The service raises them and the client raises them again."""

from typing import Any, ClassVar


class ServiceError(Exception):
    """`detail` names the cause and the remedy."""

    status: ClassVar[int] = 500
    title: ClassVar[str] = "The service failed"
    code: ClassVar[str] = "internal"
    headers: ClassVar[dict[str, str]] = {}

    def __init__(self, detail: str, help: dict[str, Any] | None = None) -> None:
        super().__init__(detail)
        self.detail, self.help = detail, help


class BadRequest(ServiceError):
    status, title, code = 400, "The request is malformed", "bad_request"


class Unauthorized(ServiceError):
    status, title, code = 401, "An API key is needed", "unauthorized"
    headers: ClassVar[dict[str, str]] = {"WWW-Authenticate": "Bearer"}


class Forbidden(ServiceError):
    status, title, code = 403, "The request comes from another site", "forbidden"


class NotFound(ServiceError):
    status, title, code = 404, "There is no such job", "not_found"


class NoSuchFeed(NotFound):
    title = "There is no such feed"


class NotAcceptable(ServiceError):
    status, title, code = 406, "None of the accepted formats is on offer", "not_acceptable"


class Conflict(ServiceError):
    status, title, code = 409, "The job is not in the state for that", "conflict"


class OutOfOrder(Conflict):
    title = "The row is not later than the feed's last"


class TooLarge(ServiceError):
    status, title, code = 413, "The input is past a limit", "too_large"


class UnsupportedMediaType(ServiceError):
    status, title, code = 415, "The body is of the wrong type", "unsupported_media_type"


class InvalidInput(ServiceError):
    status, title, code = 422, "The input cannot be used", "invalid_input"


class QueueFull(ServiceError):
    status, title, code = 429, "The queue is full", "queue_full"
    headers: ClassVar[dict[str, str]] = {"Retry-After": "5"}


class Unavailable(ServiceError):
    status, title, code = 503, "The service cannot do that now", "unavailable"
    headers: ClassVar[dict[str, str]] = {"Retry-After": "2"}


def storage_failure(error: BaseException, advice: str = "Nothing was stored; try again later.") -> Unavailable:
    reason = getattr(error, "strerror", None) or type(error).__name__
    return Unavailable(f"The service's storage is full or unusable ({reason}). {advice}")


def reading_failure(error: BaseException) -> Unavailable:
    return storage_failure(error, "Try again later.")


class Unreachable(ServiceError):
    """Raised by the client only, like the next two."""

    title, code = "The service did not answer", "unreachable"


class JobFailed(ServiceError):
    title, code = "The job failed", "job_failed"

    def __init__(self, detail: str, job: dict[str, Any] | None = None) -> None:
        super().__init__(detail)
        self.job = job


class JobCancelled(JobFailed):
    title, code = "The job was cancelled", "job_cancelled"


def for_status(status: int) -> type[ServiceError]:
    return next((kind for kind in ServiceError.__subclasses__() if kind.status == status != 500), ServiceError)

"""Errors as RFC 9457 problem documents."""

import http
import json
import logging
from collections.abc import Mapping
from typing import Any

import sqlalchemy as sa
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from rankmend import InputError, LimitError, OrderError
from rankmend.spec import describe_faults
from rankmend_service import errors
from rankmend_service.logs import log, warn

MEDIA_TYPE = "application/problem+json"


def documented(*kinds: type[errors.ServiceError]) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI responses for these errors."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {kind.status: {"description": kind.title, "content": content} for kind in kinds}


def _response(
    status: int, title: str, code: str, detail: str, headers: Mapping[str, str] | None, help: Any = None
) -> Response:
    problem = {"type": f"urn:rankmend:problem:{code}", "title": title, "status": status, "detail": detail, "code": code}
    return Response(json.dumps(problem | ({"help": help} if help else {})), status, headers, MEDIA_TYPE)


def problem_response(error: errors.ServiceError) -> Response:
    return _response(error.status, error.title, error.code, error.detail, error.headers, error.help)


def _translate(error: Exception) -> errors.ServiceError:
    if isinstance(error, errors.ServiceError):
        return error
    if isinstance(error, OrderError):
        return errors.OutOfOrder(str(error))
    if isinstance(error, InputError):
        return (errors.TooLarge if isinstance(error, LimitError) else errors.InvalidInput)(str(error), error.help)
    if isinstance(error, RequestValidationError):
        if isinstance(error.body, bytes):
            return errors.UnsupportedMediaType("Send the body as JSON, with `Content-Type: application/json`.")
        faults = [{**fault, "loc": fault["loc"][1:] or fault["loc"]} for fault in error.errors()]
        too_large = any(isinstance(fault.get("ctx", {}).get("error"), LimitError) for fault in faults)
        return (errors.TooLarge if too_large else errors.InvalidInput)(describe_faults(faults))
    if isinstance(error, ClientDisconnect):
        return errors.BadRequest("The upload was cut off.")
    if isinstance(error, sa.exc.SQLAlchemyError):
        warn("The database did not answer", error)
        return errors.Unavailable("The database is unavailable or full. Try again, with the same Idempotency-Key.")
    log("A request failed", logging.ERROR, error)
    return errors.ServiceError("The service failed unexpectedly. Its log has the details.")


async def _handle(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        # FastAPI wraps whatever is raised while it reads a body.
        if isinstance(error.__cause__, errors.ServiceError):
            return problem_response(error.__cause__)
        status = http.HTTPStatus(error.status_code)
        return _response(status, status.phrase, status.name.lower(), f"{error.detail}. See /docs.", error.headers)
    return problem_response(_translate(error))


def install(app: FastAPI) -> None:
    expected = errors.ServiceError, InputError, RequestValidationError, ClientDisconnect, sa.exc.SQLAlchemyError
    for kind in (*expected, HTTPException, Exception):
        app.add_exception_handler(kind, _handle)

"""The FastAPI application."""

import functools
from importlib.metadata import version
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi

from rankmend_service import errors
from rankmend_service.api import (
    feed_routes,
    job_routes,
    pages,
    problems,
    result_routes,
    schemas,
    service_routes,
    sheet_routes,
    table_routes,
    view_routes,
)
from rankmend_service.api.entry import Entry
from rankmend_service.api.guard import Guard
from rankmend_service.service import Service
from rankmend_service.settings import Settings

_DESCRIPTION = "Upload observations, poll the job, and fetch the matrix, the bad values and how far to trust it."


def create_app(service: Service) -> FastAPI:
    app = FastAPI(
        docs_url=None, redoc_url=None, redirect_slashes=False, generate_unique_id_function=lambda route: route.name
    )
    app.state.service = service
    app.add_middleware(Guard, settings=service.settings)
    # Added last, so it runs first, and the guard sees the path that the routes will.
    app.add_middleware(Entry, prefix=service.settings.prefix)
    problems.install(app)
    common = problems.documented(errors.Unauthorized, errors.Forbidden, errors.InvalidInput, errors.Unavailable)
    for router in (
        job_routes.router,
        result_routes.router,
        table_routes.router,
        view_routes.router,
        sheet_routes.router,
        feed_routes.router,
        service_routes.protected,
    ):
        app.include_router(router, responses=common)
    app.include_router(service_routes.public)
    pages.install(app)
    app.openapi = functools.cache(lambda: _describe(app, service.settings))  # type: ignore[method-assign]
    return app


def _describe(app: FastAPI, settings: Settings) -> dict[str, Any]:
    """The OpenAPI document, with the schemas of bodies that FastAPI does not handle itself."""
    document = get_openapi(title="Rankmend", version=version("rankmend"), description=_DESCRIPTION, routes=app.routes)
    if settings.prefix:
        document["servers"] = [{"url": settings.prefix}]
    components = document["components"]
    for model in (schemas.Problem, schemas.JsonUpload):
        schema = model.model_json_schema(ref_template="#/components/schemas/{model}")
        components["schemas"] = schema.pop("$defs", {}) | {model.__name__: schema} | components["schemas"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for operations in document["paths"].values():
        for operation in operations.values():
            if settings.keys and "401" in operation["responses"]:
                operation["security"] = [{"key": []}]
    return document

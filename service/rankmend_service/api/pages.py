"""The page and the API's documentation. Both load from this host only."""

from importlib.resources import files
from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_WEB = Path(__file__).parent.parent / "web"
_POLICY = "default-src 'self'; img-src 'self' blob: data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"


def install(app: FastAPI) -> None:
    app.mount("/assets/swagger", StaticFiles(directory=str(files("fastapi_offline") / "static")))
    app.mount("/assets", StaticFiles(directory=_WEB))

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(
            _WEB / "index.html", headers={"Content-Security-Policy": _POLICY, "Cache-Control": "no-cache"}
        )

    @app.get("/docs", include_in_schema=False)
    async def documentation() -> Response:
        return get_swagger_ui_html(
            openapi_url="openapi.json",
            title="Rankmend API",
            swagger_js_url="assets/swagger/swagger-ui-bundle.js",
            swagger_css_url="assets/swagger/swagger-ui.css",
            swagger_favicon_url="assets/icon.svg",
            swagger_ui_parameters={"validatorUrl": None},
        )

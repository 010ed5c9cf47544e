"""The pages for browsers: the console, and the API reference. Neither needs the internet."""

import base64
import hashlib
import re
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from starlette.staticfiles import StaticFiles
from starlette.types import Scope

_CONSOLE = Path(__file__).parents[1] / "console"
_POLICY = (
    "default-src 'none'; script-src 'self'{script}; style-src 'self'{style}; img-src 'self' data: blob:; "
    "font-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)


def _page_headers(script: str = "", style: str = "") -> dict[str, str]:
    return {
        "Content-Security-Policy": _POLICY.format(script=script, style=style),
        "Referrer-Policy": "same-origin",
        "Cache-Control": "no-cache",  # revalidate, so that an upgrade never mixes old and new files
    }


class _Assets(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_page_headers())
        return response


def add_pages(app: FastAPI) -> None:
    assets = _Assets(directory=_CONSOLE)

    @app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
    async def console(request: Request) -> Response:
        return await assets.get_response("index.html", request.scope)

    @app.get("/docs", include_in_schema=False)
    async def docs() -> Response:
        page = get_swagger_ui_html(
            openapi_url="openapi.json",
            title="conformald API",
            swagger_js_url="docs/assets/swagger-ui-bundle.js",
            swagger_css_url="docs/assets/swagger-ui.css",
            swagger_favicon_url="docs/assets/favicon.png",
            swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        )
        # Swagger UI is started by one inline script, and sets styles inline.
        (script,) = re.findall(rb"<script>(.*?)</script>", page.body, re.DOTALL)
        digest = base64.b64encode(hashlib.sha256(script).digest()).decode()
        page.headers.update(_page_headers(script=f" 'sha256-{digest}'", style=" 'unsafe-inline'"))
        return page

    app.mount("/console", assets, name="console")
    app.mount("/docs/assets", _Assets(packages=[("fastapi_offline", "static")]), name="docs")

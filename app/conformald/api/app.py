"""Puts the application together."""

from importlib.metadata import version

from fastapi import FastAPI
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware

from conformald.api.access import Access
from conformald.api.configuration import Settings, split_list
from conformald.api.monitoring import Monitoring
from conformald.api.openapi import add_openapi
from conformald.api.pages import add_pages
from conformald.api.problems import add_problem_handlers
from conformald.api.routes import all_routes
from conformald.api.runtime import Runtime
from conformald.api.shortcut import Shortcut

_EXPOSED = [
    "Retry-After",
    "X-Request-ID",
    "Conformald-Summary",
    "Content-Disposition",
    "Idempotency-Key",
    "Idempotent-Replayed",
    "Inference-Header-Content-Length",
]


def create_app(settings: Settings) -> FastAPI:
    """The ASGI application. Its lifespan opens the store and runs the workers."""
    runtime = Runtime(settings)
    routes = all_routes()
    app = FastAPI(
        title="conformald",
        version=version("conformald"),
        lifespan=runtime.lifespan,
        routes=routes,
        middleware=[
            Middleware(Monitoring, runtime.service.metrics),
            *_cors(settings),
            Middleware(Access, settings),
            Middleware(Shortcut, routes),
        ],
        redirect_slashes=False,
        openapi_url=None,
    )
    app.state.runtime = runtime
    add_problem_handlers(app)
    add_openapi(app)
    add_pages(app)
    return app


def _cors(settings: Settings) -> list[Middleware]:
    origins = split_list(settings.allowed_origins)
    if not origins:
        return []
    return [
        Middleware(
            CORSMiddleware,
            allow_origins=origins,
            allow_methods=["*"],
            allow_headers=["*"],
            expose_headers=_EXPOSED,
        )
    ]

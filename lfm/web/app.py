"""The dashboard as an ASGI application."""

import datetime as dt
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, Response
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware

from lfm.errors import LfmError
from lfm.http.confinement import HEADERS
from lfm.inputs.area import Area as AreaFile
from lfm.settings import Settings
from lfm.store import RunNotFound, Store
from lfm.summary import Summary
from lfm.web.api import api_routes
from lfm.web.areas import Area, areas_of
from lfm.web.guard import Guard
from lfm.web.metrics import exposition
from lfm.web.pages import page_routes
from lfm.web.rendering import STATIC, render
from lfm.web.replays import Replays
from lfm.web.run_pages import run_routes
from lfm.workday.day_state import verdict_now
from lfm.workday.verdict import RunVerdict

_TITLES = {404: "Not found", 405: "The dashboard only reads", 422: "This address is not right"}


def create_app(
    store: Store,
    *,
    areas: Sequence[Settings] = (),
    area_files: Mapping[str, AreaFile] | None = None,
    allowed_hosts: Iterable[str] = (),
    password: str | None = None,
    clock: Callable[[], dt.datetime] = lambda: dt.datetime.now(dt.UTC),
) -> FastAPI:
    """`areas` are the scheduled ones: they show even without a run, and are late only after their deadline.

    Requests must name loopback or one of `allowed_hosts`. With a `password`, all but /healthz need HTTP basic
    authentication, under any user name.
    """
    replays = Replays(store)

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        try:
            yield
        finally:
            replays.stop()

    def states(date: dt.date | None) -> list[Area]:
        return areas_of(store, areas, clock(), date)

    def verdict(summary: Summary) -> RunVerdict:
        settings = next((area for area in areas if area.name == summary.area), None)
        return verdict_now(store, summary, settings, clock())

    # Swagger UI and ReDoc would load their scripts from another host.
    app = FastAPI(
        title="lfm", version="1", openapi_url="/api/openapi.json", docs_url=None, redoc_url=None, lifespan=lifespan
    )
    app.state.area_files = dict(area_files or {})
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(Guard, allowed_hosts=tuple(allowed_hosts), password=password)
    for router in (page_routes(store, states, clock), run_routes(store, replays, verdict), api_routes(store, states)):
        app.include_router(router)
    app.add_api_route("/static/{name}", STATIC.serve, include_in_schema=False)
    for kind in (HTTPException, RequestValidationError, LfmError, OSError, Exception):
        app.add_exception_handler(kind, _error)

    @app.get("/openapi.json", include_in_schema=False)
    def where_tools_look() -> JSONResponse:
        return JSONResponse(app.openapi())

    @app.get("/metrics", include_in_schema=False)
    def metrics() -> Response:
        return Response(exposition(store, states(None)), media_type=CONTENT_TYPE_LATEST)

    @app.api_route("/healthz", methods=["GET", "HEAD"], include_in_schema=False)
    def health() -> JSONResponse:
        try:
            store.index()
        except (LfmError, OSError):  # the cause would tell paths to a caller without the password
            return JSONResponse({"status": "the store cannot be read"}, 503)
        return JSONResponse({"status": "ok"})

    return app


def _error(request: Request, error: Exception) -> Response:
    headers: Mapping[str, str] = {}
    if isinstance(error, HTTPException):
        status, message, headers = error.status_code, error.detail, error.headers or {}
    elif isinstance(error, RequestValidationError):
        status, message = 422, "; ".join(f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
    elif isinstance(error, LfmError | OSError):
        status, message = 404 if isinstance(error, RunNotFound) else 500, str(error)
    else:
        status, message = 500, "a fault in lfm stopped this page; the server's log has the details"
    if request.scope["path"].startswith(("/api", "/metrics")):
        response: Response = JSONResponse({"detail": message}, status)
    else:
        title = _TITLES.get(status, "This cannot be shown")
        response = render(request, "error.html", status, title=title, message=message)
    response.headers.update({**HEADERS, **headers})  # the answer to a fault does not pass the guard
    return response

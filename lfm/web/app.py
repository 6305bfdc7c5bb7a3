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
from lfm.http.proxy import Proxy
from lfm.inputs.area import Area as AreaFile
from lfm.settings import Settings
from lfm.store import RunNotFound, Store
from lfm.summary import Summary
from lfm.web.api import api_routes
from lfm.web.areas import Area, areas_of
from lfm.web.console.alerts import alert_routes
from lfm.web.console.approving import approval_routes
from lfm.web.console.backend import Backend
from lfm.web.console.job_pages import job_routes
from lfm.web.console.jobs import Jobs
from lfm.web.console.settling import settlement_routes
from lfm.web.console.sight import AreaFilesInSight, StoreInSight, in_sight
from lfm.web.console.sign_in import sign_in_routes
from lfm.web.console.visitors import Door
from lfm.web.console.what_if_pages import what_if_routes
from lfm.web.guard import Guard
from lfm.web.metrics import exposition
from lfm.web.pages import page_routes
from lfm.web.rendering import STATIC, render
from lfm.web.replays import Replays
from lfm.web.run_pages import run_routes
from lfm.workday.day_state import verdict_now
from lfm.workday.verdict import RunVerdict

_TITLES = {
    401: "You are not signed in",
    403: "This is not allowed",
    404: "Not found",
    405: "This address does not take that",
    409: "This cannot be done now",
    413: "This is too large",
    422: "This request is not right",
    429: "Too many runs are waiting",
}


def create_app(
    store: Store,
    *,
    areas: Sequence[Settings] = (),
    area_files: Mapping[str, AreaFile] | None = None,
    allowed_hosts: Iterable[str] = (),
    password: str | None = None,
    proxy: Proxy | None = None,
    exposed: bool = False,
    backend: Backend | None = None,
    clock: Callable[[], dt.datetime] = lambda: dt.datetime.now(dt.UTC),
) -> FastAPI:
    """`areas` are the scheduled ones: they show even without a run, and are late only after their deadline.

    Requests must name loopback or one of `allowed_hosts`. The `password` gives a read-only view by HTTP basic
    authentication. Anybody has that view only if there is no password, `proxy` or staff account, and the console is
    not `exposed` to other machines. Without a `backend` it starts no runs and shows no alerts.
    """
    store = StoreInSight(store)
    door = Door(store.home, password, proxy, exposed)
    replays = Replays(store)
    jobs = Jobs(backend.job_command) if backend else None

    @asynccontextmanager
    async def lifespan(_: FastAPI) -> AsyncIterator[None]:
        try:
            yield
        finally:
            replays.stop()
            if jobs:
                jobs.stop()

    def states(date: dt.date | None) -> list[Area]:
        scheduled = [settings for settings in areas if in_sight(settings.name)]
        return [area for area in areas_of(store, scheduled, clock(), date) if in_sight(area.name)]

    def verdict(summary: Summary) -> RunVerdict:
        settings = next((area for area in areas if area.name == summary.area), None)
        return verdict_now(store, summary, settings, clock())

    # Swagger UI and ReDoc would load their scripts from another host.
    app = FastAPI(
        title="lfm", version="1", openapi_url="/api/openapi.json", docs_url=None, redoc_url=None, lifespan=lifespan
    )
    app.state.area_files = AreaFilesInSight(area_files or {})
    app.state.store = store
    app.state.door = door
    app.state.jobs = jobs
    app.add_middleware(GZipMiddleware, compresslevel=1)
    app.add_middleware(Guard, allowed_hosts=tuple(allowed_hosts), door=door, explain=_error)
    for router in (
        page_routes(store, states, clock),
        run_routes(store, replays, verdict),
        api_routes(store, states),
        sign_in_routes(door),
        approval_routes(store, clock),
        settlement_routes(store, backend),
        what_if_routes(store, jobs),
        job_routes(store, jobs),
        alert_routes(store, backend, clock),
    ):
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

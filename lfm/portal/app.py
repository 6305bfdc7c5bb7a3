"""The portal as an ASGI application."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict
from pathlib import Path

from fastapi import FastAPI, Request
from fastapi.responses import JSONResponse, Response

from lfm.errors import LfmError
from lfm.http.confinement import HEADERS
from lfm.http.sessions import Sessions
from lfm.inputs.limits import MEGABYTE, SUBMISSION
from lfm.portal.api import account, market, submissions
from lfm.portal.areas import Areas
from lfm.portal.callers import Portal
from lfm.portal.guard import Guard, is_for_api
from lfm.portal.limits import Limits, Rates
from lfm.portal.pages import days, entry, sign_in, statements
from lfm.portal.pages.rendering import STATIC
from lfm.portal.refusals import ERRORS, refusal_of
from lfm.portal.workers import Workers
from lfm.store import Store
from lfm.store.signing import Signer
from lfm.workday import timetable
from lfm.workday.access import Access

_ABOUT = """\
Send offers to a local flexibility market, and fetch orders and statements. A token sees only its own provider.

Tables are sent as the body itself: CSV, xlsx, or a JSON array of rows. They come as JSON, or as CSV with `?format=csv`
or `Accept: text/csv`. A submission counts as received when its last byte has arrived, and is on disk before its
receipt is sent.

These limits are checked after the token and before a body is parsed:

"""
_SHAPE = f"""

A table has at most {SUBMISSION.rows:,} rows, and a workbook unpacks to at most
{SUBMISSION.unpacked_bytes // MEGABYTE} MB (422)."""


def create_app(
    store: Store,
    area_files: Sequence[Path],
    *,
    allowed_hosts: Iterable[str] = (),
    limits: Limits = Limits(),  # noqa: B008  it is frozen
    clock: Callable[[], dt.datetime] = timetable.now,
) -> FastAPI:
    """Requests must name loopback or one of `allowed_hosts`. Raises `InputRejected` for a faulty area file."""
    app = FastAPI(
        title="lfm provider API",
        version="1",
        description=_ABOUT + "\n".join(f"- {words} ({status})." for words, status in limits.stated()) + _SHAPE,
        # Swagger UI and ReDoc would load their scripts from another host.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    access = Access(store.home)
    app.state.portal = Portal(
        store=store,
        areas=Areas(store, area_files),
        access=access,
        sessions=Sessions(access, "lfm_portal", ("provider",)),
        limits=limits,
        rates=Rates(limits),
        workers=Workers(limits.requests_at_once),
        clock=clock,
    )
    app.add_middleware(Guard, allowed_hosts=tuple(allowed_hosts))
    for router in (account.router, submissions.router, market.router):
        app.include_router(router, prefix="/v1")
    for router in (sign_in.router, days.router, entry.router, statements.router):
        app.include_router(router, include_in_schema=False)
    app.add_api_route("/static/{name}", STATIC.serve, include_in_schema=False)
    app.add_api_route("/healthz", _health, methods=["GET", "HEAD"], include_in_schema=False)
    for kind in ERRORS:
        app.add_exception_handler(kind, _error)
    return app


def _health(request: Request) -> JSONResponse:
    """Whether tokens can be checked and receipts signed."""
    portal: Portal = request.app.state.portal
    try:
        portal.access.history()
        portal.store.index()
        Signer(portal.store.home)
    except (LfmError, OSError):  # the cause would tell paths to a caller without a token
        return JSONResponse({"status": "the store cannot be used"}, 503)
    return JSONResponse({"status": "ok"})


def _error(request: Request, error: Exception) -> Response:
    refusal = refusal_of(request, error)
    if is_for_api(request.scope):
        answer = {"detail": refusal.detail, "findings": list(map(asdict, refusal.findings))}
        response: Response = JSONResponse(answer, refusal.status, refusal.headers)
    else:
        response = sign_in.refusal_page(request, refusal)
    response.headers.update(HEADERS)  # the answer to a fault does not pass the guard
    return response

"""Approving a run, also in place of another."""

import datetime as dt
from collections.abc import Callable

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse, RedirectResponse, Response

from lfm.web.console.forms import OPERATORS_ONLY, Form
from lfm.web.console.sight import StoreInSight
from lfm.web.lookup import cleared_run
from lfm.web.rendering import render
from lfm.workday.binding import NotConfirmed, Overtaken, approve_as_seen, proposal
from lfm.workday.day_state import link


def approval_routes(store: StoreInSight, clock: Callable[[], dt.datetime]) -> APIRouter:
    pages = APIRouter(prefix="/runs/{run_id}", include_in_schema=False, dependencies=OPERATORS_ONLY)

    def page(request: Request, run_id: str, status_code: int = 200, fault: str = "", reason: str = "") -> HTMLResponse:
        proposed = proposal(store, cleared_run(store, run_id).run_id, clock())
        replaced = store.find(proposed.binding.run_id) if proposed.binding and proposed.supersedes else None
        values = {"run": proposed.run, "proposed": proposed, "replaced": replaced, "reason": reason}
        return render(request, "console/approve.html", status_code, fault=fault, **values)

    @pages.get("/approve")
    def ask(request: Request, run_id: str) -> HTMLResponse:
        return page(request, run_id)

    @pages.post("/approve")
    def approve(request: Request, run_id: str, sent: Form) -> Response:
        run = cleared_run(store, run_id)
        seen = sent.text("seen")
        if run.run_id != run_id or not (seen.isdecimal() and len(seen) < 18):
            raise HTTPException(422, "An approval needs the run's whole id and the state that was seen.")
        try:
            approve_as_seen(store.whole, run_id, int(seen), sent.by, sent.reason, sent.is_ticked("confirm"), clock())
        except Overtaken as overtaken:
            return page(request, run_id, 409, str(overtaken), sent.reason)
        except NotConfirmed as lacking:
            return page(request, run_id, 422, str(lacking), sent.reason)
        return RedirectResponse(link(run), 303)

    return pages

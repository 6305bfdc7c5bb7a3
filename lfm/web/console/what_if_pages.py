"""Asking what if, and the answer."""

from collections.abc import Mapping

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse, JSONResponse, Response

from lfm.corrections import settings_of_their_time
from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.inputs.what_if import WhatIf, stored_what_if
from lfm.store import RunRecord, RunView, Store
from lfm.web.console import switches
from lfm.web.console.comparison import compare
from lfm.web.console.forms import OPERATORS_ONLY, Form
from lfm.web.console.job_pages import started
from lfm.web.console.jobs import Jobs, Order
from lfm.web.console.what_if_form import DIALS, changes_of
from lfm.web.lookup import cleared_run
from lfm.web.rendering import render
from lfm.words import clock_labels
from lfm.workday.binding import what_if_of

_EARLIER_SHOWN = 10


def what_if_routes(store: Store, jobs: Jobs | None) -> APIRouter:
    pages = APIRouter(prefix="/runs/{run_id}", include_in_schema=False)
    known_switches = switches.Switches()

    def page(request: Request, run: RunRecord, given: Mapping[str, str], fault: str = "") -> HTMLResponse:
        with store.open(run.run_id) as view:
            settings, clock = settings_of_their_time(view.info["settings_json"]), _clock(view)
        studies = [each for each in store.runs(run.summary.area, run.summary.date, run.summary.date) if each.study]
        earlier = [(each, asked) for each in studies[:_EARLIER_SHOWN] if (asked := what_if_of(store, each))]
        values = {"dials": DIALS, "settings": settings, "clock": clock, "given": given, "earlier": earlier}
        status_code = 422 if fault else 200
        inherited = what_if_of(store, run)
        return render(request, "console/what_if.html", status_code, run=run, inherited=inherited, fault=fault, **values)

    @pages.get("/what-if", dependencies=OPERATORS_ONLY)
    def ask(request: Request, run_id: str) -> HTMLResponse:
        return page(request, cleared_run(store, run_id), {})

    @pages.get("/what-if/switches", dependencies=OPERATORS_ONLY)
    def suggest(run_id: str, text: str = "") -> JSONResponse:
        with store.open(cleared_run(store, run_id).run_id) as view:
            found = switches.matching(known_switches.of(view), text)[: switches.SUGGESTED]
        return JSONResponse([{"label": each.label, "description": each.description} for each in found])

    @pages.post("/what-if")
    def start(request: Request, run_id: str, sent: Form) -> Response:
        run = cleared_run(store, run_id)
        store.require_intact(run.run_id)
        with store.open(run.run_id) as view:
            settings, inherited = settings_of_their_time(view.info["settings_json"]), stored_what_if(view)
            try:
                changes = changes_of(sent, settings, _clock(view), lambda: known_switches.of(view))
            except InputRejected as rejected:
                return page(request, run, sent.fields, str(rejected))
            date = view.info["date"]
        asked = WhatIf(base_run_id=run.run_id, changes=(*(inherited.changes if inherited else ()), *changes))
        return started(jobs, Order(home=store.home, by=sent.by, area=run.summary.area, date=date, what_if=asked))

    @pages.get("/comparison")
    def answer(request: Request, run_id: str) -> HTMLResponse:
        run = store.find(run_id)
        if (asked := what_if_of(store, run)) is None:
            raise HTTPException(404, f"Run {run.run_id} is no what-if.")
        base = store.find(asked.base_run_id)
        with store.open(base.run_id) as before, store.open(run.run_id) as after:
            values = {"asked": asked, "comparison": compare(before, after), "inherited": stored_what_if(before)}
        return render(request, "console/comparison.html", 200, run=run, base=base, **values)

    return pages


def _clock(view: RunView) -> list[str]:
    day = DeliveryDay(view.info["date"], view.info["timezone"], view.info["step_minutes"])
    return [*clock_labels(day.times), "24:00"]

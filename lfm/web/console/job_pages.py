"""Clearing a day again, and following a run that an operator started."""

import datetime as dt

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import RedirectResponse, Response

from lfm.store import Store
from lfm.summary import STAGES
from lfm.web.console.forms import Form
from lfm.web.console.jobs import Jobs, Order, TooManyJobs
from lfm.web.console.sight import in_sight
from lfm.web.rendering import render

_STAGE_WORDS = (
    "Read and check the inputs",
    "Power flow without flexibility",
    "Sensitivities",
    "Temperatures and aging",
    "Clear the market",
    "Check by AC power flow",
    "Write the report",
)


def job_routes(store: Store, jobs: Jobs | None) -> APIRouter:
    pages = APIRouter(include_in_schema=False)

    @pages.post("/clear")
    def clear_again(request: Request, sent: Form) -> RedirectResponse:
        """The form names an area. The path is that of the file which the console was started with."""
        if (area := request.app.state.area_files.get(sent.text("area"))) is None:
            raise HTTPException(404, "The console has no file of that area. Start it with the area file.")
        area_file = area.folder / area.source.name
        date = _delivery_day(sent.text("date"))
        order = Order(home=store.home, by=sent.by, area=area.settings.name, date=date, area_file=area_file)
        return started(jobs, order)

    @pages.get("/jobs/{job_id}")
    def follow(request: Request, job_id: str) -> Response:
        job = jobs.get(job_id) if jobs else None
        if job is None or not in_sight(job.order.area):
            raise HTTPException(404, "No such run is under way. If it has ended, it is in the history.")
        progress = job.progress()
        if progress.run_id:
            return RedirectResponse(f"/runs/{progress.run_id}{'/comparison' if job.order.what_if else ''}", 303)
        stages = dict(zip(STAGES, _STAGE_WORDS, strict=True))
        return render(request, "console/job.html", job=job, progress=progress, stages=stages)

    return pages


def started(jobs: Jobs | None, order: Order) -> RedirectResponse:
    if jobs is None:
        raise HTTPException(409, "This console cannot start runs. Use lfm serve or lfm dashboard.")
    try:
        return RedirectResponse(f"/jobs/{jobs.start(order).job_id}", 303)
    except TooManyJobs as full:
        raise HTTPException(429, str(full)) from None


def _delivery_day(text: str) -> dt.date:
    try:
        date = dt.date.fromisoformat(text)
    except ValueError:
        date = dt.date.min
    if not 1970 <= date.year <= 2200:
        raise HTTPException(422, "The day must be given as YYYY-MM-DD, between 1970 and 2200.")
    return date

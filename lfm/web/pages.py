"""The pages that are not a run's: the overview, a day, the history, providers and statements."""

import datetime as dt
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Literal

from fastapi import APIRouter, FastAPI, HTTPException, Request
from fastapi.responses import HTMLResponse, Response

from lfm.export import csv_bytes
from lfm.store import Store
from lfm.web import day_page, history
from lfm.web.areas import Area, unplaced
from lfm.web.diagram.routes import diagram_routes
from lfm.web.links import day_link
from lfm.web.measured import measured_days
from lfm.web.overview import AreaDay, area_day, most_urgent_first, totals
from lfm.web.parameters import Date, Page, Scoped, StatusFilter
from lfm.web.providers import provider_routes
from lfm.web.rendering import Paging, render
from lfm.web.statements import statement_routes
from lfm.words import local_time, long_date
from lfm.workday.timetable import DAY


def page_routes(
    store: Store, areas: Callable[[dt.date | None], list[Area]], clock: Callable[[], dt.datetime]
) -> APIRouter:
    def area_days(app: FastAPI, date: dt.date | None) -> list[AreaDay]:
        return most_urgent_first([area_day(store, area, app.state.area_files.get(area.name)) for area in areas(date)])

    @asynccontextmanager
    async def warmed_up(app: FastAPI) -> AsyncIterator[None]:
        """The ledger and each approved run's orders are read once and kept. No visitor should wait for that."""
        with suppress(Exception):  # the page itself will say what is wrong, and the others must still be served
            area_days(app, None)
        yield

    pages = APIRouter(include_in_schema=False, lifespan=warmed_up)

    @pages.api_route("/", methods=["GET", "HEAD"])
    def overview(request: Request, date: Date = None) -> HTMLResponse:
        now, days = clock(), area_days(request.app, date)
        zones = {each.area.timezone for each in days}
        shown = date or min((each.area.day.date for each in days), default=now.date() + DAY)
        return render(
            request,
            "overview.html",
            title=_title(days, date),
            days=days,
            totals=totals(days),
            notices=unplaced(store, now),
            date=date,
            shown_date=shown,
            before=shown - DAY,
            after=shown + DAY,
            as_of=local_time(now, zones.pop() if len(zones) == 1 else "UTC"),
        )

    @pages.get("/areas/{name:path}/{date}")
    def one_day(request: Request, name: str, date: Date, area: str = "") -> HTMLResponse:
        """`area` is for a name that cannot stand in a path."""
        name = area or name
        found = next((each for each in areas(date) if each.name == name), None)
        if found is None:
            raise HTTPException(404, f"there is no area “{name}”")
        shown = area_day(store, found, request.app.state.area_files.get(name))
        return render(
            request,
            "day.html",
            shown=shown,
            area_name=name,
            date=found.day.date,
            after=found.day.date + DAY,
            day_link=day_link,
            notices=day_page.notices(shown),
            tiles=day_page.figures(shown),
            sections=list(day_page.sections(store, shown)),
        )

    @pages.get("/history")
    def runs_over_time(request: Request, scope: Scoped, status: StatusFilter = None, page: Page = 1) -> HTMLResponse:
        runs = store.runs(*scope.arguments)
        current = [run for run in runs if run.current]
        listed = [run for run in runs if status in (None, run.summary.status)]
        listed.sort(key=lambda run: run.summary.date or run.finished_at.date(), reverse=True)
        sections = []
        if current:
            sections = [
                history.trends(current),
                history.assets(store.asset_totals(*scope.arguments), scope),
                history.providers(store.provider_totals(*scope.arguments), scope),
            ]
        if days := store.actuals(*scope.arguments):
            sections.insert(1, measured_days(store, days))
        return render(
            request,
            "history.html",
            scope=scope,
            status=status,
            names=sorted({entry.summary.area for entry in store.index().runs.values()} | {scope.area or ""} - {""}),
            tiles=history.tiles(current) if current else [],
            sections=sections,
            table=history.run_table(listed, page),
            paging=Paging(page, history.PAGE_ROWS, len(listed)),
        )

    @pages.get("/history/{what}.csv")
    def totals_file(what: Literal["assets", "providers"], scope: Scoped) -> Response:
        content = csv_bytes((store.asset_totals if what == "assets" else store.provider_totals)(*scope.arguments))
        return Response(content, 200, {"Content-Disposition": f'attachment; filename="{what}.csv"'}, "text/csv")

    for routes in (diagram_routes(store), provider_routes(store, areas), statement_routes(store, clock)):
        pages.include_router(routes)
    return pages


def _title(days: list[AreaDay], date: dt.date | None) -> str:
    """Areas in different zones may have different tomorrows."""
    dates = {each.area.day.date for each in days}
    if date:
        return long_date(date)
    return f"Tomorrow, {long_date(dates.pop())}" if len(dates) == 1 else "Tomorrow"

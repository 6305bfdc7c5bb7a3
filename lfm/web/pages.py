"""The overview and the history."""

import datetime as dt
from collections.abc import Callable
from typing import Literal

from fastapi import APIRouter, Request
from fastapi.responses import HTMLResponse, Response

from lfm.export import csv_bytes
from lfm.report.blocks import Tile
from lfm.store import Store
from lfm.web import history
from lfm.web.areas import Area, unplaced
from lfm.web.diagram.routes import diagram_routes
from lfm.web.measured import measured_days
from lfm.web.parameters import Date, Page, Scoped, StatusFilter
from lfm.web.rendering import Paging, render
from lfm.words import counted, local_time, number


def page_routes(
    store: Store, areas: Callable[[dt.date | None], list[Area]], clock: Callable[[], dt.datetime]
) -> APIRouter:
    pages = APIRouter(include_in_schema=False)

    @pages.api_route("/", methods=["GET", "HEAD"])
    def overview(request: Request, date: Date = None) -> HTMLResponse:
        now, found = clock(), areas(date)
        zones = {area.timezone for area in found}
        as_of = local_time(now, zones.pop() if len(zones) == 1 else "UTC")
        notices = unplaced(store, now)
        return render(
            request, "overview.html", areas=found, tiles=_tiles(found), notices=notices, date=date, as_of=as_of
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

    pages.include_router(diagram_routes(store))
    return pages


def _tiles(areas: list[Area]) -> list[Tile]:
    cleared = [area.day.run.summary for area in areas if area.day.run and area.day.cleared]
    areas = [area for area in areas if area.day.expected or area.day.run]
    safe = sum(area.day.safe for area in areas)
    troubled = [area for area in areas if area.worst_tone in ("bad", "warning")]
    urgent = any(area.worst_tone == "bad" for area in troubled)
    covered = f"over {counted(len(cleared), 'cleared area')}"

    def total(name: str, digits: int) -> str:
        return number(sum(getattr(summary, name) or 0 for summary in cleared) if cleared else None, digits)

    return [
        Tile("Cleared and safe", f"{safe} of {len(areas)}", "areas", "", "good" if safe == len(areas) else None),
        Tile("Need attention", str(len(troubled)), "", "", "bad" if urgent else "warning" if troubled else None),
        Tile("Cost", total("payments_eur", 2), "EUR", covered),
        Tile("Net welfare", total("net_welfare_eur", 2), "EUR", covered),
    ]

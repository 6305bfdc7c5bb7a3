"""The page of alerts, and acknowledging one."""

import datetime as dt
from collections.abc import Callable

from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse, RedirectResponse

from lfm.errors import LfmError
from lfm.store import Store
from lfm.web.console.backend import Backend
from lfm.web.console.forms import Form
from lfm.web.links import day_link
from lfm.web.parameters import Page
from lfm.web.rendering import Paging, render
from lfm.words import local_time

_PAGE_ROWS = 30


def alert_routes(store: Store, backend: Backend | None, clock: Callable[[], dt.datetime]) -> APIRouter:
    pages = APIRouter(prefix="/alerts", include_in_schema=False)

    def timezones(request: Request) -> dict[str, str | None]:
        """By each area in sight."""
        zones: dict[str, str | None] = {}
        for entry in store.ended()[1]:
            zones[entry.summary.area] = zones.get(entry.summary.area) or entry.timezone
        return zones | {name: area.settings.timezone for name, area in request.app.state.area_files.items()}

    @pages.get("")
    def listed(request: Request, page: Page = 1) -> HTMLResponse:
        """Those that nobody has seen to come first, and among them the newest."""
        zones = timezones(request)
        raised = [(area, each) for area in zones if backend for each in backend.raised_alerts(store.home, area)]
        raised.sort(key=lambda pair: (pair[1].acknowledged_at is None, pair[1].raised_at), reverse=True)
        return render(
            request,
            "console/alerts.html",
            alerts=raised[(page - 1) * _PAGE_ROWS : page * _PAGE_ROWS],
            open_count=sum(each.acknowledged_at is None for _, each in raised),
            zones=zones,
            day_link=day_link,
            paging=Paging(page, _PAGE_ROWS, len(raised)),
        )

    @pages.post("/acknowledge")
    def acknowledge(request: Request, sent: Form) -> RedirectResponse:
        area, zones = sent.fields.get("area", ""), timezones(request)
        if backend is None or area not in zones:
            raise HTTPException(404, "There is no such alert.")
        try:
            raised = backend.acknowledge_alert(store.home, area, sent.text("key"), sent.by, clock())
        except LfmError as error:
            raise HTTPException(404, str(error)) from None
        if raised.acknowledged_by != sent.by:
            when = local_time(raised.acknowledged_at, zones[area])
            raise HTTPException(409, f"{raised.acknowledged_by} has acknowledged this alert already, at {when}.")
        return RedirectResponse("/alerts", 303)

    return pages

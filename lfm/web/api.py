"""JSON under /api."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd
from fastapi import APIRouter, Request
from fastapi.responses import JSONResponse

from lfm import audit
from lfm.report.reading import Reading
from lfm.store import RunRecord, Store
from lfm.summary import Summary
from lfm.web.areas import Area
from lfm.web.diagram import Diagram, Quantity
from lfm.web.lookup import cleared_run, explained_provider
from lfm.web.offers import page_of_offers
from lfm.web.overview import area_day, most_urgent_first
from lfm.web.parameters import Date, Limit, Offset, OutcomeFilter, Scoped, StatusFilter
from lfm.workday.day_state import Stage, State
from lfm.workday.progress import DayStage, Deadline, Progress


class Run(Summary):
    """A run's summary and standing. `report` is an address on this server.

    In a list, `problems` and `remaining` hold only the first few; the counts are of all.
    """

    started_at: dt.datetime
    finished_at: dt.datetime
    started_by: str
    study: bool
    current: bool
    approved: bool
    superseded: bool
    problem_count: int
    remaining_count: int
    prefect_url: str | None
    paid_eur: float | None
    unsettled_orders: int | None


@dataclass(frozen=True)
class Runs:
    total: int
    runs: list[Run]


@dataclass(frozen=True)
class AreaState:
    """`run` is the day's current run, else its latest attempt. `state` is that run's status; `safe` judges the day."""

    area: str
    timezone: str
    date: dt.date
    state: State
    overdue: bool
    run_at: dt.time | None
    deadline: dt.time | None
    attention: list[str]
    run: Run | None
    safe: bool
    verdict: str
    stage: Stage
    stages: tuple[DayStage, ...]
    next_deadline: Deadline | None
    waits_for: tuple[str, ...]


@dataclass(frozen=True)
class Rows:
    total: int
    rows: list[dict[str, Any]]


def _run(record: RunRecord, summary: Summary | None = None) -> Run:
    standing = {name: getattr(record, name) for name in Run.model_fields.keys() - Summary.model_fields.keys()}
    report = f"/runs/{record.run_id}/files/report.html" if record.summary.report else None
    return Run.model_validate(dict(summary or record.summary) | standing | {"report": report})


def _area_state(area: Area, progress: Progress) -> AreaState:
    return AreaState(
        area=area.name,
        timezone=area.timezone,
        date=area.day.date,
        state=area.day.state,
        overdue=area.day.overdue,
        run_at=area.schedule.run_at if area.schedule else None,
        deadline=area.schedule.deadline if area.schedule else None,
        attention=[notice.text for notice in area.notices if notice.tone != "neutral"],
        run=_run(area.day.run) if area.day.run else None,
        safe=area.day.safe,
        verdict=area.day.headline,
        stage=area.day.stage,
        stages=progress.stages,
        next_deadline=progress.next_deadline,
        waits_for=progress.waits_for,
    )


def _rows(total: int, frame: pd.DataFrame) -> Rows:
    return Rows(total, frame.astype(object).where(frame.notna(), None).to_dict("records"))


def api_routes(store: Store, areas: Callable[[dt.date | None], list[Area]]) -> APIRouter:
    api = APIRouter(prefix="/api")

    @api.get("/areas")
    def list_areas(request: Request, date: Date = None) -> list[AreaState]:
        """Each area's state for tomorrow in its own time zone, or for `date`. The most urgent is first."""
        area_files = request.app.state.area_files
        days = [area_day(store, area, area_files.get(area.name)) for area in areas(date)]
        return [_area_state(each.area, each.progress) for each in most_urgent_first(days)]

    @api.get("/runs")
    def list_runs(scope: Scoped, status: StatusFilter = None, offset: Offset = 0, limit: Limit = 100) -> Runs:
        """Newest first. The dates are delivery days."""
        found = store.runs(*scope.arguments, status)
        return Runs(len(found), [_run(record) for record in found[offset : offset + limit]])

    @api.get("/runs/{run_id}")
    def get_run(run_id: str) -> Run:
        """With every problem and every remaining violation."""
        record = store.find(run_id)
        if not record.sealed:
            return _run(record)
        with store.open(record.run_id) as view:
            return _run(record, view.summary)

    @api.get("/runs/{run_id}/offers")
    def list_offers(
        run_id: str, provider: str = "", outcome: OutcomeFilter = None, offset: Offset = 0, limit: Limit = 1000
    ) -> Rows:
        """The table `dispatch` with each offer's `outcome` and `is_rebound`, the highest cost first.

        `provider` is any part of a name.
        """
        with store.open(cleared_run(store, run_id).run_id) as view:
            return _rows(*page_of_offers(Reading(view), provider, outcome, offset, limit, with_rebound=True))

    @api.get("/runs/{run_id}/explain")
    def explain(run_id: str, provider: str) -> audit.Explanation:
        """Why each of a provider's offers was accepted, cut or refused."""
        return explained_provider(store, run_id, provider)

    @api.get("/runs/{run_id}/diff")
    def diff(run_id: str, before: str) -> audit.Diff:
        """What changed from the run `before` to this one."""
        return audit.diff(store, before, run_id)

    @api.get("/runs/{run_id}/diagram", include_in_schema=False)
    def diagram(run_id: str, quantity: Quantity = "voltage") -> JSONResponse:
        with store.open(cleared_run(store, run_id).run_id) as view:
            return JSONResponse(Diagram(Reading(view)).describe(quantity))

    @api.get("/providers")
    def provider_totals(scope: Scoped, offset: Offset = 0, limit: Limit = 1000) -> Rows:
        """Volume and cost over the current runs, the highest cost first. `paid_eur` is what was settled."""
        totals = store.provider_totals(*scope.arguments)
        return _rows(len(totals), totals[offset : offset + limit])

    @api.get("/assets")
    def asset_totals(scope: Scoped, offset: Offset = 0, limit: Limit = 1000) -> Rows:
        """Loss of life over the current runs, most aged first."""
        totals = store.asset_totals(*scope.arguments)
        return _rows(len(totals), totals[offset : offset + limit])

    return api

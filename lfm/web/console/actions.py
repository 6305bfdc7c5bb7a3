"""What can be done with a run or a day, for the rows of buttons that other pages include."""

import datetime as dt
from dataclasses import dataclass

from starlette.requests import Request

from lfm.inputs.what_if import WhatIf
from lfm.store import RunRecord, Store, StoreError
from lfm.store.entries import Approval
from lfm.web.console.jobs import Job, Jobs
from lfm.web.console.visitors import visitor_of
from lfm.workday.binding import what_if_of


@dataclass(frozen=True)
class Actions:
    """`binding` is the day's approval, of `run` or of another. `jobs` are the day's that are under way."""

    area: str
    date: dt.date | None
    run: RunRecord | None
    binding: Approval | None
    what_if: WhatIf | None
    jobs: tuple[Job, ...]
    may_act: bool
    can_run: bool
    can_clear: bool


def actions_for_run(request: Request, run: RunRecord) -> Actions:
    return _actions(request, run.summary.area, run.summary.date, run)


def actions_for_day(request: Request, area: str, date: dt.date) -> Actions:
    return _actions(request, area, date, request.app.state.store.current_run(area, date))


def _actions(request: Request, area: str, date: dt.date | None, run: RunRecord | None) -> Actions:
    state, visitor = request.app.state, visitor_of(request)
    store: Store = state.store
    jobs: Jobs | None = state.jobs
    under_way = jobs.under_way() if jobs else []
    return Actions(
        area=area,
        date=date,
        run=run,
        binding=next(reversed(store.approvals(area, date)), None) if date else None,
        what_if=_what_if(store, run) if run else None,
        jobs=tuple(job for job in under_way if (job.order.area, job.order.date) == (area, date)),
        may_act=visitor is not None and visitor.may_act,
        can_run=jobs is not None,
        can_clear=jobs is not None and date is not None and area in state.area_files,
    )


def _what_if(store: Store, run: RunRecord) -> WhatIf | None:
    """The page of a damaged run must still open, to say so."""
    try:
        return what_if_of(store, run)
    except StoreError:
        return None

"""The flow that publishes a day's needs before gate closure."""

import datetime as dt
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import FlowRun, State

from flows.alerts.watch import Watch
from flows.known_areas import known_area
from lfm.errors import InputRejected, LfmError
from lfm.inputs.findings import listed
from lfm.store import Store
from lfm.workday import timetable
from lfm.workday.needs_due import missing_forecasts, unpublished_inputs
from lfm.workday.timetable import now

_TIMEOUT_SECONDS = 1800


class NeedsNotPublished(LfmError):
    """Fails the flow run. Its alert has been raised."""


def alert_on_crash(flow: Any, flow_run: FlowRun, state: State) -> None:
    """Prefect calls this from outside too, when the flow run's process was killed."""
    if NeedsNotPublished.__name__ in (state.message or ""):
        return
    given = flow_run.parameters
    store = Store(given.get("home"))
    try:
        area = known_area(store.home, Path(given["area_file"]))
    except InputRejected:  # the day's own flow tells of that
        return
    tomorrow = timetable.delivery_day(area.settings, now())
    date = dt.date.fromisoformat(str(given["date"])) if given.get("date") else tomorrow
    Watch(store, area).needs_failed(date, f"Flow run {flow_run.name}: {state.message}", now())


@flow(
    name="needs",
    persist_result=False,
    timeout_seconds=_TIMEOUT_SECONDS,
    on_crashed=[alert_on_crash],
    on_failure=[alert_on_crash],
)
def preview(area_file: str, date: dt.date | None = None, home: str | None = None) -> None:
    """Publish tomorrow's needs if they are due and their inputs are new, or those of `date` in any case.

    It does not wait for late inputs: `lfm serve`, or the schedule in prefect.yaml, starts it again.
    """
    store, log = Store(home), get_run_logger()
    area = known_area(store.home, Path(area_file))
    if date is None:
        date = timetable.delivery_day(area.settings, now())
        if not unpublished_inputs(store, area, date, now()):
            absent = missing_forecasts(area, date)
            log.info("Nothing new to publish for %s.%s", date, f" Missing: {listed(absent)}." if absent else "")
            return

    # Late, so that a flow run with nothing to do stays small.
    from lfm.inputs.feeds import FeedNotPublished, FeedUnavailable
    from lfm.pipeline.needs import publish_needs
    from tasks.ingest import prefect_secret

    try:
        needs = publish_needs(store, area, date, prefect_secret)
    except (FeedNotPublished, FeedUnavailable) as fault:
        log.warning("The needs of %s wait for a feed: %s", date, fault)
    except LfmError as fault:
        Watch(store, area).needs_failed(date, str(fault), now())
        raise NeedsNotPublished(f"the needs of {date} were not published: {fault}") from None
    else:
        log.info("The needs of %s are published, with %d rows.", date, len(needs.rows))

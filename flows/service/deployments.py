"""The deployments of `lfm serve`, and the flow runs that they are owed."""

import datetime as dt
import re
from collections.abc import Sequence
from pathlib import Path

from prefect import Flow, get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.sorting import FlowRunSort
from prefect.deployments.runner import RunnerDeployment
from prefect.schedules import Cron
from prefect.states import State
from prefect.types.entrypoint import EntrypointType

from flows.alerts.watch import Watch
from flows.daily import cleared_since, daily
from flows.preview import preview
from lfm.inputs.area import Area
from lfm.settings import Settings
from lfm.store import Store
from lfm.store.files import distinct_name
from lfm.workday import timetable
from lfm.workday.needs_due import needs_time
from lfm.workday.timetable import DAY

UNDER_WAY = (StateType.PENDING, StateType.RUNNING, StateType.CANCELLING)
FLOWS = (daily.name, preview.name)


def deployment_name(area: str) -> str:
    """
    >>> deployment_name("North 2"), deployment_name("a/b <i>")
    ('North 2', 'a-b-i-4eb5628e8294')
    """
    return area if re.fullmatch(r"\w[\w -]{0,59}", area) else distinct_name(area)


def deployment(store: Store, area_file: Path, settings: Settings) -> RunnerDeployment:
    return _daily_at(settings.schedule.run_at, daily, store, area_file, settings)


def needs_deployment(store: Store, area_file: Path, settings: Settings) -> RunnerDeployment | None:
    time = needs_time(settings)
    return None if time is None else _daily_at(time, preview, store, area_file, settings)


def _daily_at(time: dt.time, flow: Flow, store: Store, area_file: Path, settings: Settings) -> RunnerDeployment:
    return RunnerDeployment.from_flow(
        flow,
        name=deployment_name(settings.name),
        schedule=Cron(timetable.cron(time), timezone=settings.timezone),
        parameters={"area_file": str(area_file), "home": str(store.home)},
        tags=["lfm"],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )


def flow_runs(
    area: str,
    states: Sequence[StateType] | None = None,
    *,
    after: dt.datetime | None = None,
    before: dt.datetime | None = None,
    flows: Sequence[str] = (daily.name,),
) -> list[FlowRun]:
    """The latest flow runs of the area's deployments that are in these states and were due between these times."""
    chosen = filters.FlowRunFilter.model_validate(
        {"expected_start_time": {"after_": after, "before_": before}, "state": states and {"type": {"any_": states}}}
    )
    with get_client(sync_client=True) as client:
        return client.read_flow_runs(
            flow_filter=filters.FlowFilter.model_validate({"name": {"any_": list(flows)}}),
            deployment_filter=filters.DeploymentFilter.model_validate({"name": {"any_": [deployment_name(area)]}}),
            flow_run_filter=chosen,
            sort=FlowRunSort.EXPECTED_START_TIME_DESC,
        )


def end(runs: Sequence[FlowRun], state: State) -> None:
    """For flow runs that have no process."""
    with get_client(sync_client=True) as client:
        for run in runs:
            client.set_flow_run_state(run.id, state, force=True)


def owed_days(store: Store, area: Area, now: dt.datetime) -> list[dt.date]:
    """The days that a service starting `now` has missed and can still serve: today's and tomorrow's, in this order.

    Today's is owed only if nothing at all has cleared it, since its orders may be under way.
    """
    settings = area.settings
    tomorrow = timetable.delivery_day(settings, now)
    watched_yesterday = timetable.delivery_day(settings, Watch(store, area).since(now)) < tomorrow
    owed = [tomorrow - DAY] if watched_yesterday and not store.current_run(settings.name, tomorrow - DAY) else []
    opens = timetable.opens(settings, tomorrow)
    cleared = cleared_since(store, settings, tomorrow, timetable.clears_from(settings, tomorrow))
    return [*owed, tomorrow] if opens <= now and not cleared else owed

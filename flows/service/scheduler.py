"""The process of `lfm serve` that registers the deployments, makes up for missed days and starts the flow runs."""

import asyncio
import datetime as dt
import logging
import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.objects import StateType
from prefect.runner import Runner
from prefect.states import Cancelled, Crashed, Scheduled

from flows.alerts.channels import NotSent, load_block
from flows.alerts.watch import Watch
from flows.known_areas import known_area
from flows.preview import preview
from flows.service import deployments
from flows.service.child import attach
from lfm.actuals.due import due_days
from lfm.inputs.area import Area
from lfm.store import Store
from lfm.workday import timetable
from lfm.workday.changed_inputs import reason_to_clear_again
from lfm.workday.needs_due import needs_window, unpublished_inputs
from lfm.workday.timetable import now

_POLL_SECONDS = 3
# Prefect takes up to a minute to plan a new deployment's runs, and leaves out what fell due meanwhile.
_PLANNING = dt.timedelta(minutes=2)
_log = logging.getLogger("lfm.serve")


def _tidy(store: Store, area: Area) -> None:
    """End what an earlier service left. Its late flow runs would all start at once, in no order."""
    name = area.settings.name
    late = deployments.flow_runs(name, [StateType.SCHEDULED], before=now(), flows=deployments.FLOWS)
    missed = "lfm serve was not running. It makes up for today and tomorrow by itself."
    deployments.end([run for run in late if run.auto_scheduled or run.idempotency_key], Cancelled(message=missed))
    orphans = deployments.flow_runs(name, deployments.UNDER_WAY)
    cause = "lfm serve died during this flow run, and has been started again."
    for run in orphans:
        date = timetable.delivery_day(area.settings, run.expected_start_time or now())
        Watch(store, area).broke(date, f"Flow run {run.name}: {cause}", now())
    previews = deployments.flow_runs(name, deployments.UNDER_WAY, flows=[preview.name])
    deployments.end([*orphans, *previews], Crashed(message=cause))
    for slug in area.settings.alerts.blocks:
        try:
            load_block(slug)
        except NotSent as fault:
            _log.warning("%r: alerts cannot go to the block %r: %s", name, slug, fault)


async def _make_up(store: Store, area: Area, deployment_id: UUID, started: dt.datetime) -> None:
    """Start a flow run for each owed day that has none, one after the other, since temperatures carry over."""
    settings, served = area.settings, set()
    while True:
        last_look = now() > started + _PLANNING
        for date in deployments.owed_days(store, area, min(now(), started + _PLANNING)):
            opens = timetable.opens(settings, date)
            while date not in served:
                runs = await asyncio.to_thread(deployments.flow_runs, settings.name, after=opens, before=opens)
                states = [run.state for run in runs if run.state]
                if any(not state.is_final() for state in states):
                    await asyncio.sleep(_POLL_SECONDS)
                elif any(state.timestamp >= started for state in states):
                    served.add(date)
                else:
                    _log.info("%r: %s is due and not cleared; starting its flow run", settings.name, date)
                    async with get_client() as client:
                        key = f"owed {deployment_id} {date} {started}"
                        run = await client.create_flow_run_from_deployment(
                            deployment_id, state=Scheduled(scheduled_time=opens), idempotency_key=key
                        )
                    if run.state and run.state.is_final():
                        served.add(date)
        if last_look:
            return
        await asyncio.sleep(_POLL_SECONDS)


async def _follow_changes(store: Store, area_file: Path, area: Area, deployment_id: UUID) -> None:
    """Start a flow run whenever tomorrow has been cleared and its files have changed since."""
    while True:
        settings = area.settings
        await asyncio.sleep(settings.schedule.poll_seconds)
        date = timetable.delivery_day(settings, now())
        try:
            area = known_area(store.home, area_file)
            reason = await asyncio.to_thread(reason_to_clear_again, store, area, date, now())
            if reason and not await asyncio.to_thread(deployments.flow_runs, settings.name, deployments.UNDER_WAY):
                async with get_client() as client:
                    key = f"changed {deployment_id} {reason}"
                    await client.create_flow_run_from_deployment(
                        deployment_id, parameters={"date": str(date)}, idempotency_key=key
                    )
        except Exception:  # the schedule itself must go on
            _log.exception("%r: changes to the files of %s could not be followed", settings.name, date)


async def _follow_needs(store: Store, area_file: Path, area: Area, deployment_id: UUID, started: dt.datetime) -> None:
    """Start a preview whenever the needs are due and their forecasts are new: late ones, changed ones, or missed."""
    while True:
        settings = area.settings
        date = timetable.delivery_day(settings, now())
        try:
            area = known_area(store.home, area_file)
            digest = await asyncio.to_thread(unpublished_inputs, store, area, date, now())
            if digest and (window := needs_window(area.settings, date)):
                runs = await asyncio.to_thread(
                    deployments.flow_runs, settings.name, after=window[0], before=now(), flows=[preview.name]
                )
                if all(run.state and run.state.is_final() for run in runs):
                    # One that found a feed down has completed, and earns another try. One that failed does not.
                    completed = next((run.id for run in runs if run.state_type == StateType.COMPLETED), None)
                    async with get_client() as client:
                        key = f"needs {deployment_id} {date} {digest} {completed} {started}"
                        await client.create_flow_run_from_deployment(deployment_id, idempotency_key=key)
        except Exception:  # the schedule itself must go on
            _log.exception("%r: the needs of %s could not be followed", settings.name, date)
        await asyncio.sleep(settings.schedule.poll_seconds)


async def _follow_measured(store: Store, area_file: Path, area: Area) -> None:
    """Store measured loads as they arrive. A process of its own does it, so that this one stays small."""
    command = [sys.executable, "-m", "flows.cli", "actuals", str(area_file), "--home", str(store.home)]
    while True:
        await asyncio.sleep(area.settings.schedule.poll_seconds)
        try:
            area = known_area(store.home, area_file)
            due = await asyncio.to_thread(due_days, store, area, now())
            if due and area.source.content and area.settings.inputs.measured:
                process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.DEVNULL)
                await process.wait()
        except Exception:  # the schedule itself must go on
            _log.exception("%r: the measured loads could not be taken in", area.settings.name)


async def _schedule(store: Store, areas: dict[Path, Area], started: dt.datetime, ready: Callable[[], None]) -> None:
    # No limit, since a flow run that waits for its inputs must not hold up another area.
    runner = Runner("lfm-serve", query_seconds=_POLL_SECONDS, prefetch_seconds=0, limit=None, pause_on_shutdown=False)
    ids = {
        path: await runner.aadd_deployment(deployments.deployment(store, path, area.settings))
        for path, area in areas.items()
    }
    needs_ids = {
        path: await runner.aadd_deployment(needs)
        for path, area in areas.items()
        if (needs := deployments.needs_deployment(store, path, area.settings))
    }
    ready()
    async with asyncio.TaskGroup() as group:
        beside = [group.create_task(_make_up(store, area, ids[path], started)) for path, area in areas.items()]
        beside += [group.create_task(_follow_changes(store, path, area, ids[path])) for path, area in areas.items()]
        beside += [group.create_task(_follow_measured(store, path, area)) for path, area in areas.items()]
        for path, needs_id in needs_ids.items():
            beside.append(group.create_task(_follow_needs(store, path, areas[path], needs_id, started)))
        await runner.start()
        for task in beside:
            task.cancel()


def _main() -> None:
    # The flow runs are in this group. Without the service nothing would watch them, or stop them.
    ready = attach(lambda: os.killpg(0, signal.SIGKILL))
    logging.getLogger("lfm").setLevel(logging.INFO)
    store = Store(sys.argv[1])
    areas = {path: known_area(store.home, path) for path in map(Path, sys.argv[2:])}
    for area in areas.values():
        _tidy(store, area)
    asyncio.run(_schedule(store, areas, now(), ready))


if __name__ == "__main__":
    _main()

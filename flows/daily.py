"""The flows that deployments run: `daily` waits for a day's inputs and clears it, `deadline_check` watches over it."""

import datetime as dt
import time
from pathlib import Path
from typing import Any

from prefect import flow, get_run_logger
from prefect.client.schemas.objects import FlowRun, State
from prefect.runtime import flow_run

from flows.alerts.watch import Watch, unknown_area
from flows.artifacts import publish_summary
from flows.attempts import Attempts, look_at
from flows.known_areas import known_area
from lfm.actuals.due import due_days
from lfm.errors import InputRejected, LfmError
from lfm.inputs.area import Area
from lfm.settings import Settings
from lfm.store import RunRecord, Store
from lfm.store.store import shared_store
from lfm.summary import Summary
from lfm.workday import timetable
from lfm.workday.changed_inputs import reason_to_clear_again
from lfm.workday.gate import close_gate_if_due
from lfm.workday.timetable import now

# Beyond the solver's own limit. A run that hangs must not hold its area on the next day too.
_OTHER_STAGES_SECONDS = 3600


class DayNotCleared(LfmError):
    """Fails the flow run. Its alerts have been raised."""


def alert_on_crash(flow: Any, flow_run: FlowRun, state: State) -> None:
    """Prefect calls this from outside too, when the flow run's process was killed."""
    if DayNotCleared.__name__ in (state.message or ""):
        return
    given, cause = flow_run.parameters, f"Flow run {flow_run.name}: {state.message}"[:500]
    store, area_file = Store(given.get("home")), Path(given["area_file"])
    try:
        area = known_area(store.home, area_file)
    except InputRejected as rejected:
        unknown_area(store, area_file, rejected, now())
        return
    date = dt.date.fromisoformat(str(given["date"])) if given.get("date") else None
    date = date or timetable.delivery_day(area.settings, flow_run.expected_start_time or now())
    Watch(store, area).broke(date, cause, now())


@flow(name="daily", persist_result=False, on_crashed=[alert_on_crash], on_failure=[alert_on_crash])
def daily(area_file: str, date: dt.date | None = None, home: str | None = None) -> Summary:
    """Clear the day after the scheduled time, or `date`. Waits for late or corrected inputs until the deadline."""
    store, path, scheduled = shared_store(home), Path(area_file).absolute(), flow_run.scheduled_start_time
    try:
        area = known_area(store.home, path)
    except InputRejected as rejected:
        _attempt(store, path, date, None)
        unknown_area(store, path, rejected, now())
        raise DayNotCleared(f"the area file cannot be read: {rejected}") from None
    settings, watch, attempts, log = area.settings, Watch(store, area), Attempts(), get_run_logger()
    date = date or timetable.delivery_day(settings, scheduled)
    deadline, last_reason = timetable.deadline(settings, date), None
    _take_in_measured(store, area)
    scheduled = _wait_for_gate(store, path, date, scheduled)

    while not (done := cleared_since(store, settings, date, scheduled)):
        overdue, look = now() >= deadline, look_at(path, date, store)
        # A service that restarts again and again must not store the same rejection each time.
        futile = _runs_since(store, settings, date, deadline) if look.state != "ready" else []
        if not futile and attempts.worth_a_run(look, overdue):
            with store.area_lock(settings.name):
                if cleared_since(store, settings, date, scheduled):
                    continue
                close_gate_if_due(store, area, date, now())
                summary = _attempt(store, path, date, settings)
            watch.ran(summary, now())
            if summary.cleared:
                publish_summary(summary)
                return summary
            attempts.made.append((look, summary))
        if overdue:
            watch.gave_up(date, now())
            last = futile[0].summary if futile else attempts.made[-1][1]
            publish_summary(last)
            raise DayNotCleared(f"{date} was not cleared by its deadline; the last run is {last.run_id}. {look.reason}")
        if look.reason != last_reason:
            log.info("Waiting until %s for the inputs of %s. %s", settings.schedule.deadline, date, look.reason)
            last_reason = look.reason
        time.sleep(max(0, min(settings.schedule.poll_seconds, (deadline - now()).total_seconds())))

    log.info("Run %s has cleared %s since this flow run was due.", done.run_id, date)
    with store.open(done.run_id) as view:
        publish_summary(view.summary)
        return view.summary


@flow(name="deadline-check", persist_result=False)
def deadline_check(area_file: str, home: str | None = None) -> None:
    """Raise the alerts that are due, and clear tomorrow again if its files have changed. `lfm serve` does both."""
    store, path = shared_store(home), Path(area_file).absolute()
    try:
        area = known_area(store.home, path)
    except InputRejected as rejected:
        unknown_area(store, path, rejected, now())
        raise
    watch, date = Watch(store, area), timetable.delivery_day(area.settings, now())
    close_gate_if_due(store, area, date, now())
    watch.check(now())
    if reason_to_clear_again(store, area, date, now()) and look_at(path, date, store).state != "late":
        with store.area_lock(area.settings.name):
            if reason_to_clear_again(store, known_area(store.home, path), date, now()):
                watch.ran(_attempt(store, path, date, area.settings), now())
    _take_in_measured(store, area)


def cleared_since(store: Store, settings: Settings, date: dt.date, since: dt.datetime) -> RunRecord | None:
    """A run from before the scheduled time may have had provisional inputs, so it does not stand in for this one."""
    return next((run for run in _runs_since(store, settings, date, since) if run.summary.cleared), None)


def _wait_for_gate(store: Store, area_file: Path, date: dt.date, scheduled: dt.datetime) -> dt.datetime:
    """For a gate after `schedule.run_at`. Gives the time from which a run stands in for this one."""
    announced = None
    while True:
        settings = known_area(store.home, area_file).settings  # staff may move the gate meanwhile
        gate = timetable.gate_closure(settings, date)
        if gate <= timetable.opens(settings, date) or timetable.delivery_day(settings, scheduled) < date:
            return scheduled
        if (left_seconds := (gate - now()).total_seconds()) <= 0:
            return max(scheduled, gate)
        if gate != announced:
            get_run_logger().info("Waiting until %s for the gate of %s to close.", settings.market.gate_closure, date)
            announced = gate
        time.sleep(min(settings.schedule.poll_seconds, left_seconds))


def _runs_since(store: Store, settings: Settings, date: dt.date, since: dt.datetime) -> list[RunRecord]:
    return [run for run in store.runs(settings.name, date, date) if not run.study and run.started_at >= since]


def _take_in_measured(store: Store, area: Area) -> None:
    """Whatever is wrong with the loads of past days, tomorrow is cleared."""
    log = get_run_logger()
    try:
        if not due_days(store, area, now()):
            return
        from lfm.pipeline.intake import take_in  # late, as in `_attempt`

        for date, outcome in take_in(store, area, now()):
            if isinstance(outcome, LfmError):
                log.warning("The measured loads of %s were not stored: %s", date, outcome)
            else:
                log.info("The measured loads of %s are stored as version %d.", date, outcome.entry.version)
    except Exception:
        log.exception("The measured loads could not be taken in.")


def _attempt(store: Store, area_file: Path, date: dt.date | None, settings: Settings | None) -> Summary:
    from flows.day_ahead import run_flow  # late, so that a flow run that waits for files stays small

    seconds = _OTHER_STAGES_SECONDS + (settings.clearing.time_limit_seconds if settings else 0)
    return run_flow(str(area_file), date, home=str(store.home), timeout_seconds=seconds)

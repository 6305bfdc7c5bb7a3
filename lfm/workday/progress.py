"""How far an area's day has come: its six stages, the next deadline, and what it waits for."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from lfm.settings import Market, Settings
from lfm.words import counted, some_of
from lfm.workday import timetable
from lfm.workday.acknowledgements import Acknowledgement
from lfm.workday.day_state import DayState
from lfm.workday.turnout import Turnout
from lfm.workday.unacknowledged import acknowledge_by
from lfm.workday.verdict import Notice, Tone

StageName = Literal["offers", "cleared", "approved", "acknowledged", "delivered", "settled"]
# `open` is being waited for, `ahead` comes later, and `skipped` does not apply to this day.
Status = Literal["done", "open", "ahead", "overdue", "failed", "skipped"]
DeadlineKind = Literal["gate_closure", "run", "approval", "acknowledgement", "readings"]
_NAMED = 3


@dataclass(frozen=True)
class DayStage:
    """`count` of `total` providers have done their part, where the stage is theirs."""

    name: StageName
    status: Status
    detail: str
    count: int | None = None
    total: int | None = None


@dataclass(frozen=True)
class Deadline:
    kind: DeadlineKind
    at: dt.datetime
    missed: bool


@dataclass(frozen=True)
class Facts:
    """What a `DayState` does not hold. None is unknown.

    `turnout` is empty without a register. `acknowledgements` are those of the providers that have an account.
    """

    turnout: Sequence[Turnout] = ()
    missing_files: Sequence[str] | None = None
    acknowledgements: Sequence[Acknowledgement] = ()
    acknowledge_minutes: float = Market().acknowledge_minutes
    faults: Sequence[str] = ()


@dataclass(frozen=True)
class Progress:
    """`waits_for` names files. `notices` add to those of the day and its verdict."""

    stages: tuple[DayStage, ...]
    next_deadline: Deadline | None
    waits_for: tuple[str, ...]
    notices: tuple[Notice, ...]


def progress_of(day: DayState, facts: Facts, settings: Settings | None, timezone: str, now: dt.datetime) -> Progress:
    """Without `settings`, the gate, the run's start and the readings have no known deadline."""
    zone = ZoneInfo(timezone)
    today = now.astimezone(zone).date()
    acknowledge = _acknowledgement_deadline(facts, now)
    readings = _readings_deadline(day, settings, zone, now) if settings else None
    stages = (
        _offers(day, facts, settings, now),
        _cleared(day),
        _approved(day, today),
        _acknowledged(day, facts, acknowledge, today),
        _delivered(day, today),
        _settled(day, readings, today),
    )
    pending = {stage.name for stage in stages if stage.status in ("open", "overdue")}
    deadlines = [
        *(_deadlines_of_the_eve(day, settings, now) if day.date >= today else ()),
        acknowledge if "acknowledged" in pending else None,
        readings if "settled" in pending else None,
    ]
    waits_for = tuple(facts.missing_files or ()) if not day.cleared and day.date >= today else ()
    return Progress(
        stages=stages,
        next_deadline=min(filter(None, deadlines), key=lambda deadline: deadline.at, default=None),
        waits_for=waits_for,
        notices=tuple(_notices(day, facts, waits_for, stages[-1])),
    )


def _offers(day: DayState, facts: Facts, settings: Settings | None, now: dt.datetime) -> DayStage:
    """Nobody has to offer, so this stage is never overdue."""
    before_gate = settings is not None and now < timetable.gate_closure(settings, day.date)
    takes_offers = before_gate and settings is not None and (timetable.announces_gate(settings) or not day.cleared)
    if facts.turnout:
        count, total = sum(each.state == "offered" for each in facts.turnout), len(facts.turnout)
        words = f"{count} of {counted(total, 'provider')} offered"
        return DayStage("offers", "open" if takes_offers else "done", words, count, total)
    if takes_offers:
        return DayStage("offers", "open", "Taken until gate closure")
    if day.cleared:
        return DayStage("offers", "done", "Read by the run")
    return DayStage("offers", "ahead" if day.expected else "skipped", "Not counted before a run reads them")


def _cleared(day: DayState) -> DayStage:
    if day.cleared:
        return DayStage("cleared", "done", "A run has cleared")
    if day.run and day.state != "running":
        return DayStage("cleared", "failed", day.headline)
    if day.overdue:
        return DayStage("cleared", "overdue", day.headline)
    if day.due or day.state == "running":
        return DayStage("cleared", "open", day.headline)
    return DayStage("cleared", "ahead" if day.expected else "skipped", day.headline)


def _approved(day: DayState, today: dt.date) -> DayStage:
    if day.run and day.run.approved:
        return DayStage("approved", "done", "The run is binding")
    if day.waits_for_approval:
        if day.too_late_to_approve:
            return DayStage("approved", "overdue", "Not approved by the deadline")
        return DayStage("approved", "open", "Waits for approval")
    return _without_orders("approved", day, today)


def _acknowledged(day: DayState, facts: Facts, deadline: Deadline | None, today: dt.date) -> DayStage:
    if not (owed := facts.acknowledgements):
        if _has_orders(day):
            return DayStage("acknowledged", "skipped", "No provider with orders has access")
        return _without_orders("acknowledged", day, today)
    count = sum(each.acknowledged_at is not None for each in owed)
    status: Status = "done"
    if deadline and day.date < today:  # by now the readings tell what was delivered
        status = "skipped"
    elif deadline:
        status = "overdue" if deadline.missed else "open"
    return DayStage("acknowledged", status, f"{count} of {counted(len(owed), 'provider')} confirmed", count, len(owed))


def _delivered(day: DayState, today: dt.date) -> DayStage:
    if not _has_orders(day):
        return _without_orders("delivered", day, today)
    if day.date < today:
        return DayStage("delivered", "done", "The day is over")
    return DayStage("delivered", "open", "Today") if day.date == today else DayStage("delivered", "ahead", "Not yet")


def _settled(day: DayState, readings: Deadline | None, today: dt.date) -> DayStage:
    unsettled = day.run.unsettled_orders if day.run else None
    if unsettled == 0:
        return DayStage("settled", "done", "Every order is settled")
    if not _has_orders(day):
        return _without_orders("settled", day, today)
    if day.date >= today:
        return DayStage("settled", "ahead", "After delivery")
    words = f"{counted(unsettled, 'order is', 'orders are')} not settled" if unsettled else "Not settled yet"
    return DayStage("settled", "overdue" if readings and readings.missed else "open", words)


def _has_orders(day: DayState) -> bool:
    return day.run is not None and day.run.approved and bool(day.run.summary.activated_kwh)


def _without_orders(name: StageName, day: DayState, today: dt.date) -> DayStage:
    """A stage that needs orders, on a day that has none so far."""
    if day.run and day.cleared and not day.run.summary.activated_kwh:
        return DayStage(name, "skipped", "Nothing was bought")
    if day.date < today or not (day.expected or day.run):
        return DayStage(name, "skipped", "No orders went out")
    return DayStage(name, "ahead", "Not yet")


def _deadlines_of_the_eve(day: DayState, settings: Settings | None, now: dt.datetime) -> Iterator[Deadline]:
    if settings and timetable.announces_gate(settings) and now < (gate := timetable.gate_closure(settings, day.date)):
        yield Deadline("gate_closure", gate, False)
    if settings and not day.cleared:
        start = timetable.clears_from(settings, day.date)
        due = start if now < start else timetable.deadline(settings, day.date)
        yield Deadline("run", due, now >= due)
    if day.waits_for_approval and day.deadline:
        yield Deadline("approval", day.deadline, day.too_late_to_approve)


def _acknowledgement_deadline(facts: Facts, now: dt.datetime) -> Deadline | None:
    silent = [each for each in facts.acknowledgements if each.acknowledged_at is None]
    due = min((acknowledge_by(each, facts.acknowledge_minutes) for each in silent), default=None)
    return Deadline("acknowledgement", due, now >= due) if due else None


def _readings_deadline(day: DayState, settings: Settings, zone: ZoneInfo, now: dt.datetime) -> Deadline:
    """The last minute of the last day on which they are in time."""
    last_day = day.date + dt.timedelta(days=settings.settlement.readings_due_days)
    due = dt.datetime.combine(last_day, dt.time(23, 59), zone).astimezone(dt.UTC)
    return Deadline("readings", due, now.astimezone(zone).date() > last_day)


def _notices(day: DayState, facts: Facts, waits_for: Sequence[str], settled: DayStage) -> Iterator[Notice]:
    if waits_for:
        tone: Tone = "bad" if day.overdue else "warning" if day.due else "neutral"
        yield Notice(tone, f"Waits for {some_of(waits_for[:_NAMED], len(waits_for))}.")
    elif day.state == "missing" and day.due:
        advice = "Check that the scheduler runs, or clear the day with lfm run."
        if facts.missing_files is not None:
            advice = f"Every file has arrived. {advice}"
        yield Notice(day.tone, advice)
    faulty = [f"“{each.provider}”" for each in facts.turnout if each.state == "faulty"]
    if faulty and not day.cleared:  # a run's verdict names them itself
        yield Notice("warning", f"The offers of {some_of(faulty[:_NAMED], len(faulty))} are faulty.")
    if settled.status == "overdue":
        yield Notice("warning", f"{settled.detail}, and the readings are overdue.")
    yield from (Notice("warning", fault) for fault in facts.faults)

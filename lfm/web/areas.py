"""Where each area stands: is its day cleared and safe, and what needs attention."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo

from lfm.report.blocks import Notice, Tone
from lfm.report.reading import RATED_PERCENT
from lfm.report.verdict import STATUSES, peak_loading_percent, unsettled, unsupplied
from lfm.settings import Schedule, Settings
from lfm.store import RunRecord, Store, drafts
from lfm.store.entries import RunEntry
from lfm.summary import Status
from lfm.words import counted, long_date, number

State = Status | Literal["running", "missing"]
_RECENT_DAYS = 14
_URGENCY = {"bad": 0, "warning": 1, "neutral": 2, "good": 3}


@dataclass(frozen=True)
class Day:
    """`run` is the current one, else the latest attempt; `later` came after it and does not count.

    A day without a cleared run is `due` from the schedule's start and `overdue` from its deadline. Without a schedule
    nothing says that a run will come, so it is both at once.
    """

    date: dt.date
    state: State
    run: RunRecord | None
    later: RunRecord | None
    due: bool
    overdue: bool

    @property
    def cleared(self) -> bool:
        return self.run is not None and self.run.summary.cleared

    @property
    def tone(self) -> Tone:
        if self.state in ("running", "missing"):
            return "bad" if self.overdue else "warning" if self.due and self.state == "missing" else "neutral"
        return STATUSES[self.state][0]

    @property
    def headline(self) -> str:
        if self.state == "running":
            return "Running"
        if self.state == "missing":
            return "Run missing" if self.due or self.overdue else "Run missing, not yet due"
        return STATUSES[self.state][1]


@dataclass(frozen=True)
class Area:
    """`day` is tomorrow in the area's zone unless another was asked for. `recent` leads up to it.

    An area that is new, or only studied, is not `operating`: it has no run to miss today.
    """

    name: str
    timezone: str
    schedule: Schedule | None
    today: dt.date
    day: Day
    recent: tuple[Day, ...]
    latest: RunRecord | None
    operating: bool

    @property
    def notices(self) -> list[Notice]:
        before = self.recent[-2]
        found = list(_about_run(self.day))
        if before.date == self.today and before.tone == "bad" and self.operating:
            found.append(Notice("bad", f"Today: {before.headline.lower()}.", link(before.run) if before.run else None))
        return sorted(found, key=lambda notice: _URGENCY[notice.tone])

    @property
    def worst_tone(self) -> Tone:
        return min([self.day.tone, *(notice.tone for notice in self.notices)], key=_URGENCY.__getitem__)


def link(run: RunRecord) -> str:
    return f"/runs/{run.run_id}"


def areas_of(store: Store, scheduled: Sequence[Settings], now: dt.datetime, date: dt.date | None = None) -> list[Area]:
    """Every area that is scheduled or has a run, the most urgent first."""
    running = _running(store)  # before the runs, so that one sealed in between is not missed
    runs: dict[str, list[RunRecord]] = defaultdict(list)
    for run in store.runs():
        if run.summary.date:
            runs[run.summary.area].append(run)
    settings = {area.name: area for area in scheduled}
    names = {*settings, *runs, *(name for name, _ in running)}
    areas = [_area(name, settings.get(name), runs[name], running, now, date) for name in names]
    return sorted(areas, key=lambda area: (_URGENCY[area.day.tone], _URGENCY[area.worst_tone], area.name))


def unplaced(store: Store, now: dt.datetime) -> list[Notice]:
    """Runs of the last day that belong to no area, because their area file could not be read."""
    _, entries = store.ended()
    recent = [e for e in entries if e.summary.date is None and now - e.at < dt.timedelta(days=1)]
    return [
        Notice("bad", f"An area file could not be read. {problem}", f"/runs/{entry.run_id}")
        for entry in recent[:3]
        for problem in entry.summary.problems[:1]
    ]


def _running(store: Store) -> set[tuple[str, dt.date]]:
    days = set()
    for marker in drafts.markers(store.home):
        with suppress(ValueError):  # a settlement's marker, or one that is being rewritten
            entry = RunEntry.model_validate_json(marker.note)
            if marker.alive and not entry.study and entry.summary.date:
                days.add((entry.summary.area, entry.summary.date))
    return days


def _area(
    name: str,
    settings: Settings | None,
    runs: list[RunRecord],
    running: set[tuple[str, dt.date]],
    now: dt.datetime,
    date: dt.date | None,
) -> Area:
    timezone = settings.timezone if settings else next((run.timezone for run in runs if run.timezone), "UTC")
    zone, schedule = ZoneInfo(timezone), settings.schedule if settings else None
    today = now.astimezone(zone).date()
    by_date: dict[dt.date | None, list[RunRecord]] = defaultdict(list)
    for run in runs:
        if run.current or not run.study:
            by_date[run.summary.date].append(run)

    def day(date: dt.date) -> Day:
        attempts = by_date[date]
        newest = attempts[0] if attempts else None
        run = next((run for run in attempts if run.current), newest)
        state: State = run.summary.status if run else "missing"
        waiting = not (run and run.current)
        if waiting and (name, date) in running:
            state = "running"
        eve = date - dt.timedelta(days=1)
        times = (schedule.run_at, schedule.deadline) if schedule else (dt.time(), dt.time())
        due, overdue = (waiting and now >= dt.datetime.combine(eve, time, zone) for time in times)
        return Day(
            date, state, run, None if newest is run else newest, due, overdue and (state != "running" or bool(schedule))
        )

    operating = any(date and date <= today for date in by_date)
    last = date or today + dt.timedelta(days=1)
    recent = tuple(day(last - dt.timedelta(days=back)) for back in reversed(range(_RECENT_DAYS)))
    return Area(name, timezone, schedule, today, recent[-1], recent, runs[0] if runs else None, operating)


def _about_run(day: Day) -> Iterator[Notice]:
    if (run := day.run) is None:
        return
    summary, href = run.summary, link(run)
    if not summary.cleared:
        errors = [problem for problem in summary.problems if problem.severity == "error"]
        more = f" ({counted(run.error_count - 1, 'more error')})" if run.error_count > 1 else ""
        yield from (Notice("bad", f"{error}{more}", href) for error in errors[:1])
        return
    if run.remaining_count:
        remain = counted(run.remaining_count, "violation remains", "violations remain")
        yield Notice("bad", f"{remain}. The run says what would cure them.", f"{href}#violations")
    if stopped := unsettled(summary):
        yield Notice("warning", stopped, f"{href}#clearing")
    if summary.validated and (peak := peak_loading_percent(summary.validated)) > RATED_PERCENT:
        yield Notice("warning", f"An asset runs at {number(peak, 1)}\xa0% of its rating.", f"{href}#grid")
    yield from (Notice("warning", text, f"{href}#findings") for text in unsupplied(summary))
    if day.later:
        outcome = "cleared" if day.later.summary.cleared else day.later.summary.status
        text = f"A later run for {long_date(day.date)} ({outcome}) does not replace this one."
        yield Notice("warning", text, link(day.later))
    if run.warning_count:
        yield Notice("neutral", f"The findings hold {counted(run.warning_count, 'warning')}.", f"{href}#findings")

"""Every area with the state of its days, the most urgent first."""

import datetime as dt
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from lfm.settings import Schedule, Settings
from lfm.store import RunRecord, Store, drafts
from lfm.store.entries import RunEntry
from lfm.web.links import day_link
from lfm.words import counted
from lfm.workday.day_state import DayState, day_state, link, with_acknowledgements
from lfm.workday.timetable import DAY
from lfm.workday.verdict import URGENCY, Notice, Tone

_RECENT_DAYS = 14
_UNPLACED_SHOWN = dt.timedelta(hours=1)


@dataclass(frozen=True)
class Area:
    """`day` is tomorrow in the area's zone unless another was asked for. `recent` leads up to it.

    An area that is new, or only studied, is not `operating`: it has no run to miss today.
    """

    name: str
    timezone: str
    settings: Settings | None
    now: dt.datetime
    today: dt.date
    day: DayState
    recent: tuple[DayState, ...]
    latest: RunRecord | None
    operating: bool

    @property
    def schedule(self) -> Schedule | None:
        return self.settings.schedule if self.settings else None

    @property
    def notices(self) -> list[Notice]:
        before = self.recent[-2]
        found = list(_about(self.day))
        if before.date == self.today and before.tone == "bad" and self.operating:
            headline = before.verdict.headline if before.verdict and before.trouble else before.headline
            found.append(Notice("bad", f"Today: {headline.lower()}.", link(before.run) if before.run else None))
        if before.date == self.today and (silence := before.unacknowledged_in_words()):
            found.append(Notice("warning", f"Today: {silence}", day_link(self.name, before.date)))
        return sorted(found, key=lambda notice: URGENCY[notice.tone])

    @property
    def worst_tone(self) -> Tone:
        return min([self.day.tone, *(notice.tone for notice in self.notices)], key=URGENCY.__getitem__)


def areas_of(store: Store, scheduled: Sequence[Settings], now: dt.datetime, date: dt.date | None = None) -> list[Area]:
    """Every area that is scheduled or has a run. A file that could never be read makes no area."""
    running = _running(store)  # before the runs, so that one sealed in between is not missed
    runs: dict[str, list[RunRecord]] = defaultdict(list)
    for run in store.runs():
        if run.summary.date:
            runs[run.summary.area].append(run)
    settings, settled = {area.name: area for area in scheduled}, store.index().settled()
    known = (name for name, own in runs.items() if not all(map(_lacks_its_area, own)))
    names = {*settings, *known, *(name for name, _ in running)}
    areas = [_area(store, name, settings.get(name), runs[name], running, settled, now, date) for name in names]
    idle = {area.name for area in areas if not area.day.expected and not area.day.run}
    return sorted(areas, key=lambda a: (a.name in idle, URGENCY[a.day.tone], URGENCY[a.worst_tone], a.name))


def unplaced(store: Store, now: dt.datetime) -> list[Notice]:
    """The latest run, for an hour, if its area file could not be read. A scheduled area then misses its day too."""
    index, entries = store.ended()
    return [
        Notice("warning", f"An area file could not be read. {problem}", f"/runs/{entry.run_id}")
        for entry in entries[:1]
        if _lacks_its_area(index.record(entry, store.home)) and abs(now - entry.at) < _UNPLACED_SHOWN
        for problem in entry.summary.problems[:1]
    ]


def _lacks_its_area(run: RunRecord) -> bool:
    return run.summary.status == "rejected" and run.timezone is None


def _running(store: Store) -> set[tuple[str, dt.date]]:
    days = set()
    for marker in drafts.markers(store.home):
        with suppress(ValueError):  # a settlement's marker, or one that is being rewritten
            entry = RunEntry.model_validate_json(marker.note)
            if marker.alive and not entry.study and entry.summary.date:
                days.add((entry.summary.area, entry.summary.date))
    return days


def _area(
    store: Store,
    name: str,
    settings: Settings | None,
    runs: list[RunRecord],
    running: set[tuple[str, dt.date]],
    settled: Container[str],
    now: dt.datetime,
    date: dt.date | None,
) -> Area:
    timezone = settings.timezone if settings else next((run.timezone for run in runs if run.timezone), "UTC")
    zone = ZoneInfo(timezone)
    today = now.astimezone(zone).date()
    by_date: dict[dt.date, list[RunRecord]] = defaultdict(list)
    for run in runs:
        if run.summary.date and (run.current or not run.study):
            by_date[run.summary.date].append(run)
    # Without a schedule, a run is expected of an area that has lately been cleared ahead of its days.
    expected = settings is not None or any(
        day > today - _RECENT_DAYS * DAY and day > min(today, own[-1].started_at.astimezone(zone).date())
        for day, own in by_date.items()
    )
    operating = expected and any(day <= today for day in by_date)
    last = date or today + DAY
    recent = tuple(
        day_state(day, by_date[day], settings, now, running=(name, day) in running, expected=expected, settled=settled)
        for day in (last - back * DAY for back in reversed(range(_RECENT_DAYS)))
    )
    recent = (*recent[:-2], *(with_acknowledgements(store, day, settings, now) for day in recent[-2:]))
    return Area(name, timezone, settings, now, today, recent[-1], recent, runs[0] if runs else None, operating)


def _about(day: DayState) -> Iterator[Notice]:
    if (run := day.run) is None or (verdict := day.verdict) is None:
        return
    href = link(run)
    if not day.cleared:
        more = f" ({counted(run.error_count - 1, 'more error')})" if run.error_count > 1 else ""
        yield from (Notice("bad", f"{error.text}{more}", href) for error in verdict.notices[:1])
        return
    if not verdict.safe:
        reason = verdict.reason[0].upper() + verdict.reason[1:]
        yield Notice(verdict.tone, f"{reason}. {verdict.detail}", f"{href}#verdict")
    yield from day.notices()
    yield from (replace(notice, href=notice.href and href + notice.href) for notice in verdict.notices)
    if run.warning_count:
        yield Notice("neutral", f"The findings hold {counted(run.warning_count, 'warning')}.", f"{href}#findings")

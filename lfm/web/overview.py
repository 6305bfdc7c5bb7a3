"""An area's day as the overview and the day's page show it."""

import datetime as dt
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from lfm.inputs.area import Area as AreaFile
from lfm.report.blocks import Tile
from lfm.store import Store
from lfm.web.areas import Area
from lfm.web.links import day_link
from lfm.words import counted, number
from lfm.workday.day_facts import facts_of
from lfm.workday.progress import Facts, Progress, progress_of
from lfm.workday.verdict import URGENCY, Notice, Tone

_DEADLINES = {
    "gate_closure": "Gate closure",
    "run": "Run",
    "approval": "Approval",
    "acknowledgement": "Acknowledgement",
    "readings": "Readings",
}


@dataclass(frozen=True)
class AreaDay:
    area: Area
    facts: Facts
    progress: Progress

    @property
    def href(self) -> str:
        return day_link(self.area.name, self.area.day.date)

    @property
    def notices(self) -> list[Notice]:
        """The most urgent first."""
        return sorted([*self.progress.notices, *self.area.notices], key=lambda notice: URGENCY[notice.tone])

    @property
    def attention(self) -> list[Notice]:
        """Those that need somebody, and the files that the day waits for."""
        return [each for each in self.notices if each.tone != "neutral" or each in self.progress.notices]

    @property
    def attention_in_brief(self) -> list[Notice]:
        return [self._in_brief(each) if (each.href or "").endswith("#verdict") else each for each in self.attention]

    def _in_brief(self, notice: Notice) -> Notice:
        """Among many areas a row has two lines. For a day at risk, they should say when and where."""
        day = self.area.day
        if day.trouble or day.state != "cleared" or not (day.verdict and day.risk and day.risk.probability):
            return notice
        reason = day.verdict.reason[0].upper() + day.verdict.reason[1:]
        return replace(notice, text=f"{reason}. The risk peaks at {day.risk.at}, mostly from {day.risk.where}.")

    @property
    def tone(self) -> Tone:
        return min([self.area.day.tone, *(notice.tone for notice in self.attention)], key=URGENCY.__getitem__)

    @property
    def deadline_words(self) -> tuple[str, str] | None:
        """What is due, and when."""
        if (deadline := self.progress.next_deadline) is None:
            return None
        when = self.clock(deadline.at)
        return _DEADLINES[deadline.kind], when + (
            ", missed" if deadline.missed else _time_left(deadline.at - self.area.now)
        )

    def clock(self, time: dt.datetime) -> str:
        """In the area's zone, and with the day unless that is today."""
        local = time.astimezone(ZoneInfo(self.area.timezone))
        return f"{local:%H:%M}" if local.date() == self.area.today else f"{local.day} {local:%b %H:%M}"


def area_day(store: Store, area: Area, area_file: AreaFile | None) -> AreaDay:
    facts = facts_of(store, area.name, area.day, area.settings, area_file)
    return AreaDay(area, facts, progress_of(area.day, facts, area.settings, area.timezone, area.now))


def most_urgent_first(days: list[AreaDay]) -> list[AreaDay]:
    """Among equals: a day that is itself in trouble, a missed deadline, a run to approve, the earliest deadline."""

    def urgency(each: AreaDay) -> tuple[object, ...]:
        day, deadline = each.area.day, each.progress.next_deadline
        is_idle = not day.expected and not day.run
        due = deadline.at.timestamp() if deadline else float("inf")
        trouble = [min(URGENCY[tone], URGENCY["neutral"]) for tone in (each.tone, day.tone)]
        return (
            is_idle,
            *trouble,
            not (deadline and deadline.missed),
            not day.waits_for_approval,
            due,
            URGENCY[day.tone],
            each.area.name,
        )

    return sorted(days, key=urgency)


def totals(days: list[AreaDay]) -> list[Tile]:
    cleared = [day.run.summary for each in days if (day := each.area.day).run and day.cleared]
    days = [each for each in days if each.area.day.expected or each.area.day.run]
    safe = sum(each.area.day.safe for each in days)
    troubled = [each.tone for each in days if each.tone in ("bad", "warning")]
    cost_eur = sum(summary.payments_eur or 0 for summary in cleared) if cleared else None
    return [
        Tile("Need attention", str(len(troubled)), tone=min(troubled, key=URGENCY.__getitem__, default=None)),
        Tile("Cleared and safe", f"{safe} of {len(days)}", tone="good" if days and safe == len(days) else None),
        Tile("Cost", number(cost_eur, 2), "EUR", f"over {counted(len(cleared), 'cleared area')}"),
    ]


def _time_left(span: dt.timedelta) -> str:
    """Nothing for what is a day away or more.

    >>> _time_left(dt.timedelta(minutes=135)), _time_left(dt.timedelta(seconds=20)), _time_left(dt.timedelta(days=2))
    (', in 2 h 15 min', ', in 0 min', '')
    """
    hours, minutes = divmod(int(span.total_seconds() // 60), 60)
    if not 0 <= hours < 24:
        return ""
    return ", in" + (f" {hours} h" if hours else "") + (f" {minutes} min" if minutes or not hours else "")

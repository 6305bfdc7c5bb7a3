"""The one state of an area's day, from its runs, its schedule and the clock."""

import datetime as dt
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal
from urllib.parse import quote
from zoneinfo import ZoneInfo

from lfm.settings import Settings
from lfm.store import RunRecord, Store
from lfm.summary import Peaks, Recheck, Risk, Status, Summary
from lfm.words import local_time, long_date, some_of
from lfm.workday import timetable
from lfm.workday.unacknowledged import Unacknowledged, unacknowledged
from lfm.workday.verdict import Notice, RunVerdict, Tone, needs_purchases, recheck_in_words, verdict_of

State = Status | Literal["running", "missing"]
Stage = Literal["waiting", "cleared", "approved", "delivered", "settled"]
# Why a day is not safe although its run was: see `DayState.trouble`.
Trouble = Literal["unapproved", "outdated", "risky", "unchecked"]
_TROUBLES: dict[Trouble, tuple[Tone, str]] = {
    "unapproved": ("bad", "Not safe"),
    "outdated": ("bad", "Not safe"),
    "risky": ("warning", "At risk"),
    "unchecked": ("warning", "Not checked"),
}
_PROVIDERS_NAMED = 20


@dataclass(frozen=True)
class DayState:
    """`run` is the current one, else the latest attempt. `later` are those after it, newest first; they do not count.

    A day without a cleared run is `due` from the schedule's start and `overdue` from its deadline.
    """

    date: dt.date
    state: State
    stage: Stage
    run: RunRecord | None
    later: tuple[RunRecord, ...]
    due: bool
    overdue: bool
    deadline: dt.datetime | None
    too_late_to_approve: bool
    expected: bool
    unacknowledged: tuple[Unacknowledged, ...] = ()

    @property
    def cleared(self) -> bool:
        return self.run is not None and self.run.summary.cleared

    @property
    def safe(self) -> bool:
        return self.state != "running" and self.verdict is not None and self.verdict.safe

    @property
    def waits_for_approval(self) -> bool:
        return self.run is not None and self.stage == "cleared" and bool(self.run.summary.activated_kwh)

    @cached_property
    def latest(self) -> RunRecord | None:
        """The newest later run that got as far as the power flow."""
        return next((run for run in self.later if run.summary.status != "rejected"), None)

    @cached_property
    def recheck(self) -> Recheck | None:
        """What the latest inputs make of the dispatch that counts."""
        recheck = self.latest.summary.context.recheck if self.latest else None
        return recheck if recheck and self.run and recheck.run_id == self.run.run_id else None

    @cached_property
    def trouble(self) -> Trouble | None:
        if self.run is None or self.run.summary.status != "cleared":
            return None
        if self.recheck and not self.recheck.holds:
            return "outdated"
        if self.waits_for_approval and self.too_late_to_approve and needs_purchases(self.run.summary):
            return "unapproved"
        if self.recheck and self.risk and self.risk.high and verdict_of(self.run.summary).safe:
            return "risky"
        if self.latest and not self.recheck and _other_inputs(self.run.summary, self.latest.summary):
            return "unchecked"
        return None

    @cached_property
    def verdict(self) -> RunVerdict | None:
        """The run's verdict as it stands now."""
        if self.run is None:
            return None
        verdict = verdict_of(self.run.summary)
        if self.trouble is None:
            return verdict
        return RunVerdict(False, *_TROUBLES[self.trouble], *self._trouble_in_words(self.run), verdict.notices)

    @property
    def tone(self) -> Tone:
        if self.verdict is None or self.state == "running":
            return "bad" if self.overdue else "warning" if self.due and self.state == "missing" else "neutral"
        return self.verdict.tone

    @property
    def headline(self) -> str:
        if self.state == "running":
            return "Running"
        if self.verdict:
            return self.verdict.label
        return (
            "Run missing"
            if self.due or self.overdue
            else "Run missing, not yet due"
            if self.expected
            else "Not scheduled"
        )

    @property
    def violations(self) -> int | None:
        """By step, of the dispatch that counts on the latest inputs."""
        if self.run is None or not self.cleared:
            return None
        return self.recheck.violations if self.recheck and self.recheck.solved else self.run.remaining_count

    @property
    def exceeded(self) -> Peaks | None:
        if self.recheck and self.recheck.solved:
            return self.recheck.exceeded
        return self.run.summary.assessment.exceeded if self.run and self.run.summary.assessment else None

    @property
    def risk(self) -> Risk | None:
        if self.recheck and self.recheck.solved:
            return self.recheck.risk
        return self.run.summary.risk if self.run else None

    def notices(self) -> Iterator[Notice]:
        """What needs attention about the day, beside what its run's verdict says."""
        if self.run and (silence := self.unacknowledged_in_words()):
            yield Notice("warning", silence, f"/areas/{quote(self.run.summary.area, safe='')}/{self.date}")
        if self.later and (newest := self.later[0]) and not (self.trouble and newest is self.latest):
            outcome = "cleared" if newest.summary.cleared else newest.summary.status
            text = f"A later run for {long_date(self.date)} ({outcome}) does not replace this one."
            yield Notice("warning", text, link(newest))
        if self.run and self.waits_for_approval and self.trouble != "unapproved":
            by = f" by {local_time(self.deadline, self.run.timezone)}" if self.deadline else ""
            if self.too_late_to_approve:
                yield Notice("warning", f"It was not approved{by}, so no orders have gone out.")
            elif self.run.summary.status == "cleared":
                yield Notice("neutral", f"Its orders go out once it is approved, {_how_to_approve(self.run)}.")

    def unacknowledged_in_words(self) -> str | None:
        if not (self.run and self.unacknowledged):
            return None
        names = [f"“{each.provider}”" for each in self.unacknowledged]
        due = local_time(max(each.due for each in self.unacknowledged), self.run.timezone)
        named = some_of(names[:_PROVIDERS_NAMED], len(names))
        return f"Orders were not acknowledged by {due}, so they may not be delivered. Contact {named}."

    def _trouble_in_words(self, run: RunRecord) -> tuple[str, str]:
        if self.trouble == "unapproved":
            assert self.deadline
            return "not approved by the deadline", (
                f"The limits hold only with the purchases, and nobody approved them by "
                f"{local_time(self.deadline, run.timezone)}. Approve the run now, {_how_to_approve(run)}."
            )
        assert self.latest
        if self.recheck:
            remedy = f"Run {self.latest.run_id} is cleared on them: {verdict_of(self.latest.summary).label.lower()}."
            fault = "lacks its margin" if self.trouble == "risky" else "fails"
            return f"the binding dispatch {fault} on the latest inputs", f"{recheck_in_words(self.recheck)} {remedy}"
        return "the inputs have changed", (
            f"Run {self.latest.run_id} has newer inputs, and this dispatch has not been judged on them. "
            "Run the day again."
        )


def link(run: RunRecord) -> str:
    return f"/runs/{run.run_id}"


def _how_to_approve(run: RunRecord) -> str:
    return f"in the console or with lfm approve {run.run_id}"


def day_state(
    date: dt.date,
    runs: Sequence[RunRecord],
    settings: Settings | None,
    now: dt.datetime,
    *,
    running: bool = False,
    expected: bool = True,
    settled: Container[str] = (),
) -> DayState:
    """`runs` are the day's, newest first, and `settled` the ids of the runs with a settlement.

    Without `settings` nothing says that a run will come, so a missing one is overdue at once, if it is `expected`.
    """
    attempts = [run for run in runs if run.current or not run.study]
    run = next((run for run in attempts if run.current), attempts[0] if attempts else None)
    waiting = not (run and run.current)
    state: State = "running" if waiting and running else run.summary.status if run else "missing"
    if settings:
        deadline: dt.datetime | None = timetable.deadline(settings, date)
        due = waiting and now >= timetable.clears_from(settings, date)
        overdue = waiting and now >= timetable.deadline(settings, date)
    else:
        deadline = run.summary.context.deadline if run else None
        due = waiting and expected
        overdue = due and not running

    zone = ZoneInfo(settings.timezone if settings else (run and run.timezone) or "UTC")
    over = now.astimezone(zone).date() > date
    # A day that was cleared in hindsight had no deadline to miss.
    hindsight = over and run is not None and run.started_at.astimezone(zone).date() > date
    stage: Stage = "waiting" if waiting else "cleared"
    if run and run.approved:
        stage = "settled" if run.run_id in settled else "delivered" if over else "approved"
    return DayState(
        date=date,
        state=state,
        stage=stage,
        run=run,
        later=tuple(attempts[: attempts.index(run)]) if run else (),
        due=due,
        overdue=overdue,
        deadline=deadline,
        too_late_to_approve=deadline is not None and now >= deadline and not hindsight,
        expected=expected,
    )


def stored_day(store: Store, area: str, date: dt.date, settings: Settings | None, now: dt.datetime) -> DayState:
    day = day_state(date, store.runs(area, date, date), settings, now, settled=store.index().settled())
    return with_acknowledgements(store, day, settings, now)


def with_acknowledgements(store: Store, day: DayState, settings: Settings | None, now: dt.datetime) -> DayState:
    """The day with the providers whose acknowledgement is overdue. Once it is over, the readings tell the rest."""
    if day.run is None or day.stage != "approved":
        return day
    return replace(day, unacknowledged=tuple(unacknowledged(store, day.run, settings, now)))


def verdict_now(store: Store, summary: Summary, settings: Settings | None, now: dt.datetime) -> RunVerdict:
    """One run's verdict with its standing: whether it counts, and what has happened to its day since."""
    verdict = verdict_of(summary)
    if summary.date is None:
        return verdict
    day = stored_day(store, summary.area, summary.date, settings, now)
    if day.run and day.run.current and day.run.run_id == summary.run_id:
        assert day.verdict
        current = day.verdict if day.trouble else verdict
        return replace(current, notices=(*day.notices(), *current.notices))
    standing = []
    if any(run.study for run in store.runs(summary.area, summary.date, summary.date) if run.run_id == summary.run_id):
        standing.append(Notice("warning", "This is a study. It counts for the day only if it is approved."))
    if day.run and day.run.current:
        binding = ", which stays binding" * day.run.approved
        text = f"This is not the run that counts for the day. That is {day.run.run_id}{binding}."
        standing.append(Notice("warning", text, link(day.run)))
    return replace(verdict, notices=(*standing, *verdict.notices))


def _other_inputs(counting: Summary, later: Summary) -> bool:
    digests = {counting.context.inputs_digest, later.context.inputs_digest}
    return len(digests) > 1 and later.context.inputs_digest is not None

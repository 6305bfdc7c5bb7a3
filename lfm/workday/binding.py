"""Approval by a person: what they are told first, and that they decide on what they saw."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from lfm.inputs.what_if import WhatIf, stored_what_if
from lfm.store import RunRecord, Store, StoreError, names
from lfm.store.entries import Approval
from lfm.words import local_time
from lfm.workday.day_state import day_state
from lfm.workday.verdict import RunVerdict, verdict_of


class Overtaken(StoreError):
    """The day is no longer as the person saw it."""


class NotConfirmed(StoreError):
    """The approval lacks a confirmation or a reason that it needs."""


@dataclass(frozen=True)
class Proposal:
    """What approving `run` would mean. `verdict` is the day's once it is approved, and `binding` holds until then.

    `seen` is the number of the ledger's last line that bears on the decision.
    """

    run: RunRecord
    verdict: RunVerdict
    binding: Approval | None
    what_if: WhatIf | None
    cautions: tuple[str, ...]
    seen: int

    @property
    def warnings(self) -> tuple[str, ...]:
        unsafe = () if self.verdict.safe else (f"{self.verdict.headline}. {self.verdict.detail}",)
        return (*unsafe, *self.cautions)

    @property
    def supersedes(self) -> bool:
        return self.binding is not None and not self.run.approved

    @property
    def needs_confirmation(self) -> bool:
        return not self.verdict.safe or self.run.study

    @property
    def needs_reason(self) -> bool:
        return self.needs_confirmation or self.supersedes


def proposal(store: Store, name: str, now: dt.datetime) -> Proposal:
    """Raises if the run of this name cannot be approved."""
    found = store.find(name)
    area, date = found.summary.area, found.summary.date
    if not found.summary.cleared or date is None:
        raise StoreError(f"run {found.run_id} has status {found.summary.status}, so there is nothing to approve")
    names.require_beyond_doubt(name, store.index().runs[found.run_id], store.index())
    store.require_intact(found.run_id)
    seen = _last_line(store, area, date)  # first: what is added while the rest is read then counts as unseen
    runs = store.runs(area, date, date)
    run = next(each for each in runs if each.run_id == found.run_id)
    binding = next(reversed(store.approvals(area, date)), None)
    what_if = what_if_of(store, run)
    cautions = (*_of_study(store, run, what_if, runs), *_of_day(store, run, runs, binding, now))
    return Proposal(run, _verdict_once_approved(run, runs, date, now), binding, what_if, cautions, seen)


def approve_as_seen(
    store: Store, run_id: str, seen: int, by: str, reason: str, confirmed: bool, now: dt.datetime
) -> RunRecord:
    """Of two people who saw the same state, only the first approves, also if both chose the same run."""
    with store.ledger.lock():
        proposed = proposal(store, run_id, now)
        _require_as_seen(proposed, seen)
        if proposed.needs_confirmation and not confirmed:
            raise NotConfirmed("Nothing was approved: tick the box to confirm it.")
        if proposed.needs_reason and not reason.strip():
            raise NotConfirmed("Nothing was approved: give a reason.")
        despite = None if proposed.verdict.safe else proposed.verdict.headline
        return store.approve(proposed.run.run_id, reason, by, despite=despite)


def what_if_of(store: Store, run: RunRecord) -> WhatIf | None:
    if not run.study or not run.sealed:
        return None
    with store.open(run.run_id) as view:
        return stored_what_if(view)


def _require_as_seen(proposed: Proposal, seen: int) -> None:
    run, binding = proposed.run, proposed.binding
    if binding and (binding.number > seen or run.approved):
        which = "this run" if run.approved else f"run {binding.run_id}"
        when = local_time(binding.at, run.timezone)
        raise Overtaken(f"Your approval was not recorded: {binding.by} was first, and approved {which} at {when}.")
    if proposed.seen != seen:
        raise Overtaken("Nothing was approved: the day was cleared again or settled meanwhile. Check it once more.")


def _last_line(store: Store, area: str, date: dt.date) -> int:
    """Other people's studies do not bear on a decision."""
    index = store.index()
    runs = [entry for entry in index.runs.values() if (entry.summary.area, entry.summary.date) == (area, date)]
    numbers = [entry.number for entry in runs if not entry.study]
    numbers += [approval.number for approval in store.approvals(area, date)]
    numbers += [version.number for entry in runs for version in index.settlements.get(entry.run_id, ())]
    return max(numbers, default=0)


def _verdict_once_approved(run: RunRecord, runs: list[RunRecord], date: dt.date, now: dt.datetime) -> RunVerdict:
    """A missed deadline is no reason against approving. Later inputs that the dispatch fails on are."""
    after = [replace(each, approved=each is run, current=each is run) for each in runs]
    return day_state(date, after, None, now).verdict or verdict_of(run.summary)


def _of_study(store: Store, run: RunRecord, what_if: WhatIf | None, runs: list[RunRecord]) -> Iterator[str]:
    if what_if is None:
        if run.study:
            yield "this run is a study, made with another method or settings than the area file's"
        return
    yield f"this run is a study, and its verdict holds only with what was changed: {what_if.words}"
    origin = store.find(what_if.base_run_id)
    while earlier := what_if_of(store, origin):
        origin = store.find(earlier.base_run_id)
    latest = next((each for each in runs if not each.study and each.summary.cleared), origin)
    newer = latest.finished_at > origin.finished_at
    if newer and latest.summary.context.inputs_digest != origin.summary.context.inputs_digest:
        yield f"it rests on the inputs of run {origin.run_id}, and run {latest.run_id} has newer ones"


def _of_day(
    store: Store, run: RunRecord, runs: list[RunRecord], binding: Approval | None, now: dt.datetime
) -> Iterator[str]:
    yield from run.summary.context.gate
    if later := next((each for each in runs[: runs.index(run)] if each.summary.cleared and not each.study), None):
        yield f"run {later.run_id} has cleared the day since, and is not the one approved here"
    if binding is None or run.approved:
        return
    if binding.run_id in store.index().settlements:
        yield f"the settlement of run {binding.run_id} no longer counts; settle this run in its place"
    if now.astimezone(ZoneInfo(run.timezone or "UTC")).date() >= binding.date:
        yield "delivery has begun; orders that a provider did not have in time will cost it no penalty"

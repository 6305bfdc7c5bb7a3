"""The clerk's work over many days: which are not settled, and settling them from a folder."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from lfm.errors import InputRejected, LfmError, Problem
from lfm.inputs.findings import refuse
from lfm.settlement.meter_files import read_meter_files
from lfm.settlement.order_files import stored_orders
from lfm.settlement.settle import Settled, settle_from
from lfm.settlement.terms import terms_of
from lfm.settlement.versions import versions_of
from lfm.store import RunRecord, Store
from lfm.store.entries import now

State = Literal["not_delivered_yet", "not_settled", "provisional", "readings_missing"]
Outcome = Literal["settled", "no_orders", "no_readings", "rejected", "failed"]


@dataclass(frozen=True)
class OpenDay:
    """`waiting` counts the orders without a reading. Once `overdue`, the day can be closed."""

    date: dt.date
    area: str
    run_id: str
    state: State
    waiting: int
    due: dt.date
    overdue: bool


@dataclass(frozen=True)
class DayResult:
    run: RunRecord
    outcome: Outcome
    settled: Settled | None = None
    problems: tuple[Problem, ...] = ()


def unsettled_days(
    store: Store, area: str | None = None, date_from: dt.date | None = None, date_to: dt.date | None = None
) -> list[OpenDay]:
    """The approved days with orders and no final settlement, earliest first."""
    found = []
    for run in _approved(store, area, date_from, date_to):
        latest = next(reversed(versions_of(store, run.run_id)), None)
        if latest and not latest.missing and not latest.provisional:
            continue
        waiting = latest.missing if latest else len(stored_orders(store, run.run_id))
        if not latest and not waiting:
            continue
        terms = terms_of(store, run.run_id)
        state: State = "not_settled" if now() >= terms.day.end_utc else "not_delivered_yet"
        if latest:
            state = "provisional" if latest.provisional else "readings_missing"
        overdue = terms.is_past_due(now())
        found.append(OpenDay(terms.day.date, run.summary.area, run.run_id, state, waiting, terms.due, overdue))
    return found


def settle_days(
    store: Store,
    folder: Path,
    date_from: dt.date,
    date_to: dt.date,
    area: str | None = None,
    reason: str | None = None,
    overrides: Sequence[str] = (),
    *,
    close: bool = False,
    dry_run: bool = False,
) -> Iterator[DayResult]:
    """Settle each approved run of these days. One day's fault does not stop the others.

    With `close`, the days that are past their due date are closed.
    """
    if not folder.is_dir():
        refuse("this is not a folder; `lfm settle` takes a single file", str(folder))
    if date_to < date_from:
        refuse(f"the last day, {date_to}, is before the first, {date_from}", None)
    for run in _approved(store, area, date_from, date_to):
        try:
            yield _settle_day(store, run, folder, reason, overrides, date_from != date_to, close, dry_run)
        except InputRejected as rejected:
            yield DayResult(run, "rejected", problems=rejected.problems)
        except LfmError as error:
            yield DayResult(run, "failed", problems=(Problem("error", str(error)),))


def _settle_day(
    store: Store,
    run: RunRecord,
    folder: Path,
    reason: str | None,
    overrides: Sequence[str],
    needs_dates: bool,
    close: bool,
    dry_run: bool,
) -> DayResult:
    files = read_meter_files(store, run, folder, overrides, needs_dates=needs_dates)
    terms = terms_of(store, run.run_id)
    closes = close and terms.is_past_due(now())
    notes = [Problem("warning", f"not closed: readings are due by {terms.due}")] if close and not closes else []
    if files.readings.empty and stored_orders(store, run.run_id).empty:
        return DayResult(run, "no_orders", problems=files.problems)
    if files.readings.empty and not closes:
        return DayResult(run, "no_readings", problems=(*files.problems, *notes))
    settled = settle_from(store, run, files, reason, close=closes, dry_run=dry_run)
    return DayResult(run, "settled", settled, (*settled.problems, *notes))


def _approved(store: Store, area: str | None, first: dt.date | None, last: dt.date | None) -> list[RunRecord]:
    areas = sorted({run.summary.area for run in store.runs()})
    if area is not None and area not in areas:
        refuse(f"the store has no area {area!r}; it has {', '.join(areas) or 'none'}", None)
    runs = (run for run in store.runs(area, first, last) if run.approved)
    return sorted(runs, key=lambda run: (str(run.summary.date), run.summary.area))

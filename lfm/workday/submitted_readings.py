"""Where providers hand in their meter readings. They are checked at once; staff settle with them later."""

import datetime as dt

import pandas as pd

from lfm.errors import InputRejected, LfmError, Problem
from lfm.inputs.advice import for_provider
from lfm.settlement import rule
from lfm.settlement.order_files import stored_orders
from lfm.settlement.sent_readings import SentReader
from lfm.store import Store
from lfm.words import counted
from lfm.workday.submitted import Submitted


class NotApproved(LfmError):
    """A day without a binding run has nothing to measure. The message may be shown to the provider."""


def submit_readings(
    store: Store, area_name: str, date: dt.date, provider: str, content: bytes, name: str, received_at: dt.datetime
) -> Submitted:
    """Replaces the provider's earlier readings of the day. Raises `InputRejected` or `NotApproved`, and then not."""
    if (run_id := store.index().approved.get((area_name, date))) is None:
        raise NotApproved(f"the orders for {date} have not been issued, so readings cannot be taken yet")
    table, findings = _read(store, run_id, provider, content, name, received_at)
    receipt = store.journal(area_name, date).add(provider, "readings", content, name, received_at, run_id=run_id)
    return Submitted(receipt, findings, table)


def standing_readings(store: Store, area_name: str, date: dt.date, provider: str) -> Submitted | None:
    """As a settlement would read them now."""
    journal, run_id = store.journal(area_name, date), store.index().approved.get((area_name, date))
    receipt = journal.standing("readings").get(provider)
    if run_id is None or receipt is None or receipt.sha256 is None:
        return None
    content = journal.content(receipt.sha256)
    try:
        table, findings = _read(store, run_id, provider, content, receipt.name, receipt.received_at)
    except InputRejected as rejected:
        table, findings = pd.DataFrame(), rejected.problems
    return Submitted(receipt, findings, table)


def _read(
    store: Store, run_id: str, provider: str, content: bytes, name: str, received_at: dt.datetime
) -> tuple[pd.DataFrame, tuple[Problem, ...]]:
    orders = stored_orders(store, run_id)
    with store.open(run_id) as view:
        reader = SentReader(store, view)
    try:
        metering = reader.read(provider, name, content)
    except InputRejected as rejected:
        raise InputRejected(for_provider(rejected.problems)) from None
    day, readings, problems = reader.day, metering.readings, list(metering.problems)
    table = readings[["step", "bus", "baseline_kw", "metered_kw"]].astype({"bus": "Int64"})
    table.insert(0, "time", day.times[table["step"].to_numpy(dtype=int)])

    if (table["time"] + pd.Timedelta(minutes=day.step_minutes) > received_at).any():
        message = "some of these times have not passed yet, so their pay is provisional; send them again after delivery"
        problems.append(Problem("warning", message, name))
    # Only whether each order has a reading is asked here, so any baseline will do where the register gives one.
    stated = readings if reader.declares(provider) else readings.assign(baseline_kw=0.0)
    lines = rule.settle(orders[orders["provider"] == provider], stated, 0, day.step_minutes)
    if len(unread := lines[lines["status"] == "missing"]):
        needs_bus = unread["remark"].iloc[0] == rule.NEEDS_BUS
        cause = "has both directions, and needs readings by bus" if needs_bus else "lacks a reading or a baseline"
        message = f"{counted(len(unread), 'order')} cannot be settled with this; {unread['time'].iloc[0]:%H:%M} {cause}"
        problems.append(Problem("warning", message, name))
    return table, for_provider(problems)

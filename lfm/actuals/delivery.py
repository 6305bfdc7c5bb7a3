"""The flexibility that a day really got, and what it cost."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.errors import Problem
from lfm.settlement.order_files import stored_orders
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import RunRecord, Store, database
from lfm.store.entries import Actuals
from lfm.store.realised import Basis


@dataclass(frozen=True)
class Standing:
    """All that decides what was delivered on a day. Actuals are outdated once it changes."""

    approved_run_id: str | None
    settlement_id: str | None


@dataclass(frozen=True)
class Delivery:
    """`injections` has `step`, `bus` and `mw` for each order. Unsettled orders count as delivered and paid in full."""

    basis: Basis
    injections: pd.DataFrame
    payments_eur: float
    problems: tuple[Problem, ...] = ()


def standing_of(store: Store, run_id: str | None) -> Standing:
    """Of a day whose approved run is `run_id`."""
    settlements = versions_of(store, run_id) if run_id else []
    return Standing(run_id, settlements[-1].settlement_id if settlements else None)


def is_outdated(store: Store, entry: Actuals) -> bool:
    """Whether a run was approved, or orders were settled, after the day was judged."""
    then = Standing(entry.run_id if entry.approved else None, entry.settlement_id)
    return then != standing_of(store, store.index().approved.get((entry.area, entry.date)))


def delivery_of(store: Store, run: RunRecord) -> Delivery:
    orders = stored_orders(store, run.run_id)
    if orders.empty:
        return Delivery("none", _injections(orders, orders["ordered_kw"]), 0.0)
    if not run.approved:
        note = Problem("warning", f"run {run.run_id} was never approved, so no flexibility counts as delivered")
        return Delivery("none", _injections(orders[:0], orders["ordered_kw"][:0]), 0.0, (note,))
    if not (versions := versions_of(store, run.run_id)):
        note = Problem("warning", "the day is not settled, so its orders count as delivered and paid in full")
        payments_eur = orders["payment_cents"].sum() / 100
        return Delivery("ordered", _injections(orders, orders["ordered_kw"]), payments_eur, (note,))

    with database.connect() as connection:
        lines = read_lines(store, versions[-1], connection)
    unread = (lines["status"] == "missing").to_numpy()
    cents = versions[-1].net_cents + orders["payment_cents"][unread].sum()  # a settlement has a line for each order
    injections = _injections(lines, lines["delivered_kw"].mask(unread, lines["ordered_kw"]))
    note = Problem("warning", f"orders without a reading count as delivered and paid in full: {unread.sum()}")
    notes = [note] if unread.any() else []
    if versions[-1].closed and (lapsed := lines["remark"].notna().sum()):
        notes.append(Problem("warning", f"orders that were closed without a reading count as not delivered: {lapsed}"))
    if versions[-1].provisional:
        notes.append(Problem("warning", "the settlement is provisional: its readings were given before delivery"))
    return Delivery("settled", injections, cents / 100, tuple(notes))


def _injections(orders: pd.DataFrame, power_kw: pd.Series) -> pd.DataFrame:
    sign = np.where(orders["direction"] == "up", 1.0, -1.0)
    return orders[["step", "bus"]].assign(mw=sign * power_kw / 1000)

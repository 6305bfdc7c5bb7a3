"""Orders that came too late to be delivered, and readings that came too early to be measured."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.findings import listed, quoted
from lfm.settlement.order_files import stored_orders
from lfm.settlement.rule import EARLY
from lfm.store import RunRecord, Store, StoreError

_KEY = ["provider", "bus", "direction"]


def marked_early(
    lines: pd.DataFrame, day: DeliveryDay, at: dt.datetime, sent_at: Mapping[str, dt.datetime] | None = None
) -> pd.DataFrame:
    """A reading for a step that had not ended `at` that time, or when its provider sent it, is no measurement."""
    ends = day.times[lines.step.to_numpy(dtype=int)] + pd.Timedelta(minutes=day.step_minutes)
    given = pd.to_datetime([(sent_at or {}).get(provider, at) for provider in lines.provider], utc=True)
    early = (ends > given) & lines.delivered_kw.notna() & lines.remark.isna()
    return lines.assign(remark=lines.remark.astype(object).mask(early, EARLY))


def with_late(
    store: Store, run: RunRecord, orders: pd.DataFrame, day: DeliveryDay
) -> tuple[pd.DataFrame, list[Problem]]:
    """The orders with `late_kw`: what the run that was binding when their step began did not order.

    A day's first approval counts as in time, whenever it was made, so that past days can be studied.
    """
    first, *later = store.approvals(run.summary.area, day.date)
    binding = [next((one for one in reversed(later) if one.at <= start), first).run_id for start in day.times]
    had_kw: dict[tuple[object, ...], float] = defaultdict(float)
    problems = []
    for other in sorted(set(binding) - {run.run_id}):
        steps = [step for step, run_id in enumerate(binding) if run_id == other]
        try:
            had_kw |= _ordered_kw(store, other, day, steps)
        except StoreError:  # a run may have been superseded because its file was damaged
            problems.append(Problem("warning", f"the orders of run {other}, which was binding then, cannot be read"))

    late_kw = []
    for order in orders.itertuples():
        key = (order.provider, order.bus, order.direction, order.step)
        in_time_kw = order.ordered_kw if binding[order.step] == run.run_id else min(order.ordered_kw, had_kw[key])
        had_kw[key] -= in_time_kw
        late_kw.append(round(order.ordered_kw - in_time_kw, 6))
    orders = orders.assign(late_kw=pd.Series(late_kw, orders.index, float))

    if names := sorted(set(orders.provider[orders.late_kw > 0])):
        message = f"this run superseded another after delivery began, so {listed(map(quoted, names), 4)} never had"
        figure = f"{orders.late_kw.sum() * day.step_hours:,.1f} kWh of its orders"
        problems.append(Problem("warning", f"{message} {figure}; those are paid if delivered, and cost no penalty"))
    if names := sorted({str(key[0]) for key, kw in had_kw.items() if round(kw, 6) > 0}):
        message = f"{listed(map(quoted, names), 4)} had binding orders during delivery that this run lacks"
        problems.append(Problem("warning", f"{message}; what they delivered on those is not paid here"))
    return orders, problems


def _ordered_kw(store: Store, run_id: str, day: DeliveryDay, steps: list[int]) -> dict[tuple[object, ...], float]:
    """Another run's orders as means over these steps of `day`, whose length may differ from its own."""
    length = pd.Timedelta(minutes=store.index().runs[run_id].step_minutes or day.step_minutes)
    step_length = pd.Timedelta(minutes=day.step_minutes)
    orders = stored_orders(store, run_id)
    found: dict[tuple[object, ...], float] = {}
    for step in steps:
        offset = orders.time - day.times[step]
        share = ((offset + length).clip(upper=step_length) - offset.clip(lower=pd.Timedelta(0))) / step_length
        mean_kw = orders.assign(kw=orders.ordered_kw * share)[share > 0].groupby(_KEY).kw.sum()
        found |= {(*key, step): kw for key, kw in mean_kw.items()}
    return found

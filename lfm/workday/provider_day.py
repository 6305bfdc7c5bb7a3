"""What one provider may know of a day: its own orders, and what became of its own offers.

All of it is from the binding run, so nothing shows before approval. None of it holds the DSO's values or another bid.
"""

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lfm.settlement.order_files import ORDER_COLUMNS, order_table
from lfm.settlement.orders import Outcome, outcome_of
from lfm.store import Store, StoreError
from lfm.store.entries import Approval
from lfm.store.journal import Receipt
from lfm.store.rebound import DISPATCH_WITH_REBOUND

# What holds an offer and is the provider's own business. The other causes in `dispatch.held_by` are the grid's.
OWN_CONSTRAINTS = {
    "min_volume": "It has a minimum volume of {p_min_kw:g} kW, so it is taken from that size up or not at all.",
    "block": "It is part of block {block}, whose rows are accepted in one ratio and so are judged together.",
    "exclusive_group": "It is in exclusive group {exclusive_group}, of which at most one offer or block is accepted.",
    "energy_limit": "The provider's daily energy limit binds, so energy taken here is not available in other steps.",
    "payback": "Load that is shifted must be paid back within its window, so both steps are judged together.",
    "battery": "The battery's capacity, efficiency and final charge tie this step to its other steps.",
    "one_direction": "A resource cannot run up and down in the same step.",
    "order_size": "Orders have a least size or a step, and the volume was rounded to fit.",
}
_OUTCOMES: dict[Outcome, str] = {"accepted": "Taken in full.", "cut": "Taken in part.", "refused": "Not taken."}
_NOT_NEEDED = {
    "cut": "No more was needed at this price, place and time.",
    "refused": "It was not needed at this price, place and time.",
}
_SAME_ORDER = ["provider", "time", "end", "bus", "direction", "ordered_kw", "price_eur_per_mwh"]
_OFFER = ["time", "end", "step", "bus", "direction", "offer_id", "offered_kw", "price_eur_per_mwh"]


@dataclass(frozen=True)
class ProviderOrders:
    """Both tables have `ORDER_COLUMNS`. `withdrawn` are orders of superseded runs that the binding run lacks."""

    run_id: str
    approved_at: dt.datetime
    orders: pd.DataFrame
    withdrawn: pd.DataFrame
    acknowledged_at: dt.datetime | None

    @property
    def table(self) -> pd.DataFrame:
        """Both as one. A withdrawn row orders nothing, so a script that overlooks `status` still adds up rightly."""
        nothing = dict.fromkeys(("ordered_kw", "ordered_kwh", "payment_eur"), 0.0)
        withdrawn = self.withdrawn.assign(withdrawn_kw=self.withdrawn["ordered_kw"], **nothing)
        return _joined([self.orders.assign(withdrawn_kw=0.0), withdrawn])


def day_orders(store: Store, approvals: list[Approval]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """All providers' binding and withdrawn orders, from a day's approvals."""
    binding_id = approvals[-1].run_id
    binding, earlier = order_table(store, binding_id, "binding"), []
    for run_id in dict.fromkeys(approval.run_id for approval in reversed(approvals) if approval.run_id != binding_id):
        with suppress(StoreError):  # a run may have been superseded because its file was damaged
            earlier.append(order_table(store, run_id, "withdrawn"))
    if not earlier:
        return binding, binding.iloc[:0]
    # A ladder may hold the same order twice; one of two that is dropped is withdrawn.
    ranked = [table.assign(rank=table.groupby(_SAME_ORDER).cumcount()) for table in (binding, *earlier)]
    distinct = _joined(ranked).drop_duplicates([*_SAME_ORDER, "rank"])
    withdrawn = distinct.loc[distinct["status"] == "withdrawn", ORDER_COLUMNS]
    return binding, withdrawn.sort_values(["provider", "time"], kind="stable", ignore_index=True)


def acknowledgement_receipts(store: Store, approval: Approval) -> dict[str, Receipt]:
    """Each provider's first. One from before this approval was for an earlier time that the run was binding."""
    receipts = store.journal(approval.area, approval.date).receipts("acknowledgement")
    counting = (
        each for each in reversed(receipts) if each.run_id == approval.run_id and each.received_at >= approval.at
    )
    return {receipt.provider: receipt for receipt in counting}


def orders_for(store: Store, area_name: str, date: dt.date, provider: str) -> ProviderOrders | None:
    """None until a run is approved."""
    if not (approvals := store.approvals(area_name, date)):
        return None
    approval, tables = approvals[-1], day_orders(store, approvals)
    orders, withdrawn = (table[table["provider"] == provider].reset_index(drop=True) for table in tables)
    receipt = acknowledgement_receipts(store, approval).get(provider)
    return ProviderOrders(approval.run_id, approval.at, orders, withdrawn, receipt.received_at if receipt else None)


def outcomes_for(store: Store, area_name: str, date: dt.date, provider: str) -> pd.DataFrame | None:
    """Each offer with `accepted_kw`, `payment_eur`, `outcome` and `reason`. None until a run is approved."""
    if (run_id := store.index().approved.get((area_name, date))) is None:
        return None
    store.require_intact(run_id)
    with store.open(run_id) as view:
        offers = view.query(
            f'SELECT *, time + to_minutes(?) AS "end" FROM {DISPATCH_WITH_REBOUND} '
            "WHERE provider = ? AND (accepted_kw > 0 OR NOT is_added) "
            "ORDER BY step, bus, direction DESC, price_eur_per_mwh, offer_id",
            [view.info["step_minutes"], provider],
        )
    rows = offers.to_dict("records")
    outcomes = [outcome_of(row["accepted_kw"], row["offered_kw"]) for row in rows]
    return offers[_OFFER].assign(
        accepted_kw=offers["accepted_kw"].round(6),
        payment_eur=offers["payment_eur"].round(4),
        outcome=pd.Series(outcomes, dtype=object),
        reason=pd.Series(list(map(_reason, rows, outcomes)), dtype=object),
    )


def has_offers_left_out(store: Store, area_name: str, date: dt.date, provider: str) -> bool:
    """Whether the binding run found some of its offers invalid, say at a bus that has gone out of service."""
    if (run_id := store.index().approved.get((area_name, date))) is None:
        return False
    with store.open(run_id) as view:
        assessment = view.summary.assessment
    return assessment is not None and provider in assessment.faulty_providers


def _reason(offer: dict[str, Any], outcome: Outcome) -> str:
    if offer["is_added"]:
        return "This is no bid, but the unpaid payback or recharging that the resource's rebound_kw allows."
    held_by = map(str.strip, offer["held_by"].split(",")) if isinstance(offer["held_by"], str) else ()
    causes = [OWN_CONSTRAINTS[name].format(**offer) for name in held_by if name in OWN_CONSTRAINTS]
    return " ".join([_OUTCOMES[outcome], *(causes or [_NOT_NEEDED.get(outcome, "")])]).strip()


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table for table in tables if len(table)] or tables[:1], ignore_index=True)

"""Whether providers have confirmed that they have their orders."""

import datetime as dt
from dataclasses import dataclass

from lfm.errors import LfmError
from lfm.export import csv_bytes
from lfm.store import Store
from lfm.store.journal import Receipt
from lfm.workday.provider_day import acknowledgement_receipts, day_orders, orders_for


class NothingToAcknowledge(LfmError):
    """The provider has no orders, or not those that it means. The message may be shown to it."""


@dataclass(frozen=True)
class Acknowledgement:
    """`orders` and `withdrawn` are counts. `starts_at` is the beginning of the first of them all."""

    provider: str
    run_id: str
    approved_at: dt.datetime
    orders: int
    withdrawn: int
    starts_at: dt.datetime
    acknowledged_at: dt.datetime | None


def acknowledge(
    store: Store, area_name: str, date: dt.date, provider: str, at: dt.datetime, run_id: str | None = None
) -> Receipt:
    """The receipt holds the hash of the orders as CSV. Acknowledging again gives the first receipt.

    With `run_id`, only that run's orders are acknowledged: nobody should confirm orders that it has not seen.
    """
    own = orders_for(store, area_name, date, provider)
    if own is None:
        raise NothingToAcknowledge(f"the orders for {date} have not been issued yet")
    if run_id not in (None, own.run_id):
        raise NothingToAcknowledge("those are not the orders that are binding now; fetch the orders again")
    if own.table.empty:
        raise NothingToAcknowledge(f"there are no orders of yours for {date}")
    approval = store.approvals(area_name, date)[-1]
    if (earlier := acknowledgement_receipts(store, approval).get(provider)) and earlier.run_id == own.run_id:
        return earlier
    content, at = csv_bytes(own.table), max(at, own.approved_at)  # another machine's clock may be ahead
    return store.journal(area_name, date).add(provider, "acknowledgement", content, "orders.csv", at, run_id=own.run_id)


def acknowledgements(store: Store, area_name: str, date: dt.date) -> list[Acknowledgement]:
    """One for each provider that the binding run gives orders to, or takes them from."""
    if not (approvals := store.approvals(area_name, date)):
        return []
    approval, tables = approvals[-1], day_orders(store, approvals)
    receipts = acknowledgement_receipts(store, approval)
    orders, withdrawn = (table["provider"].value_counts().to_dict() for table in tables)
    starts = [table.groupby("provider")["time"].min().to_dict() for table in tables]
    return [
        Acknowledgement(
            provider=provider,
            run_id=approval.run_id,
            approved_at=approval.at,
            orders=orders.get(provider, 0),
            withdrawn=withdrawn.get(provider, 0),
            starts_at=min(first[provider] for first in starts if provider in first).to_pydatetime(),
            acknowledged_at=receipts[provider].received_at if provider in receipts else None,
        )
        for provider in sorted({*orders, *withdrawn})
    ]

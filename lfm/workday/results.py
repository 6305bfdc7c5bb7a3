"""A day's results as they are published: by zone and step, with no provider's name or bid."""

import datetime as dt

import pandas as pd

from lfm.settlement.orders import SMALLEST_ORDER_KW
from lfm.settlement.rule import EARLY
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import Store, database
from lfm.store.rebound import DISPATCH_WITH_REBOUND
from lfm.workday.zones import zone_by_bus

# From a mean over two, each could work out the other's bid.
LEAST_PROVIDERS_FOR_A_PRICE = 3
_ORDER = ["provider", "step", "bus", "direction", "offer_id"]
_ROW = ["zone", "time", "end", "step", "direction"]


def public_results(store: Store, area_name: str, date: dt.date) -> pd.DataFrame | None:
    """`offered_kw`, `accepted_kw`, `delivered_kw` and `mean_price_eur_per_mwh` of the binding run; None without one.

    Unpaid rebound is no bid, and is left out. `delivered_kw` is NaN while an order of its row waits to be settled.
    """
    if (run_id := store.index().approved.get((area_name, date))) is None:
        return None
    store.require_intact(run_id)
    with store.open(run_id) as view:
        bids = view.query(
            f'SELECT *, time + to_minutes(?) AS "end" FROM {DISPATCH_WITH_REBOUND} WHERE NOT is_rebound',
            [view.info["step_minutes"]],
        )
        bids["zone"] = bids["bus"].map(zone_by_bus(view))
    taken = bids["accepted_kw"] >= SMALLEST_ORDER_KW
    delivered_kw = _delivered_kw(store, run_id, bids).where(taken, 0.0)
    sums = (
        bids.assign(
            delivered_kw=delivered_kw,
            waiting=delivered_kw.isna(),
            cost=bids["accepted_kw"] * bids["price_eur_per_mwh"],
            sellers=bids["provider"].where(taken),
        )
        .groupby(_ROW, as_index=False)
        .agg(
            dict.fromkeys(("offered_kw", "accepted_kw", "delivered_kw", "waiting", "cost"), "sum")
            | {"sellers": "nunique"}
        )
    )
    mean_price = (sums["cost"] / sums["accepted_kw"]).where(sums["sellers"] >= LEAST_PROVIDERS_FOR_A_PRICE)
    return sums[_ROW].assign(
        offered_kw=sums["offered_kw"].round(3),
        accepted_kw=sums["accepted_kw"].round(3),
        delivered_kw=sums["delivered_kw"].where(sums["waiting"] == 0).round(3),
        mean_price_eur_per_mwh=mean_price.round(2),
    )


def _delivered_kw(store: Store, run_id: str, bids: pd.DataFrame) -> pd.Series:
    """By the latest settlement. A reading from before delivery is no measurement."""
    if not (versions := versions_of(store, run_id)):
        return pd.Series(float("nan"), bids.index)
    with database.connect() as connection:
        lines = read_lines(store, versions[-1], connection)
    measured = lines.loc[lines["remark"] != EARLY, [*_ORDER, "delivered_kw"]]
    return bids[_ORDER].merge(measured, "left", _ORDER, validate="many_to_one")["delivered_kw"].astype(float)

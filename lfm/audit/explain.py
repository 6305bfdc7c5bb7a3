"""Why each of a provider's offers was accepted, cut or refused. It tells only what the store holds."""

import datetime as dt
import difflib
from dataclasses import dataclass
from typing import Any

import pandas as pd

from lfm.audit.order_trail import OrderTrail, key_of, trails_of
from lfm.settlement.orders import SMALLEST_ORDER_KW, Outcome, outcome_of
from lfm.store import RunView, Store, StoreError
from lfm.store.rebound import DISPATCH_WITH_REBOUND
from lfm.summary import COMPONENTS
from lfm.workday.provider_day import OWN_CONSTRAINTS

COMPONENT_WORDS = {
    "primary_aging": "primary transformer aging",
    "secondary_aging": "secondary transformer aging",
    "cable_aging": "cable aging",
    "mv_losses": "medium-voltage losses",
    "lv_losses": "low-voltage losses",
    "voltage": "voltage limits",
    "overload": "overload limits",
}
_CONSTRAINTS = OWN_CONSTRAINTS | {
    "unsupplied": "The bus has no supply in this step, so nothing can be delivered there.",
    "tap_change": "Going further would move a transformer's tap, and the grid would be worse off.",
    "not_settled": "The clearing stopped before it had converged, so price and value need not agree here.",
}
_STATIC = (
    "This method puts no value on an offer. It asks for fixed volumes {where} to keep the grid within its limits, "
    "and fills them from the cheapest offers that ask no more than the request's price."
)
_METHODS = {
    "static-nodal": _STATIC.format(where="at single buses"),
    "static-zonal": _STATIC.format(where="in zones"),
    "ac-opf": "This method puts no value on an offer. For each step, an AC optimal power flow finds the least payment "
    "that keeps the grid within its limits; a step for which it finds none buys nothing.",
}
_BY_VALUE = (
    "An offer is bought for as long as one more MWh saves the grid at least its price. Values are those at the final "
    "dispatch, with everything else that was bought in place. Accepted volume is paid its own price."
)


@dataclass(frozen=True)
class OfferExplanation:
    """Value and components are in the offer's direction. `later_hours` is a part of the aging components.

    `margin` is the part of the limits' components that is for forecast errors; None without a confidence.
    `payment_eur` is for full delivery; `order` has what was paid, and is None for a refused offer.
    """

    step: int
    time: dt.datetime
    offer_id: str
    bus: int
    direction: str
    offered_kw: float
    accepted_kw: float
    price_eur_per_mwh: float
    payment_eur: float
    value_eur_per_mwh: float | None
    components_eur_per_mwh: dict[str, float]
    later_hours_eur_per_mwh: float | None
    held_by: tuple[str, ...]
    outcome: Outcome
    reason: str
    margin_eur_per_mwh: float | None = None
    is_rebound: bool = False
    order: OrderTrail | None = None


@dataclass(frozen=True)
class Explanation:
    """`rule` says how the run's method decides. `left_out` has the offers that failed the input checks.

    `offers` are in the order of time. `payment_eur` is as cleared, and `paid_eur` as settled: None unless the run is
    binding and has a settlement, as `standing` says in words. `rebound_kwh` is the unpaid part of `accepted_kwh`.
    """

    run_id: str
    area: str
    date: dt.date | None
    method: str
    provider: str
    rule: str
    accepted_kwh: float
    payment_eur: float
    offers: tuple[OfferExplanation, ...]
    left_out: tuple[str, ...]
    rebound_kwh: float = 0.0
    standing: str = ""
    settlement_version: int | None = None
    paid_eur: float | None = None

    def paid_first(self) -> list[OfferExplanation]:
        """Accepted offers by their pay, then rebound, then refused offers. Rebound that was not used is left out."""
        shown = (offer for offer in self.offers if offer.order or not offer.is_rebound)
        return sorted(shown, key=lambda offer: (offer.order is None, offer.is_rebound, -_pay_cents(offer.order)))


def _pay_cents(order: OrderTrail | None) -> int:
    if order is None:
        return 0
    return order.ordered_cents if order.net_cents is None else order.net_cents


def explain(store: Store, run_id: str, provider: str) -> Explanation:
    record = store.find(run_id)
    if not record.summary.cleared:
        raise StoreError(f"run {record.run_id} has status {record.summary.status}: no offer was judged or accepted")
    with store.open(record.run_id) as view:
        store.require_intact(record.run_id)
        rows = view.query(
            "SELECT d.*, v.* EXCLUDE (run_id, stage, step, time, bus) "
            f"FROM {DISPATCH_WITH_REBOUND} d "
            "LEFT JOIN (FROM dlmp WHERE stage = 'final') v USING (step, bus) WHERE provider = ? "
            "ORDER BY step, bus, direction DESC, price_eur_per_mwh, offer_id",
            [provider],
        )
        left_out = _left_out(view, provider)
        if rows.empty and not left_out:
            raise _unknown_provider(view, provider)
        summary, step_hours = view.summary, view.info["step_minutes"] / 60
    trails = trails_of(store, record, provider)
    offers = tuple(
        _explain_offer(row, summary.method, trails.orders.get(key_of(row)))
        for row in rows.astype(object).where(rows.notna(), None).to_dict("records")
    )
    return Explanation(
        run_id=summary.run_id,
        area=summary.area,
        date=summary.date,
        method=summary.method,
        provider=provider,
        rule=_METHODS.get(summary.method, _BY_VALUE),
        accepted_kwh=sum(offer.accepted_kw for offer in offers) * step_hours,
        payment_eur=sum(offer.payment_eur for offer in offers),
        offers=offers,
        left_out=left_out,
        rebound_kwh=sum(offer.accepted_kw for offer in offers if offer.is_rebound) * step_hours,
        standing=trails.standing,
        settlement_version=trails.version,
        paid_eur=None if trails.paid_cents is None else trails.paid_cents / 100,
    )


def _left_out(view: RunView, provider: str) -> tuple[str, ...]:
    opening = f"the offer of {provider!r} is left out"
    return tuple(str(problem) for problem in view.summary.problems if problem.message.startswith(opening))


def _unknown_provider(view: RunView, provider: str) -> StoreError:
    names = list(view.query("SELECT DISTINCT provider FROM dispatch ORDER BY 1").provider)
    near = difflib.get_close_matches(provider, names, 3, 0.5) or names[:5]
    hint = f"; it has {', '.join(map(repr, near))}{' and others' * (len(names) > len(near))}" if names else ""
    return StoreError(f"run {view.summary.run_id} has no offer from {provider!r}{hint}")


def _explain_offer(row: dict[str, Any], method: str, order: OrderTrail | None) -> OfferExplanation:
    sign = 1 if row["direction"] == "up" else -1
    valued = row["total_eur_per_mwh"] is not None
    components = {name: sign * (row[f"{name}_eur_per_mwh"] or 0.0) + 0.0 for name in COMPONENTS if valued}
    later = row["later_hours_eur_per_mwh"]
    held_by = tuple(filter(None, map(str.strip, (row["held_by"] or "").split(","))))
    outcome = outcome_of(row["accepted_kw"], row["offered_kw"])
    sentences = [_by_price(row, outcome, method, constrained=bool(held_by))]
    margin = None if row["margin_eur_per_mwh"] is None else sign * row["margin_eur_per_mwh"] + 0.0
    if margin and abs(margin) >= 0.005:
        sentences.append(f"Of that value, {margin:,.2f} EUR/MWh is for the margin against forecast errors.")
    if row["is_added"]:
        sentences.insert(
            0, "This is no bid, but the unpaid payback or recharging that the resource's rebound_kw allows."
        )
    sentences += [
        _CONSTRAINTS[name].format(**row) if name in _CONSTRAINTS else f"It is held by {name}." for name in held_by
    ]
    copied = ("step", "offer_id", "bus", "direction", "offered_kw", "accepted_kw", "price_eur_per_mwh", "payment_eur")
    return OfferExplanation(
        **{name: row[name] for name in copied},
        time=pd.Timestamp(row["time"]).to_pydatetime(),
        value_eur_per_mwh=row["value_eur_per_mwh"],
        components_eur_per_mwh=components,
        later_hours_eur_per_mwh=None if later is None else sign * later + 0.0,
        held_by=held_by,
        outcome=outcome,
        reason=" ".join(sentences),
        margin_eur_per_mwh=margin,
        is_rebound=bool(row["is_rebound"]),
        order=order,
    )


def _by_price(row: dict[str, Any], outcome: Outcome, method: str, *, constrained: bool) -> str:
    opening = {"accepted": "Accepted in full", "cut": f"Cut to {row['accepted_kw']:,.1f} kW", "refused": "Refused"}[
        outcome
    ]
    price, value = row["price_eur_per_mwh"], row["value_eur_per_mwh"]
    if row["offered_kw"] < SMALLEST_ORDER_KW:
        return "Nothing was offered."
    if value is None:
        if method not in _METHODS:
            return f"{opening}; the run stored no value for it."
        if method == "ac-opf":
            return f"{opening} by the optimal power flow, which buys only what the grid's limits need."
        return f"{opening} in filling the fixed requests, which buy only what the grid's limits need."
    asked, worth = f"{price:z,.2f} EUR/MWh", f"{value:z,.2f} EUR/MWh"
    # The clearing stops within cents of the optimum, where price and value still differ a little.
    level = abs(value - price) <= max(0.05, 0.01 * abs(price))
    if outcome == "accepted" and value >= price:
        return f"{opening}: it asks {asked}, and even its last kW is worth {worth} to the grid."
    if outcome == "refused" and value <= price:
        return f"{opening}: it asks {asked}, and is worth only {worth} to the grid."
    if level and outcome == "cut":
        return f"{opening}: each further kW is worth less, and here the value, {worth}, has met the price of {asked}."
    if level:
        return (
            f"{opening}: its price of {asked} and its value of {worth} are level, so the choice gains next to nothing."
        )
    despite = f"{opening}, although it asks {asked} and is worth {'' if value > price else 'only '}{worth}."
    return despite if constrained else f"{despite} The run stored no constraint that accounts for this."

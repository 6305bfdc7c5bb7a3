"""The tables of a day's page."""

from collections.abc import Sequence

import pandas as pd

from lfm.portal.own_day import OwnDay
from lfm.portal.pages.rendering import amount, moment
from lfm.portal.pages.spans import Clock, Row, joined
from lfm.portal.parameters import day_address
from lfm.report.blocks import Cell, Table, Tone
from lfm.store.journal import Receipt
from lfm.words import ABSENT, number
from lfm.workday.needs import Needs

# The rest is in the CSV file.
_MOST_ROWS = 300
_OFFER = ("bus", "direction", "price_eur_per_mwh")
_OFFER_HEADS = ("Time", ">Bus", "Direction")
_PRICE = ">Price (EUR/MWh)"
_OUTCOME_TONES: dict[str, Tone] = {"accepted": "good", "cut": "good", "refused": "neutral"}
_METHODS = {
    "declared": "the one that you send with your readings",
    "nomination": "the one that you nominate before gate closure",
    "zero": "zero",
    "like_days": "the mean of your readings on recent like days",
}
RESOURCE_LABELS = {
    "capacity_kwh": "Capacity (kWh)",
    "initial_kwh": "Charge at 00:00 (kWh)",
    "final_kwh": "Least charge at 24:00 (kWh)",
    "efficiency": "Efficiency (0.1 to 1)",
    "rebound_kw": "Unpaid recharging (kW)",
    "energy_kwh": "Most energy in the day (kWh)",
    "payback_hours": "Payback within (hours)",
    "payback_ratio": "Payback ratio",
}


def _table(title: str, columns: Sequence[str], rows: Sequence[Sequence[str | Cell]], note: str = "") -> Table:
    return Table(title, columns, rows[:_MOST_ROWS], note, len(rows))


def _place(clock: Clock, row: Row) -> tuple[str, str, str]:
    return clock.span(row), str(row["bus"]), row["direction"]


def needs_tables(day: OwnDay, needs: Needs) -> tuple[Table, Table]:
    """Those in the provider's own zones, and the others."""
    clock, own_zones = Clock(day.delivery), set(day.registration["zone"])
    spans = sorted(joined(needs.table, ("zone", "direction", "need")), key=lambda row: row["zone"])

    def table(title: str, own: bool) -> Table:
        chosen = (row for row in spans if (row["zone"] in own_zones) == own)
        rows = [(clock.span(row), row["zone"], _need(row)) for row in chosen]
        return _table(title, ("Time", "Zone", "Need"), rows)

    return table("In your zones", True), table("In other zones", False)


def _need(row: Row) -> Cell:
    return Cell(f"{row['need']}, {row['direction']}", "warning" if row["need"] == "high" else None)


def offers_table(day: OwnDay, offers: pd.DataFrame) -> Table:
    clock = Clock(day.delivery)
    spans = joined(offers, (*_OFFER, "p_max_kw", "p_min_kw", "block", "exclusive_group"))
    rows = [(*_place(clock, row), amount(row["p_max_kw"]), number(row["price_eur_per_mwh"], 2)) for row in spans]
    columns = (*_OFFER_HEADS, ">Power (kW)", _PRICE)
    if any(terms := list(map(_terms, spans))):
        return _table("", (*columns, "Terms"), [(*row, own) for row, own in zip(rows, terms, strict=True)])
    return _table("", columns, rows)


def _terms(offer: Row) -> str:
    terms = (
        offer["p_min_kw"] and f"at least {amount(offer['p_min_kw'])} kW",
        offer["block"] and f"block {offer['block']}",
        offer["exclusive_group"] and f"exclusive group {offer['exclusive_group']}",
    )
    return ", ".join(filter(None, terms))


def resource_table(day: OwnDay, resource: pd.DataFrame) -> Table:
    stated = resource.iloc[0].dropna() if len(resource) else {}
    return _table(
        "", ("", ">"), [(label, amount(stated[name])) for name, label in RESOURCE_LABELS.items() if name in stated]
    )


def powers_table(day: OwnDay, powers: pd.DataFrame) -> Table:
    """A baseline, or readings."""
    clock, heads = Clock(day.delivery), {"baseline_kw": ">Baseline (kW)", "metered_kw": ">Metered (kW)"}
    names = [name for name in heads if name in powers and powers[name].notna().any()]
    rows = [
        (clock.span(row), "all" if row["bus"] is None else f"{row['bus']:.0f}", *(amount(row[name]) for name in names))
        for row in joined(powers, ("bus", *names))
    ]
    return _table("", ("Time", ">Bus", *(heads[name] for name in names)), rows)


def orders_table(day: OwnDay, orders: pd.DataFrame) -> Table:
    clock = Clock(day.delivery)
    rows = [
        (
            *_place(clock, row),
            amount(row["ordered_kw"]),
            number(row["price_eur_per_mwh"], 2),
            number(row["payment_eur"], 2),
        )
        for row in joined(orders, (*_OFFER, "ordered_kw"), ("payment_eur",))
    ]
    note = f"Delivered in full, they pay {number(orders['payment_eur'].sum(), 2)} EUR."
    return _table("To deliver", (*_OFFER_HEADS, ">Ordered (kW)", _PRICE, ">Pay (EUR)"), rows, note)


def withdrawn_table(day: OwnDay, orders: pd.DataFrame) -> Table:
    clock = Clock(day.delivery)
    rows = [
        (*_place(clock, row), amount(row["ordered_kw"]), Cell("Withdrawn", "bad"))
        for row in joined(orders, (*_OFFER, "ordered_kw"))
    ]
    return _table("Withdrawn: do not deliver", (*_OFFER_HEADS, ">Was (kW)", "Status"), rows)


def outcomes_table(day: OwnDay, outcomes: pd.DataFrame) -> Table:
    clock = Clock(day.delivery)
    rows = [
        (
            *_place(clock, row),
            amount(row["offered_kw"]),
            number(row["price_eur_per_mwh"], 2),
            amount(row["accepted_kw"]),
            Cell(row["reason"], _OUTCOME_TONES[row["outcome"]]),
        )
        for row in joined(outcomes, (*_OFFER, "offered_kw", "accepted_kw", "reason"))
    ]
    return _table("", (*_OFFER_HEADS, ">Offered (kW)", _PRICE, ">Taken (kW)", "Why"), rows)


def registration_table(day: OwnDay) -> Table:
    rows = [
        (f"Bus {row.bus}", row.zone or ABSENT, amount(row.max_up_kw), amount(row.max_down_kw))
        for row in day.registration.itertuples()
    ]
    note = f"Your baseline is {_METHODS[day.baseline_method]}." if day.baseline_method else ""
    return _table("", ("Place", "Zone", ">Most up (kW)", ">Most down (kW)"), rows, note)


def receipts_table(day: OwnDay, receipts: Sequence[Receipt]) -> Table:
    address = day_address(day.area_name, day.date)
    rows = [
        (
            moment(receipt.received_at, day.delivery.timezone),
            receipt.kind.capitalize() + ("" if receipt.sha256 else " withdrawn"),
            Cell("Download", href=f"{address}/receipts/{receipt.signature}"),
        )
        for receipt in reversed(receipts)
    ]
    return _table("", ("Received", "What", "Receipt"), rows)

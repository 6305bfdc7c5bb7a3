"""What a provider has to do next for a day, and by when."""

import datetime as dt
from dataclasses import dataclass

from lfm.portal.own_day import OwnDay
from lfm.portal.pages.rendering import moment
from lfm.portal.parameters import day_address
from lfm.report.blocks import Tone
from lfm.words import counted, long_date, number
from lfm.workday.desk import MAX_DAYS_AHEAD
from lfm.workday.provider_day import ProviderOrders


@dataclass(frozen=True)
class NextStep:
    """`button` and `href` lead to where it is done."""

    tone: Tone
    headline: str
    detail: str
    button: str = ""
    href: str = ""


def next_step(day: OwnDay) -> NextStep:
    if day.orders and day.has_orders:
        return _with_orders(day, day.orders)
    if day.is_open:
        return _before_gate(day)
    if day.orders:
        return NextStep("neutral", "No orders for you", "Nothing of yours was taken, so there is nothing to do.")
    if day.takes_offers and day.now < day.gate_closure - dt.timedelta(days=MAX_DAYS_AHEAD - 2):
        return NextStep("neutral", "Not open yet", f"A day opens {MAX_DAYS_AHEAD} days before delivery.")
    if day.takes_offers and not day.stands("offers"):
        return NextStep("neutral", "The gate has closed", f"You had no offers in at {_at(day, day.gate_closure)}.")
    if day.now >= day.delivery.end_utc:
        return NextStep("neutral", "No orders were issued", "The day has passed, so there is nothing to do.")
    due = "They are overdue since" if day.now > day.orders_due else "They are due by"
    return NextStep("neutral", "Wait for your orders", f"{due} {_at(day, day.orders_due)}.")


def _before_gate(day: OwnDay) -> NextStep:
    closure, address = _at(day, day.gate_closure), day_address(day.area_name, day.date)
    if not day.stands("offers"):
        return NextStep("warning", "Send your offers", f"By {closure}.", "Enter offers", f"{address}/enter/offers")
    if not day.register_is_broken and (offers := day.standing("offers")) and offers.table.empty and offers.findings:
        detail = f"None of them counts as things stand; the day's page says why. Send others by {closure}."
        return NextStep("bad", "Check your offers", detail, "Enter offers", f"{address}/enter/offers")
    if day.baseline_method == "nomination" and not day.stands("baseline"):
        detail = f"By {closure}. Your offers are in, but without a baseline you cannot be paid."
        return NextStep("warning", "Nominate your baseline", detail, "Enter a baseline", f"{address}/enter/baseline")
    detail = f"You can change them until {closure}. Orders are due by {_at(day, day.orders_due)}."
    return NextStep("good", "Your offers are in", detail)


def _with_orders(day: OwnDay, own: ProviderOrders) -> NextStep:
    address, now = day_address(day.area_name, day.date), day.now
    if own.acknowledged_at is None and now < day.delivery.end_utc and (due := day.acknowledgement_due()):
        when = f"This was due by {_at(day, due)}" if now > due else f"By {_at(day, due)}"
        tone: Tone = "bad" if now > due else "warning"
        return NextStep(tone, "Acknowledge your orders", f"{when}. {_summary(own)}.", "See orders", f"{address}#orders")
    if own.orders.empty:
        return NextStep("neutral", "Your orders were withdrawn", "There is nothing to deliver.")
    if now < own.orders["end"].max():
        start, end = _at(day, own.orders["time"].min()), _at(day, own.orders["end"].max())
        return NextStep(
            "good", "Deliver your orders", f"{_summary(own)}. The first begins {start}; the last ends {end}."
        )
    if day.is_settled():
        statement = f"/statements/{day.date:%Y-%m}"
        return NextStep("good", "This day is settled", "There is nothing more to do.", "See the statement", statement)
    if (readings := day.stands("readings")) and readings.received_at >= own.orders["end"].max():
        return NextStep(
            "good", "Your readings are in", "The statement follows when the grid operator has settled the day."
        )
    detail = f"By {long_date(day.readings_due)}. An order without a reading counts as not delivered."
    return NextStep("warning", "Send your meter readings", detail, "Upload readings", f"{address}/enter/readings")


def _summary(own: ProviderOrders) -> str:
    binding = f"{counted(len(own.orders), 'order')} for {number(own.orders['ordered_kwh'].sum(), 1)} kWh"
    return binding + (f", and {len(own.withdrawn):,} withdrawn" if len(own.withdrawn) else "")


def _at(day: OwnDay, time: dt.datetime) -> str:
    return moment(time, day.delivery.timezone)

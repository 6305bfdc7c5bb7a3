"""A run's offers, accepted and refused, and why."""

from collections.abc import Iterator
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from lfm.audit.explain import COMPONENT_WORDS, Explanation, OfferExplanation, Outcome
from lfm.report import charts
from lfm.report.blocks import Block, Cell, Figure, Notice, Table, Tone
from lfm.report.market import COMPONENT_COLOURS
from lfm.report.reading import Reading
from lfm.settlement.orders import SMALLEST_ORDER_KW
from lfm.store.rebound import DISPATCH_WITH_REBOUND
from lfm.words import ABSENT, COMPONENTS, number

PAGE_ROWS = 100
OUTCOMES: dict[Outcome, Tone | None] = {"accepted": "good", "cut": "good", "refused": None}
_OFFERS = f"""(
    SELECT * EXCLUDE (run_id, is_added, is_rebound), CASE WHEN accepted_kw < {SMALLEST_ORDER_KW} THEN 'refused'
        WHEN accepted_kw > offered_kw - {SMALLEST_ORDER_KW} THEN 'accepted' ELSE 'cut' END AS outcome, is_rebound
    FROM {DISPATCH_WITH_REBOUND}
) WHERE contains(lower(provider), lower($provider)) AND $outcome IN ('', outcome) AND ($rebound OR NOT is_rebound)"""
_COLUMNS = ("Bus", ">Offered (kW)", ">Accepted (kW)", ">Price (EUR/MWh)", ">Value (EUR/MWh)", ">Cost (EUR)", "Outcome")


def page_of_offers(
    run: Reading, provider: str, outcome: Outcome | None, offset: int, limit: int, *, with_rebound: bool = False
) -> tuple[int, pd.DataFrame]:
    """How many offers match, and some of them, the highest cost first. `provider` is any part of a name."""
    wanted = {"provider": provider, "outcome": outcome or "", "rebound": with_rebound}
    order = "accepted_kw > 0 DESC, payment_eur DESC, step, provider, price_eur_per_mwh, bus, direction, offer_id"
    rows = run.query(f"FROM {_OFFERS} ORDER BY {order} LIMIT {limit:d} OFFSET {offset:d}", wanted)
    return int(run.query(f"SELECT count(*) FROM {_OFFERS}", wanted).iat[0, 0]), rows


def volumes(run: Reading, provider: str) -> Figure:
    frame = run.query(
        "SELECT step, direction, sum(accepted_kw) AS accepted, sum(offered_kw - accepted_kw) AS refused "
        f"FROM {_OFFERS} GROUP BY ALL",
        {"provider": provider, "outcome": "", "rebound": False},
    )
    traces = []
    for column, colours in (("accepted", ("var(--up)", "var(--down)")), ("refused", (charts.REST, "var(--border)"))):
        sides = run.by_step(frame, column, ("direction", ["up", "down"]))
        for direction, sign, kw, colour in zip(("up", "down"), (1, -1), sides, colours, strict=True):
            if np.isfinite(kw).any():
                traces.append(charts.bars(f"{column.title()}, {direction}", sign * kw, colour, digits=2))
    return Figure("Offered volume", traces, run.layout("kW: up +, down −") | {"height": 260}, wide=True)


def offer_table(run: Reading, offers: pd.DataFrame) -> Table:
    explain = f"/runs/{run.summary.run_id}/explain?"
    rows = [
        (Cell(offer.provider, href=explain + urlencode({"provider": offer.provider})), *_cells(run, offer))
        for offer in offers.itertuples()
    ]
    note = (
        "A provider leads to the reasons for its offers, its unpaid rebound and what it was paid, and a bus to its "
        "prices. Value is in the offer's direction, and cost is for full delivery."
    )
    return Table("Offers, highest cost first", ("Provider", "Time", *_COLUMNS), rows, note)


def _cells(run: Reading, offer: OfferExplanation) -> tuple[str | Cell, ...]:
    return (
        run.labels[offer.step],
        Cell(run.name("bus", offer.bus), href=f"/runs/{run.summary.run_id}/prices?bus={offer.bus}#prices"),
        f"{number(offer.offered_kw, 1)} {offer.direction}",
        number(offer.accepted_kw, 1),
        *(number(amount, 2) for amount in (offer.price_eur_per_mwh, offer.value_eur_per_mwh, offer.payment_eur)),
        "rebound" if offer.is_rebound else Cell(offer.outcome, OUTCOMES[offer.outcome]),
    )


def explanation(run: Reading, explained: Explanation, page: int) -> Iterator[Block]:
    yield from (Notice("warning", reason) for reason in explained.left_out[:PAGE_ROWS])
    offers = explained.paid_first()[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]
    if any(offer.components_eur_per_mwh for offer in offers):
        yield _value_against_price(run, tuple(sorted(offers, key=lambda offer: offer.step)))
    if offers:
        rows = [(*_cells(run, offer), _paid(offer), _why(offer)) for offer in offers]
        yield Table("", ("Time", *_COLUMNS, ">Paid (EUR)", "Why"), rows)


def _paid(offer: OfferExplanation) -> str:
    cents = offer.order.net_cents if offer.order else None
    return number(None if cents is None else cents / 100, 2)


def _why(offer: OfferExplanation) -> Cell:
    text = f"{offer.reason} {offer.order.words}" if offer.order else offer.reason
    return Cell(text, detail=_components(offer))


def _components(offer: OfferExplanation) -> str:
    parts = [f"{COMPONENT_WORDS[n]} {number(v, 2)}" for n, v in offer.components_eur_per_mwh.items() if round(v, 2)]
    later = offer.later_hours_eur_per_mwh or 0
    of_which = f" Of the aging, {number(later, 2)} falls in later hours." if round(later, 2) else ""
    return f"Offer {offer.offer_id or ABSENT}." + (f" Value in EUR/MWh: {', '.join(parts)}.{of_which}" if parts else "")


def _value_against_price(run: Reading, offers: tuple[OfferExplanation, ...]) -> Figure:
    """One bar for each offer, since a step may hold several."""
    names = [
        charts.text(f"{run.labels[o.step]}, {run.name('bus', o.bus)} {o.direction}, row {n}")
        for n, o in enumerate(offers, 1)
    ]
    parts = (
        charts.bars(label, [o.components_eur_per_mwh.get(name, 0) for o in offers], COMPONENT_COLOURS[name], digits=2)
        for name, label in COMPONENTS.items()
    )
    traces = [trace for trace in parts if any(trace["y"])]
    for name, symbol, refused in (("Price, bought", "diamond", False), ("Price, refused", "x-thin-open", True)):
        prices = [o.price_eur_per_mwh if (o.outcome == "refused") == refused else np.nan for o in offers]
        traces.append(charts.marks(name, prices, charts.INK, symbol, digits=2))
    every = max(1, len(offers) // 8)
    ticks = {"tickvals": names[::every], "ticktext": [run.labels[offer.step] for offer in offers[::every]]}
    x_axis = charts.axis(
        f"Offers by time ({charts.text(run.day.timezone)})", type="category", categoryarray=names, **ticks
    )
    return Figure("Value against price", traces, {"xaxis": x_axis, "yaxis": charts.axis("EUR/MWh")}, wide=True)

"""A step's merit order: its offers by price, each against what it is worth at its own bus."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lfm.report import charts
from lfm.report.blocks import Figure, Notice, Picker, Section, Trace
from lfm.report.reading import ACCEPTED, Reading
from lfm.settlement.orders import SMALLEST_ORDER_KW
from lfm.store.rebound import DISPATCH_WITH_REBOUND
from lfm.words import counted, number

_PLOTTED = 400  # offers of one step
_IN_A_REPORT = 700  # offers of all steps, which keeps the file small
_COLOURS = {"up": "var(--up)", "down": "var(--down)"}
_LEAD = "The offers of one step, cheapest first. Each bar is as high as its price and as wide as its volume."
_BY_VALUE = (
    "There is no single clearing price: an offer is held against the value of one more MWh at its own bus, the "
    "diamond, so a cheap one in the wrong place is refused."
)


def merit_order(run: Reading, step: int | None = None, *, address: str | None = None) -> Section:
    """With the `address` of its page it holds one step, and the page gives the others. Without, the main steps."""
    counts = _steps_that_matter(run)
    if counts.empty:
        return Section("merit", "Merit order", [Notice("neutral", "No valid flexibility was offered.")])
    first = step if step is not None and step in counts.index else int(counts.index[0])
    if address:
        listed, drawn = sorted(counts.index), [first]
    else:
        fitting = counts["offers"].clip(upper=_PLOTTED).cumsum() <= _IN_A_REPORT
        listed = drawn = sorted({first, *counts.index[fitting]})
    by_step = dict(list(_offers(run, drawn).groupby("step")))
    figure = Figure(
        "Offers against their value",
        [list(_traces(run, by_step[each])) for each in drawn],
        {
            "xaxis": charts.axis("← down · Volume offered (kW) · up →", zeroline=True),
            "yaxis": charts.axis("Price and value (EUR/MWh)"),
            "barmode": "overlay",
            "hovermode": "closest",
            "height": 380,
        },
        wide=True,
        captions=[" ".join(_caption(by_step[each], counts.loc[each])) for each in drawn],
    )
    options = [f"{run.labels[each]}, {number(counts.at[each, 'kw'])} kW bought" for each in listed]
    note = f"The {len(listed)} steps that matter most; the console has all {len(counts)}." * (len(listed) < len(counts))
    asked = (f"{address}#merit", "step", listed) if address else None
    picker = Picker("Time", options, [figure], note, listed.index(first), asked)
    lead = f"{_LEAD} {_BY_VALUE}" if counts["value"].notna().any() else _LEAD
    return Section("merit", "Merit order", [picker], lead)


def _steps_that_matter(run: Reading) -> pd.DataFrame:
    """Those with offers. A limit that is still exceeded leads, then the largest payment, then the value."""
    counts = run.query(f"""
        SELECT step, count(*) AS offers, count(*) FILTER ({ACCEPTED}) AS taken, sum(accepted_kw) AS kw,
            round(sum(abs(payment_eur)), 2) AS eur, max(value_eur_per_mwh) AS value
        FROM {DISPATCH_WITH_REBOUND} WHERE NOT is_rebound AND offered_kw >= {SMALLEST_ORDER_KW} GROUP BY step
    """)
    counts["exceeded"] = counts["step"].isin(run.curable_steps)
    order = ["exceeded", "eur", "kw", "value", "step"]
    return counts.sort_values(order, ascending=[False, False, False, False, True]).set_index("step")


def _offers(run: Reading, steps: list[int]) -> pd.DataFrame:
    """`start_kw` is the volume of all cheaper offers in the same direction, drawn or not."""
    by_price = "price_eur_per_mwh, accepted_kw DESC, provider, bus, offer_id"
    return run.query(f"""
        SELECT step, provider, bus, direction, offered_kw, accepted_kw, price_eur_per_mwh AS price,
            value_eur_per_mwh AS value, coalesce(held_by, '') <> '' AS is_held,
            sum(offered_kw) OVER (PARTITION BY step, direction ORDER BY {by_price} ROWS UNBOUNDED PRECEDING)
                - offered_kw AS start_kw
        FROM {DISPATCH_WITH_REBOUND}
        WHERE NOT is_rebound AND offered_kw >= {SMALLEST_ORDER_KW} AND step IN ({", ".join(map(str, steps))})
        QUALIFY row_number() OVER (PARTITION BY step ORDER BY {ACCEPTED} DESC, {by_price}) <= {_PLOTTED}
        ORDER BY step, start_kw
    """)


def _traces(run: Reading, offers: pd.DataFrame) -> Iterator[Trace]:
    """Down runs to the left of zero. An offer that was cut has an accepted and a refused part."""
    start_kw, offered_kw, accepted_kw, price, value = (
        offers[name].to_numpy(dtype=float, na_value=np.nan)
        for name in ("start_kw", "offered_kw", "accepted_kw", "price", "value")
    )
    is_up = (offers["direction"] == "up").to_numpy()
    sign = np.where(is_up, 1, -1)
    places = zip(offers["provider"], offers["bus"], strict=True)
    who = np.array([charts.text(f"{provider}, {run.name('bus', bus)}") for provider, bus in places])
    parts = (
        ("Accepted, up", _COLOURS["up"], start_kw, accepted_kw * is_up),
        ("Accepted, down", _COLOURS["down"], start_kw, accepted_kw * ~is_up),
        ("Refused", charts.REST, start_kw + accepted_kw, offered_kw - accepted_kw),
    )
    for name, colour, from_kw, width_kw in parts:
        if (shown := width_kw >= SMALLEST_ORDER_KW).any():
            yield charts.bars(
                name,
                price[shown],
                colour,
                digits=2,
                x=charts.values((sign * (from_kw + width_kw / 2))[shown], 2),
                width=charts.values(width_kw[shown], 2),
                hovertext=who[shown].tolist(),
                hovertemplate="%{hovertext}<br>%{width:,.1f} kW at %{y:,.2f} EUR/MWh",
                # The outline shows an offer that asks nothing.
                marker={"color": colour, "opacity": 0.75, "line": {"color": colour, "width": 1}},
            )
    yield from _values(sign * (start_kw + offered_kw / 2), value, price)


def _values(middle_kw: Any, value: Any, price: Any) -> Iterator[Trace]:
    """A limit can be worth a hundred times any price. Such values are drawn at the edge, to keep prices legible."""
    edge = 2 * np.abs(price).max() or np.inf
    for name, symbol, shown in (
        ("Value at its bus", "diamond", np.abs(value) <= edge),
        ("Value above the scale", "triangle-up", value > edge),
        ("Value below the scale", "triangle-down", value < -edge),
    ):
        if shown.any():
            yield charts.marks(
                name,
                value[shown].clip(-edge, edge),
                charts.INK,
                symbol,
                digits=2,
                x=charts.values(middle_kw[shown], 2),
                customdata=charts.values(value[shown], 2),
                hovertemplate="Worth %{customdata:,.2f} EUR/MWh<extra></extra>",
                marker={"color": charts.INK, "symbol": symbol, "size": 8 if len(value) <= 50 else 5},
            )


def _caption(offers: pd.DataFrame, counts: pd.Series) -> Iterator[str]:
    yield f"{counts['taken']:,} of {counted(counts['offers'], 'offer')} accepted, wholly or in part."
    valued = offers.dropna(subset="value")
    if valued.empty:
        yield "This method puts no value on an offer."
    for direction, own in valued.groupby("direction", sort=False):
        low, high = number(own["value"].min(), 2), number(own["value"].max(), 2)
        worth = f"{low} EUR/MWh" if low == high else f"from {low} to {high} EUR/MWh, by bus"
        yield f"After the purchases, more {direction} is worth {worth}."
    if held := int(offers["is_held"].sum()):
        yield f"For {counted(held, 'offer')}, something else decides too, such as a block or an energy limit."
    if counts["offers"] > len(offers):
        yield f"Only {len(offers)} are drawn: the accepted ones first, then the cheapest."

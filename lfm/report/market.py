"""What was bought, and what it was worth."""

from collections.abc import Iterator

import numpy as np

from lfm.report import charts
from lfm.report.blocks import Block, Figure, Notice, Section, Table
from lfm.report.groups import Groups, by_provider, direction_words, groups_of, stacked_bars
from lfm.report.reading import Reading
from lfm.summary import COST_COMPONENTS, Money, Summary
from lfm.words import COMPONENTS, number

COMPONENT_COLOURS = dict(zip(COMPONENTS, charts.SERIES, strict=False))
_MAPPED = 15
_LISTED = 100
_GROUPS = {"feeder": "A feeder is named after its first line. In a mesh, a bus counts to the nearest one."}


def activation(run: Reading) -> Section:
    lead = "Up is less consumption or more generation; down is the reverse. Providers are paid as they bid."
    return Section("activation", "Purchases", tuple(_activation(run)), lead)


def _activation(run: Reading) -> Iterator[Block]:
    providers = run.providers
    if providers.empty:
        yield Notice("neutral", "No valid flexibility was offered. The prices below show what it would be worth.")
        return
    if len(run.purchases):
        groups = groups_of(run)
        layout = run.layout(direction_words(groups))
        yield Figure(
            f"Bought over the day, by {groups.noun}", stacked_bars(groups), layout, _GROUPS.get(groups.noun, "")
        )
        yield _heat_map(run, groups if len(groups.names) > len(charts.SERIES) else by_provider(run))
    else:
        yield Notice("neutral", "No offer was accepted.")
    columns = ("Provider", ">Offers accepted", ">Offered (kWh)", ">Up (kWh)", ">Down (kWh)", ">Of it rebound (kWh)")
    rows = [
        (
            row.provider,
            f"{row.accepted:,} of {row.offers:,}",
            *(number(kwh, 1) for kwh in (row.offered_kwh, row.up_kwh, row.down_kwh, row.rebound_kwh)),
            number(row.payment_eur, 2),
            number(1000 * row.payment_eur / row.accepted_kwh if row.accepted_kwh and row.accepted else None, 2),
        )
        for row in providers.head(_LISTED).itertuples()
    ]
    note = "Cost is for full delivery. Unpaid rebound is no offer, and is left out of the mean price."
    yield Table(
        "Providers, largest first", (*columns, ">Cost (EUR)", ">Mean price (EUR/MWh)"), rows, note, len(providers)
    )


def _heat_map(run: Reading, groups: Groups) -> Figure:
    shown, net_kw = groups.names[:_MAPPED], groups.kw[:_MAPPED].sum(axis=1)
    most_kw, has_down = float(np.abs(net_kw).max()) or 1.0, bool((net_kw < 0).any())
    colours = ["var(--down)"] * has_down + ["var(--faint)", "var(--up)"]
    trace = {
        "type": "heatmap",
        "y": [charts.text(name) for name in shown],
        "z": charts.values(np.where(net_kw == 0, np.nan, net_kw), 2),
        "zmin": -most_kw * has_down,
        "zmax": most_kw,
        "colorscale": [[nth / (len(colours) - 1), colour] for nth, colour in enumerate(colours)],
        "colorbar": {"title": {"text": "kW"}, "thickness": 10, "outlinewidth": 0},
        "xgap": int(run.day.step_hours >= 1),
        "ygap": 1,
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x}: %{z:,.1f} kW<extra></extra>",
    }
    layout = run.layout("") | {
        "yaxis": charts.axis(groups.noun.title(), showgrid=False, **charts.rows_axis(shown)),
        "hovermode": "closest",
    }
    note = f"The largest {len(shown)} of {len(groups.names):,}." if len(groups.names) > len(shown) else ""
    return Figure(f"Each {groups.noun}", [trace], layout | {"height": charts.rows_height(len(shown))}, note)


def benefits(run: Reading) -> Section:
    lead = (
        "Net welfare is what the purchases save in aging and losses, less what they cost. Keeping a limit is not "
        "counted in it, so it can be negative on a day that needs them. The objective adds the limits' penalties."
    )
    return Section("benefits", "Benefits", tuple(_benefits(run)), lead)


def _benefits(run: Reading) -> Iterator[Block]:
    frame = run.query("SELECT * EXCLUDE (time) FROM prices LEFT JOIN benefits USING (run_id, step, time)")
    eur = {name: run.by_step(frame, f"{name}_eur") for name in (*COMPONENTS, "payments")}
    parts = {name: charts.bars(label, eur[name], COMPONENT_COLOURS[name]) for name, label in COMPONENTS.items()}
    penalties = [parts[name] for name in ("voltage", "overload") if any(parts[name]["y"])]
    if run.providers["has_orders"].any():
        net_eur = sum(eur[name] for name in COST_COMPONENTS) - eur["payments"]
        traces = [parts[name] for name in COST_COMPONENTS]
        traces += [
            charts.bars("Payments", -eur["payments"], charts.REST),
            charts.line("Net welfare", net_eur, charts.INK),
        ]
        note = "Cooler assets go on saving life after the activation has ended."
        yield Figure("Benefits and payments", traces, run.layout("EUR per step"), note)
        yield _money(run.summary)
        if penalties:
            note = "Penalties steer the clearing. They are no part of net welfare."
            yield Figure("Penalties avoided", penalties, run.layout("EUR per step"), note)
    else:
        yield Notice("neutral", "Nothing was bought, so there are no benefits and no payments.")
    price = charts.line("Wholesale price", run.by_step(frame, "price_eur_per_mwh"), charts.INK, digits=2)
    yield Figure("Wholesale price", [price], run.layout("EUR/MWh"), "Losses are valued at this price.", not penalties)


def _money(summary: Summary) -> Table:
    def lines(money: Summary | Money) -> dict[str, float | None]:
        return {COMPONENTS[name]: getattr(money.benefit_eur, name, None) for name in COST_COMPONENTS} | {
            "− Payments": money.payments_eur,
            "= Net welfare": money.net_welfare_eur,
            "+ Voltage penalty avoided": money.voltage_benefit_eur,
            "+ Overload penalty avoided": money.overload_benefit_eur,
            "= Objective": money.objective_eur,
        }

    sides = [lines(money) for money in (summary, summary.predicted) if money]
    rows = [(label, *(number(side[label], 2) for side in sides)) for label in sides[0]]
    return Table("The day's account", ("", ">Validated (EUR)", ">Predicted (EUR)")[: 1 + len(sides)], rows, wide=False)

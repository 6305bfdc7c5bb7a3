"""What was bought, and what it was worth."""

from collections.abc import Iterator

import numpy as np

from lfm.report import charts
from lfm.report.blocks import Block, Figure, Notice, Section, Table, Trace
from lfm.report.reading import ACCEPTED, Reading
from lfm.summary import COST_COMPONENTS, Money, Summary
from lfm.words import COMPONENTS, number

COMPONENT_COLOURS = dict(zip(COMPONENTS, charts.SERIES, strict=False))
_STACKED = 7
_MAPPED = 25
_LISTED = 100


def activation(run: Reading) -> Section:
    lead = "Up is less consumption or more generation; down is the reverse. Providers are paid as they bid."
    return Section("activation", "Activation", tuple(_activation(run)), lead)


def _activation(run: Reading) -> Iterator[Block]:
    providers = run.providers
    if providers.empty:
        yield Notice("neutral", "No valid flexibility was offered. The prices below show what it would be worth.")
        return
    active = providers["provider"][providers["has_orders"]].tolist()
    if active:
        frame = run.query(
            f"SELECT provider, direction, step, sum(accepted_kw) AS kw FROM dispatch WHERE {ACCEPTED} GROUP BY ALL"
        )
        kw = np.nan_to_num(run.by_step(frame, "kw", ("provider", active), ("direction", ["up", "down"])))
        kw[:, 1] *= -1
        yield _stacked(run, active, kw)
        yield _heat_map(run, active, kw.sum(axis=1))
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


def _stacked(run: Reading, providers: list[str], kw: np.ndarray) -> Figure:
    """`kw` is by provider, direction and step."""
    named = len(providers) if len(providers) <= _STACKED + 1 else _STACKED
    series = list(zip(map(charts.short, providers[:named]), kw, charts.SERIES, strict=False))
    if len(providers) > named:
        series.append((f"{len(providers) - named:,} others", kw[named:].sum(axis=0), charts.REST))
    traces: list[Trace] = []
    for name, directions, colour in series:
        used = [np.where(side == 0, np.nan, side) for side in directions if side.any()]
        traces += [
            charts.bars(name, side, colour, digits=2, legendgroup=colour, showlegend=not nth)
            for nth, side in enumerate(used)
        ]
    title = "Accepted (kW): up +, down −" if kw[:, 1].any() else "Accepted up (kW)"
    return Figure("Activation over the day", traces, run.layout(title))


def _heat_map(run: Reading, providers: list[str], net_kw: np.ndarray) -> Figure:
    shown, net_kw = providers[:_MAPPED], net_kw[:_MAPPED]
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
        "xgap": 1,
        "ygap": 1,
        "hoverongaps": False,
        "hovertemplate": "%{y}, %{x}: %{z:,.1f} kW<extra></extra>",
    }
    layout = run.layout("") | {
        "yaxis": charts.axis("Provider", showgrid=False, **charts.rows_axis(shown)),
        "hovermode": "closest",
    }
    note = f"The largest {len(shown)} of {len(providers):,} active providers." if len(providers) > len(shown) else ""
    return Figure("By provider and time", [trace], layout | {"height": charts.rows_height(len(shown))}, note)


def benefits(run: Reading) -> Section:
    lead = "A benefit is the cost without flexibility less the cost with it, by AC power flow and the exact models."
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

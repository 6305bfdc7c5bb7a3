"""Many runs: the list, trends and totals. Only a day's current run counts in a trend or a total."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlencode

import pandas as pd

from lfm.report import charts
from lfm.report.blocks import Block, Cell, Figure, Notice, Section, Table, Tile
from lfm.store import RunRecord
from lfm.web.links import provider_link
from lfm.words import ABSENT, KINDS, counted, element_name, local_time, number, significant
from lfm.workday.day_state import link
from lfm.workday.verdict import verdict_of

PAGE_ROWS = 50
_LISTED = 100
_PLOTTED = 12
_DAY_MS = 86_400_000


@dataclass(frozen=True)
class Scope:
    """The area and the delivery days, both ends included, that a page or an answer covers."""

    area: str | None = None
    date_from: dt.date | None = None
    date_to: dt.date | None = None

    @property
    def arguments(self) -> tuple[str | None, dt.date | None, dt.date | None]:
        return self.area, self.date_from, self.date_to

    @property
    def query(self) -> str:
        return urlencode(
            {key: value for key, value in zip(("area", "from", "to"), self.arguments, strict=True) if value}
        )


@dataclass(frozen=True)
class DayAxis:
    """An x axis of delivery days, which are in order."""

    dates: list[dt.date]

    @property
    def labels(self) -> list[str]:
        return [str(date) for date in self.dates]

    @property
    def span_days(self) -> int:
        return (self.dates[-1] - self.dates[0]).days

    @property
    def layout(self) -> dict[str, Any]:
        layout = charts.axis("Delivery day", type="date", hoverformat="%a %-d %b %Y")
        margin = dt.timedelta(days=1 + self.span_days // 50)
        layout["range"] = [str(self.dates[0] - margin), str(self.dates[-1] + margin)]
        if self.span_days < 7:  # ticks would fall between the days
            layout |= {"dtick": _DAY_MS, "tickformat": "%-d %b"}
        return layout

    @property
    def bars(self) -> dict[str, Any]:
        """The keys of a trace with one bar a day."""
        return {"x": self.labels, "width": _DAY_MS * (0.8 if self.span_days < 100 else 1)}


def role(run: RunRecord) -> str:
    return next((role for role in ("approved", "superseded", "current", "study") if getattr(run, role)), "")


def run_table(runs: list[RunRecord], page: int) -> Table:
    rows = [
        (
            Cell(str(run.summary.date or "undated"), href=link(run)),
            run.summary.area,
            Cell(verdict.label, verdict.tone),
            role(run),
            run.summary.method,
            number(run.summary.activated_kwh),
            number(run.summary.payments_eur, 2),
            _paid(run),
            number(run.summary.net_welfare_eur, 2),
            local_time(run.finished_at, run.timezone),
        )
        for run in runs[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]
        for verdict in [verdict_of(run.summary)]
    ]
    columns = (
        "Day",
        "Area",
        "Status",
        "Role",
        "Method",
        ">Bought (kWh)",
        ">Cost (EUR)",
        ">Paid (EUR)",
        ">Net welfare (EUR)",
        ">Ended",
    )
    return Table("", columns, rows)


def _paid(run: RunRecord) -> str | Cell:
    if run.unsettled_orders:
        return Cell(number(run.paid_eur, 2), detail="not final")
    return number(run.paid_eur, 2)


def tiles(current: list[RunRecord]) -> list[Tile]:
    def total(name: str) -> float:
        return sum(getattr(run.summary, name) or 0 for run in current)

    unsafe = sum(not verdict_of(run.summary).safe for run in current)
    paid_eur = [run.paid_eur for run in current if run.paid_eur is not None]
    due = [run for run in current if run.approved and (run.summary.activated_kwh or run.paid_eur is not None)]
    settled = f"{sum(run.unsettled_orders == 0 for run in due)} of {counted(len(due), 'approved day')} settled"
    return [
        Tile("Days cleared", number(len(current)), "", f"in {counted(len({r.summary.area for r in current}), 'area')}"),
        Tile("Not safe", number(unsafe), "", "", "bad" if unsafe else None),
        Tile("Bought", number(total("activated_kwh")), "kWh"),
        Tile("Cost", number(total("payments_eur"), 2), "EUR", "as cleared, approved or not"),
        Tile("Paid", number(sum(paid_eur), 2), "EUR", settled),
        Tile("Net welfare", number(total("net_welfare_eur"), 2), "EUR"),
    ]


def trends(current: list[RunRecord]) -> Section:
    by_date: dict[str, list[RunRecord]] = defaultdict(list)
    for run in sorted(current, key=lambda run: str(run.summary.date)):
        by_date[str(run.summary.date)].append(run)
    dates = list(by_date)

    def daily(name: str, combine: Callable[[list[float]], float]) -> list[float]:
        known = ([v for run in runs if (v := getattr(run.summary, name)) is not None] for runs in by_date.values())
        return [combine(values) if values else float("nan") for values in known]

    axis = DayAxis([dt.date.fromisoformat(date) for date in dates])
    x_axis = axis.layout

    def bars(title: str, name: str, unit: str, colour: str) -> Figure:
        trace = charts.bars(title, daily(name, sum), colour, digits=2, **axis.bars)
        return Figure(title, [trace], {"xaxis": x_axis, "yaxis": charts.axis(unit), "showlegend": False})

    error = charts.marks(
        "Voltage error",
        daily("voltage_error_pu", max),
        charts.SERIES[3],
        "circle",
        digits=12,
        x=dates,
        cliponaxis=False,
    )
    error_axis = charts.axis("Voltage error (pu)", rangemode="tozero", hoverformat=".1e", minexponent=3)
    figures = (
        bars("Cost", "payments_eur", "EUR per day", charts.SERIES[0]),
        bars("Net welfare", "net_welfare_eur", "EUR per day", charts.SERIES[2]),
        bars("Bought", "activated_kwh", "kWh per day", charts.SERIES[1]),
        Figure(
            "Prediction against AC power flow",
            [error],
            {"xaxis": x_axis, "yaxis": error_axis},
            "The day's largest difference between the voltage that the clearing expected and the validated one.",
        ),
    )
    return Section("trends", "Trends", figures)


def assets(totals: pd.DataFrame, scope: Scope) -> Section:
    def blocks() -> Iterator[Block]:
        aged = totals[totals["kind"] != "overhead"]
        top = aged.head(_LISTED)
        names = [element_name(*asset) for asset in top[["element", "element_index", "name"]].to_numpy()]
        if names:
            yield _ranking("Most life used", top["area"], names, top["loss_of_life_hours"], "Loss of life (h)", 3)
            rows = [
                (
                    name,
                    row.area,
                    KINDS.get(row.kind, ABSENT).split()[0],
                    significant(row.loss_of_life_hours),
                    significant(row.loss_of_life_hours / row.hours if row.hours else None),
                    number(row.aging_cost_eur, 2),
                )
                for name, row in zip(names, top.itertuples(), strict=True)
            ]
            columns = ("Asset", "Area", "Kind", ">Life used (h)", ">FEQA", ">Cost (EUR)")
            yield Table("Accumulated loss of life", columns, rows, total=len(aged), wide=False)
        else:
            yield Notice("neutral", "No asset aged in these runs.")

    return Section("assets", "Assets", tuple(blocks()), download=f"/history/assets.csv?{scope.query}")


def providers(totals: pd.DataFrame, scope: Scope) -> Section:
    top = totals.head(_LISTED)
    if top.empty:
        return Section("providers", "Providers", [Notice("neutral", "These runs had no offers.")])
    rows = [
        (
            Cell(row.provider, href=provider_link(row.provider, scope.query)),
            row.area,
            number(row.days_activated),
            number(row.bid_offered_kwh),
            number(row.bid_accepted_kwh),
            number(row.unsettled_kwh),
            number(row.payment_eur, 2),
            number(row.paid_eur, 2),
        )
        for row in top.itertuples()
    ]
    volumes = (">Offered (kWh)", ">Bought (kWh)", ">Unsettled (kWh)")
    columns = ("Provider", "Area", ">Days active", *volumes, ">Cost (EUR)", ">Paid (EUR)")
    note = (
        "Cost is as cleared, approved or not. Paid is settled, after penalties. "
        "Unsettled is ordered on approved days, and not settled yet. Offered and bought leave out unpaid rebound."
    )
    title, unit, measure = ("Highest cost", "Cost (EUR)", "payment_eur")
    if totals["paid_eur"].any():
        title, unit, measure = ("Most paid", "Paid (EUR)", "paid_eur")
    ranked = totals.sort_values(measure, ascending=False, kind="stable").head(_LISTED)
    blocks = (
        replace(_ranking(title, ranked["area"], list(ranked["provider"]), ranked[measure], unit, 0), wide=True),
        Table("Volume and pay", columns, rows, note, len(totals)),
    )
    return Section("providers", "Providers", blocks, download=f"/history/providers.csv?{scope.query}")


def _ranking(title: str, areas: pd.Series, names: list[str], amounts: pd.Series, unit: str, series: int) -> Figure:
    if areas.nunique() > 1:
        names = [f"{area}: {name}" for area, name in zip(areas, names, strict=True)]
    names = names[:_PLOTTED]
    trace = {"type": "bar", "orientation": "h", "name": unit, "marker": {"color": charts.SERIES[series]}}
    trace |= {"y": [charts.text(name) for name in names], "x": charts.values(amounts[:_PLOTTED], 4)}
    layout = {
        "xaxis": charts.axis(unit, showgrid=True, hoverformat=",.2f"),
        "yaxis": charts.rows_axis(names) | {"showgrid": False},
    }
    return Figure(title, [trace], layout | {"hovermode": "y unified", "showlegend": False})

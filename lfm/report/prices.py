"""The DLMP: what one more MWh is worth at a bus, before and after the clearing."""

from collections.abc import Iterator

import numpy as np

from lfm.report import charts
from lfm.report.blocks import Cell, Figure, Notice, Picker, Section, Table, Trace
from lfm.report.market import COMPONENT_COLOURS
from lfm.report.reading import Reading
from lfm.summary import COST_COMPONENTS
from lfm.words import COMPONENTS, number

_STAGES = {"ex_ante": "Ex-ante DLMP", "final": "Final marginal value"}
_PLOTTED = 10
_LISTED = 50
_LEAD = (
    "The DLMP, or distribution locational marginal price, is what one more MWh of up at a bus saves the grid; down is "
    "worth the negative. Ex ante is with nothing bought. The final value has all purchases in place, and is what an "
    "offer's price is held against."
)


def prices(run: Reading, bus: int | None = None, *, address: str | None = None) -> Section:
    """The figures offer the buses of highest value, and `bus` before them. The page at `address` gives any bus."""
    peaks = run.query(
        """
        SELECT bus, ex_ante, ex_ante_step, final, coalesce(kw, 0) * $hours AS kwh FROM (
            SELECT bus, arg_max(total, abs(total)) FILTER (stage = 'ex_ante') AS ex_ante,
                arg_max(step, abs(total)) FILTER (stage = 'ex_ante') AS ex_ante_step,
                arg_max(total, abs(total)) FILTER (stage = 'final') AS final
            FROM (SELECT bus, step, stage, coalesce(total_eur_per_mwh, 0) AS total FROM dlmp) GROUP BY bus
        ) LEFT JOIN (SELECT bus, sum(accepted_kw) AS kw FROM dispatch GROUP BY bus) USING (bus)
        WHERE ex_ante IS NOT NULL ORDER BY abs(ex_ante) DESC, bus
        """,
        {"hours": run.day.step_hours},
    )
    margin = run.query("SELECT max(abs(margin_eur_per_mwh)) FROM dlmp WHERE stage = 'final'").fillna(0).iat[0, 0]
    lead = _LEAD + f" Up to {number(margin, 2)} EUR/MWh of it is for the margin against forecast errors." * int(
        margin > 0
    )
    if peaks.empty:
        text = f"The method {run.summary.method} puts no value on flexibility, so this run has no DLMP (value by bus)."
        return Section("prices", "Value by bus", [Notice("neutral", text)])
    ranked = peaks["bus"].tolist()
    buses = sorted(ranked, key=lambda each: each != bus)[:_PLOTTED]
    note = f"The {len(buses)} of highest value among {len(ranked):,}; prices.csv has all." * (len(ranked) > len(buses))
    picker = Picker("Bus", [run.name("bus", each) for each in buses], tuple(_figures(run, buses)), note)
    rows = [
        (
            Cell(run.name("bus", row.bus), href=address and f"{address}?bus={row.bus}#prices"),
            number(row.ex_ante, 2),
            run.labels[int(row.ex_ante_step)],
            number(row.final, 2),
            number(row.kwh, 1),
        )
        for row in peaks.head(_LISTED).itertuples()
    ]
    columns = ("Bus", ">Peak ex ante (EUR/MWh)", ">At", ">Peak final (EUR/MWh)", ">Bought (kWh)")
    return Section("prices", "Value by bus", [picker, Table("Buses by value", columns, rows, total=len(peaks))], lead)


def _figures(run: Reading, buses: list[int]) -> Iterator[Figure]:
    chosen = f"bus IN ({', '.join(map(str, buses))})"
    frame = run.query(f"SELECT * EXCLUDE (run_id, time) FROM dlmp WHERE {chosen}")
    stages = [stage for stage in _STAGES if (frame["stage"] == stage).any()]
    value = {
        name: run.by_step(frame, f"{name}_eur_per_mwh", ("stage", stages), ("bus", buses))
        for name in (*COMPONENTS, "total", "later_hours")
    }
    # A down offer is worth buying where the value is below the negative of its price.
    offers = run.query(
        "SELECT bus, direction, step, min(price_eur_per_mwh) * if(direction = 'up', 1, -1) AS price FROM dispatch "
        f"WHERE {chosen} AND offered_kw > 0 GROUP BY bus, direction, step"
    )
    asked = run.by_step(offers, "price", ("bus", buses), ("direction", ["up", "down"]))

    def parts(names: tuple[str, ...], at: tuple[int, int]) -> list[Trace]:
        traces = (charts.bars(COMPONENTS[name], value[name][at], COMPONENT_COLOURS[name], digits=2) for name in names)
        return [trace for trace in traces if any(trace["y"])]

    def whole(at: tuple[int, int]) -> list[Trace]:
        costs = charts.bars("Aging and losses", sum(value[name][at] for name in COST_COMPONENTS), charts.REST, digits=2)
        asks = [
            charts.line(name, price, charts.INK, dash=dash, digits=2)
            for name, dash, price in zip(
                ("Cheapest up offer", "− Cheapest down offer"), ("dot", "dashdot"), asked[at[1]], strict=True
            )
            if np.isfinite(price).any()
        ]
        total = charts.line("Total", value["total"][at], charts.INK, digits=2, showlegend=False, opacity=0)
        return [
            costs,
            *parts(("voltage", "overload"), at),
            *(ask | {"mode": "lines+markers", "marker": {"size": 3}} for ask in asks),
            total,
        ]

    def costs_alone(at: tuple[int, int]) -> list[Trace]:
        later = charts.line("Aging in later hours", value["later_hours"][at], charts.INK, dash="dot", digits=2)
        return [*parts(COST_COMPONENTS, at), later]

    for traces, title, note in (
        (whole, "{}", ""),
        (costs_alone, "{}: aging and losses alone", "The grey part of the figure above, on its own scale."),
    ):
        for nth, stage in enumerate(stages):
            views = [traces((nth, place)) for place in range(len(buses))]
            yield Figure(title.format(_STAGES[stage]), views, run.layout("EUR/MWh"), note, wide=len(stages) == 1)

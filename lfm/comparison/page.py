"""The page that sets several methods' runs of one day side by side."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.report import charts
from lfm.report.blocks import Cell, Figure, Notice, Section, Table, Tile, Tone, Trace, Verdict
from lfm.report.page import standalone_page
from lfm.report.reading import ACCEPTED, AFTER, Reading
from lfm.store import RunView
from lfm.store.rebound import DISPATCH_WITH_REBOUND
from lfm.summary import Summary
from lfm.words import ABSENT, COMPONENTS, all_of, counted, long_date, number
from lfm.workday.verdict import peak_loading_percent, unconverged, verdict_of

_ABOUT = {
    "iterated": "The DSO's willingness to pay, linearised again until it agrees with AC power flow",
    "one-shot": "The paper's method: the same, linearised once",
    "static-nodal": "Fixed requests from LinDistFlow, met at the same bus",
    "static-zonal": "The same requests, met anywhere in their zone",
    "ac-opf": "The least payment that holds the limits, step by step, with the whole grid in view",
}
# Colour is never the only signal, and methods that agree must not hide each other.
_SYMBOLS = ("circle", "square-open", "triangle-up", "triangle-down-open", "x-thin-open")
_TIE_EUR = 0.005
_NEAR_PU = 0.05


@dataclass(frozen=True)
class _Method:
    name: str
    run: Reading
    colour: str
    symbol: str
    states: pd.DataFrame
    trades: pd.DataFrame

    def curve(self, values: Floats, digits: int) -> Trace:
        marker = {"symbol": self.symbol, "size": 7 if len(values) < 30 else 4, "color": self.colour}
        return charts.line(self.name, values, self.colour, digits=digits, mode="lines+markers", marker=marker)

    def traded(self, column: str) -> Floats:
        return np.nan_to_num(self.run.by_step(self.trades, column))


def comparison_page(summaries: Mapping[str, Summary], views: Mapping[str, RunView]) -> str:
    """`views` are those of the methods that cleared; there is at least one."""
    methods = [
        _read(name, views[name], colour, symbol)
        for name, colour, symbol in zip(summaries, charts.SERIES, _SYMBOLS, strict=False)
        if name in views
    ]
    first = methods[0].run.summary
    lead = "Every dispatch is judged by the same AC power flow and the exact thermal models."
    sections = (
        Section("results", "Results", (_results(summaries),), lead),
        Section("day", "Over the day", (_activation(methods), *_voltages(methods), *_loadings(methods))),
        Section("welfare", "Welfare", _welfare(methods)),
        Section("liquidity", "Liquidity", _liquidity(methods)),
        Section("runs", "Runs", (_runs(summaries), *_findings(summaries))),
    )
    subtitle = f"{len(summaries)} methods compared. These runs are studies: none counts for the day unless approved."
    return standalone_page(f"{first.area}, {long_date(first.date)}", subtitle, _verdict(summaries, views), sections)


def _read(name: str, view: RunView, colour: str, symbol: str) -> _Method:
    trades = view.query(f"""
        SELECT step, sum(if(direction = 'up', accepted_kw, -accepted_kw)) AS net_kw,
            count(DISTINCT provider) FILTER (NOT is_rebound) AS providers
        FROM {DISPATCH_WITH_REBOUND} WHERE {ACCEPTED} GROUP BY step
    """)
    return _Method(name, Reading(view), colour, symbol, view.table("step_states"), trades)


def _verdict(summaries: Mapping[str, Summary], views: Mapping[str, RunView]) -> Verdict:
    objective_eur = {name: summaries[name].objective_eur or 0.0 for name in views}
    best = [name for name, eur in objective_eur.items() if eur > max(objective_eur.values()) - _TIE_EUR]
    safe = [name for name in views if verdict_of(summaries[name]).safe]
    headline = f"{all_of(best)} {'has' if len(best) == 1 else 'share'} the best objective"
    detail = f"The grid stays within its limits with {all_of(safe)}." if safe else "No method makes the day safe."
    tiles = [
        Tile(name, number(summary.objective_eur, 2), "EUR" * summary.cleared, *_status(summary)[::-1])
        for name, summary in summaries.items()
    ]
    detail += " Net welfare is aging and losses saved, less the cost. The objective adds the penalties avoided."
    tone: Tone = "good" if set(best) & set(safe) else "warning"
    return Verdict(tone, headline, detail, tiles, tuple(_notices(summaries, views)))


def _notices(summaries: Mapping[str, Summary], views: Mapping[str, RunView]) -> Iterator[Notice]:
    starts = {
        (*view.query("SELECT sha256 FROM sources ORDER BY role")["sha256"], view.info["previous_run_id"])
        for view in views.values()
    }
    if len(starts) > 1:
        yield Notice("bad", "The inputs or the day before changed between these runs, so they may not be comparable.")
    for name, summary in summaries.items():
        if not summary.cleared:
            cause = next((str(problem) for problem in summary.problems if problem.severity == "error"), "")
            yield Notice(_status(summary)[0], f"{name} has no result: {cause}")
        elif stopped := unconverged(summary):
            yield Notice("warning", f"{name}: {stopped}")


def _status(summary: Summary) -> tuple[Tone, str]:
    """Another method took the same inputs, so a rejection is this method's own."""
    verdict = verdict_of(summary)
    return ("neutral", "Cannot run here") if summary.status == "rejected" else (verdict.tone, verdict.label)


def _results(summaries: Mapping[str, Summary]) -> Table:
    before = next(summary.baseline for summary in summaries.values() if summary.baseline)
    rows: list[Sequence[str | Cell]] = []
    for name, summary in summaries.items():
        after, (tone, status) = summary.validated, _status(summary)
        rows.append(
            (
                name,
                Cell(status, tone),
                *(number(value) for value in (summary.activated_kwh, summary.peak_kw)),
                *(number(eur, 2) for eur in (summary.payments_eur, summary.net_welfare_eur, summary.objective_eur)),
                *((number(after.vm_min_pu, 4), number(after.vm_max_pu, 4)) if after else (ABSENT, ABSENT)),
                number(peak_loading_percent(after) if after else None, 1),
            )
        )
    voltages = (number(before.vm_min_pu, 4), number(before.vm_max_pu, 4))
    rows.append(("Nothing bought", "", "0", "0", *["0.00"] * 3, *voltages, number(peak_loading_percent(before), 1)))
    money = (">Cost (EUR)", ">Net welfare (EUR)", ">Objective (EUR)")
    grid = (">Lowest (pu)", ">Highest (pu)", ">Loading (%)")
    return Table("", ("Method", "Result", ">Bought (kWh)", ">Peak (kW)", *money, *grid), rows)


def _activation(methods: Sequence[_Method]) -> Figure:
    traces = [method.curve(method.traded("net_kw"), 1) for method in methods]
    return Figure("Activated flexibility", traces, methods[0].run.layout("Up less down (kW)"))


def _state_curves(methods: Sequence[_Method], column: str, digits: int) -> list[Trace]:
    before = methods[0].run.staged(methods[0].states, column)[0]
    return [
        *(method.curve(method.run.staged(method.states, column)[1], digits) for method in methods),
        charts.line("Nothing bought", before, charts.MUTED, dash="dash", digits=digits),
    ]


def _voltages(methods: Sequence[_Method]) -> Iterator[Figure]:
    """The highest voltage is shown only where it comes near its limit."""
    run = methods[0].run
    limits = run.query(
        "SELECT step, arg_min(min_pu, vm_pu) AS vm_min_pu, arg_max(max_pu, vm_pu) AS vm_max_pu "
        f"FROM bus_states WHERE {AFTER} GROUP BY step"
    )
    for title, column, side in (("Lowest voltage", "vm_min_pu", 1), ("Highest voltage", "vm_max_pu", -1)):
        traces, limit_pu = _state_curves(methods, column, 4), run.by_step(limits, column)
        near = (side * (run.staged(methods[0].states, column) - limit_pu) < _NEAR_PU).any()
        if near:
            traces.append(charts.line("Limit", limit_pu, charts.BAD, dash="dot", digits=4))
        if near or side > 0:
            yield Figure(title, traces, run.layout("Voltage (pu)", hoverformat=".4f"))


def _loadings(methods: Sequence[_Method]) -> Iterator[Figure]:
    run = methods[0].run
    rating = charts.line("Rating", np.full(run.day.steps, 100), charts.BAD, dash="dot")
    for name, column in (("line", "max_line_loading_percent"), ("transformer", "max_trafo_loading_percent")):
        if methods[0].states[column].any():
            traces = [*_state_curves(methods, column, 1), rating]
            yield Figure(f"Highest {name} loading", traces, run.layout("Loading (%)", hoverformat=".1f"))


def _welfare(methods: Sequence[_Method]) -> tuple[Figure, Table]:
    names, summaries = [method.name for method in methods], [method.run.summary for method in methods]
    benefits = pd.DataFrame([dict(summary.benefit_eur or {}) for summary in summaries])

    def of(key: str) -> list[float]:
        return [getattr(summary, key) for summary in summaries]

    parts = {COMPONENTS[key]: benefits[key].tolist() for key in benefits} | {
        "Payments": np.negative(of("payments_eur"))
    }
    colours = (*charts.SERIES[: len(parts) - 1], charts.REST)
    traces = [charts.bars(*part, colour, digits=2) for part, colour in zip(parts.items(), colours, strict=True)]
    traces.append(charts.marks("Net welfare", of("net_welfare_eur"), charts.INK, "diamond", digits=2))
    layout: dict[str, Any] = {
        "barmode": "relative",
        "xaxis": charts.axis("Method", type="category", categoryarray=names),
        "yaxis": charts.axis("Benefit (EUR)"),
    }
    totals = {
        "Net welfare": of("net_welfare_eur"),
        "Voltage penalty avoided": of("voltage_benefit_eur"),
        "Overload penalty avoided": of("overload_benefit_eur"),
        "Objective": of("objective_eur"),
    }
    rows = [(label, *(number(eur, 2) for eur in values)) for label, values in (parts | totals).items()]
    return (
        Figure("Benefits and payments", traces, layout, "Penalties avoided are no part of the net welfare."),
        Table("In EUR", ("", *(f">{name}" for name in names)), rows, wide=False),
    )


def _liquidity(methods: Sequence[_Method]) -> tuple[Figure, Table]:
    rows = []
    for method in methods:
        providers = method.run.providers
        offered_kwh = providers["offered_kwh"].sum()
        rows.append(
            (
                method.name,
                f"{(method.trades['providers'] > 0).sum()} of {method.run.day.steps}",
                f"{(providers['accepted'] > 0).sum():,} of {len(providers):,}",
                f"{providers['accepted'].sum():,.0f} of {providers['offers'].sum():,.0f}",
                number(100 * providers["accepted_kwh"].sum() / offered_kwh if offered_kwh else None, 1),
            )
        )
    traces = [method.curve(method.traded("providers"), 0) for method in methods]
    columns = ("Method", ">Steps with trade", ">Providers", ">Offers", ">Volume (%)")
    return (
        Figure("Providers with an accepted offer", traces, methods[0].run.layout("Providers", rangemode="tozero")),
        Table("What was accepted", columns, rows, "Volume is the share of all offered energy.", wide=False),
    )


def _runs(summaries: Mapping[str, Summary]) -> Table:
    rows = [
        (name, _ABOUT[name], number(s.voltage_error_pu, 4), number(s.seconds.get("clearing"), 2), s.run_id)
        for name, s in summaries.items()
    ]
    note = "The voltage error is the largest difference between what a method expected and AC power flow."
    return Table("", ("Method", "How it buys", ">Voltage error (pu)", ">Clearing (s)", "Run"), rows, note)


def _findings(summaries: Mapping[str, Summary]) -> Iterator[Table]:
    """A finding that several runs share is listed once."""
    tones: dict[str, Tone] = {"error": "bad", "warning": "warning", "info": "neutral"}
    methods_of: dict[Cell, list[str]] = {}
    for name, summary in summaries.items():
        for problem in dict.fromkeys(summary.problems):
            methods_of.setdefault(Cell(str(problem), tones[problem.severity]), []).append(name)
    rows = [("all" if len(names) == len(summaries) else ", ".join(names), cell) for cell, names in methods_of.items()]
    if rows:
        rows.sort(key=lambda row: row[0] == "all")
        yield Table(counted(len(rows), "finding"), ("Methods", "Finding"), rows[:100], total=len(rows))

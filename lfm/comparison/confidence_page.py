"""The price of safety: one day's cost and risk at several confidences, as a page."""

from collections.abc import Sequence

from lfm.report import charts
from lfm.report.blocks import Cell, Figure, Section, Table, Verdict
from lfm.report.page import standalone_page
from lfm.summary import Risk, Summary
from lfm.words import chance, long_date, number
from lfm.workday.verdict import ERROR_SOURCES, verdict_of


def asked(risk: Risk) -> str:
    return "none" if risk.confidence is None else f"{100 * risk.confidence:g} %"


def confidence_page(summaries: Sequence[Summary]) -> str:
    """Of runs that cleared, by rising confidence."""
    runs = [(summary, summary.risk) for summary in summaries if summary.risk]
    first, met = runs[0][0], [(summary, risk) for summary, risk in runs if risk.met]
    source = f"With {ERROR_SOURCES[runs[0][1].source]}."
    if met:
        safest, risk = met[-1]
        headline = f"A confidence of {asked(risk)} costs {number(safest.payments_eur, 2)} EUR"
        plain_eur, plain_risk = number(first.payments_eur, 2), chance(runs[0][1].probability)
        without = f"Without a margin the day costs {plain_eur} EUR, at a risk of {plain_risk}."
        verdict = Verdict("good", headline, f"It is the highest of these that the offers reach. {without} {source}")
    else:
        verdict = Verdict("warning", "The offers reach none of these confidences", source)

    reached = charts.values([100 * (1 - risk.probability) for _, risk in runs], 2)
    paid_eur = [summary.payments_eur or 0.0 for summary, _ in runs]
    symbols = ["x" if risk.met is False else "circle" for _, risk in runs]
    curve = charts.line("Payments", paid_eur, charts.SERIES[0], digits=2, x=reached, cliponaxis=False) | {
        "mode": "lines+markers+text",
        "marker": {"size": 9, "symbol": symbols},
        "text": [asked(risk) if risk.met is not False else "" for _, risk in runs],
        "textposition": "top left",
    }
    layout = {
        "xaxis": charts.axis("Confidence reached in the worst step (%)", showgrid=True),
        "yaxis": charts.axis("Payments (EUR)", rangemode="tozero"),
        "showlegend": False,
    }
    note = "Each label is the confidence asked for. A cross is one that the offers could not reach."
    rows = [
        (
            asked(risk),
            Cell(verdict_of(summary).label, verdict_of(summary).tone),
            chance(risk.probability),
            chance(risk.day_probability),
            number(summary.activated_kwh),
            number(summary.payments_eur, 2),
            number(summary.net_welfare_eur, 2),
            number(risk.missing_kw),
            summary.run_id,
        )
        for summary, risk in runs
    ]
    columns = (
        "Asked",
        "Verdict",
        ">Worst step's risk",
        ">Day's risk",
        ">Bought (kWh)",
        ">Cost (EUR)",
        ">Net welfare (EUR)",
        ">Missing (kW)",
        "Run",
    )
    table = Table("Each run", columns, rows, "Net welfare is aging and losses saved, less the cost.")
    blocks = (Figure("Cost against confidence", [curve], layout, note, wide=True), table)
    title = f"{first.area}, {long_date(first.date)}"
    return standalone_page(
        title,
        "Studies: each counts for the day only if approved",
        verdict,
        [Section("cost", "The price of safety", blocks)],
    )

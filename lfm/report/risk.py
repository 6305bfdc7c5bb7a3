"""The chance that forecast errors take the grid past a limit: when, where, and what would lower it."""

from collections.abc import Iterator

import numpy as np

from lfm.report import charts
from lfm.report.blocks import Block, Cell, Figure, Notice, Section, Table, Trace
from lfm.report.reading import Reading
from lfm.report.verdict import cure_in_words
from lfm.summary import Risk
from lfm.words import QUANTITIES, chance, in_unit, number
from lfm.workday.verdict import ERROR_SOURCES

_LISTED = 30


def risk(run: Reading) -> Section:
    if (stated := run.summary.risk) is None:
        return Section("risk", "Risk", [Notice("neutral", "This run did not assess the risk from forecast errors.")])
    lead = (
        f"From {stated.samples:,} sampled days, with {ERROR_SOURCES[stated.source]}. "
        f"Some limit is exceeded at some time on {chance(stated.day_probability)} of them. "
        f"Aging is expected to cost {number(stated.expected_aging_eur, 2)} EUR, "
        f"against {number(stated.aging_eur, 2)} EUR if the forecast came true."
    )
    return Section("risk", "Risk", tuple(_blocks(run, stated)) if stated.probability else (), lead)


def band(run: Reading, name: str, column: str, colour: str, digits: int) -> list[Trace]:
    """Around a curve after the dispatch. `column` has `{}` in place of low and high. A run without risk has none."""
    low, high = (run.by_step(run.risk_steps, column.format(side)) for side in ("low", "high"))
    return charts.band(f"{name}, 90 % band", low, high, colour, digits) if np.isfinite(low).any() else []


def _blocks(run: Reading, stated: Risk) -> Iterator[Block]:
    steps = run.risk_steps
    error = {"type": "data", "array": charts.values(200 * run.by_step(steps, "sampling_error"), 2), "width": 0}
    percent = 100 * run.by_step(steps, "probability")
    traces = [
        charts.bars("Risk", percent, charts.SERIES[0], digits=2, error_y=error | {"color": charts.INK, "thickness": 1})
    ]
    if stated.confidence is not None:
        traces.append(
            charts.line("Allowed", np.full(len(percent), 100 * (1 - stated.confidence)), charts.BAD, dash="dot")
        )
    note = "The whiskers are twice the sampling error."
    yield Figure(
        "Chance that a limit is exceeded", traces, run.layout("Chance (%)", hoverformat=".1f", rangemode="tozero"), note
    )

    likeliest = run.query(
        'SELECT element, element_index, quantity, arg_max("limit", probability) AS "limit", '
        "max(probability) AS probability, arg_max(step, probability) AS step FROM risk_limits "
        "GROUP BY ALL ORDER BY max(probability) DESC, element, element_index, quantity"
    )
    rows = [
        (
            run.name(row.element, row.element_index),
            f"{QUANTITIES[row.quantity]}, {in_unit(row.quantity, row.limit)}",
            run.labels[row.step],
            chance(row.probability),
        )
        for row in likeliest.head(_LISTED).itertuples()
    ]
    yield Table("Limits most at risk", ("Where", "Limit", ">At", ">Chance"), rows, total=len(likeliest), wide=False)

    missing = run.query("FROM risk_shortfalls ORDER BY step, missing_kw DESC, bus")
    if len(missing):
        cures: list[tuple[str | Cell, ...]] = [
            (run.labels[step], chance(percent[step] / 100), number(own["missing_kw"].sum()), cure_in_words(run, own, 6))
            for step, own in missing.groupby("step")
        ]
        yield Table("What would reach the confidence", ("Time", ">Risk", ">More (kW)", "Where"), cures)

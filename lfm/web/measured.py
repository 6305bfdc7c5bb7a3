"""The history's part on measured days: forecast against actual, realised benefit, and whether the risk came true."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from lfm.actuals.delivery import is_outdated
from lfm.actuals.versions import read_table
from lfm.report import charts
from lfm.report.blocks import Block, Cell, Figure, Notice, Picker, Section, Table, Trace
from lfm.store import Store, StoreError
from lfm.store.entries import Actuals
from lfm.store.realised import Realised
from lfm.web.history import DayAxis
from lfm.words import ABSENT, counted, number

_LISTED = 100
_PLOTTED_DAYS = 7
_PLOTTED_AREAS = 12
_DELIVERY = {"settled": "settled", "ordered": "as ordered", "none": ""}


def measured_days(store: Store, days: list[Actuals]) -> Section:
    """`days` are the latest versions, the earliest first."""
    axis = DayAxis(sorted({entry.date for entry in days}))
    blocks = (*_notices(store, days), *_loads(store, days), _benefit(days, axis), *_risk(days, axis), _table(days))
    return Section("actuals", "Measured days", blocks, _lead(days))


def _lead(days: list[Actuals]) -> str:
    realised = [entry.realised for entry in days]
    cost_eur = sum(day.payments_eur for day in realised)
    avoided_eur = cost_eur + sum(day.net_welfare_eur for day in realised)
    steps = sum(day.as_it_was.exceeded_steps for day in realised)
    without = sum(day.without_flexibility.exceeded_steps for day in realised)
    return (
        f"Over {counted(len(days), 'measured day')}, flexibility cost {number(cost_eur, 2)} EUR, and "
        f"{number(avoided_eur, 2)} EUR of aging and losses were avoided. "
        f"A limit was exceeded in {counted(steps, 'step')}; without the flexibility it would have been {without:,}."
    )


def _notices(store: Store, days: list[Actuals]) -> Iterator[Notice]:
    if outdated := [entry for entry in days if is_outdated(store, entry)]:
        yield Notice(
            "warning",
            f"The figures of {counted(len(outdated), 'day')} are from before the last approval or settlement. "
            f"Start with: lfm actuals AREA.toml --date {outdated[0].date}",
        )


def _loads(store: Store, days: list[Actuals]) -> Iterator[Block]:
    by_area: dict[str, list[Actuals]] = defaultdict(list)
    for entry in days:
        by_area[entry.area].append(entry)
    areas = sorted(by_area)[:_PLOTTED_AREAS]
    try:
        traces = [_load_traces(store, by_area[area][-_PLOTTED_DAYS:]) for area in areas]
    except StoreError as damage:
        yield Notice("bad", str(damage))
        return
    layout = {"xaxis": charts.axis("Local time", type="date"), "yaxis": charts.axis("Net load (MW)")}
    note = f"Up to the last {_PLOTTED_DAYS} measured days. The forecast stands in where a meter gave nothing."
    figure = Figure("Forecast against actual", traces if len(areas) > 1 else traces[0], layout, note, wide=True)
    yield Picker("Area", areas, [figure]) if len(areas) > 1 else figure


def _load_traces(store: Store, days: list[Actuals]) -> list[Trace]:
    parts = []
    for entry, following in zip(days, [*days[1:], None], strict=True):
        steps = read_table(store, entry, "actual_steps")
        local = steps["time"].dt.tz_convert(store.index().runs[entry.run_id].timezone)
        parts.append(steps.assign(clock=local.dt.strftime("%Y-%m-%d %H:%M")))
        if following and (following.date - entry.date).days > 1:  # no line across the days in between
            parts.append(pd.DataFrame({"clock": [f"{entry.date} 23:59"]}))
    rows = pd.concat(parts)
    x = rows["clock"].tolist()
    return [
        charts.line("Forecast", rows["forecast_mw"], charts.MUTED, dash="dash", x=x),
        charts.line("Without flexibility", rows["without_flexibility_mw"], charts.SERIES[1], dash="dot", x=x),
        charts.line("As it was", rows["as_it_was_mw"], charts.SERIES[0], x=x),
    ]


def _daily(days: list[Actuals], axis: DayAxis, figure: Callable[[Realised], float]) -> list[float]:
    """Summed over the areas; NaN on a date without any."""
    sums = pd.Series([figure(entry.realised) for entry in days], [entry.date for entry in days]).groupby(level=0).sum()
    return sums.reindex(axis.dates).tolist()


def _benefit(days: list[Actuals], axis: DayAxis) -> Figure:
    avoided_eur = _daily(days, axis, lambda day: day.net_welfare_eur + day.payments_eur)
    cost_eur = _daily(days, axis, lambda day: day.payments_eur)
    traces = [
        charts.bars("Aging and losses avoided", avoided_eur, charts.SERIES[2], digits=2, **axis.bars),
        charts.marks("Cost", cost_eur, charts.INK, "diamond", digits=2, x=axis.labels),
    ]
    note = "The worth of keeping the limits is not counted here."
    return Figure("Realised benefit", traces, {"xaxis": axis.layout, "yaxis": charts.axis("EUR per day")}, note)


def _risk(days: list[Actuals], axis: DayAxis) -> Iterator[Figure]:
    if not (stated := [entry for entry in days if entry.realised.stated_risk]):
        return
    risks = [risk for entry in stated if (risk := entry.realised.stated_risk)]
    exceeded = [entry.realised.as_it_was.exceeded_steps for entry in stated]
    expected = _daily(stated, axis, lambda day: day.stated_risk.expected_steps if day.stated_risk else 0.0)
    real = _daily(stated, axis, lambda day: day.as_it_was.exceeded_steps)
    traces = [
        charts.bars("Exceeded", real, charts.BAD, **axis.bars),
        charts.marks("Expected", expected, charts.INK, "diamond", digits=2, x=axis.labels),
    ]
    note = (
        f"The stated risks add up to {number(sum(risk.expected_steps for risk in risks), 1)} steps on "
        f"{number(sum(risk.day_probability for risk in risks), 1)} days. Limits were exceeded in "
        f"{counted(sum(exceeded), 'step')} on {sum(map(bool, exceeded))} of {counted(len(stated), 'day')}."
    )
    layout: dict[str, Any] = {"xaxis": axis.layout, "yaxis": charts.axis("Steps beyond a limit", rangemode="tozero")}
    yield Figure("Did the risk come true?", traces, layout, note)


def _table(days: list[Actuals]) -> Table:
    columns = (
        "Day",
        "Area",
        "Limits",
        ">Stated risk (%)",
        ">Peak (MW)",
        ">Forecast (MW)",
        ">Cost (EUR)",
        ">Net welfare (EUR)",
        ">Measured (%)",
    )
    note = "The stated risk is the chance of any exceeded limit that day. Peaks are without the flexibility."
    return Table("Day by day", columns, [_row(entry) for entry in days[::-1][:_LISTED]], note, len(days))


def _row(entry: Actuals) -> tuple[str | Cell, ...]:
    day = entry.realised
    steps, without = day.as_it_was.exceeded_steps, day.without_flexibility.exceeded_steps
    detail = "" if day.delivery == "none" else f"{counted(without, 'step')} without flexibility"
    held = Cell("Held", "good" if day.measured_share == 1 else "warning", detail=detail)
    return (
        Cell(str(entry.date), href=f"/runs/{entry.run_id}"),
        entry.area,
        Cell(f"Exceeded in {counted(steps, 'step')}", "bad", detail=detail) if steps else held,
        number(100 * day.stated_risk.day_probability) if day.stated_risk else ABSENT,
        number(day.forecast_error.actual_peak_mw, 2),
        number(day.forecast_error.forecast_peak_mw, 2),
        Cell(number(day.payments_eur, 2), detail=_DELIVERY[day.delivery]),
        number(day.net_welfare_eur, 2),
        number(math.floor(1000 * day.measured_share) / 10, 1),
    )

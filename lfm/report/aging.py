"""Temperatures and loss of life."""

import numpy as np
import pandas as pd

from lfm.report import charts
from lfm.report.blocks import Figure, Notice, Picker, Section, Table
from lfm.report.reading import Reading
from lfm.report.risk import band
from lfm.words import ABSENT, KINDS, number, significant

_PLOTTED = 12
_LISTED = 50
_NEAR_K = 25  # a limit further above every temperature would only flatten the figure
_LEAD = (
    "FEQA is the day's mean aging rate: at 1 an asset ages as designed, at 2 twice as fast. Overhead lines do not age."
)


def aging(run: Reading) -> Section:
    assets = run.assets[run.assets["after_c"].notna()].sort_values("after_feqa", ascending=False, kind="stable")
    if assets.empty:
        return Section("aging", "Temperature and aging", [Notice("neutral", "The grid has no cable or transformer.")])
    hours = run.day.steps * run.day.step_hours
    rows = [
        (
            run.name(row.element, row.element_index),
            KINDS.get(row.kind, ABSENT),
            f"{number(row.before_c, 1)} → {number(row.after_c, 1)}",
            f"{significant(row.before_feqa)} → {significant(row.after_feqa)}",
            f"{significant(row.before_feqa * hours)} → {significant(row.after_feqa * hours)}",
            f"{number(row.before_eur, 2)} → {number(row.after_eur, 2)}",
        )
        for row in assets.head(_LISTED).itertuples()
    ]
    columns = ("Asset", "Kind", ">Peak temperature (°C)", ">FEQA", ">Loss of life (h)", ">Aging cost (EUR)")
    table = Table("Fastest aging first, before → after", columns, rows, total=len(assets))
    # The worst of each kind is offered too: cables would otherwise never show beside transformers.
    plotted = assets[(np.arange(len(assets)) < _PLOTTED) | ~assets["kind"].duplicated()]
    return Section(
        "aging", "Temperature and aging", (_hottest(run), _feqa(run, plotted), _each(run, plotted), table), _LEAD
    )


def _hottest(run: Reading) -> Figure:
    frame = run.query(
        "SELECT stage, step, element = 'line' AS is_cable, max(temperature_c) AS temperature_c "
        "FROM asset_states GROUP BY ALL"
    )
    weather = run.query("SELECT step, ambient_c, soil_c FROM weather")
    hottest_c = run.staged(frame, "temperature_c", ("is_cable", [True, False]))
    traces = []
    for name, pair, colour in zip(("Cable", "Transformer"), hottest_c, charts.SERIES, strict=False):
        traces += band(run, name, "core_{}_c" if name == "Cable" else "hot_spot_{}_c", colour, 1)
        traces += charts.before_and_after(name, pair, colour, 1) if np.isfinite(pair).any() else []
    for name, column, dash in (("Air", "ambient_c", "dot"), ("Soil", "soil_c", "dashdot")):
        traces.append(charts.line(name, run.by_step(weather, column), charts.MUTED, dash=dash, digits=1))
    for name, pair, is_cable in zip(("Core", "Hot-spot"), hottest_c, (True, False), strict=True):
        limit_c = run.assets.loc[(run.assets["element"] == "line") == is_cable, "limit_c"].astype(float).min()
        if (pair > limit_c - _NEAR_K).any():
            traces.append(charts.line(f"{name} limit", np.full(run.day.steps, limit_c), charts.BAD, dash="dot"))
    return Figure("Highest temperatures", traces, run.layout("Core or hot spot (°C)", hoverformat=".1f"))


def _feqa(run: Reading, assets: pd.DataFrame) -> Figure:
    names = [run.name(row.element, row.element_index) for row in assets.itertuples()]
    rows = {"type": "bar", "orientation": "h", "y": [charts.text(name) for name in names]}
    traces = [
        rows | {"name": name, "x": charts.values(assets[column], 8), "marker": marker}
        for name, column, marker in (
            ("Before", "before_feqa", {"color": charts.REST}),
            ("After", "after_feqa", {"color": charts.SERIES[0]}),
        )
    ]
    layout = {
        "xaxis": charts.axis("FEQA (hours of life per hour)", showgrid=True, hoverformat=".3g"),
        "yaxis": charts.rows_axis(names) | {"showgrid": False},
        "barmode": "group",
        "hovermode": "y unified",
        "height": charts.rows_height(len(names)),
    }
    return Figure("Equivalent aging", traces, layout)


def _each(run: Reading, assets: pd.DataFrame) -> Picker:
    keys = [f"{row.element} {row.element_index}" for row in assets.itertuples()]
    frame = run.query(
        "SELECT element || ' ' || element_index AS asset, stage, step, loading_percent, temperature_c, "
        f"faa * {run.day.step_hours} AS life_hours FROM asset_states "
        f"WHERE element_index IN ({', '.join(map(str, assets['element_index']))})"
    )
    figures = [
        Figure(
            title,
            [charts.before_and_after("", pair, colour, digits) for pair in run.staged(frame, column, ("asset", keys))],
            run.layout(y_title, hoverformat=".4~g"),
        )
        for title, column, y_title, digits, colour in (
            ("Loading", "loading_percent", "Loading (%)", 1, charts.SERIES[0]),
            ("Temperature", "temperature_c", "Hot spot or core (°C)", 1, charts.SERIES[1]),
            ("Loss of life", "life_hours", "Hours of life per step", 9, charts.SERIES[3]),
        )
    ]
    return Picker("Asset", [run.name(row.element, row.element_index) for row in assets.itertuples()], figures)

"""The opening chart: each limit without and with the purchases, and the purchases below, on one time axis."""

import html
from collections.abc import Iterator, Sequence, Set
from dataclasses import replace
from typing import Any

import numpy as np

from lfm.arrays import Floats
from lfm.report import charts
from lfm.report.blocks import Figure, Key, Trace
from lfm.report.curves import Curves
from lfm.report.groups import Groups, direction_words, stacked_bars
from lfm.report.reading import Reading
from lfm.words import number, periods

_AROUND_HOURS = 2
_WORTH_ZOOMING = 0.75  # of the day
_FRAME_PX, _TITLE_PX, _PURCHASES_PX = 26, 28, 95
_PANEL_PX = {1: 190, 2: 100, 3: 75}


def story_chart(run: Reading, panels: Sequence[Curves], groups: Groups, problem_steps: Set[int]) -> Figure:
    """It opens on the hours of the problem, or else on those of the purchases."""
    rows = [(curves.title, _PANEL_PX[len(panels)], list(_curves(curves))) for curves in panels]
    if groups.names:
        rows.append((f"Bought, by {groups.noun} ({direction_words(groups)})", _PURCHASES_PX, stacked_bars(groups)))
    axes = [f"y{nth + 1}" if nth else "y" for nth in range(len(rows))]
    traces = [trace | {"yaxis": axis} for axis, row in zip(axes, rows, strict=True) for trace in row[2]]

    heights_px = [height_px for _, height_px, _ in rows]
    layout: dict[str, Any] = {
        "height": _FRAME_PX + sum(heights_px) + _TITLE_PX * len(rows),
        "xaxis": charts.clock_axis(run.labels, range(run.day.steps)) | {"anchor": axes[-1]},
        "annotations": [],
        "shapes": list(_shading(problem_steps, run.day.steps)),
        "showlegend": False,
        "margin": {"l": 44, "r": 18, "t": _TITLE_PX, "b": 26},
        "hoversubplots": "axis",
    }
    for axis, (title, _, _), domain in zip(axes, rows, _domains(heights_px), strict=True):
        layout[_layout_key(axis)] = {"domain": domain, "fixedrange": True, "nticks": 5}
        layout["annotations"].append(_heading(title, domain[1]))
    for axis, curves in zip(axes, panels, strict=False):
        layout[_layout_key(axis)] |= {"hoverformat": f",.{curves.digits}f", "zeroline": False}

    window = _window(run, problem_steps or set(run.purchases["step"]))
    figure = Figure("The whole day", traces, layout, _caption(run, groups, window), wide=True, keys=_legend(traces))
    if window is None:
        return figure
    zoom = {"xaxis": charts.clock_axis(run.labels, window)}
    zoom |= {_layout_key(axis): _value_range(curves, window) for axis, curves in zip(axes, panels, strict=False)}
    return replace(figure, title="The hours that matter", zoom=zoom)


def _curves(curves: Curves) -> Iterator[Trace]:
    digits = curves.digits
    if len(curves.band) and np.isfinite(curves.band).any():
        low, high = curves.band
        yield from charts.band("The area's worst, on 9 days in 10", low, high, "var(--rest)", digits)
    if np.isfinite(curves.limit).any():
        yield _line("Limit", curves.limit, digits, color=charts.BAD, width=1.5)
    if np.isnan(curves.before).all() or np.array_equal(curves.before, curves.after, equal_nan=True):
        if np.isfinite(curves.after).any():
            yield _line("Forecast", curves.after, digits, color=charts.INK, width=2.4)
    else:
        yield _line("Without purchases", curves.before, digits, color=charts.MUTED, width=2, dash="dot")
        yield _line("With purchases", curves.after, digits, color=charts.INK, width=2.4)
    if np.isfinite(curves.exceeded).any():
        name = "Worst that remains"
        yield charts.marks(name, curves.exceeded, charts.BAD, "x", digits=digits)


def _line(name: str, values: Floats, digits: int, **style: Any) -> Trace:
    return charts.line(name, values, charts.INK, digits=digits, line=style)


def _legend(traces: Sequence[Trace]) -> list[Key]:
    """Each name once, although several panels draw it."""
    return list(dict.fromkeys(_legend_entry(trace) for trace in traces if trace.get("showlegend", True)))


def _legend_entry(trace: Trace) -> Key:
    name = html.unescape(trace["name"])
    if "marker" in trace:
        return Key(name, trace["marker"]["color"], "area" if trace["type"] == "bar" else "cross")
    return Key(name, trace["line"]["color"], "area" if "fill" in trace else trace["line"].get("dash", "solid"))


def _layout_key(axis: str) -> str:
    return axis.replace("y", "yaxis")


def _domains(heights_px: Sequence[int]) -> Iterator[list[float]]:
    """From the top down, with room for a heading between two rows."""
    total_px = sum(heights_px) + _TITLE_PX * (len(heights_px) - 1)
    top_px = total_px
    for height_px in heights_px:
        yield [(top_px - height_px) / total_px, top_px / total_px]
        top_px -= height_px + _TITLE_PX


def _heading(title: str, top: float) -> dict[str, Any]:
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": top, "xanchor": "left", "yanchor": "bottom"}
    style = {"xshift": -42, "yshift": 3, "showarrow": False, "font": {"color": charts.INK, "size": 12, "weight": 600}}
    return place | style | {"text": charts.text(title)}


def _shading(steps: Set[int], count: int) -> Iterator[dict[str, Any]]:
    flags = np.isin(np.arange(count), list(steps)).astype(int)
    edges = np.flatnonzero(np.diff(flags, prepend=0, append=0)).tolist()
    for first, end in zip(edges[::2], edges[1::2], strict=True):
        span = {"type": "rect", "xref": "x", "x0": first - 0.5, "x1": end - 0.5, "yref": "paper", "y0": 0, "y1": 1}
        yield span | {"fillcolor": "var(--warning-soft)", "opacity": 0.6, "line": {"width": 0}, "layer": "below"}


def _window(run: Reading, steps: Set[int]) -> range | None:
    """Whole hours around these steps, unless that is most of the day."""
    if not steps:
        return None
    per_hour = round(1 / run.day.step_hours)
    first = (min(steps) // per_hour - _AROUND_HOURS) * per_hour
    end = (max(steps) // per_hour + 1 + _AROUND_HOURS) * per_hour
    window = range(max(first, 0), min(end, run.day.steps))
    return window if len(window) <= _WORTH_ZOOMING * run.day.steps else None


def _value_range(curves: Curves, window: range) -> dict[str, Any]:
    """Plotly would scale to the whole day's values."""
    shown = np.array([curves.before, curves.after, curves.limit, curves.exceeded, *curves.band])[:, window]
    shown = shown[np.isfinite(shown)]
    if not shown.size:
        return {}
    room = 0.1 * np.ptp(shown) or 10.0**-curves.digits
    return {"range": charts.values([shown.min() - room, shown.max() + room], curves.digits + 2)}


def _caption(run: Reading, groups: Groups, window: range | None) -> str:
    caption = f"Times are in {run.day.timezone}."
    if groups.names:
        caption = f"Up is less consumption or more generation. {caption}"
    if window is None:
        return caption
    outside_kwh = run.purchases["kw"][~run.purchases["step"].isin(window)].sum() * run.day.step_hours
    if round(outside_kwh):
        return f"{number(outside_kwh)} kWh are bought outside {periods(window, run.labels)}. {caption}"
    return caption

"""Plotly traces and layouts as plain dicts, which are built far faster than `graph_objects`.

A colour is the name of a CSS variable of `style.css`, so figures follow the light and the dark theme. A trace without
`x` takes the x axis's categories.
"""

import html
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lfm.report.blocks import Trace

SERIES = tuple(f"var(--series-{number})" for number in range(1, 9))
INK, MUTED, BAD, REST = "var(--ink)", "var(--muted)", "var(--bad)", "var(--rest)"
_LABEL_LENGTH = 28


def text(words: str) -> str:
    """Users' text for a name or label. Plotly would otherwise obey the tags in it.

    >>> text("<a href='x'>R&D</a>")
    "&lt;a href='x'&gt;R&amp;D&lt;/a&gt;"
    """
    return html.escape(words, quote=False)


def short(words: str) -> str:
    return text(words if len(words) <= _LABEL_LENGTH else f"{words[: _LABEL_LENGTH - 1]}…")


def values(numbers: ArrayLike, digits: int = 3) -> list[Any]:
    """Rounded for a small page, with None where there is no number."""
    array = np.asarray(numbers, dtype=float).round(digits) + 0.0
    finite = np.isfinite(array)
    return array.tolist() if finite.all() else np.where(finite, array.astype(object), np.array(None)).tolist()


def line(name: str, y: ArrayLike, colour: str, *, dash: str = "solid", digits: int = 3, **more: Any) -> Trace:
    style = {"color": colour, "dash": dash, "width": 2.2 if dash == "solid" else 1.5}
    return {"type": "scatter", "mode": "lines", "name": name, "y": values(y, digits), "line": style} | more


def before_and_after(name: str, pair: ArrayLike, colour: str, digits: int = 3) -> list[Trace]:
    """`pair` is the baseline's series and the validated one. Before is always dashed."""
    before, after = np.asarray(pair)
    names = (f"{name}, before", f"{name}, after") if name else ("Before", "After")
    return [line(names[0], before, colour, dash="dash", digits=digits), line(names[1], after, colour, digits=digits)]


def band(name: str, low: ArrayLike, high: ArrayLike, colour: str, digits: int) -> list[Trace]:
    edge = {"line": {"color": colour, "width": 0}, "legendgroup": name, "hoverinfo": "skip", "opacity": 0.45}
    return [
        line(f"{name}, low", low, colour, digits=digits, showlegend=False) | edge,
        line(name, high, colour, digits=digits, fill="tonexty") | edge,
    ]


def bars(name: str, y: ArrayLike, colour: str, *, digits: int = 3, **more: Any) -> Trace:
    return {"type": "bar", "name": name, "y": values(y, digits), "marker": {"color": colour}} | more


def marks(name: str, y: ArrayLike, colour: str, symbol: str, *, digits: int = 3, **more: Any) -> Trace:
    marker = {"color": colour, "symbol": symbol, "size": 8}
    return {"type": "scatter", "mode": "markers", "name": name, "y": values(y, digits), "marker": marker} | more


def axis(title: str, **more: Any) -> dict[str, Any]:
    return {"title": {"text": title}} | more


def over_the_day(labels: Sequence[str], timezone: str, y_title: str, **y_axis: Any) -> dict[str, Any]:
    """The layout of a figure by step. `labels` come from `words.clock_labels`."""
    ticks = [label for label in labels if label[3:5] == "00" and int(label[:2]) % 4 == 0]
    ticks = list({label[:5]: label for label in reversed(ticks)}.values())[::-1]
    steps = {"type": "category", "categoryarray": list(labels), "range": [-0.5, len(labels) - 0.5]}
    clock = {"tickvals": ticks, "ticktext": [label[:5] for label in ticks]}
    return {"xaxis": axis(f"Time ({text(timezone)})", **steps, **clock), "yaxis": axis(y_title, **y_axis)}


def clock_axis(labels: Sequence[str], window: range) -> dict[str, Any]:
    """An x axis that shows these steps. Its ticks are whole hours at the steps' edges, few enough for a phone."""
    edges = [*labels, "24:00"]
    hours = [step for step in range(window.start, window.stop + 1) if edges[step][3:5] == "00"]
    every = next((count for count in (1, 2, 3) if len(hours) <= 7 * count), 4)
    ticks = [step for step in hours if int(edges[step][:2]) % every == 0]
    clock = {
        "tickvals": [step - 0.5 for step in ticks],
        "ticktext": [edges[step][:5] for step in ticks],
        "tickangle": 0,
    }
    return {"type": "category", "categoryarray": list(labels), "range": [window.start - 0.5, window.stop - 0.5]} | clock


def rows_axis(names: Sequence[str]) -> dict[str, Any]:
    """A y axis with one named row for each item, the first on top. Traces give `y` as `text(name)`."""
    full = [text(name) for name in names]
    labels = {"tickvals": full, "ticktext": [short(name) for name in names], "ticks": "outside"}
    return {"type": "category", "categoryarray": full, "range": [len(names) - 0.5, -0.5]} | labels


def rows_height(count: int) -> int:
    return max(300, 110 + 19 * count)

"""A run's grid as nodes and edges with their values by step, reduced until a browser can draw it."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.report import charts
from lfm.report.reading import Reading
from lfm.web import layout
from lfm.words import counted, number
from lfm.workday.verdict import RATED_PERCENT

Quantity = Literal["voltage", "loading", "dlmp"]
Stops = list[tuple[float, str, str]]

MOST_NODES = 1_200
# With fewer substations than this, folding their LV grids away would leave nothing to look at.
_FEWEST_SUBSTATIONS = 5


@dataclass(frozen=True)
class Colouring:
    """Values by stage, step and item. Items are the nodes and then, if they have values, the edges.

    `severity` ranks the items; one that is `flagged` is past a limit or its rating. `stops` are value, colour, label.
    """

    unit: str
    digits: int
    titles: tuple[str, str]
    values: Floats
    severity: Floats
    flagged: np.ndarray
    stops: Stops


def node_of_buses(buses: pd.DataFrame, links: pd.DataFrame, most: int = MOST_NODES) -> np.ndarray:
    """For each bus, the position of the bus that stands for it. `links` has positions in `one` and `other`.

    A large grid has each LV grid folded into its substation. If it is still too large, neighbours are joined.
    """
    closed = links.loc[~links["is_open"], ["one", "other"]].to_numpy().tolist()
    forest = layout.spanning_forest(len(buses), closed, np.flatnonzero(buses["is_slack"]).tolist())
    node = np.arange(len(buses))
    if len(buses) <= most:
        return node
    is_lv = (buses["vn_kv"] < 1).tolist()
    for bus in forest.order:
        if (parent := forest.parent[bus]) >= 0 and is_lv[bus] and is_lv[parent]:
            node[bus] = node[parent]
    if len(set(node[is_lv])) < _FEWEST_SUBSTATIONS:
        node = np.arange(len(buses))
    heads = [bus for bus in forest.order if node[bus] == bus]
    if len(heads) <= most:
        return node
    least, size = math.ceil(len(heads) / most), np.ones(len(buses), dtype=int)
    joins = {}
    for bus in reversed(heads):
        if (parent := forest.parent[bus]) >= 0 and size[bus] < least:
            joins[bus] = node[parent]
            size[node[parent]] += size[bus]
    for bus in forest.order:
        node[bus] = node[joins.get(bus, node[bus])]
    return node


class Diagram:
    def __init__(self, run: Reading) -> None:
        self._run = run
        self._buses = buses = run.query("SELECT * EXCLUDE (run_id) FROM buses ORDER BY bus")
        self._index = pd.Index(buses["bus"])
        links = run.query("SELECT * EXCLUDE (run_id) FROM links ORDER BY element, element_index, to_bus")
        links = links.assign(
            one=self._index.get_indexer(links["from_bus"]), other=self._index.get_indexer(links["to_bus"])
        )
        links = links[(links["one"] >= 0) & (links["other"] >= 0)]
        self._heads, self._node = np.unique(node_of_buses(buses, links), return_inverse=True)
        ends = np.sort(self._node[links[["one", "other"]].to_numpy()], axis=1)
        self._links = links = links.assign(one=ends[:, 0], other=ends[:, 1])
        between = links[links["one"] != links["other"]]
        self._edges = between.groupby(["one", "other"], as_index=False).agg(
            is_open=("is_open", "all"),
            element=("element", "first"),
            index=("element_index", "first"),
            count=("one", "size"),
        )

    def describe(self, quantity: Quantity) -> dict[str, Any]:
        """All that the page's script draws. `stages` is empty if the run has no such values."""
        run, edges = self._run, self._edges
        heads, sizes = self._buses.iloc[self._heads], np.bincount(self._node)
        names = [
            run.name("bus", bus) + (f" and {counted(size - 1, 'bus', 'buses')} behind it" if size > 1 else "")
            for bus, size in zip(heads["bus"], sizes.tolist(), strict=True)
        ]
        names += [
            run.name(element, index) + (f" and {count - 1} more" if count > 1 else "")
            for element, index, count in edges[["element", "index", "count"]].to_numpy()
        ]
        closed = edges.loc[~edges["is_open"], ["one", "other"]].to_numpy().tolist()
        supplies = sorted(set(self._node[self._buses["is_slack"].to_numpy(dtype=bool)].tolist()))
        forest = layout.spanning_forest(len(heads), closed, supplies)
        wired = layout.spanning_forest(len(heads), edges[["one", "other"]].to_numpy().tolist(), supplies)
        places = {
            "map": layout.geographic(wired, heads[["x", "y"]].to_numpy(dtype=float)),
            "schematic": layout.schematic(forest),
        }
        drawing = {
            "labels": run.labels,
            "names": names,
            "buses": len(self._buses),
            "supplies": supplies,
            "edges": [[*row[:3], row[3].startswith("trafo")] for row in edges.to_numpy().tolist()],
            "places": {name: charts.values(xy, 1) for name, xy in places.items() if xy is not None},
        }
        colouring = {"voltage": self._voltage, "loading": self._loading, "dlmp": self._dlmp}[quantity]()
        return drawing | (_described(colouring) if colouring else {"stages": []})

    def _worst(self, frame: pd.DataFrame, item: np.ndarray, count: int, *columns: str) -> list[Floats]:
        """By stage, step and item: `severity` and the columns, from the item's row of highest severity."""
        severity = frame["severity"].to_numpy(dtype=float, na_value=np.nan)
        shape = (2, self._run.day.steps, count)
        (rows,) = np.nonzero((item >= 0) & np.isfinite(severity))
        cell = np.ravel_multi_index(
            (frame["after"].to_numpy()[rows], frame["step"].to_numpy()[rows], item[rows]), shape
        )
        highest = np.full(math.prod(shape), np.nan)
        np.fmax.at(highest, cell, severity[rows])
        wins = severity[rows] == highest[cell]
        picked = [highest]
        for column in columns:
            picked.append(np.full(highest.shape, np.nan))
            picked[-1][cell[wins]] = frame[column].to_numpy(dtype=float)[rows[wins]]
        return [array.reshape(shape) for array in picked]

    def _nodes(self, frame: pd.DataFrame) -> np.ndarray:
        position = self._index.get_indexer(frame["bus"])
        return np.where(position >= 0, self._node[position], -1)

    def _voltage(self) -> Colouring:
        frame = self._run.query(
            "SELECT (stage = 'validated')::TINYINT AS after, step, bus, vm_pu, "
            "greatest(min_pu - vm_pu, vm_pu - max_pu) AS severity FROM bus_states"
        )
        excess_pu, vm_pu = self._worst(frame, self._nodes(frame), len(self._heads), "vm_pu")
        lower, upper = self._run.query("SELECT mode(min_pu), mode(max_pu) FROM bus_states WHERE step = 0").iloc[0]
        low, high = (max(lower, 0.8), min(upper, 1.2)) if lower < 1.2 and upper > 0.8 else (lower, upper)
        middle = (low + high) / 2
        scale = {low - 0.01: "high-2", low: "high-1", (low + middle) / 2: "high-0", middle: "zero"}
        scale |= {high: "low-1", high + 0.01: "low-2"}
        stops = [(float(pu), f"--scale-{colour}", number(pu, 3)) for pu, colour in scale.items()]
        return Colouring("pu", 4, ("Before", "After"), vm_pu, excess_pu, excess_pu > 1e-4, stops)

    def _loading(self) -> Colouring:
        """An asset inside a node colours the node, and any other its edge."""
        nodes = len(self._heads)
        edge = {(one, other): nodes + nth for nth, (one, other) in enumerate(self._edges[["one", "other"]].to_numpy())}
        items = defaultdict(list)
        for element, index, one, other in self._links[["element", "element_index", "one", "other"]].to_numpy():
            items[element].append((index, edge.get((one, other), one)))
        parts = []
        for element, pairs in items.items():
            states = self._run.query(
                "SELECT (stage = 'validated')::TINYINT AS after, step, element_index, loading_percent AS severity, "
                f"(loading_percent > coalesce(max_loading_percent + 0.05, {RATED_PERCENT}))::TINYINT AS over "
                "FROM asset_states JOIN assets USING (element, element_index) WHERE element = ?",
                [element],
            )
            parts.append(states.merge(pd.DataFrame(pairs, columns=["element_index", "item"], dtype=np.int64)))
        frame = (
            pd.concat(parts)
            if parts
            else pd.DataFrame(columns=["after", "step", "item", "severity", "over"], dtype=int)
        )
        count = nodes + len(edge)
        (percent,) = self._worst(frame, frame["item"].to_numpy(), count)
        (over,) = self._worst(frame.assign(severity=frame["over"]), frame["item"].to_numpy(), count)
        colours = {0: "zero", 40: "low-1", 75: "high-0", 100: "high-1", 110: "high-2"}
        stops = [(float(value), f"--scale-{colour}", str(value)) for value, colour in colours.items()]
        return Colouring("%", 1, ("Before", "After"), percent, percent, over > 0, stops)

    def _dlmp(self) -> Colouring | None:
        frame = self._run.query(
            "SELECT (stage = 'final')::TINYINT AS after, step, bus, total_eur_per_mwh AS value, "
            "abs(total_eur_per_mwh) AS severity FROM dlmp"
        )
        if frame.empty:
            return None
        size, value = self._worst(frame, self._nodes(frame), len(self._heads), "value")
        # By powers of ten, as a voltage limit can make one bus worth a hundred others.
        top = float(f"{np.nanmax(size, initial=100):.0e}")
        scale = {0.0: "--scale-zero", top / 100: "--scale-high-0", top / 10: "--scale-high-1", top: "--scale-high-2"}
        if (value < -top / 1000).any():
            scale = {-top: "--scale-low-2", -top / 100: "--scale-low-1"} | scale
        stops = [(stop, colour, number(stop)) for stop, colour in scale.items()]
        return Colouring("EUR/MWh", 1, ("Ex ante", "Final"), value, size, np.zeros(size.shape, dtype=bool), stops)


def _described(colouring: Colouring) -> dict[str, Any]:
    severity = np.nan_to_num(colouring.severity, nan=-np.inf)
    worst = np.argsort(-severity, axis=2, kind="stable")[:, :, :5]
    stages = [
        {
            "title": title,
            "values": charts.values(colouring.values[nth], colouring.digits),
            "flagged": [np.flatnonzero(flags).tolist() for flags in colouring.flagged[nth]],
            "worst": worst[nth].tolist(),
        }
        for nth, title in enumerate(colouring.titles)
    ]
    return {
        "unit": colouring.unit,
        "digits": colouring.digits,
        "stops": colouring.stops,
        "stages": stages,
        "worst_step": int(severity[0].max(axis=1).argmax()),
    }

"""A run's grid as nodes and edges, reduced until a browser can draw it. Items are the nodes and then the edges."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lfm.report import charts
from lfm.report.reading import Reading
from lfm.web.diagram import layout
from lfm.web.diagram.schematic import schematic
from lfm.words import counted

MOST_NODES = 1_200
# With fewer substations than this, folding their LV grids away would leave nothing to look at.
_FEWEST_SUBSTATIONS = 5
_KEY = ["element", "element_index"]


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


class Drawing:
    """`buses` and `links` are the run's tables, with the `item` that draws each row."""

    def __init__(self, run: Reading) -> None:
        self._run = run
        buses = run.query("SELECT * EXCLUDE (run_id) FROM buses ORDER BY bus")
        links = run.query("SELECT * EXCLUDE (run_id) FROM links ORDER BY element, element_index, to_bus")
        position = pd.Index(buses["bus"]).get_indexer
        links = links.assign(one=position(links["from_bus"]), other=position(links["to_bus"]))
        links = links[(links["one"] >= 0) & (links["other"] >= 0)]
        heads, node = np.unique(node_of_buses(buses, links), return_inverse=True)
        self.buses = buses.assign(item=node)
        self.nodes = buses.iloc[heads]

        ends = np.sort(node[links[["one", "other"]].to_numpy()], axis=1)
        links = links.assign(one=ends[:, 0], other=ends[:, 1])
        between = links[links["one"] != links["other"]].groupby(["one", "other"], as_index=False)
        self.edges = between.agg(
            is_open=("is_open", "all"),
            element=("element", "first"),
            element_index=("element_index", "first"),
            count=("one", "size"),
        )
        self.item_count = len(heads) + len(self.edges)
        numbered = self.edges[["one", "other"]].assign(item=np.arange(len(heads), self.item_count))
        links = links.merge(numbered, how="left")
        self.links = links.assign(item=links["item"].fillna(links["one"]).astype(int))

    @cached_property
    def elements(self) -> pd.DataFrame:
        """`element`, `element_index` and `item` of every bus and link. A three-winding transformer is there twice."""
        columns = ["element", "element_index", "item"]
        buses = self.buses.assign(element="bus", element_index=self.buses["bus"])
        return pd.concat([buses[columns], self.links[columns]]).drop_duplicates(ignore_index=True)

    def describe(self) -> dict[str, Any]:
        """An edge is its two nodes, whether the network file has it open, and whether it is a transformer."""
        supplies = sorted(set(self.buses.loc[self.buses["is_slack"], "item"].tolist()))
        edges = self.edges[["one", "other", "is_open", "element"]].to_numpy().tolist()
        return {
            "names": self._names(),
            "captions": [_caption(bus, name) for bus, name in self.nodes[["bus", "name"]].to_numpy()],
            "keys": [["bus", bus] for bus in self.nodes["bus"]] + self.edges[_KEY].to_numpy().tolist(),
            "buses": len(self.buses),
            "supplies": supplies,
            "edges": [[one, other, is_open, element.startswith("trafo")] for one, other, is_open, element in edges],
            "layouts": self._layouts(supplies),
        }

    def _names(self) -> list[str]:
        behind = (np.bincount(self.buses["item"]) - 1).tolist()
        nodes = [
            self._run.name("bus", bus) + (f" and {counted(count, 'bus', 'buses')} behind it" if count else "")
            for bus, count in zip(self.nodes["bus"], behind, strict=True)
        ]
        edges = [
            self._run.name(element, index) + (f" and {count - 1} more" if count > 1 else "")
            for element, index, count in self.edges[["element", "element_index", "count"]].to_numpy()
        ]
        return nodes + edges

    def _layouts(self, supplies: list[int]) -> dict[str, Any]:
        ends = self.edges[["one", "other"]].to_numpy().tolist()
        closed = self.edges.loc[~self.edges["is_open"], ["one", "other"]].to_numpy().tolist()
        wired = layout.spanning_forest(len(self.nodes), ends, supplies)
        fed = layout.spanning_forest(len(self.nodes), closed, supplies)
        layouts = {}
        if (places := layout.geographic(wired, self.nodes[["x", "y"]].to_numpy(dtype=float))) is not None:
            layouts["map"] = layout.straight(places, ends)
        layouts["schematic"] = schematic(fed, ends)
        return {
            name: {
                "places": charts.values(each.places, 2),
                "routes": [[charts.values(stroke, 2) for stroke in route] for route in each.routes],
                "radius": each.radius,
            }
            for name, each in layouts.items()
        }


def _caption(bus: int, name: object) -> str:
    return name.strip() if isinstance(name, str) and name.strip() else f"bus {bus}"

"""Transformers in parallel. If their taps part, a current circulates between them that no customer draws."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lfm.inputs.findings import Findings
from lfm.inputs.model import Regulator
from lfm.inputs.network.regulators import regulation_fault
from lfm.inputs.network.tap_steps import tap_step_pu

Key = tuple[str, int]
_FED_SIDES = {"trafo": ("lv_bus",), "trafo3w": ("mv_bus", "lv_bus")}
_SWITCH_CODES = {"line": "l", "trafo": "t", "trafo3w": "t3"}


def with_followers(
    net: Any, regulators: Sequence[Regulator], switching: pd.DataFrame, file: str, findings: Findings
) -> tuple[Regulator, ...]:
    """A transformer on the busbar of a regulating one regulates alike. Other parallel ones get a warning."""
    if not regulators:
        return ()
    by_key = {(regulator.element, regulator.element_index): regulator for regulator in regulators}
    on_one_busbar = dict(_pairs(net, list(by_key), switching.iloc[:0], through_lines=False))
    for (master, other), bus in on_one_busbar.items():
        if other not in by_key and not regulation_fault(net, *other):
            leader = by_key[master]
            # Its own busbar stays the right one to measure when the coupler opens.
            measured = bus if leader.bus in _fed_buses(net, master) else leader.bus
            by_key[other] = replace(leader, element=other[0], element_index=other[1], bus=measured)
            message = f"{_name(other)} runs in parallel with {_name(master)}, so it follows the same set point"
            remedy = "give it its own in inputs.assets, or hold its tap_pos in inputs.switching"
            findings.add("warning", f"{message} and no current circulates; otherwise {remedy}", file)
    for (master, other), _ in dict(_pairs(net, list(by_key), switching, through_lines=True)).items():
        if other not in by_key:
            why = f"only {_name(master)} regulates"
        elif master < other and not _alike(net, by_key[master], by_key[other]):
            why = "their set points, dead bands, steps or starting taps differ"
        else:
            continue
        message = f"{_name(master)} and {_name(other)} run in parallel, but {why}: a circulating current may load both"
        findings.add("warning", message, file)
    return tuple(by_key[key] for key in sorted(by_key))


def _name(key: Key) -> str:
    return f"{key[0]} {key[1]}"


def _fed_buses(net: Any, key: Key) -> list[int]:
    return [int(net[key[0]].at[key[1], side]) for side in _FED_SIDES[key[0]]]


def _alike(net: Any, *regulators: Regulator) -> bool:
    one, other = (
        (each.set_point_pu, each.dead_band_pu, tap_step_pu(net, *key), net[key[0]].at[key[1], "tap_pos"] - neutral)
        for each in regulators
        for key in [(each.element, each.element_index)]
        for neutral in [np.nan_to_num(net[key[0]].loc[key[1]].get("tap_neutral", 0.0))]
    )
    return bool(np.allclose(one, other))


def _pairs(
    net: Any, masters: list[Key], switching: pd.DataFrame, through_lines: bool
) -> Iterator[tuple[tuple[Key, Key], int]]:
    """Each master with every transformer that feeds the same buses at some time, and the bus that the other feeds."""

    def ever(element: str, attribute: str) -> pd.Series:
        rows = switching[(switching["element"] == element) & (switching["attribute"] == attribute)]
        return net[element][attribute].astype(bool) | net[element].index.isin(rows["element_index"][rows["value"] > 0])

    switch, closed = net.switch, ever("switch", "closed")

    def live(element: str) -> pd.DataFrame:
        cut = switch["element"][~closed & (switch["et"] == _SWITCH_CODES[element])]
        return net[element][ever(element, "in_service") & ~net[element].index.isin(cut)]

    links = [switch.loc[closed & (switch["et"] == "b"), ["bus", "element"]]]
    links += [live("line")[["from_bus", "to_bus"]]] if through_lines else []
    ends = np.vstack([link.to_numpy(dtype=np.int64) for link in links])
    starts, stops = (net.bus.index.get_indexer(side) for side in ends.T)
    graph = sparse.coo_array((np.ones(len(ends)), (starts, stops)), shape=(len(net.bus),) * 2)
    part = pd.Series(connected_components(graph, directed=False)[1], net.bus.index)
    feeding: dict[int, list[tuple[Key, int]]] = {}
    for element, sides in _FED_SIDES.items():
        for side in sides:
            for index, bus in live(element)[side].items():
                feeding.setdefault(part[bus], []).append(((element, int(index)), int(bus)))
    for group in feeding.values():
        for master in (key for key, _ in group if key in masters):
            yield from (((master, other), bus) for other, bus in group if other != master)

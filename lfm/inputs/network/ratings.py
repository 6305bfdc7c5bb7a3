"""What the grid can carry at each place, as the yardstick for forecasts and offers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lfm.arrays import Floats, Ints

# Test cases use huge ratings for "no limit". No single line carries more than this.
_LARGEST_LINE_KA = 2.0


@dataclass(frozen=True)
class Ratings:
    """By bus. A section is all that lines and switches join at one voltage, whatever the switches' state."""

    # The branches at the bus; infinite at a slack.
    bus_mva: pd.Series
    section: pd.Series
    # The transformers, generators and slack feeders of the bus's section; infinite where they are unknown.
    section_mva: pd.Series


def _groups(size: int, *edges: tuple[Ints, Ints]) -> Ints:
    starts, ends = (np.concatenate(side) for side in zip(*edges, strict=True))
    return connected_components(sparse.coo_array((np.ones(len(starts)), (starts, ends)), (size, size)), directed=False)[
        1
    ]


def rate(net: Any) -> Ratings:
    size = len(net.bus)

    def at(buses: pd.Series) -> Ints:
        return net.bus.index.get_indexer(buses)

    def total(*parts: tuple[pd.Series, Any]) -> Floats:
        sums = np.zeros(size)
        for buses, mva in parts:
            np.add.at(sums, at(buses), np.nan_to_num(np.asarray(mva, dtype=float), nan=np.inf, posinf=np.inf))
        return sums

    line, trafo, three, couplers = net.line, net.trafo, net.trafo3w, net.switch[net.switch["et"] == "b"]
    coupled = at(couplers["bus"]), at(couplers["element"])
    node, section = _groups(size, coupled), _groups(size, coupled, (at(line["from_bus"]), at(line["to_bus"])))
    line_ka = np.fmin(line["max_i_ka"].to_numpy(dtype=float), _LARGEST_LINE_KA) * line["parallel"]
    line_mva = np.sqrt(3) * line_ka * net.bus["vn_kv"].to_numpy()[at(line["from_bus"])]
    lines = total((line["from_bus"], line_mva), (line["to_bus"], line_mva))
    sources = total(
        *((trafo[f"{side}_bus"], trafo["sn_mva"] * trafo["parallel"]) for side in ("hv", "lv")),
        *((three[f"{side}_bus"], three[f"sn_{side}_mva"]) for side in ("hv", "mv", "lv")),
        *((net.impedance[side], np.inf) for side in ("from_bus", "to_bus")),
        (net.gen["bus"], net.gen["p_mw"].abs()),
    )
    slack = np.isin(node, node[at(pd.concat([net.ext_grid["bus"], net.gen["bus"][net.gen["slack"].astype(bool)]]))])
    bus_mva = np.bincount(node, lines + sources)[node]
    section_mva = np.bincount(section, sources + np.where(slack, lines, 0))[section]
    return Ratings(
        pd.Series(np.where(slack | (bus_mva == 0), np.inf, bus_mva), net.bus.index),
        pd.Series(np.where(slack, -1, section), net.bus.index),
        pd.Series(np.where(slack | (section_mva == 0), np.inf, section_mva), net.bus.index),
    )

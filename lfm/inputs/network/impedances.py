"""Branches that a power flow cannot take as they are: jumpers, and those without reactance."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from lfm.inputs.findings import Findings
from lfm.inputs.network.faults import bus_kv
from lfm.inputs.network.naming import in_service, warn_of

# Below this, rounding alone leaves a mismatch near the power flow's tolerance. It is 40 µΩ at 20 kV and 1 MVA.
_SMALLEST_IMPEDANCE_PU = 1e-7
# The DC power flow that gives the start values divides by each reactance. This share of the resistance changes nothing.
_TOKEN_REACTANCE = 1e-6
_SERIES = {
    "line": (("r_ohm_per_km", "x_ohm_per_km"),),
    "impedance": (("rft_pu", "xft_pu"), ("rtf_pu", "xtf_pu")),
    "xward": (("r_ohm", "x_ohm"),),
}


def give_reactance(net: Any) -> None:
    for element, pairs in _SERIES.items():
        for r, x in pairs if len(net[element]) else ():
            net[element][x] = net[element][x].mask(net[element][x] == 0, _TOKEN_REACTANCE * net[element][r].abs())
    vk = net.trafo["vk_percent"]
    net.trafo["vk_percent"] = vk.mask(vk == net.trafo["vkr_percent"], vk * np.hypot(1, _TOKEN_REACTANCE))


def join_jumpers(net: Any, file: str, findings: Findings) -> None:
    """Each jumper goes out of service, and a bus-bus switch whose `jumper` is the line's index takes its place."""
    line, base_mva = net.line, max(net.sn_mva, 1.0)
    ohm = np.hypot(line["r_ohm_per_km"], line["x_ohm_per_km"]) * line["length_km"] / line["parallel"]
    jumpers = line[ohm * base_mva / bus_kv(net, line["from_bus"]) ** 2 < _SMALLEST_IMPEDANCE_PU]
    tiny = net.switch["z_ohm"] * base_mva / bus_kv(net, net.switch["bus"]) ** 2 < _SMALLEST_IMPEDANCE_PU
    net.switch["z_ohm"] = net.switch["z_ohm"].mask(tiny, 0.0)
    if jumpers.empty:
        return
    message = "jumpers, with next to no length_km or impedance, are joined as closed switches and have no loading"
    warn_of(findings, file, "line", in_service(net, "line").filter(jumpers.index, axis=0), message)
    opened = net.switch["element"][(net.switch["et"] == "l") & ~net.switch["closed"]]
    closed = jumpers["in_service"] & ~jumpers.index.isin(opened)
    added = pp.create_switches(
        net, jumpers["from_bus"].to_numpy(), jumpers["to_bus"].to_numpy(), "b", closed.to_numpy()
    )
    net.switch["jumper"] = pd.Series(jumpers.index, added, dtype="Int64")
    net.switch["jumper_in_service"] = pd.Series(jumpers["in_service"].to_numpy(), added, dtype="boolean")
    net.line.loc[jumpers.index, "in_service"] = False

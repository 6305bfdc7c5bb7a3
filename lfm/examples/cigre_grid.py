"""The CIGRE MV benchmark grid as Panagi, Spanias and Aristidou (2026) modify it: loads behind 20/0.4 kV substations."""

import json
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.networks import create_cigre_network_mv

# The transformers at each MV bus. Their LV buses are numbered from 15 in this order.
SUBSTATIONS_KVA = {
    3: (600,),
    4: (600,),
    5: (600, 360),
    6: (600,),
    7: (100,),
    8: (600, 100),
    9: (600, 100),
    10: (600,),
    11: (360,),
    13: (100,),
    14: (600,),
}
ZONES = {1: (3, 4, 5, 6), 2: (9, 10, 11), 3: (7, 8), 4: (14,), 5: (13,)}
_IRON_LOSSES_KW = {100: 0.55, 360: 0.85, 600: 1.2}
_PRIMARY_IRON_LOSSES_KW = 22.0
# Inferred: the paper's loadings and aging cost of line 9 fit this rating, not the benchmark's 145 A.
_LINE_9_KA = 0.070


def cigre_grid(*, meshed: bool = False) -> Any:
    """The load indices are those of the authors' dataset. `meshed` closes the three ties."""
    net = create_cigre_network_mv()
    net.name = "CIGRE MV with substations"
    net.trafo["pfe_kw"] = _PRIMARY_IRON_LOSSES_KW
    net.line.loc[9, "max_i_ka"] = _LINE_9_KA
    if meshed:
        net.switch["closed"] = True
    moved = net.load[net.load["bus"].isin(SUBSTATIONS_KVA)]
    for mv_bus, ratings_kva in SUBSTATIONS_KVA.items():
        for rank, kva in enumerate(ratings_kva):
            label = f"{mv_bus}{'ab'[rank] if len(ratings_kva) > 1 else ''}"
            lv_bus, share = _add_substation(net, mv_bus, kva, label, rank), kva / sum(ratings_kva)
            for load in moved[moved["bus"] == mv_bus].itertuples():
                name = load.name.rstrip("0123456789") + label
                pp.create_load(net, lv_bus, load.p_mw * share, load.q_mvar * share, name=name)
    net.load = net.load.drop(moved.index)
    return net


def _add_substation(net: Any, mv_bus: int, kva: int, label: str, rank: int) -> int:
    x, y = json.loads(net.bus.at[mv_bus, "geo"])["coordinates"]
    lv_bus = pp.create_bus(net, 0.4, name=f"LV {label}", geodata=(x + (0.6, -0.6)[rank], y - 0.8))
    pp.create_transformer_from_parameters(
        net,
        mv_bus,
        lv_bus,
        sn_mva=kva / 1000,
        vn_hv_kv=20.0,
        vn_lv_kv=0.4,
        vk_percent=4.12,
        vkr_percent=1.0,
        pfe_kw=_IRON_LOSSES_KW[kva],
        i0_percent=0.08,
        name=f"Substation {label}",
    )
    return int(lv_bus)


def substations(net: Any) -> pd.DataFrame:
    """The rows of the secondary transformers."""
    return net.trafo[net.trafo["vn_lv_kv"] < 1]


def cigre_zones(net: Any) -> pd.DataFrame:
    """An LV bus lies in the zone of the MV bus that feeds it."""
    zone = {bus: number for number, buses in ZONES.items() for bus in buses}
    zone |= {trafo.lv_bus: zone[trafo.hv_bus] for trafo in substations(net).itertuples()}
    return pd.DataFrame(sorted(zone.items()), columns=["bus", "zone"])

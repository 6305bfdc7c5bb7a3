"""The limits that a network file carries: `min_vm_pu`, `max_vm_pu`, `max_loading_percent` and switches' `in_ka`."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lfm.arrays import Floats, Ints
from lfm.grid.powerflow import Grid

_OPEN_BAND_PU = (0.0, 2.0)  # what pandapower fills in for a bus without limits


@dataclass(frozen=True)
class NetworkLimits:
    """Voltages by bus and loadings by asset; infinite where the file has none."""

    min_pu: Floats
    max_pu: Floats
    max_loading_percent: Floats
    switch_percent: Floats  # the loading at which one of the asset's switches carries its `in_ka`
    unchecked_switches: Ints  # with an `in_ka`, but with no line or two-winding transformer whose current is theirs

    @classmethod
    def none(cls, grid: Grid) -> Self:
        by_bus, by_asset = np.full(len(grid.buses), np.inf), np.full(len(grid.assets), np.inf)
        return cls(-by_bus, by_bus, by_asset, by_asset, np.empty(0, dtype=np.int64))


def network_limits(net: Any, assets: pd.DataFrame) -> NetworkLimits:
    min_pu, max_pu = _numbers(net.bus, "min_vm_pu"), _numbers(net.bus, "max_vm_pu")
    percent = np.concatenate([_numbers(net[kind], "max_loading_percent") for kind in ("line", "trafo", "trafo3w")])
    rated = net.switch.assign(in_ka=_numbers(net.switch, "in_ka")).query("0 < in_ka < inf")
    on_branch = rated["et"].isin(["l", "t"])
    return NetworkLimits(
        min_pu=np.where(min_pu > _OPEN_BAND_PU[0], min_pu, -np.inf),
        max_pu=np.where((max_pu > 0) & (max_pu < _OPEN_BAND_PU[1]), max_pu, np.inf),
        max_loading_percent=np.where(percent > 0, percent, np.inf),
        switch_percent=_switch_percent(net, assets, rated[on_branch]),
        unchecked_switches=rated.index[~on_branch].to_numpy(dtype=np.int64),
    )


def _numbers(table: pd.DataFrame, column: str) -> Floats:
    if column not in table:
        return np.full(len(table), np.nan)
    return pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _switch_percent(net: Any, assets: pd.DataFrame, switches: pd.DataFrame) -> Floats:
    percent = np.full(len(assets), np.inf)
    for element, kind in (("line", "l"), ("trafo", "t")):
        own = switches[(switches["et"] == kind) & switches["element"].isin(net[element].index)]
        branch = net[element].loc[own["element"]]
        if element == "line":
            rated_ka = (branch["max_i_ka"] * branch["df"] * branch["parallel"]).to_numpy(dtype=float)
        else:
            side_kv = np.where(own["bus"].to_numpy() == branch["hv_bus"], branch["vn_hv_kv"], branch["vn_lv_kv"])
            rated_ka = (
                (branch["sn_mva"] * branch["df"] * branch["parallel"]).to_numpy(dtype=float) / np.sqrt(3) / side_kv
            )
        position = np.flatnonzero(assets["element"] == element)[net[element].index.get_indexer(own["element"])]
        np.fmin.at(percent, position, 100 * own["in_ka"].to_numpy() / rated_ka)
    return percent

"""The network's lines and transformers as one table, and the places where flexibility can be offered."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lfm.arrays import Flags, Ints
from lfm.inputs.model import DayInputs

LOW_VOLTAGE_KV = 1.0


def per_asset(inputs: DayInputs, assets: pd.DataFrame, key: str, default: object) -> np.ndarray:
    """A setting for each asset: its override, else the default, which may itself differ by asset."""
    values = np.array(np.broadcast_to(np.asarray(default, dtype=object), len(assets)))
    overridden = {asset: own[key] for asset, own in inputs.asset_overrides.items() if key in own}
    if overridden:
        for position, asset in enumerate(zip(assets["element"], assets["element_index"], strict=True)):
            values[position] = overridden.get(asset, values[position])
    return values


def asset_table(inputs: DayInputs) -> pd.DataFrame:
    """Lines, then two-winding, then three-winding transformers, each in the network's order.

    `installed_size` is what a replacement is priced by: km for a line, MVA for a transformer. `far_bus` is a line's
    to-bus or a transformer's LV bus.
    """
    net = inputs.net
    line, trafo, trafo3w = net.line, net.trafo, net.trafo3w
    line_kv = net.bus["vn_kv"].reindex(line["from_bus"]).to_numpy()
    parts = [
        _part("line", line, line["to_bus"], np.where(line["type"].astype(object) == "ol", "overhead", "cable")).assign(
            rating_mva=np.sqrt(3) * line_kv * line["max_i_ka"] * line["df"] * line["parallel"],
            installed_size=(line["length_km"] * line["parallel"]).mask(_lacks_length(line), 0.0),
            lv_rating_mva=np.nan,
            nameplate_loss_ratio=np.nan,
        ),
        _part("trafo", trafo, trafo["lv_bus"], _transformer_kind(trafo)).assign(
            rating_mva=trafo["sn_mva"] * trafo["df"] * trafo["parallel"],
            installed_size=trafo["sn_mva"] * trafo["parallel"],
            lv_rating_mva=trafo["sn_mva"] * trafo["parallel"],
            nameplate_loss_ratio=_loss_ratio(trafo["vkr_percent"], trafo["sn_mva"], trafo["pfe_kw"]),
        ),
        _part("trafo3w", trafo3w, trafo3w["lv_bus"], _transformer_kind(trafo3w)).assign(
            rating_mva=trafo3w["sn_hv_mva"],
            installed_size=trafo3w["sn_hv_mva"],
            lv_rating_mva=trafo3w["sn_lv_mva"],
            nameplate_loss_ratio=_loss_ratio(
                trafo3w["vkr_hv_percent"], np.minimum(trafo3w["sn_hv_mva"], trafo3w["sn_mv_mva"]), trafo3w["pfe_kw"]
            ),
        ),
    ]
    assets = pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)
    assets = assets.astype(
        dict.fromkeys(["rating_mva", "installed_size", "lv_rating_mva", "nameplate_loss_ratio"], float)
    )
    secondary = assets["kind"] == "secondary"
    measure = per_asset(inputs, assets, "secondary_loading", inputs.settings.transformers.secondary_loading)
    return assets.assign(
        heats_by_power=secondary & (measure == "apparent_power"),
        feeds_lines=_reaches_a_line(net, assets["far_bus"].to_numpy()),
    )


def offer_places(inputs: DayInputs, assets: pd.DataFrame) -> Ints:
    """Every bus with an offer, every transformer's LV bus and every MV bus with a load or generator."""
    bus = inputs.net.bus
    connected = inputs.elements["bus"].to_numpy(dtype=np.int64)
    above_lv = connected[bus["vn_kv"].reindex(connected).to_numpy() >= LOW_VOLTAGE_KV]
    lv_buses = assets.loc[assets["element"] != "line", "far_bus"].to_numpy(dtype=np.int64)
    wanted = np.concatenate([inputs.offers["bus"].to_numpy(dtype=np.int64), lv_buses, above_lv])
    return np.intersect1d(wanted, bus.index[bus["in_service"]]).astype(np.int64)


def _part(element: str, table: pd.DataFrame, far_bus: pd.Series, kind: np.ndarray) -> pd.DataFrame:
    columns = {"element": element, "element_index": table.index.astype("int64"), "name": table["name"].astype(object)}
    return pd.DataFrame(columns | {"kind": kind, "far_bus": far_bus.astype("int64")}, index=table.index)


def _lacks_length(line: pd.DataFrame) -> pd.Series:
    """A converter's 1 km only carries the impedance, and is nothing to price by."""
    return line.get("length_known", pd.Series(True, line.index)).isin((False,))


def _transformer_kind(table: pd.DataFrame) -> np.ndarray:
    return np.where(table["vn_lv_kv"] < LOW_VOLTAGE_KV, "secondary", "primary")


def _loss_ratio(vkr_percent: pd.Series, sn_mva: pd.Series, pfe_kw: pd.Series) -> pd.Series:
    """R = load losses / iron losses; NaN where the nameplate lacks either."""
    load_losses_kw = vkr_percent / 100 * sn_mva * 1000
    return (load_losses_kw / pfe_kw.where(pfe_kw > 0)).where(load_losses_kw > 0)


def _reaches_a_line(net: Any, buses: Ints) -> Flags:
    """Whether a line leaves each bus, or a bus coupled to it."""
    position = net.bus.index.get_indexer
    couplers = net.switch[(net.switch["et"] == "b") & net.switch["closed"]]
    ends = (position(couplers["bus"]), position(couplers["element"]))
    _, busbar = connected_components(
        sparse.coo_array((np.ones(len(couplers)), ends), shape=(len(net.bus),) * 2), directed=False
    )
    lines = net.line[net.line["in_service"]]
    return np.isin(busbar[position(buses)], busbar[position(np.concatenate([lines["from_bus"], lines["to_bus"]]))])

"""A summer day on pandapower's MV Oberrhein grid, with its substations."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.networks import mv_oberrhein
from pandapower.topology import connected_components, create_nxgraph

from lfm.examples import profiles
from lfm.examples.cigre_grid import substations
from lfm.examples.files import by_element, by_step, write_area

# The network gives each load as its substation's rating, and each plant as its peak.
_PEAK_OF_RATING = 0.665
_HAZE = 0.6
_BUSINESS_SHARE = 0.25
_OFFER_OF_RATING = 0.12
_PRICE_EUR_PER_MWH = (12.0, 50.0, 95.0)


def write_oberrhein(folder: Path, *, step_minutes: int = 15, seed: int = 1) -> Path:
    """Write the area and return its file."""
    net = _network()
    # The stored taps of the primaries raise the voltage by up to 4.5 %, which would hide the evening's problem.
    net.trafo["tap_pos"] = net.trafo["tap_neutral"]
    # A forecast's values are final, so the network is left with no factor that a reader might apply twice.
    net.load[["p_mw", "q_mvar"]] *= _PEAK_OF_RATING
    net.load["scaling"], net.sgen["scaling"] = 1.0, 1.0

    demand_rng, offer_rng = np.random.default_rng(seed).spawn(2)
    loads, plants, stations = net.load, net.sgen, substations(net)
    is_business = (loads["type"] == "MV Load").to_numpy() | (demand_rng.random(len(loads)) < _BUSINESS_SHARE)
    shape = profiles.demand(is_business, step_minutes) * profiles.scatter(demand_rng, len(loads), step_minutes, 0.05)
    forecasts = {
        role: pd.concat(
            [
                by_element("load", loads.index, shape * loads[column].to_numpy()),
                by_element("sgen", plants.index, _HAZE * np.outer(profiles.sun(step_minutes), plants[column])),
            ],
            axis=1,
        )
        for role, column in (("load_p", "p_mw"), ("load_q", "q_mvar"))
    }
    providers = [f"Aggregator {index}" for index in stations.index]
    offered_kw = 1000 * _OFFER_OF_RATING * stations["sn_mva"].to_numpy()
    tables = {role: by_step(values, step_minutes, 5) for role, values in forecasts.items()} | {
        "prices": profiles.prices(step_minutes),
        "weather": profiles.weather(step_minutes),
        "zones": _feeder_zones(net),
        "offers": profiles.offers(
            offer_rng, providers, stations["lv_bus"], offered_kw, _PRICE_EUR_PER_MWH, step_minutes
        ),
    }
    return write_area(
        folder,
        net,
        tables,
        name="oberrhein",
        about="A summer day on pandapower's MV Oberrhein grid, with all taps at neutral.\n"
        "Forecasts, prices and offers are made up.",
        date=profiles.SUMMER_DAY,
        step_minutes=step_minutes,
    )


def _network() -> Any:
    """pandapower runs a power flow as it loads the grid, and advises installing numba, which lfm does not use."""
    adviser = logging.getLogger("pandapower.auxiliary")
    level = adviser.level
    adviser.setLevel(logging.ERROR)
    try:
        net = mv_oberrhein(include_substations=True)
    finally:
        adviser.setLevel(level)
    pp.reset_results(net)
    return net


def _feeder_zones(net: Any) -> pd.DataFrame:
    """Each feeder that leaves a primary substation is a zone."""
    primaries = net.trafo.drop(substations(net).index)
    graph = create_nxgraph(net, nogobuses=[*primaries["hv_bus"], *primaries["lv_bus"]])
    feeders = enumerate(sorted(connected_components(graph), key=min), 1)
    return pd.DataFrame(sorted((bus, zone) for zone, buses in feeders for bus in buses), columns=["bus", "zone"])

"""Days on the modified CIGRE grid, with profiles and offers of our own."""

from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from lfm.arrays import Floats
from lfm.examples import profiles
from lfm.examples.cigre_grid import cigre_grid, cigre_zones, substations
from lfm.examples.files import by_element, by_step, write_area

_SUBSTATION_PEAK_PU = 0.89
_CARS_PER_MVA = 40
_UP_PRICE_EUR_PER_MWH = (32.0, 75.0)
_DOWN_PRICE_EUR_PER_MWH = (15.0, 60.0)
_SOLAR_PARK_BUSES = (6, 7, 10, 11)
_ROOFTOP_PER_RATING = 0.9
_SUNNY_SLACK_PU = 1.07


def write_cigre(
    folder: Path,
    *,
    stress: bool = False,
    step_minutes: int = 60,
    meshed: bool = False,
    pv_mw: float = 0.0,
    seed: int = 1,
    name: str | None = None,
) -> Path:
    """Write a summer day on the CIGRE grid and return the area file.

    `stress` adds uncontrolled EV charging, and `meshed` closes the ties. `pv_mw` adds that much PV at its peak, with
    `down` offers for it, negative prices at midday and a 110 kV grid that runs high.
    """
    net = cigre_grid(meshed=meshed)
    tables = cigre_day(net, stress=stress, step_minutes=step_minutes, pv_mw=pv_mw, seed=seed)
    traits = {"uncontrolled EV charging": stress, "closed ties": meshed, f"{pv_mw:g} MW of PV": pv_mw > 0}
    added = " and ".join(trait for trait, present in traits.items() if present)
    return write_area(
        folder,
        net,
        tables,
        name=name or "cigre" + "-stress" * stress + "-pv" * (pv_mw > 0),
        about=f"A summer day on the CIGRE medium-voltage benchmark grid{f', with {added}' if added else ''}.\n"
        "The substations follow Panagi, Spanias and Aristidou (2026). Forecasts, prices and offers are made up.",
        date=profiles.SUMMER_DAY,
        step_minutes=step_minutes,
    )


def cigre_day(
    net: Any, *, stress: bool = False, step_minutes: int = 60, pv_mw: float = 0.0, seed: int = 1
) -> dict[str, pd.DataFrame]:
    """The day's tables by role. Adds the PV plants to `net`."""
    demand_rng, charging_rng, up_rng, down_rng = np.random.default_rng(seed).spawn(4)
    loads, stations = net.load, substations(net)
    shape = profiles.demand(loads["name"].str.startswith("Load CI"), step_minutes)
    shape *= _peak_of_nominal(net) * profiles.scatter(demand_rng, len(loads), step_minutes, 0.015)
    p_mw, q_mvar = (by_element("load", loads.index, shape * loads[column].to_numpy()) for column in ("p_mw", "q_mvar"))
    if stress:
        for station in stations.itertuples():
            load = loads.index[loads["bus"] == station.lv_bus][0]
            cars = round(station.sn_mva * _CARS_PER_MVA)
            p_mw[f"load_{load}"] += profiles.charging_kw(charging_rng, cars, step_minutes) / 1000

    providers = stations["name"].str.replace("Substation", "Aggregator").tolist()
    offered_kw = 200 * stations["sn_mva"].to_numpy()
    offers = [profiles.offers(up_rng, providers, stations["lv_bus"], offered_kw, _UP_PRICE_EUR_PER_MWH, step_minutes)]
    if pv_mw > 0:
        plants = _add_pv(net, pv_mw)
        net.ext_grid["vm_pu"] = _SUNNY_SLACK_PU
        output_mw = np.outer(profiles.sun(step_minutes), plants["p_mw"])
        columns = [f"sgen_{index}" for index in plants.index]
        p_mw[columns], q_mvar[columns] = output_mw, 0.0
        curtailable_kw = 0.5 * 1000 * output_mw
        offers.append(
            profiles.offers(
                down_rng, plants["name"], plants["bus"], curtailable_kw, _DOWN_PRICE_EUR_PER_MWH, step_minutes, "down"
            )
        )
    return {
        "load_p": by_step(p_mw, step_minutes, 5),
        "load_q": by_step(q_mvar, step_minutes, 5),
        "prices": profiles.prices(step_minutes, sunny=pv_mw > 0),
        "weather": profiles.weather(step_minutes),
        "offers": pd.concat(offers, ignore_index=True),
        "zones": cigre_zones(net),
    }


def _peak_of_nominal(net: Any) -> Floats:
    """Each load's peak over the benchmark's value, such that every substation peaks at the same share of its rating."""
    nominal = net.load.groupby("bus")[["p_mw", "q_mvar"]].sum()
    rating_mva = substations(net).set_index("lv_bus")["sn_mva"]
    factor = _SUBSTATION_PEAK_PU * rating_mva / np.hypot(nominal["p_mw"], nominal["q_mvar"])
    return factor.fillna(1.0)[net.load["bus"]].to_numpy()


def _add_pv(net: Any, pv_mw: float) -> pd.DataFrame:
    """Rooftops take up to half, as far as their substations carry it. The rest stands in parks on the MV feeder."""
    stations = substations(net)
    rooftops_mw = min(pv_mw / 2, _ROOFTOP_PER_RATING * stations["sn_mva"].sum())
    for station in stations.itertuples():
        peak_mw = rooftops_mw * station.sn_mva / stations["sn_mva"].sum()
        pp.create_sgen(net, station.lv_bus, peak_mw, name=station.name.replace("Substation", "Rooftops"), type="PV")
    for bus in _SOLAR_PARK_BUSES:
        pp.create_sgen(net, bus, (pv_mw - rooftops_mw) / len(_SOLAR_PARK_BUSES), name=f"Solar park {bus}", type="PV")
    return net.sgen

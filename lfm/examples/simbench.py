"""A day of a SimBench grid, with SimBench's own profiles and made-up offers."""

import datetime as dt
import difflib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lfm.examples import profiles
from lfm.examples.catalogue import reject
from lfm.examples.cigre_grid import substations
from lfm.examples.files import by_element, by_step, write_area

_STEP_MINUTES, _STEPS = 15, 96
_OFFER_OF_RATING, _OFFER_OF_DEMAND = 0.08, 0.25
# These grids are planned within their limits, so flexibility is worth little more than the losses that it saves.
_PRICE_EUR_PER_MWH = (0.0, 3.0, 12.0, 60.0)


def write_simbench(folder: Path, code: str, *, date: dt.date | None = None, seed: int = 1) -> Path:
    """Write the grid `code` on a day of 2016, by default that of its highest demand, and return the area file."""
    net = _network(code)
    year = net.pop("profiles")
    days = pd.to_datetime(year["load"]["time"], format="%d.%m.%Y %H:%M").dt.date
    whole = days.groupby(days).transform("size") == _STEPS
    date = date or days[_demand_mw(net, year["load"])[whole].idxmax()]
    rows = (days == date) & whole
    if not rows.any():
        reject(f"SimBench has no 24-hour day {date}; its profiles cover 2016")
    p_mw, q_mvar = _forecasts(net, {kind: table.reindex(days.index[rows]) for kind, table in year.items()})
    # The conversion leaves the kind of tap changer empty, and pandapower then ignores SimBench's tap positions.
    net.trafo["tap_changer_type"] = "Ratio"

    cooler_k = 14 * (1 - np.cos(2 * np.pi * (date.month - 7) / 12))
    tables = {
        "load_p": by_step(p_mw, _STEP_MINUTES, 7),
        "load_q": by_step(q_mvar, _STEP_MINUTES, 7),
        "prices": profiles.prices(_STEP_MINUTES),
        "weather": profiles.weather(_STEP_MINUTES, cooler_k=cooler_k),
        "offers": _offers(net, p_mw, np.random.default_rng(seed)),
    }
    return write_area(
        folder,
        net,
        tables,
        name=f"simbench-{code}",
        about=f"SimBench's grid {code} and its profiles of {date}. Prices, weather and offers are made up.\n"
        "SimBench is by the University of Kassel, TU Dortmund, RWTH Aachen University and Fraunhofer IEE,\n"
        "under the Open Database License 1.0.",
        date=date,
        step_minutes=_STEP_MINUTES,
    )


def _network(code: str) -> Any:
    try:
        import simbench
    except ImportError:
        reject("SimBench is not installed; install lfm with its simbench extra, or run: pip install simbench")
    known = simbench.collect_all_simbench_codes()
    codes = [candidate for candidate in known if "EHV" not in candidate and "complete_data" not in candidate]
    if code in known and code not in codes:
        reject(f"{code} holds the transmission grid; choose a code of a distribution grid, such as 1-MV-rural--0-sw")
    if code not in codes:
        nearest = difflib.get_close_matches(code or "1-MV-rural--0-sw", codes, 1, cutoff=0)[0]
        reject(f"{code!r} is not a SimBench code; did you mean simbench:{nearest}?")
    return simbench.get_simbench_net(code)


def _demand_mw(net: Any, load_profiles: pd.DataFrame) -> pd.Series:
    """Summed by profile first: a year of every load of the largest grids would take gigabytes."""
    peak_mw = net.load.groupby(net.load["profile"] + "_pload")["p_mw"].sum()
    return load_profiles[peak_mw.index] @ peak_mw


def _forecasts(net: Any, day: dict[str, pd.DataFrame]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each element's power in the network times its profile. Only loads have a profile of reactive power."""
    generation = pd.concat([day[kind].drop(columns="time") for kind in ("powerplants", "renewables")], axis=1)
    sources = {"load": day["load"], "sgen": generation, "storage": day["storage"]}

    def forecast(column: str, load_suffix: str) -> pd.DataFrame:
        parts = []
        for element, table in sources.items():
            frame = net[element]
            if len(frame):
                relative = table[frame["profile"] + (load_suffix if element == "load" else "")].to_numpy()
                parts.append(by_element(element, frame.index, relative * frame[column].to_numpy()))
        return pd.concat(parts, axis=1)

    return forecast("p_mw", "_pload"), forecast("q_mvar", "_qload")


def _offers(net: Any, p_mw: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """An offer at each substation, whether it is a transformer or only a load on the level above.

    A low-voltage grid has one substation, so its customers make offers too.
    """
    stations = substations(net)
    offered_mw = pd.DataFrame(
        np.tile(_OFFER_OF_RATING * stations["sn_mva"].to_numpy(), (_STEPS, 1)), columns=stations["lv_bus"]
    )
    loads = net.load if len(stations) == 1 == len(net.trafo) else net.load[net.load["bus"].map(net.bus["vn_kv"]) >= 1]
    demand_mw = p_mw[[f"load_{index}" for index in loads.index]].set_axis(loads["bus"], axis=1).clip(lower=0)
    by_bus = pd.concat([offered_mw.T, _OFFER_OF_DEMAND * demand_mw.T]).groupby(level=0).sum().T
    providers = [f"Aggregator {bus}" for bus in by_bus.columns]
    return profiles.offers(rng, providers, by_bus.columns, 1000 * by_bus.to_numpy(), _PRICE_EUR_PER_MWH, _STEP_MINUTES)

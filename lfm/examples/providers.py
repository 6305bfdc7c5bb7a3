"""The CIGRE day with providers whose flexibility comes in blocks, runs out, and comes back as load."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from lfm.examples import profiles
from lfm.examples.cigre import cigre_day
from lfm.examples.cigre_grid import cigre_grid
from lfm.examples.files import write_area

_BUSES = {"EV fleet": 19, "Heat pumps": 25, "Battery": 23, "Cold store": 26, "Standby generator": 17}
_RESOURCES = (
    # Charging that is put off must be made up before the day ends.
    {"provider": "EV fleet", "kind": "shiftable", "payback_hours": 6, "rebound_kw": 150},
    # In summer they cool. A building that warmed up takes a tenth more to cool again, and cannot wait long.
    {
        "provider": "Heat pumps",
        "kind": "shiftable",
        "energy_kwh": 180,
        "payback_hours": 3,
        "payback_ratio": 1.1,
        "rebound_kw": 120,
    },
    {
        "provider": "Battery",
        "kind": "battery",
        "capacity_kwh": 600,
        "efficiency": 0.95,
        "initial_kwh": 100,
        "final_kwh": 100,
        "rebound_kw": 150,
    },
    {"provider": "Standby generator", "kind": "energy", "energy_kwh": 300},
)


def write_providers(folder: Path) -> Path:
    """Write the area and return its file."""
    net = cigre_grid()
    tables = cigre_day(net) | {"offers": pd.DataFrame(_offers()), "resources": pd.DataFrame(_RESOURCES)}
    return write_area(
        folder,
        net,
        tables,
        name="providers",
        about="The CIGRE day with an EV fleet, heat pumps, a battery, a cold store and a standby generator.\n"
        "Forecasts, prices and offers are made up.",
        date=profiles.SUMMER_DAY,
        step_minutes=60,
        settings="# Without this limit, the fleet's payback would overload its substation.\n"
        "[overload]\ntrafo_percent = 105",
    )


def _offers() -> Iterator[dict[str, Any]]:
    # A price ladder: the first cars are cheap to delay.
    yield from _rows("EV fleet", range(17, 22), 100, 30)
    yield from _rows("EV fleet", range(17, 22), 60, 70)
    yield from _rows("Heat pumps", range(14, 22), 90, 25)
    yield from _rows("Battery", range(24), 180, 40)
    yield from _rows("Standby generator", range(24), 200, 140, p_min_kw=40)
    # The cold store pauses once, for two hours, all or nothing. It cools ahead, or catches up afterwards.
    for block, pause, rebound in (("cool ahead", (18, 19), (13, 14)), ("catch up", (19, 20), (22, 23))):
        terms = {"block": block, "exclusive_group": "one pause"}
        yield from _rows("Cold store", pause, 80, 45, p_min_kw=80, **terms)
        yield from _rows("Cold store", rebound, 85, 0, "down", p_min_kw=85, **terms)


def _rows(
    provider: str, hours: Iterable[int], p_max_kw: float, price: float, direction: str = "up", **terms: Any
) -> Iterator[dict[str, Any]]:
    offer = {"provider": provider, "bus": _BUSES[provider], "direction": direction, "p_max_kw": p_max_kw}
    for hour in hours:
        yield {"hour": hour} | offer | {"price_eur_per_mwh": price} | terms

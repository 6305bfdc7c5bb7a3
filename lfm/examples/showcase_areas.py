"""Three areas with dated forecasts for the weeks around today."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.examples.cigre import cigre_day
from lfm.examples.cigre_grid import cigre_grid
from lfm.examples.files import AREA_FILE, TIMEZONE, area_bytes, csv_bytes, network_bytes

PROVIDERS = ("Mill", "Dairy", "Cold store", "EV fleet", "Heat pumps")
_ZONES = {"1": "Centre", "2": "East", "3": "Riverside", "4": "South", "5": "Airfield"}
_DAILY = ("load_p", "load_q", "prices", "weather")
_WEEKEND_SHARE = 0.94
_RISK = "[risk]\nconfidence = 0.95\ncommon_error_percent = 2\nown_error_percent = 5"
_SCHEDULE = """\
# These times leave tomorrow open for approval, at whatever hour the example was made.
[schedule]
run_at = "{hour:02d}:00"
deadline = "23:59"
"""


@dataclass(frozen=True)
class ShowArea:
    """`tables` are those of one day by the hour. `usual_share` scales the forecast of every day but tomorrow."""

    name: str
    about: str
    net: Any
    tables: dict[str, pd.DataFrame]
    settings: str
    usual_share: float = 1.0

    @property
    def uses_portal(self) -> bool:
        return "providers" in self.tables

    def on(self, role: str, date: dt.date, tomorrow: dt.date) -> pd.DataFrame:
        """The table for a date, with `time` for `hour`, so that the days on which the clocks change run too."""
        times = DeliveryDay(date, TIMEZONE, 60).times
        clock = pd.DataFrame({"time": [time.isoformat() for time in times], "hour": times.hour})
        table = clock.merge(self.tables[role], on="hour").drop(columns="hour")
        if role in ("load_p", "load_q") and date != tomorrow:
            share = self.usual_share * np.random.default_rng(date.toordinal()).uniform(0.97, 1.01)
            powers = table.columns.drop("time")
            table[powers] = (table[powers] * share * (_WEEKEND_SHARE if date.weekday() >= 5 else 1)).round(5)
        return table

    def files(self, dates: list[dt.date], tomorrow: dt.date, hour: int) -> dict[str, bytes]:
        """By their paths under the area's folder."""
        daily = (*_DAILY, *(() if self.uses_portal else ("offers",)))
        lasting = [role for role in ("zones", "providers") if role in self.tables]
        inputs = {"network": "network.json", "offers": "portal"} | {role: f"{role}.csv" for role in lasting}
        inputs |= {role: f"{{date}}/{role}.csv" for role in daily}
        settings = f"{_SCHEDULE.format(hour=hour)}\n{self.settings}"
        return {
            AREA_FILE: area_bytes(self.name, self.about, None, 60, inputs, settings),
            inputs["network"]: network_bytes(self.net),
            **{inputs[role]: csv_bytes(self.tables[role]) for role in lasting},
            **{f"{date}/{role}.csv": csv_bytes(self.on(role, date, tomorrow)) for date in dates for role in daily},
        }


def town() -> ShowArea:
    net = cigre_grid()
    tables = _with_named_zones(cigre_day(net))
    offers = tables["offers"]
    offers["provider"] = np.array(PROVIDERS)[pd.factorize(offers["bus"])[0] % len(PROVIDERS)]
    register = offers.groupby(["provider", "bus"], as_index=False).agg(max_up_kw=("p_max_kw", "max"))
    tables["providers"] = register.assign(max_down_kw=0)
    about = "An evening undervoltage. Five providers offer through the portal, and staff approve each day."
    return ShowArea("town", about, net, tables, f"{_RISK}\n\n[settlement]\npenalty_eur_per_mwh = 50")


def harbour() -> ShowArea:
    net = cigre_grid()
    tables = _with_named_zones(cigre_day(net, stress=True))
    about = "Uncontrolled EV charging. Tomorrow the offers are too few, and limits stay exceeded."
    return ShowArea("harbour", about, net, tables, _RISK, usual_share=0.8)


def meadows() -> ShowArea:
    net = cigre_grid(meshed=True)
    tables = _with_named_zones(cigre_day(net, pv_mw=16.5))
    about = "A midday overvoltage from PV. Safe days are approved automatically."
    return ShowArea("meadows", about, net, tables, f"{_RISK}\n\n[approval]\nautomatic = true")


def _with_named_zones(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    zones = tables["zones"]
    return tables | {"zones": zones.assign(zone=zones["zone"].astype(str).map(_ZONES))}

"""Tables by bus: zones, and voltage limits that differ from the area's."""

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.inputs.findings import Findings, quoted
from lfm.inputs.model import Source
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.references import resolve
from lfm.inputs.suite import Suite, always
from lfm.inputs.tables import numbers
from lfm.inputs.tables.headers import names
from lfm.inputs.tables.layout import TIME_NAMES, find_layout
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.spans import expand, read_plan
from lfm.inputs.tables.table import Table
from lfm.inputs.tables.units import ask_about_currency
from lfm.settings import Voltage

_BUS, _ZONE = names("bus", "bus index"), names("zone")
_PENALTIES = ("under_penalty_eur_per_pu_hour", "over_penalty_eur_per_pu_hour")
_BOTH_PENALTIES = "penalty_eur_per_pu_hour"
_RANGES = {"min_pu": 2.0, "max_pu": 2.0} | dict.fromkeys((*_PENALTIES, _BOTH_PENALTIES), 1e12)
VOLTAGE_LIMIT_COLUMNS = {"step": "int64", "bus": "int64"} | dict.fromkeys(("min_pu", "max_pu", *_PENALTIES), "float64")


def _buses(table: Table, position: int, grid: GridModel, suite: Suite) -> Floats:
    texts = table.text(position)
    buses = resolve(texts, "bus", {bus: bus for bus in grid.net.bus.index}, grid.index_of_name("bus"))
    suite.on("bus", buses, table.rows, table.header(position)).present(
        lambda i: f"the network has no bus {quoted(texts[i])}"
    )
    return buses


def read_zones(source: Source, grid: GridModel, findings: Findings) -> dict[int, str]:
    """A bus with an empty zone is in none."""
    table = read_table(source, findings, _BUS | _ZONE, grid.known_names)
    bus, zone = table.require({"bus": table.find(_BUS), "zone": table.find(_ZONE)}, "bus,zone")
    suite = table.suite()
    buses = _buses(table, bus, grid, suite)
    suite.on("bus", buses, table.rows, table.header(bus)).unique(lambda i: f"bus {buses[i]:.0f} has more than one row")
    suite.run()
    note_reading(table.using({"bus": bus, "zone": zone}))
    return {int(bus): zone for bus, zone in sorted(zip(buses, table.text(zone), strict=True)) if zone}


def read_voltage_limits(
    source: Source, day: DeliveryDay, grid: GridModel, area: Voltage, findings: Findings
) -> pd.DataFrame:
    """A row without a time holds all day; one with a time goes over it."""
    table = read_table(source, findings, _BUS | TIME_NAMES | names(*_RANGES), grid.known_names)
    (bus,) = table.require({"bus": table.find(_BUS)})
    at = {name: table.find(names(name, name.removesuffix("_pu"))) for name in _RANGES}
    table = table.using({"bus": bus, **at})
    table.refuse_unknown(find_layout(table, day.date, complete=False).positions, _RANGES)
    if any(at[name] is not None for name in (*_PENALTIES, _BOTH_PENALTIES)):
        ask_about_currency(table)
    plan = read_plan(table, day, pd.factorize(table.text(bus))[0])
    table, suite = plan.table, table.suite()
    suite.on("time_fault", plan.fault, table.rows, plan.header).absent(lambda i: plan.fault[i])
    limits = pd.DataFrame({name: numbers.column(table, position) for name, position in at.items()})
    for name, position in at.items():
        if position is not None:
            message = f"{name} must be a number from 0 to {_RANGES[name]:g}"
            suite.on(name, limits[name], table.rows, table.header(position)).between(0, _RANGES[name], always(message))
    limits = limits.assign(
        bus=_buses(table, bus, grid, suite), row=table.rows, timed=plan.length < day.steps * day.step_minutes
    )
    suite.run()

    for name in _PENALTIES:
        limits[name] = limits[name].fillna(limits[_BOTH_PENALTIES])
    spanned, step = expand(plan.start, plan.length, day)
    limits = limits.iloc[spanned].assign(step=step).sort_values("timed", kind="stable", ignore_index=True)
    merged = limits.groupby(["step", "bus"], as_index=False).last()
    low, high = merged["min_pu"].fillna(area.min_pu), merged["max_pu"].fillna(area.max_pu)
    suite = table.suite()
    suite.on("bus_and_step", limits.groupby(["step", "bus", "timed"]).ngroup(), limits["row"]).unique(
        lambda i: f"bus {limits['bus'][i]:.0f} has more than one row for this time"
    )
    suite.on("band", np.asarray(high - low), merged["row"]).between(
        1e-9, None, lambda i: f"the lower limit of {low[i]:g} pu is not below the upper limit of {high[i]:g} pu"
    )
    suite.run()
    return merged[list(VOLTAGE_LIMIT_COLUMNS)].astype(VOLTAGE_LIMIT_COLUMNS)

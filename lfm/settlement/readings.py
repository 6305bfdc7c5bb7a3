"""The metering file: each provider's baseline and metered power by step."""

import difflib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.export import as_text
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.offers import Places
from lfm.inputs.references import resolve
from lfm.inputs.sources import read_source
from lfm.inputs.tables.headers import ENERGY, POWER, names
from lfm.inputs.tables.series import commonest_gap, read_series
from lfm.inputs.tables.table import Table, Texts, read_table
from lfm.inputs.tables.times import RowTimes, day_minutes, is_time, row_times
from lfm.settings import Files


def _powers(*stems: str) -> frozenset[str]:
    forms = ("{}", "{} power", "{} p", "p {}", "power {}", "{} load", "{} consumption", "{} energy")
    return names(*(form.format(stem) for stem in stems for form in forms))


_COLUMNS = {
    "provider": names("provider", "bidder"),
    "baseline_kw": _powers("baseline"),
    "metered_kw": _powers("metered", "meter", "measured", "reading", "meter reading", "actual"),
}
_PLACES = {"bus": names("bus", "bus index"), "trafo": names("trafo", "pandapower_trafo_idx", "transformer")}
_EXAMPLE = "time,provider,baseline_kw,metered_kw"


@dataclass(frozen=True)
class Metering:
    """`readings` is what `lfm.settlement.rule.settle` takes; a value that the file lacks is NaN."""

    content: bytes
    readings: pd.DataFrame
    problems: tuple[Problem, ...]


def read_metering(
    path: Path, day: DeliveryDay, places: pd.DataFrame, files: Files, grid: Places | None = None
) -> Metering:
    """`places` has the `provider` and `bus` of the run's offers, `grid` their other names. Raises `InputRejected`."""
    source, findings = read_source("metering", path), Findings(files)
    known = frozenset().union(*_PLACES.values(), *_COLUMNS.values())
    table = read_table(source, findings, lambda header: is_time(header) or header.named(known), set(places.provider))
    provider, *columns = table.require({name: table.find(aliases) for name, aliases in _COLUMNS.items()}, _EXAMPLE)
    for position in columns:
        if not table.headers[position].unit:
            message = "the column does not say its unit; end its name in _kw, _mw, _kwh or _mwh"
            refuse(message, table.file, table.header_row, table.header(position))
    providers = _providers(table, provider, set(places.provider))
    buses = _buses(table, providers, places, grid or Places(set(places.bus), {}))
    keys = np.where(buses == "", providers, providers + " at bus " + buses)
    times = _times(table, day, keys, columns)
    series = read_series(table, day, columns, keys, times, gaps=True)

    in_kw = {unit: factor / POWER["kw"] for unit, factor in POWER.items()}
    in_kw |= {unit: factor / ENERGY["kwh"] * 60 / series.minutes for unit, factor in ENERGY.items()}
    # Rounding takes off what converting added, so that 8.2 MW is the same reading as 8200 kW.
    values = (series.values * [table.unit(position, in_kw, "kw") for position in columns]).round(6)
    owners = dict(zip(keys, zip(providers, buses, strict=True), strict=True))
    rows = [
        (owners[key][0], float(owners[key][1] or "nan"), step, *values[step, at], series.rows[step, at])
        for at, key in enumerate(series.keys)
        for step in np.flatnonzero(~np.isnan(values[:, at]).all(axis=1))
    ]
    readings = pd.DataFrame(rows, columns=["provider", "bus", "step", "baseline_kw", "metered_kw", "row"])
    twice = readings[readings.bus.isna() & readings.duplicated(["provider", "step"], keep=False)]
    for reading in twice.head(1).itertuples():
        message = f"{quoted(reading.provider)} has readings with and without a bus in {day.describe(reading.step)}"
        refuse(f"{message}; give one for each bus, or one for all", table.file, reading.row)
    findings.raise_errors()
    return Metering(source.content, readings.drop(columns="row"), tuple(findings.problems))


def _providers(table: Table, position: int, offered: set[str]) -> Texts:
    # A name copied from a file of orders may have the apostrophe that keeps it from being a formula.
    spellings = {str(as_text(name)): name for name in offered} | {name: name for name in offered}
    written = table.text(position)
    if (written == "").any():
        refuse("the provider is missing", table.file, int(table.rows[written == ""][0]), table.header(position))
    if strangers := [name for name in pd.unique(written) if name not in spellings]:
        by_case = {name.casefold(): name for name in sorted(offered)}
        near = difflib.get_close_matches(strangers[0].casefold(), by_case, 1)
        hint = f"; is {quoted(strangers[0])} meant to be {quoted(by_case[near[0]])}?" if near else ""
        message = f"this run has no offer from {listed(map(quoted, strangers), 4)}, so those rows are not used{hint}"
        row = int(table.rows[written == strangers[0]][0])
        table.findings.add("warning", message, table.file, row, table.header(position))
    return np.array([spellings.get(name, name) for name in written], dtype=object)


def _buses(table: Table, providers: Texts, places: pd.DataFrame, grid: Places) -> Texts:
    """Each row's bus index as text, or nothing where the reading is for all the provider's buses."""
    offered, bidders = set(zip(places.provider, places.bus, strict=True)), set(places.provider)
    buses = np.full(len(providers), np.nan)
    for element, targets, named in (
        ("bus", {bus: bus for bus in grid.buses}, grid.bus_names),
        ("trafo", grid.trafo_buses, grid.trafo_names),
    ):
        position = table.find(_PLACES[element])
        written = table.text(position)
        found = resolve(written, element, targets, named)
        for i in (i for i in np.flatnonzero(written != "") if providers[i] in bidders):
            place, row = f"{element} {quoted(written[i])}", int(table.rows[i])
            if (providers[i], found[i]) not in offered:
                own = listed(sorted(places.bus[places.provider == providers[i]]))
                message = f"{quoted(providers[i])} made no offer at {place}, only at bus {own}"
                refuse(message, table.file, row, table.header(position))
            if abs(buses[i] - found[i]) > 0:
                refuse(f"bus {buses[i]:.0f} is not the LV bus of {place}; give one of the two", table.file, row)
        buses = np.where(np.isnan(found), buses, found)
    return np.array(["" if np.isnan(bus) else str(int(bus)) for bus in buses], dtype=object)


def _times(table: Table, day: DeliveryDay, keys: Texts, columns: list[int]) -> RowTimes:
    """Rows an hour apart may be hourly readings, or quarter hours with the others missing. A gap must not be filled."""
    times = row_times(table, day, pd.factorize(keys)[0], complete=False)
    today = (times.start >= 0) & (times.start < day_minutes(day))
    starts, lengths = times.start[today], times.length[today]
    if len(np.unique(lengths)) > 1:
        refuse(
            "the rows last for different times; give all readings at one resolution", table.file, column=times.header
        )
    gap = commonest_gap(starts)
    if not np.isnan(lengths).all() or gap <= day.step_minutes or len(np.unique(starts)) * gap == day_minutes(day):
        return times
    if gap <= 60 and any(table.headers[position].unit in ENERGY for position in columns):
        message = f"rows are {gap:g} minutes apart and steps {day.step_minutes}, so it is unclear how long each energy"
        refuse(f"{message} was counted for; add a column `end`, or give power", table.file, column=times.header)
    if (starts % day.step_minutes).any():
        return times
    return replace(times, length=np.full(len(keys), float(day.step_minutes)))

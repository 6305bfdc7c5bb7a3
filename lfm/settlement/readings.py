"""The metering file: each provider's baseline and metered power by step."""

import difflib
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from lfm.arrays import Flags
from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.export import as_text
from lfm.inputs.directions import ask_about_feeding_in
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Reading, Source
from lfm.inputs.offers import Places
from lfm.inputs.references import resolve
from lfm.inputs.sources import read_source
from lfm.inputs.tables.headers import ENERGY, POWER, names
from lfm.inputs.tables.layout import is_time
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.series import read_series
from lfm.inputs.tables.table import Table, Texts
from lfm.inputs.tables.times import RowTimes, row_times
from lfm.inputs.tables.units import Unit, column_unit
from lfm.inputs.tables.wallclock import commonest_gap, day_minutes
from lfm.settings import Files
from lfm.settlement.spans import spans_of


def _powers(*stems: str) -> frozenset[str]:
    forms = ("{}", "{} power", "{} p", "p {}", "power {}", "{} load", "{} consumption", "{} energy")
    return names(*(form.format(stem) for stem in stems for form in forms))


_COLUMNS = {
    "provider": names("provider", "bidder"),
    "baseline_kw": _powers("baseline"),
    "metered_kw": _powers("metered", "meter", "measured", "reading", "meter reading", "actual"),
}
_PLACES = {"bus": names("bus", "bus index"), "trafo": names("trafo", "pandapower_trafo_idx", "transformer")}
_AREA = names("area")
_EXAMPLE = "time,provider,baseline_kw,metered_kw"


@dataclass(frozen=True)
class Metering:
    """`readings` is what `lfm.settlement.rule.settle` takes; a value that the file lacks is NaN.

    `names_area` is true for a reading whose row says that it is for this area. `hours_in_doubt` says that the
    clocks change, and that only the run's other tables say how the file's hours are counted.
    """

    content: bytes
    readings: pd.DataFrame
    problems: tuple[Problem, ...]
    hours_in_doubt: bool = False


def read_metering(
    file: Path | Source,
    day: DeliveryDay,
    places: pd.DataFrame,
    files: Files,
    grid: Places | None = None,
    run_readings: Sequence[Reading] = (),
    needs_baseline: bool = True,
    *,
    area: str = "",
    areas: Collection[str] = (),
    is_wanted: Callable[[bool, bool], bool] | None = None,
    submitter: str | None = None,
) -> Metering:
    """`places` has the `provider` and `bus` of the run's offers, `grid` their other names. Raises `InputRejected`.

    Where the file does not show how it counts, it follows the run's tables. Rows for other `areas` are left out.
    `is_wanted` is asked whether the rows have dates and whether any is of this day; a file that is not has no readings.
    The table of a `submitter` must speak for itself, and holds nobody else's rows.
    """
    source = file if isinstance(file, Source) else read_source("metering", file)
    findings = Findings.of_submission(submitter) if submitter else Findings(files, readings=list(run_readings))
    known = frozenset().union(*_PLACES.values(), *_COLUMNS.values())
    table = read_table(source, findings, lambda header: is_time(header) or header.named(known), set(places.provider))
    found = {name: table.find(aliases) for name, aliases in _COLUMNS.items()}
    if found["baseline_kw"] is None and not needs_baseline:
        del found["baseline_kw"]
    provider, *columns = table.require(found, _EXAMPLE)
    powers = [name.removesuffix("_kw") for name in found if name != "provider"]
    table = table.using({"provider": provider, **dict(zip(powers, columns, strict=True))})
    table = table.using({name: table.find(aliases) for name, aliases in _PLACES.items()})
    table, names_area = _of_area(table, area, areas)
    if is_wanted and not len(table.rows):
        return Metering(source.content, pd.DataFrame(), ())
    if names_area is None:
        refuse(f"there is no row for the area {quoted(area)}", table.file, column=table.header(table.find(_AREA)))
    units = [column_unit(table, position, POWER | ENERGY, None) for position in columns]
    providers = _providers(table, provider, set(places.provider))
    buses, misplaced = _buses(table, providers, places, grid or Places(set(places.bus), {}))
    keys = np.where(buses == "", providers, providers + " at bus " + buses)
    times = _times(table, day, keys, units)
    today = (times.start >= 0) & (times.start < day_minutes(day))
    if is_wanted and not is_wanted(times.dated, bool(today.any() or pd.notna(times.fault).any())):
        return Metering(source.content, pd.DataFrame(), ())
    # A provider may offer at other buses on the file's other days.
    if faults := [fault for i, fault in misplaced.items() if today[i]]:
        raise InputRejected(faults[:1])
    ask_about_feeding_in(table, table.unused(times.layout.positions))
    _warn_of_ends_elsewhere(table, times, day)
    series = read_series(table, day, columns, times, keys, gaps=True)
    note_reading(table, dict(zip(powers, units, strict=True)), times, day)

    in_kw = {unit: factor / POWER["kw"] for unit, factor in POWER.items()}
    in_kw |= {unit: factor / ENERGY["kwh"] * 60 / series.minutes for unit, factor in ENERGY.items()}
    # Rounding takes off what converting added, so that 8.2 MW is the same reading as 8200 kW.
    values = (series.values * [in_kw[unit.name] * unit.scale for unit in units]).round(6)
    owners = dict(zip(keys[today], zip(providers[today], buses[today], strict=True), strict=True))
    rows = [
        (owners[key][0], float(owners[key][1] or "nan"), step, *values[step, at], series.rows[step, at])
        for at, key in enumerate(series.keys)
        if key in owners
        for step in np.flatnonzero(~np.isnan(values[:, at]).all(axis=1))
    ]
    readings = pd.DataFrame(rows, columns=["provider", "bus", "step", *(f"{name}_kw" for name in powers), "row"])
    readings = readings.reindex(columns=["provider", "bus", "step", "baseline_kw", "metered_kw", "row"])
    twice = readings[readings.bus.isna() & readings.duplicated(["provider", "step"], keep=False)]
    for reading in twice.head(1).itertuples():
        message = f"{quoted(reading.provider)} has readings with and without a bus in {day.describe(reading.step)}"
        refuse(f"{message}; give one for each bus, or one for all", table.file, reading.row)
    findings.raise_errors()
    spans = spans_of(day, series.minutes, float(times.start[today][0]))
    if not spans.fit:
        message = "the readings do not begin and end with the day's steps, so each step takes its share of them"
        findings.add("warning", f"{message}; an exact delivery may then show as short", table.file)
    steps = readings.step.to_numpy(dtype=int)
    readings = readings.assign(
        span_start=spans.start[steps],
        span_steps=spans.steps[steps],
        names_area=readings.row.isin(table.rows[names_area]),
    )
    is_numbered = bool(times.numbering and times.numbering.hours)
    in_doubt = is_numbered and not table.rules.hours and len(np.unique(times.start[today])) * 60 < day_minutes(day)
    return Metering(source.content, readings.drop(columns="row"), tuple(findings.problems), in_doubt)


def _of_area(table: Table, area: str, areas: Collection[str]) -> tuple[Table, Flags | None]:
    """The rows that are for no other area, and which of them name this one; None if that leaves no row.

    A column that names none of the store's areas is about something else, such as a bidding zone.
    """
    position = table.find(_AREA)
    written = table.text(position)
    if (
        not area
        or not np.isin(written, [name for known in (area, *areas) for name in (known, str(as_text(known)))]).any()
    ):
        return table, np.zeros(len(written), dtype=bool)
    named = np.isin(written, [area, str(as_text(area))])
    kept = named | (written == "")
    return table.using({"area": position}).take(kept), named[kept] if kept.any() else None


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


def _buses(table: Table, providers: Texts, places: pd.DataFrame, grid: Places) -> tuple[Texts, dict[int, Problem]]:
    """Each row's bus index as text, or nothing where it is for all the provider's buses; and the rows at no offer."""
    misplaced: dict[int, Problem] = {}
    unknown = np.full(len(providers), "", dtype=object)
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
                misplaced.setdefault(int(i), Problem("error", message, table.file, row, table.header(position)))
                unknown[i] = place
            elif abs(buses[i] - found[i]) > 0:
                refuse(f"bus {buses[i]:.0f} is not the LV bus of {place}; give one of the two", table.file, row)
        buses = np.where(np.isnan(found), buses, found)
    texts = np.array(["" if np.isnan(bus) else str(int(bus)) for bus in buses], dtype=object)
    return np.where(unknown == "", texts, unknown), misplaced


def _warn_of_ends_elsewhere(table: Table, times: RowTimes, day: DeliveryDay) -> None:
    """A few rows cannot show whether their stamps start or end, and meters mostly write ends."""
    main, starts = times.layout.main, np.unique(times.start[~np.isnan(times.start)])
    is_open = main and main.side != "start" and not times.layout.end and not times.numbering and not table.rules.stamps
    if not is_open or times.stamps == "end" or not len(starts) or starts[0] % day_minutes(day) == 0:
        return
    if ended := [reading.file for reading in table.findings.readings if reading.stamps == "end"]:
        sign = f"those of the run's {ended[0]} end their intervals"
    elif starts[0] % 60 == commonest_gap(starts) and starts[-1] % 60 == 0:
        sign = "they run from just after one full hour to another, as ends do"
    else:
        return
    answers = f"set {table.setting('stamps', 'end')} or {table.setting('stamps', 'start')}"
    table.findings.add(
        "warning", f"the times were read as starts, but {sign}; {answers}", table.file, column=times.header
    )


def _times(table: Table, day: DeliveryDay, keys: Texts, units: Sequence[Unit]) -> RowTimes:
    """Rows an hour apart may be hourly readings, or quarter hours with the others missing. A gap must not be filled."""
    times = row_times(table, day, pd.factorize(keys)[0], "series")
    today = (times.start >= 0) & (times.start < day_minutes(day))
    starts, lengths = times.start[today], times.length[today]
    if len(np.unique(lengths)) > 1:
        refuse(
            "the rows last for different times; give all readings at one resolution", table.file, column=times.header
        )
    gap = commonest_gap(starts)
    if not np.isnan(lengths).all() or gap <= day.step_minutes or len(np.unique(starts)) * gap == day_minutes(day):
        return times
    if gap <= 60 and any(unit.name in ENERGY for unit in units):
        message = f"rows are {gap:g} minutes apart and steps {day.step_minutes}, so it is unclear how long each energy"
        refuse(f"{message} was counted for; add a column `end`, or give power", table.file, column=times.header)
    if (starts % day.step_minutes).any():
        return times
    if gap <= 60:
        message = f"rows are {gap:g} minutes apart, and each was read as one step of {day.step_minutes}"
        answer = f"if each covers {gap:g} minutes, set {table.setting('step_minutes', int(gap))}"
        table.findings.add("warning", f"{message}; {answer}", table.file, column=times.header)
    return replace(times, length=np.full(len(keys), float(day.step_minutes)))

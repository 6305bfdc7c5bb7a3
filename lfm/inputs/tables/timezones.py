"""The time zone of a table's times, from every place that may state it."""

import datetime as dt
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.inputs.findings import quoted
from lfm.inputs.tables.columns import statements
from lfm.inputs.tables.layout import Layout, has_word, position_of
from lfm.inputs.tables.mentions import fixed_zone, names_unknown_zone, zone_of_cell, zones_in
from lfm.inputs.tables.stamps import OFFSET_HOURS
from lfm.inputs.tables.table import Table
from lfm.inputs.tables.wallclock import first_offset_minutes, instants, same_clock

_ZONE_WORD = re.compile(r"\w*zone|tz|offset")


@dataclass(frozen=True)
class Zone:
    """`is_own` unless it is the area's default. `offsets` are minutes by row, where a column of zones varies."""

    info: dt.tzinfo
    is_own: bool
    offsets: Floats | None = None


def settle_zone(table: Table, layout: Layout, day: DeliveryDay, wall: Floats) -> Zone:
    """The area file goes first; then the format, the table's columns, and last its titles."""
    if table.rules.timezone:
        return Zone(ZoneInfo(table.rules.timezone), True)
    if table.zone:
        return Zone(table.zone, True)
    said = [
        (zone, f"the header {quoted(table.headers[column.position].text)}")
        for column in (layout.main, layout.date)
        if column
        for zone in zones_in(table.headers[column.position].text, any_case=True)[:1]
    ]
    if layout.zone is not None:
        by_text = _cell_zones(table, layout.zone)
        if list(by_text) == ["Z"] and not has_word(header := table.headers[layout.zone].text, _ZONE_WORD):
            answers = f"{table.setting('timezone', 'UTC')} or {table.ignoring(header)}"
            table.ask(f"'Z' may mean that the times are in UTC; set {answers}", layout.zone)
        if len(by_text) > 1:
            zone = next(iter(by_text.values()))
            return Zone(zone, True, _offsets(table, layout.zone, by_text, wall, day))
        said += [(zone, f"the column {quoted(table.header(layout.zone))}") for zone in by_text.values()]
    if not said and layout.end:
        said = [(zone, "the header of the end") for zone in zones_in(table.headers[layout.end.position].text, True)[:1]]
    said = said or [(zone, quoted(line.text)) for line in statements(table) for zone in zones_in(line.text)]
    if not said and not table.findings.files.timezone:
        _ask_about_unknown_zones(table, layout, day)
    for zone, place in said[1:]:
        if not same_clock(zone, said[0][0], day):
            both = f"{said[0][1]} names the time zone {said[0][0]}, and {place} names {zone}"
            table.ask(f"{both}; set the right one, as in {_setting(table, day)}", position_of(layout.main))
    return Zone(said[0][0], True) if said else Zone(ZoneInfo(table.findings.files.timezone or day.timezone), False)


def _ask_about_unknown_zones(table: Table, layout: Layout, day: DeliveryDay) -> None:
    lines = [(line.text, line.row) for line in statements(table)]
    lines += [
        (table.headers[column.position].text, table.header_row) for column in (layout.main, layout.date) if column
    ]
    for text, row in lines:
        if names_unknown_zone(text):
            message = (
                f"{quoted(text)} seems to name a time zone that is not known; set it, as in {_setting(table, day)}"
            )
            table.ask(message, None, row)


def _setting(table: Table, day: DeliveryDay) -> str:
    return table.setting("timezone", day.timezone)


def _cell_zones(table: Table, position: int) -> dict[str, dt.tzinfo]:
    texts, zones = table.text(position), {}
    for text in filter(None, dict.fromkeys(texts)):
        if zone := zone_of_cell(text) or _numeric_offset(text):
            zones[text] = zone
        elif text.lower() not in ("local", "lokal", "local time"):
            answer = f"set {table.setting('timezone', 'Europe/Berlin')} with the right name"
            table.ask(f"{quoted(text)} is no known time zone; {answer}", position, table.rows[texts == text][0])
    return zones


def _numeric_offset(text: str) -> dt.tzinfo | None:
    """Hours, minutes or seconds: no offset is a plausible number in two of them."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    minutes = number * 60 if abs(number) <= 14 else number if abs(number) <= 840 else number / 60
    return fixed_zone(minutes) if abs(minutes) <= 840 and minutes % 15 == 0 else None


def _offsets(table: Table, position: int, zones: dict[str, dt.tzinfo], wall: Floats, day: DeliveryDay) -> Floats:
    """Where a column has CET in some rows and CEST in others, each is a fixed offset."""
    texts, offsets = table.text(position), np.full(len(wall), np.nan)
    for text, zone in zones.items():
        own = (texts == text) & ~np.isnan(wall)
        has_both_seasons = sum(other == zone for other in zones.values()) > 1
        if has_both_seasons and text.lower() in OFFSET_HOURS:
            offsets[own] = OFFSET_HOURS[text.lower()] * 60
        else:
            offsets[own] = wall[own] - instants(wall[own], day, zone)[0] + first_offset_minutes(day)
    if (texts == "").any():
        message = f"the row has no time zone, and the others differ; fill it in, or set {_setting(table, day)}"
        table.ask(message, position, table.rows[texts == ""][0])
    return offsets

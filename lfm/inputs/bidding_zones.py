"""The bidding zone that a table of prices is for, wherever the table names it."""

import re

from lfm.inputs import entsoe
from lfm.inputs.findings import listed, quoted, refuse
from lfm.inputs.tables.columns import kind_of, sample, statements
from lfm.inputs.tables.headers import names, spaced, squash
from lfm.inputs.tables.table import Table

# Each country by its codes and its English name, as Ember and others write it.
_COUNTRIES = """
    AT AUT Austria, BE BEL Belgium, BG BGR Bulgaria, CH CHE Switzerland, CZ CZE Czechia, DE DEU Germany, DK DNK Denmark,
    EE EST Estonia, ES ESP Spain, FI FIN Finland, FR FRA France, GB GBR Britain, GR GRC Greece, HR HRV Croatia,
    HU HUN Hungary, IE IRL Ireland, IT ITA Italy, LT LTU Lithuania, LU LUX Luxembourg, LV LVA Latvia,
    NL NLD Netherlands, NO NOR Norway, PL POL Poland, PT PRT Portugal, RO ROU Romania, RS SRB Serbia, SE SWE Sweden,
    SI SVN Slovenia, SK SVK Slovakia
"""
_COUNTRY_CODES = {name: entry.split()[0] for entry in _COUNTRIES.split(",") for name in entry.split()}
_PART = re.compile(r"(?:DK|SE|NO)[-_ ]?[1-5]|DE[-_/]LU|IT[-_][A-Za-z-]+|\d\dY[A-Z0-9-]{13}")
_AREA = names("area", "zone", "bidding zone", "price area")


def is_zone(text: str) -> bool:
    text = text.removeprefix("BZN|")
    known_by_name = len(text) > 3 and entsoe.zone_code(text)
    return bool(text in _COUNTRY_CODES or _PART.fullmatch(text.upper()) or known_by_name)


def zones_named(text: str) -> list[str]:
    """
    >>> zones_named("Day Ahead Auktion (DE-LU)"), zones_named("price_se4"), zones_named("PRICES AT NOON")
    (['DE-LU'], ['se4'], [])
    """
    parts = re.findall(rf"(?<![^\W_])(?:{_PART.pattern})(?![^\W_])", text, re.IGNORECASE)
    words = re.findall(r"[^\W\d]+", spaced(text))
    is_shouted = text.isupper() and len(words) > 2
    return parts or [word for word in words if is_zone(word) and len(word) != 3 and not (is_shouted and len(word) < 3)]


def _code(zone: str) -> str:
    zone = zone.removeprefix("BZN|")
    return {"LU": "DE"}.get(code := _COUNTRY_CODES.get(zone, zone), code)


def same_zone(one: str, other: str) -> bool:
    return entsoe.same_zone(_code(one), _code(other))


def _lies_in(zone: str, country: str) -> bool:
    return country in _COUNTRY_CODES and squash(zone).startswith(_code(country).lower())


def rows_of_zone(table: Table, wanted: str | None) -> Table:
    """The rows of the `wanted` zone, if any column holds zones. Without it, the table must hold only one."""
    named = table.find(_AREA)
    for position in table.unused():
        texts = sample(table, position)
        by_name = position == named and kind_of(table, position) != "zone"
        # `NO` alone is more often an answer than Norway, which has five zones.
        if not texts or not (by_name or (2 * sum(map(is_zone, texts)) > len(texts) and texts != ["NO"])):
            continue
        areas = table.text(position)
        zones = sorted(set(areas) - {""})
        chosen = [zone for zone in zones if not wanted or same_zone(zone, wanted)]
        if wanted and len(zones) == 1 and _lies_in(wanted, zones[0]):
            continue
        if len(chosen) != 1:
            _refuse_zones(table, zones, wanted, position)
        table = (table.take(areas == chosen[0]) if len(zones) > 1 else table).using({"zone": position})
    return table


def _refuse_zones(table: Table, zones: list[str], wanted: str | None, position: int) -> None:
    held = f"the table holds the zones {listed(map(quoted, zones))}" + (f", and not {wanted}" if wanted else "")
    answers = f'set `prices.zone = "{zones[0]}"` or another of them, or {table.ignoring(table.headers[position].text)}'
    if len(zones) > 1:
        refuse(f"{held}; {answers}", table.file, table.header_row, table.header(position))
    table.ask(f"{held}; {answers}", position)


def ask_about_other_zones(table: Table, price: int, wanted: str | None) -> None:
    """The price's own header and the titles may name a zone too."""
    if not wanted or "zone" in table.used.values():
        return
    lines = [(line.text, line.row, line.handle(table)) for line in statements(table)]
    lines += [
        (header.text, table.header_row, header.text) for header in table.headers if header.text.startswith("BZN|")
    ]
    if not table.headers[price].stated:
        lines.insert(0, (table.headers[price].text, table.header_row, ""))
    for text, row, handle in lines:
        zones = [text] if text.startswith("BZN|") else zones_named(text)
        if any(same_zone(zone, wanted) for zone in zones):
            return
        if zones and not any(_lies_in(wanted, zone) for zone in zones):
            answer = table.ignoring(handle) if handle else table.setting("columns.price", text)
            message = f"{quoted(text)} names the zone {zones[0]}, but prices.zone is {wanted}"
            table.ask(f"{message}; if the prices are right all the same, set {answer}", None, row)

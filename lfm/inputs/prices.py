"""Wholesale prices: a table of the user's own, an export of an exchange or a data service, or an A44 document."""

import re
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.inputs import entsoe
from lfm.inputs.bidding_zones import ask_about_other_zones, rows_of_zone, same_zone, zones_named
from lfm.inputs.feeds.auction import expect_within_limits, hold_last_price
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.plausibility import expect_fresh
from lfm.inputs.tables.headers import PRICE, Header, names, tokens
from lfm.inputs.tables.layout import is_time
from lfm.inputs.tables.locate import read_table, table_in
from lfm.inputs.tables.mentions import units_in
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.series import read_series
from lfm.inputs.tables.sheets import Row, Sheet, starts_with
from lfm.inputs.tables.table import Table, table_of
from lfm.inputs.tables.units import column_unit
from lfm.inputs.text import decode
from lfm.settings import Prices

_PRICE = names("price", "prices", "day-ahead price", "spot price", "wholesale price", "preis", "value")
_SEQUENCE = names("sequence")
_SMARD_HEADER = re.compile(r"MWh] .*(auflösung|resolution)", re.IGNORECASE)
_OMIE_HEADER = ("year", "month", "day", "period", "PT [EUR/MWh]", "ES [EUR/MWh]")


def read_prices(source: Source, day: DeliveryDay, rules: Prices, findings: Findings) -> tuple[Floats, bool]:
    """EUR/MWh by step, and whether the file carries dates."""
    table = _table(source, day, rules, findings)
    table = _one_sequence(rows_of_zone(table, rules.zone), rules)
    (position,) = table.require({"price_eur_per_mwh": _price_column(table, rules)})
    table, header = table.using({"price": position}), table.header(position)
    ask_about_other_zones(table, position, rules.zone)
    unit = column_unit(table, position, PRICE, "eur_per_mwh")
    factor = PRICE[unit.name] * unit.scale
    table, times = hold_last_price(table, day, position)
    series = read_series(table, day, [position], times)
    note_reading(table, {"price": unit}, times, day)
    price, rows = series.values[:, 0, 0] * factor, series.rows[:, 0]
    # A mean over the step could hide one impossible quarter hour.
    extreme = series.extremes[:, 0, 0] * factor

    suite = table.suite()
    expect_within_limits(suite, extreme, rows, header, day, rules)
    expect_fresh(suite, price, series.repeats_day_before, "the price", header)
    suite.on("highest_price", [np.abs(price).max() or np.nan], headers=header).between(
        1, None, lambda i: "no price reaches 1 EUR/MWh; if they are in EUR/kWh, say so in the header", "warning"
    )
    suite.run()
    return price, series.dated


def _table(source: Source, day: DeliveryDay, rules: Prices, findings: Findings) -> Table:
    if starts_with(source, "<"):
        root = entsoe.parse_document(decode(source, findings), source.name)
        return table_of(source, findings, ("time", "price"), entsoe.day_prices(root, day, rules, source.name))
    if source.content[:20].lstrip(b"\xef\xbb\xbf").startswith(b"MARGINALPDBC"):
        return _omie(source, findings)
    table = read_table(source, findings, lambda header: is_time(header) or _is_price(header))
    # SMARD's times are German, whichever zone's prices are taken, and its header does not say so.
    if any(_SMARD_HEADER.search(header.text) for header in table.headers):
        return replace(table, zone=ZoneInfo("Europe/Berlin"))
    return table


def _omie(source: Source, findings: Findings) -> Table:
    """OMIE's file has no header. Its periods count from 1 through Spain's day, and Portugal's price comes first."""
    lines = decode(source, findings).splitlines()[1:]
    rows: list[Row] = [_OMIE_HEADER, *(tuple(line.strip("*; ").split(";")) for line in lines)]
    sheet = Sheet(rows, range(1, len(rows) + 1), ";")
    return replace(table_in(sheet, source, findings, lambda row: row is _OMIE_HEADER), zone=ZoneInfo("Europe/Madrid"))


def _is_price(header: Header) -> bool:
    if "intraday" in header.stem:
        return False
    has_money = any(mention.dimension in ("money", "price") for mention in units_in(header.text))
    is_worded = "price" in tokens(header.text) and (has_money or bool(zones_named(header.text)))
    return header.named(_PRICE) or header.unit in PRICE or is_worded


def _price_column(table: Table, rules: Prices) -> int | None:
    free = {at: table.headers[at] for at in table.unused()}
    named = [at for at, header in free.items() if header.named(_PRICE)]
    if len(named) == 1 or any(free[at].stated for at in named):
        return table.find(_PRICE)
    found = named or [at for at, header in free.items() if _is_price(header)]
    if not found and [header.text for header in table.headers] == ["", "0"]:  # a series as pandas saves it
        return 1
    found = [at for at in found if _is_in_euros(free[at])] or found
    if len(found) < 2 and table.zone is None:
        return next(iter(found), None)
    zones = {at: re.sub(r"\s*\[.*", "", free[at].text) for at in found}
    chosen = [at for at in found if rules.zone and same_zone(zones[at], rules.zone)]
    chosen = chosen or [at for at in found if _is_of_zone(free[at], rules.zone) or (len(found) == 1 and not rules.zone)]
    if len(chosen) != 1 and found:
        answers = f"set prices.zone to its zone, or as in {table.setting('columns.price', free[found[0]].text)}"
        message = f"which column has the prices? {listed(map(quoted, zones.values()), 20)}; {answers}"
        refuse(message, table.file, table.header_row)
    return next(iter(chosen), None)


def _is_in_euros(header: Header) -> bool:
    return header.unit in PRICE or any(mention.unit.startswith("eur") for mention in units_in(header.text))


def _is_of_zone(header: Header, zone: str | None) -> bool:
    # SMARD also has the mean of Germany's neighbours, under a name that ends in DE/LU.
    named = [] if _SMARD_HEADER.search(header.text) else zones_named(header.text)
    return bool(zone) and any(same_zone(own, zone or "") for own in named)


def _one_sequence(table: Table, rules: Prices) -> Table:
    if (sequence := table.find(_SEQUENCE)) is None or not len(table.rows):
        return table
    numbers = [int(end[0]) if (end := re.search(r"\d{1,3}$", text)) else 1 for text in table.text(sequence)]
    if rules.sequence not in numbers:
        refuse(entsoe.missing_sequence(rules.sequence, numbers), table.file, column=table.header(sequence))
    return table.take(np.array(numbers) == rules.sequence).using({"sequence": sequence})

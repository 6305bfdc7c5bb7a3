"""Wholesale prices: a table of the user's own, an export of ENTSO-E or SMARD, or an A44 document."""

import re
from dataclasses import replace

import numpy as np

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.inputs import entsoe
from lfm.inputs.feeds.auction import expect_within_limits, hold_last_price
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.plausibility import expect_fresh
from lfm.inputs.tables.headers import PRICE, Header, names
from lfm.inputs.tables.series import read_series
from lfm.inputs.tables.sheets import starts_with
from lfm.inputs.tables.table import Table, read_table, table_of
from lfm.inputs.tables.times import is_time
from lfm.inputs.text import decode
from lfm.settings import Prices

_PRICE = names("price", "prices", "day-ahead price", "spot price", "wholesale price", "preis", "value")
_AREA, _SEQUENCE, _CURRENCY = names("area", "zone", "bidding zone"), names("sequence"), names("currency")
_SMARD_HEADER = re.compile(r"MWh] .*(auflösung|resolution)", re.IGNORECASE)


def read_prices(source: Source, day: DeliveryDay, rules: Prices, findings: Findings) -> tuple[Floats, bool]:
    """EUR/MWh by step, and whether the file carries dates."""
    if starts_with(source, "<"):
        root = entsoe.parse_document(decode(source, findings), source.name)
        table = table_of(source, findings, ("time", "price"), entsoe.day_prices(root, day, rules, source.name))
    else:
        table = read_table(source, findings, lambda header: is_time(header) or _is_price(header))
        table = _one_auction(_in_market_time(table), rules)
    (position,) = table.require({"price_eur_per_mwh": _price_column(table, rules)})
    factor, header = table.unit(position, PRICE, "eur_per_mwh"), table.header(position)
    table, times = hold_last_price(table, day, position)
    series = read_series(table, day, [position], times=times)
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


def _is_price(header: Header) -> bool:
    return header.named(_PRICE) or (header.unit in PRICE and "intraday" not in header.stem)


def _in_market_time(table: Table) -> Table:
    """SMARD's times are German, whichever zone's prices are taken, and its header does not say so."""
    if any(_SMARD_HEADER.search(header.text) for header in table.headers):
        return replace(table, zone="Europe/Berlin")
    return table


def _price_column(table: Table, rules: Prices) -> int | None:
    if (named := table.find(_PRICE)) is not None:
        return named
    zones = {at: re.sub(r"\s*\[.*", "", header.text) for at, header in enumerate(table.headers) if _is_price(header)}
    if len(zones) < 2 and table.zone is None:
        return next(iter(zones), None)
    chosen = [
        at for at, zone in zones.items() if (entsoe.same_zone(zone, rules.zone) if rules.zone else len(zones) == 1)
    ]
    if len(chosen) != 1:
        refuse(
            f"set prices.zone to the column to use: {listed(map(quoted, zones.values()), 20)}",
            table.file,
            table.header_row,
        )
    return chosen[0]


def _one_auction(table: Table, rules: Prices) -> Table:
    """The rows of one zone and one sequence, in euros."""
    currency = table.find(_CURRENCY)
    if foreign := {text for text in table.text(currency) if text.upper() not in ("", "EUR", "€")}:
        refuse(
            f"the prices are in {quoted(min(foreign))}; convert them to EUR", table.file, column=table.header(currency)
        )
    areas = table.text(table.find(_AREA))
    zones = sorted(set(areas) - {""}) or [header.text for header in table.headers if header.text.startswith("BZN|")]
    chosen = [zone for zone in zones if not rules.zone or entsoe.same_zone(zone, rules.zone)]
    if zones and len(chosen) != 1:
        refuse(f"the table holds the zones {listed(map(quoted, zones))}; set prices.zone to one of them", table.file)
    if len(zones) > 1 and any(areas):
        table = table.take(areas == chosen[0])
    if (sequence := table.find(_SEQUENCE)) is not None and len(table.rows):
        numbers = [int(end[0]) if (end := re.search(r"\d{1,3}$", text)) else 1 for text in table.text(sequence)]
        if rules.sequence not in numbers:
            refuse(entsoe.missing_sequence(rules.sequence, numbers), table.file, column=table.header(sequence))
        table = table.take(np.array(numbers) == rules.sequence)
    return table

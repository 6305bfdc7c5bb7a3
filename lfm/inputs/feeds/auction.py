"""The rules of the coupled day-ahead auction: the limits of its prices, and its day, which is that of CET."""

import datetime as dt
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from lfm.arrays import Floats, Ints
from lfm.day import DeliveryDay
from lfm.inputs.suite import Suite
from lfm.inputs.tables.numbers import MISSING
from lfm.inputs.tables.series import key_codes
from lfm.inputs.tables.table import Table
from lfm.inputs.tables.times import RowTimes, row_times
from lfm.inputs.tables.wallclock import clock, commonest_gap, day_minutes
from lfm.settings import AUCTION_LIMITS_EUR_PER_MWH, Prices

_AUCTION_ZONE = ZoneInfo("Europe/Brussels")
# As in the Azores. An area farther west does not trade in this auction, so its missing hours are a fault.
_LONGEST_OVERHANG = dt.timedelta(hours=2)
# Room for several of the steps by which the limits move, but not for the placeholders -999 and 9999.
_LIMIT_LEEWAY = 1.5


def published_until(day: DeliveryDay) -> dt.datetime:
    """How far the day's prices are known on the day before. West of CET, its end belongs to the next auction.

    >>> f"{published_until(DeliveryDay(dt.date(2026, 1, 15), 'Europe/Lisbon', 60)):%d %H:%M}"
    '15 23:00'
    """
    midnight = dt.datetime.combine(day.date + dt.timedelta(days=1), dt.time(), _AUCTION_ZONE).astimezone(dt.UTC)
    return midnight if day.end_utc - _LONGEST_OVERHANG <= midnight < day.end_utc else day.end_utc


def hold_last_price(table: Table, day: DeliveryDay, position: int) -> tuple[Table, RowTimes]:
    """The table and its times. If its prices end with the auction's day, the last one fills the rest of `day`."""
    times = row_times(table, day, key_codes(None, len(table.rows)), "day")
    known_minutes = (published_until(day) - day.start_utc) / dt.timedelta(minutes=1)
    # Without dates, nothing tells the auction's day from a table that has lost a row.
    if known_minutes == day_minutes(day) or not times.dated:
        return table, times
    known = (times.start >= 0) & (times.start < known_minutes)
    overhang = (times.start >= known_minutes) & (times.start < day_minutes(day))
    # Exports have empty rows for what is not yet published.
    has_price = np.array([text.lower() not in MISSING for text in table.text(position)], dtype=bool)
    row_minutes = commonest_gap(times.start[known])
    last = np.flatnonzero(known & has_price & (times.start + row_minutes == known_minutes))
    if len(last) != 1 or (overhang & has_price).any():
        return table, times

    message = (
        f"the prices end at {clock(day, known_minutes)} with the auction's day, which is that of CET; "
        "the last one is held until midnight"
    )
    table.findings.add("warning", message, table.file, int(table.rows[last[0]]) or None, table.header(position))
    held_starts = np.arange(known_minutes, day_minutes(day), row_minutes)
    rows = np.concatenate([np.flatnonzero(~overhang), np.repeat(last, len(held_starts))])
    starts = np.concatenate([times.start[~overhang], held_starts])
    return table.take(rows), replace(times, start=starts, length=times.length[rows], fault=times.fault[rows])


def expect_within_limits(
    suite: Suite, price_eur_per_mwh: Floats, rows: Ints, header: str | None, day: DeliveryDay, rules: Prices
) -> None:
    """The auction widens its limits after prices near them, so a price somewhat beyond only warns.

    Any other limit is the user's own, and is exact.
    """
    low, high = rules.min_eur_per_mwh, rules.max_eur_per_mwh
    floor, ceiling = AUCTION_LIMITS_EUR_PER_MWH
    lowest = low * _LIMIT_LEEWAY if low == floor else low
    highest = high * _LIMIT_LEEWAY if high == ceiling else high

    def outside(step: int) -> str:
        return (
            f"{price_eur_per_mwh[step]:g} EUR/MWh in {day.describe(step)} is outside the exchange's limits of "
            f"{low:g} to {high:g} (prices.min_eur_per_mwh and prices.max_eur_per_mwh)"
        )

    suite.on("price_eur_per_mwh", price_eur_per_mwh, rows, header).between(lowest, highest, outside)
    if lowest <= price_eur_per_mwh.min() and price_eur_per_mwh.max() <= highest:
        suite.on("unusual_price_eur_per_mwh", price_eur_per_mwh, rows, header).between(
            low, high, lambda step: f"{outside(step)}; it is used, since the limits may have moved", "warning"
        )

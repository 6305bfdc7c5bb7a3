"""A column of stamps as numbers: the wall clock, the offset and the length that each cell states."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.arrays import Flags, Floats, Ints
from lfm.day import DeliveryDay
from lfm.inputs.findings import quoted
from lfm.inputs.tables.stamps import Stamp, dates_in_order, parse_stamp
from lfm.inputs.tables.table import Table, Texts
from lfm.inputs.tables.timezones import Zone
from lfm.inputs.tables.wallclock import first_offset_minutes, localise

DATE_ORDERS = ("day_first", "month_first")


@dataclass(frozen=True)
class Moments:
    """By row, and NaN where the cell does not say. `days` count from the delivery day, and the rest are minutes."""

    texts: Texts
    days: Floats
    minutes: Floats
    offset: Floats
    length: Floats
    runs: Floats
    dated: bool

    @property
    def wall(self) -> Floats:
        return self.days * 1440 + self.minutes

    def place(self, wall: Floats, keys: Ints, day: DeliveryDay, zone: Zone) -> tuple[Floats, Texts]:
        """These readings of the wall clock in minutes from the start of the day, and why some have none."""
        offset = self.offset if zone.offsets is None else np.where(np.isnan(self.offset), zone.offsets, self.offset)
        start = wall - offset + first_offset_minutes(day)
        fault = unreadable(self.texts, np.isnan(wall), "a date and time, such as 2026-07-18 19:00")
        naive = np.isnan(offset) & ~np.isnan(wall)
        start[naive], fault[naive] = localise(wall[naive], self.runs[naive], keys[naive], day, zone.info)
        return start, fault


def unreadable(texts: Texts, which: Flags, what: str) -> Texts:
    fault = np.full(len(texts), None, dtype=object)
    fault[which] = [f"{quoted(text)} is not {what}" if text else "the time is missing" for text in texts[which]]
    return fault


def read_moments(texts: Texts, dates: Texts | None, order: int, date: dt.date) -> Moments:
    """`dates` serve where the texts have none of their own. Without either, every row is of the delivery day."""
    codes, distinct = pd.factorize(texts)
    stamps = [parse_stamp(text) for text in distinct]
    dated = any(stamp and stamp.dates for stamp in stamps)
    minutes, offset, length, runs = (
        np.array([getattr(stamp, name) if stamp else None for stamp in stamps], dtype=float)[codes]
        for name in ("minutes", "offset_minutes", "length_minutes", "run")
    )
    days = days_from(texts, order, date) if dated else np.zeros(len(texts))
    if dates is not None and not dated:
        days, texts = days_from(dates, order, date), dates + " " + texts
    # A spreadsheet leaves out 00:00, but dates alone are no times.
    if dated and not np.isnan(minutes).all():
        minutes = np.nan_to_num(minutes)
    return Moments(texts, days, minutes, offset, length, runs, dated or dates is not None)


def days_from(texts: Texts, order: int, date: dt.date) -> Floats:
    codes, distinct = pd.factorize(texts)
    dates = dates_in_order([parse_stamp(text) for text in distinct], order)
    return np.array([(own - date).days if own else np.nan for own in dates], dtype=float)[codes]


def settle_date_order(table: Table, position: int, starts: Texts, ends: Texts, day: DeliveryDay) -> int:
    """Whether the day (0) or the month (1) comes first: as stated, as more dates can be read, or as the day fits."""
    if table.rules.date_order:
        return DATE_ORDERS.index(table.rules.date_order)
    own = [stamp for text in pd.unique(starts) if (stamp := parse_stamp(text)) and stamp.dates]
    own += [Stamp(stamp.end_dates, None) for stamp in own if stamp.end_dates]
    every = own + [stamp for text in pd.unique(ends) if (stamp := parse_stamp(text)) and stamp.dates]
    unread = [dates_in_order(every, order).count(None) for order in (0, 1)]
    if unread[0] != unread[1] or dates_in_order(every, 0) == dates_in_order(every, 1):
        return int(unread[1] < unread[0])
    dates = [set(filter(None, dates_in_order(every, order))) for order in (0, 1)]
    extent = [(max(found) - min(found)).days + 1 for found in dates]
    order = min((0, 1), key=lambda order: (day.date not in dates[order], extent[order]))
    other, answer = 1 - order, table.setting("date_order", DATE_ORDERS[order])
    if day.date not in dates[order] or day.date in dates[other]:
        return order
    meant = f"with the {('day', 'month')[other]} first the dates begin on {min(dates[other])}"
    if len(set(dates_in_order(own, other))) > 1 and extent[other] == len(dates[other]) < extent[order]:
        table.ask(
            f"{meant} and follow each other, so the file seems not to be for {day.date}; if it is, set {answer}",
            position,
        )
    elif order == 1 and len(dates[1]) == 1 and not day.timezone.startswith("America/") and not _has_am_pm(starts):
        message = f"the month was taken to come first, as that gives {day.date}, but {meant}; to confirm, set {answer}"
        table.findings.add("warning", message, table.file, column=table.header(position))
    return order


def _has_am_pm(texts: Texts) -> bool:
    return any(text.lower().endswith(("am", "pm")) for text in texts[:100])

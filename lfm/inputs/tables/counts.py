"""Columns that number the day's hours or steps."""

from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from lfm.arrays import Floats, Ints
from lfm.day import DeliveryDay
from lfm.inputs.findings import quoted, refuse
from lfm.inputs.model import Reading
from lfm.inputs.tables.endings import ask_about_titles
from lfm.inputs.tables.headers import Header, names
from lfm.inputs.tables.layout import COUNT, MARKET_PERIODS, Column, counts_hours, is_named
from lfm.inputs.tables.moments import Moments, unreadable
from lfm.inputs.tables.table import Table, Texts
from lfm.inputs.tables.timezones import Zone
from lfm.inputs.tables.wallclock import day_minutes, same_clock

_QUARTER_HOURS, _HALF_HOURS = names("isp", "ptu", "quarter hour"), names("settlement period")


@dataclass(frozen=True)
class Numbering:
    """`hours` is "elapsed" or "clock" on a day when the two differ."""

    count_from: int
    step_minutes: int
    hours: str | None = None


def parse_counts(texts: Texts, day: DeliveryDay, complete: bool) -> tuple[Floats, Floats, Texts]:
    """Each row's number, its run of a repeated hour (`3A`, `3B`), and its fault."""
    codes, distinct = pd.factorize(texts)
    matches = [COUNT.fullmatch(text) for text in distinct]
    count = np.array([float((m[1] or m[3]).replace(",", ".")) if m else np.nan for m in matches])[codes]
    runs = np.array([{"a": 0, "b": 1}.get(((m and m[2]) or "").lower(), np.nan) for m in matches], dtype=float)[codes]
    fault = unreadable(texts, np.isnan(count), "the number of an hour or a step")
    # "17-18" is one hour. Where the clocks change, "1-3" may be too.
    widest = 1 if day_minutes(day) == 1440 else 2
    ranged = np.array([bool(m and m[4] and (int(m[4]) - int(m[3])) % 24 > widest) for m in matches], dtype=bool)[codes]
    if not complete:
        remedy = "give a row for each, or `start` and `end` as times of day"
        fault[ranged] = [f"{quoted(text)} spans several hours or steps; {remedy}" for text in texts[ranged]]
        count[ranged] = np.nan
    return count, runs, fault


@dataclass(frozen=True)
class Counter:
    """Reads one column of numbers. In its `Moments`, `minutes` holds the numbers themselves."""

    table: Table
    column: Column
    day: DeliveryDay
    keys: Ints
    complete: bool

    @property
    def header(self) -> Header:
        return self.table.headers[self.column.position]

    def read(self, numbers: Moments, fault: Texts, zone: Zone) -> tuple[Floats, Texts, Numbering]:
        count, days, total = numbers.minutes, numbers.days, day_minutes(self.day)
        today = (days == 0) & ~np.isnan(count)
        area_zone = Zone(ZoneInfo(self.day.timezone), False)
        # Without a date, numbers count from the start of the area's day unless the table itself says otherwise.
        is_foreign = (zone.is_own or numbers.dated) and not same_clock(zone.info, area_zone.info, self.day)
        is_foreign |= zone.offsets is not None
        if is_foreign:
            seen = np.unique(count[(np.abs(days) <= 1) & ~np.isnan(count)])
            unit = self._minutes_each(seen, 1440)
            numbering = Numbering(self._origin(seen, 1440 // unit), unit)
        else:
            numbering = self._numbering(count[today], numbers.runs[today])
        unit, origin = numbering.step_minutes, numbering.count_from
        into_day = (count - origin) * unit
        start = into_day + np.where(days > 0, total - 1440, 0) + days * 1440
        by_clock = is_foreign or numbering.hours == "clock"
        span = 1440 if by_clock else total
        outside = today & ((into_day < 0) | (into_day >= span))
        if by_clock:
            placed, why = numbers.place(into_day + days * 1440, self.keys, self.day, zone if is_foreign else area_zone)
            chosen = (today | is_foreign) & pd.isna(fault)
            start, fault = np.where(chosen, placed, start), np.where(chosen, why, fault)
        elif (lettered := today & ~np.isnan(numbers.runs)).any():
            start[lettered], fault[lettered] = np.nan, f"the clocks repeat no such hour on {self.day.date}"
        units = "hours" if unit == 60 else "steps"
        extent = f"{self.day.date} has {span // unit} {units}, {origin} to {span // unit - 1 + origin}"
        if not self.complete and len(np.unique(count[outside])) > max(2, len(np.unique(count[today])) / 4):
            self._refuse(f"the numbers run to {count[today].max():g}, but {extent}; use timestamps")
        fault[outside] = [f"{number:g} is outside the day: {extent}" for number in count[outside]]
        start[outside] = np.nan
        return start, fault, numbering

    def _refuse(self, message: str) -> None:
        refuse(message, self.table.file, column=self.header.text)

    def _numbering(self, count: Floats, runs: Floats) -> Numbering:
        seen, total = np.unique(count), day_minutes(self.day)
        unit = self._minutes_each(seen, total)
        if total == 1440 or not counts_hours(self.header) or not len(seen):
            return Numbering(self._origin(seen, total // unit), unit)
        if self.table.rules.hours != "elapsed" and (origin := self._clock_origin(count, runs)) is not None:
            return Numbering(origin, unit, "clock")
        hours = self._hours(seen)
        numbering = Numbering(self._origin(seen, 24 if hours == "clock" else total // unit), unit)
        return replace(numbering, hours=hours)

    def _numbered_before(self) -> list[Reading]:
        """The tables of the run that number the same thing: hours, or steps."""
        name = "hour" if counts_hours(self.header) else "step"
        return [reading for reading in self.table.findings.readings if name in reading.columns]

    def _minutes_each(self, seen: Floats, total: int) -> int:
        table, own = self.table, self.day.step_minutes
        if counts_hours(self.header):
            return 60
        if table.rules.step_minutes:
            return table.rules.step_minutes
        elsewhere = {reading.step_minutes for reading in self._numbered_before()} - {own, None}
        for minutes in (60, 30, 15, 5):
            whole_day = len(seen) * minutes == total and seen[0] in (0, 1) and np.ptp(seen) == len(seen) - 1
            # The first 24 quarter hours are a plausible set of offers, but no forecast.
            if whole_day and minutes != own and (self.complete or minutes < own or minutes in elsewhere):
                message = f"{len(seen)} steps where the day has {self.day.steps}: each was read as {minutes} minutes"
                table.findings.add("warning", message, table.file, column=self.header.text)
                return minutes
            if whole_day and minutes == own:
                return own
        usual = 15 if is_named(self.header, _QUARTER_HOURS) else 30 if is_named(self.header, _HALF_HOURS) else None
        if len(seen) and not self.complete and (other := min(filter(None, [*elsewhere, usual]), default=own)) != own:
            answer = f"set it, as in {table.setting('step_minutes', other)}, or use timestamps"
            table.ask(f"a step may last {own} or, as elsewhere, {other} minutes; {answer}", self.column.position)
        return own

    def _clock_origin(self, count: Floats, runs: Floats) -> int | None:
        """On a day when the clocks change, the first number if they follow the wall clock and skip or repeat."""
        hours = self.day.times[self.day.times.minute == 0].hour.to_numpy()
        labels, repeats = np.unique(hours, return_counts=True)
        seen, times = np.unique(count, return_counts=True)
        for origin in (0, 1):
            lettered = len(hours) > 24 and set(count[~np.isnan(runs)]) == {labels[repeats.argmax()] + origin}
            whole_day = np.array_equal(seen, labels + origin)
            if lettered or (whole_day and (len(hours) < 24 or times[repeats.argmax()] == 2 * np.median(times))):
                return origin
        return None

    def _hours(self, seen: Floats) -> str | None:
        """After the clocks have changed, hour 17 is 17:00, or 17 hours into the day."""
        table, hours = self.table, self.day.times[self.day.times.minute == 0].hour.to_numpy()
        if table.rules.hours:
            return table.rules.hours
        if self.complete or (len(seen) == len(hours) and np.ptp(seen) == len(hours) - 1):
            return "elapsed"
        if seen.max() < np.argmax(hours != np.arange(len(hours))):
            return None
        readings = table.findings.readings
        followed = [reading for reading in readings if reading.role == "offers" and reading.hours] or readings
        if len(shown := {reading.hours for reading in followed} - {None}) == 1:
            return shown.pop()
        message = (
            f"the clocks change on {self.day.date}, so the hours may follow the wall clock or count from the start "
            f"of the day; set {table.setting('hours', 'clock')} or {table.setting('hours', 'elapsed')}"
        )
        if readings or table.findings.submitter is not None:
            table.ask(message, self.column.position)
        else:  # a market operator has the offers alone, and no area file in which to answer
            table.findings.add("warning", f"{message}. They were counted", table.file, column=self.header.text)
        return "elapsed"

    def _origin(self, seen: Floats, steps: int) -> int:
        table, findings = self.table, self.table.findings
        if table.rules.count_from is not None:
            return table.rules.count_from
        if (table.rules.stamps or self.column.side) == "end":
            return 1
        if not len(seen) or 0 in seen:
            return 0
        if 1 in seen and steps in seen and (self.complete or len(seen) > steps / 2):
            message = "the numbers run from 1, so 1 is the start of the day"
            findings.add("info", message, table.file, column=self.header.text)
            return 1
        if findings.files.count_from is not None:
            return findings.files.count_from
        if is_named(self.header, MARKET_PERIODS):
            return 1
        if self.complete:
            return 0
        if not table.rules.stamps:
            ask_about_titles(table, self.column, f"set {table.setting('count_from', 1)} if they do, or else 0")
        if steps not in seen and (origin := self._origin_of_offers()) is not None:
            return origin
        # A meter file's steps are those of the orders, however the run's tables number their hours.
        others = self._numbered_before() if table.role == "metering" else findings.readings
        from_one = [reading.file for reading in others if reading.count_from == 1]
        if steps in seen or from_one:
            hint = f"it has a number {steps}" if steps in seen else f"{from_one[0]} counts from 1"
            answers = f"{table.setting('count_from', 1)} or 0, or files.count_from for all tables"
            table.ask(f"the table may count from 0 or from 1, since {hint}; set {answers}", self.column.position)
        return 0

    def _origin_of_offers(self) -> int | None:
        """A provider's hours mean the same in its meter file as in its offers. Steps may be the orders', from 0."""
        offers = next((reading for reading in self._numbered_before() if reading.role == "offers"), None)
        # Of several providers' tables, none speaks for the others.
        if len({reading.count_from for reading in self.table.findings.readings if reading.role == "offers"}) > 1:
            return None
        if self.table.role != "metering" or offers is None or (offers.count_from and not counts_hours(self.header)):
            return None
        if offers.count_from:
            message = f"the hours count from 1, as in the run's {offers.file}"
            self.table.findings.add("info", message, self.table.file, column=self.header.text)
        return offers.count_from

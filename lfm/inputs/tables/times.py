"""When each row of a table starts, in minutes from the start of the delivery day."""

import datetime as dt
import re
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from lfm.arrays import Flags, Floats, Ints
from lfm.day import DeliveryDay
from lfm.inputs.findings import quoted, refuse
from lfm.inputs.tables.headers import Header, names
from lfm.inputs.tables.stamps import Stamp, header_zone, minutes_between, parse_stamp, settle_dates
from lfm.inputs.tables.table import Table, Texts

_HOUR = names("hour", "hours", "hr", "stunde", "hora", "heure", "hour of day")
_STEP = names("step", "time step", "period", "interval", "ptu", "isp", "quarter hour")
_DATE = names("date", "day", "datum", "delivery date", "delivery day")
_TIME = names(
    *("time", "timestamp", "datetime", "start", "start time", "from", "mtu", "delivery start", "period start"),
    *("interval start", "local time", "zeit", "uhrzeit", "zeitstempel", "von", "datum von", "start date", "anfang"),
)
_END = names("end", "end time", "to", "until", "bis", "datum bis", "end date", "ende", "delivery end", "period end")
_HOUR_ENDING = names("hour ending")
_END |= names("interval end") | _HOUR_ENDING
_ZONE_SUFFIX = re.compile("(utc|gmt|cet|cetpercest|cetcest|eet|wet|local)$")
TIME_NAMES = _HOUR | _STEP | _DATE | _TIME | _END
_COUNT = re.compile(r"h? ?(-?\d{1,4}(?:[.,]\d+)?) ?h?|(\d\d?) ?- ?(\d\d?)", re.IGNORECASE)


@dataclass(frozen=True)
class RowTimes:
    """`start` is NaN where `fault` says why, `length` where the table does not state it."""

    start: Floats
    length: Floats
    fault: Texts
    header: str | None
    columns: tuple[int, ...]
    dated: bool
    # Each row's number, where hours or steps are counted from 0.
    counted: Floats | None = None


def day_minutes(day: DeliveryDay) -> int:
    return day.steps * day.step_minutes


def clock(day: DeliveryDay, minute: float) -> str:
    """A moment as messages name it; with its offset on a day when the clocks change."""
    moment = day.times[0] + pd.Timedelta(minutes=minute)
    return f"{moment:%H:%M}" + ("" if day_minutes(day) == 1440 else f" (UTC{moment:%z})")


def is_time(header: Header) -> bool:
    return _named(header, TIME_NAMES)


def _named(header: Header, among: frozenset[str]) -> bool:
    return header.named(among) or _ZONE_SUFFIX.sub("", header.whole) in among


def end_column(table: Table) -> int | None:
    return next((position for position, header in enumerate(table.headers) if _named(header, _END)), None)


def time_columns(table: Table) -> tuple[int, ...]:
    return tuple(position for position, header in enumerate(table.headers) if is_time(header))


def row_times(table: Table, day: DeliveryDay, keys: Ints, complete: bool) -> RowTimes:
    """`keys` tells the table's series apart. A `complete` table is meant to cover the whole day."""
    time, hour, step, date, end = (
        next((at for at, header in enumerate(table.headers) if _named(header, among)), None)
        for among in (_TIME, _HOUR, _STEP, _DATE, _END)
    )
    if complete and (time, hour, step) == (None,) * 3 and (ending := table.find(_HOUR_ENDING)) is not None:
        # Only as numbers from 1: read as starts, times of day would be an hour late.
        numbers = {text.lstrip("0") for text in table.text(ending)}
        hour = ending if "1" in numbers and "" not in numbers else None
    if time is None and hour is not None and step is not None:
        pairs = set(zip(table.text(step), table.text(hour), strict=True))
        if len(pairs) > len({number for number, _ in pairs}):
            refuse(
                "a step recurs in several hours; count steps over the whole day, or use timestamps",
                table.file,
                column=table.header(step),
            )
        hour = hour if len(pairs) == len({number for _, number in pairs}) else None
    main = next((position for position in (time, hour, step, date) if position is not None), None)
    if main is None:
        main = _unnamed_time_column(table) if end is None else None
        (main,) = table.require({"time (the start of each step), hour or step": main})
    columns = tuple({main, *time_columns(table)})
    texts = table.text(main)
    dates = table.text(date) if date not in (None, main) else None
    distinct = pd.unique(texts)
    if 2 * sum(bool(_COUNT.fullmatch(text)) for text in distinct) > sum(map(bool, distinct)):
        reader = _Counts(table, day, keys, complete, table.header(main), is_hours=main == hour)
        start, length, fault, counted = reader.read(texts, dates)
        if end is not None and not complete and any(table.text(end)):
            message = (
                "an end needs times of day, such as 17:00 and 21:00; with numbers it is unclear if the last is included"
            )
            refuse(message, table.file, table.header_row, table.header(end))
        return RowTimes(start, length, fault, table.header(main), columns, dates is not None, counted)
    start, length, fault, dated = _read_stamps(
        table, day, keys, main, texts, dates, table.text(None if complete else end)
    )
    if main == hour and not complete and not np.any(start % 60 > 0):
        length = np.where(np.isnan(length), 60.0, length)
    return RowTimes(start, length, fault, table.header(main), columns, dated)


def _unnamed_time_column(table: Table) -> int | None:
    """A first column of dates under any name, or an index that a program wrote without one."""
    for position, header in enumerate(table.headers):
        if len(table.rows) and (position == 0 or not header.text):
            stamp = parse_stamp(table.text(position)[0])
            if not header.text or (stamp and stamp.dates and stamp.minutes is not None):
                return position
    return None


def _parse_dates(texts: Texts, day: DeliveryDay) -> tuple[Ints, list[Stamp | None], Floats]:
    """Each text's code, and for each code its stamp and its days from the delivery day."""
    codes, distinct = pd.factorize(texts)
    stamps = [parse_stamp(text) for text in distinct]
    days = [(date - day.date).days if date else np.nan for date in settle_dates(stamps, day.date)]
    return codes, stamps, np.array(days, dtype=float)


def _unreadable(texts: Texts, which: Flags, what: str) -> Texts:
    fault = np.full(len(texts), None, dtype=object)
    fault[which] = [f"{quoted(text)} is not {what}" if text else "the time is missing" for text in texts[which]]
    return fault


def _read_stamps(
    table: Table, day: DeliveryDay, keys: Ints, main: int, texts: Texts, dates: Texts | None, ends: Texts
) -> tuple[Floats, Floats, Texts, bool]:
    codes, stamps, days = _parse_dates(texts, day)
    dated = any(stamp and stamp.dates for stamp in stamps)
    days = days[codes] if dated else np.zeros(len(codes))
    if dates is not None and not dated:
        date_codes, _, date_days = _parse_dates(dates, day)
        days, texts = date_days[date_codes], dates + " " + texts
    # A spreadsheet leaves out 00:00, but dates alone are no times.
    midnight = 0.0 if any(stamp and stamp.minutes is not None for stamp in stamps) else np.nan
    minutes, offset, length = (
        np.array([getattr(stamp, name) if stamp else None for stamp in stamps], dtype=float)[codes]
        for name in ("minutes", "offset_minutes", "length_minutes")
    )
    wall = days * 1440 + np.where(np.isnan(minutes) & dated, midnight, minutes)
    fault = _unreadable(texts, np.isnan(wall), "a date and time, such as 2026-07-18 19:00")
    if any(ends):
        length = np.where(ends == "", length, _lengths(stamps, codes, ends, days, day))
    zone = header_zone(table.headers[main].text) or ZoneInfo(
        table.zone or table.findings.files.timezone or day.timezone
    )
    # Not the first step's UTC offset: where the clocks skip midnight, the day starts at 01:00.
    start = wall - offset + (pd.Timestamp(day.date, tz="UTC") - day.times[0]).total_seconds() / 60
    naive = np.isnan(offset) & ~np.isnan(wall)
    start[naive], fault[naive] = _localise(wall[naive], keys[naive], day, zone)
    if any(ends):
        backwards = (ends != "") & ~np.isnan(start) & ~(length > 0) & ~((length > -60) & (day_minutes(day) > 1440))
        fault[backwards] = [f"the end {quoted(text)} is no time after the start" for text in ends[backwards]]
    length = np.where(length > 0, length, length + 60)  # from 02:45 summer time to 02:00 winter time
    # An end without an offset is an hour off where the clocks change within the span.
    spans = naive & ~np.isnan(start + length)
    if spans.any():
        length[spans] = _true_lengths(start[spans], wall[spans], length[spans], day, zone)
    return start, length, fault, dated or dates is not None


def _lengths(stamps: list[Stamp | None], codes: Ints, ends: Texts, days: Floats, day: DeliveryDay) -> Floats:
    """Minutes to each end. Starts and ends settle the order of day and month together."""
    end_codes, distinct = pd.factorize(ends)
    end_stamps = [parse_stamp(text) for text in distinct]
    dates = settle_dates([*stamps, *end_stamps], day.date)[len(stamps) :]
    lengths = np.full(len(ends), np.nan)
    for at, (code, end_code) in enumerate(zip(codes, end_codes, strict=True)):
        if (
            (first := stamps[code])
            and (last := end_stamps[end_code])
            and last.minutes is not None
            and days[at] == days[at]
        ):
            start_date, end_date = day.date + dt.timedelta(days[at]), dates[end_code]
            last = replace(last, dates=(end_date, end_date) if end_date else None)
            lengths[at] = minutes_between(replace(first, dates=(start_date, start_date)), last)
    return lengths


def _instants(wall: Floats, day: DeliveryDay, zone: dt.tzinfo) -> tuple[Floats, Floats]:
    """The earlier and the later moment that each reading of the wall clock can mean; NaN if it is skipped."""
    naive = pd.Timestamp(day.date) + pd.to_timedelta(wall.clip(-50_000_000, 50_000_000), unit="min")
    one, other = (
        ((naive.tz_localize(zone, np.full(len(wall), summer), "NaT") - day.times[0]).total_seconds() / 60).to_numpy()
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def _true_lengths(start: Floats, wall: Floats, length: Floats, day: DeliveryDay, zone: dt.tzinfo) -> Floats:
    early, late = _instants(wall + length, day, zone)
    return np.where((length <= 60) | np.isnan(early), length, np.where(early > start, early, late) - start)


def _localise(wall: Floats, keys: Ints, day: DeliveryDay, zone: dt.tzinfo) -> tuple[Floats, Texts]:
    """Only the order of the rows tells the two runs of a repeated hour apart."""
    early, late = _instants(wall, day, zone)
    start, fault = early.copy(), np.full(len(wall), None, dtype=object)
    near = np.abs(wall - 720) <= 1440
    fault[np.isnan(early) & near] = f"this time does not exist in {zone}: the clocks go forward"
    start[np.isnan(early) & ~near] = wall[np.isnan(early) & ~near]
    repeated = (early < late) & near
    if not repeated.any():
        return start, fault
    for rows in pd.Series(np.flatnonzero(near)).groupby(keys[near]).agg(list):
        rows = np.array(rows if wall[rows[0]] <= wall[rows[-1]] else rows[::-1])
        twice = rows[repeated[rows]]
        if not len(twice):
            continue
        # A price ladder has several rows for every time.
        depth = np.unique(wall[rows[~repeated[rows]]], return_counts=True)[1].max(initial=1)
        by_time = pd.Series(wall[twice]).groupby(wall[twice])
        second = twice[by_time.cumcount().to_numpy() >= depth]
        start[second] = late[second]
        if (by_time.size() != 2 * depth).any() or (np.diff(start[rows]) < 0).any():
            start[twice] = np.nan
            fault[twice] = (
                f"this time occurs twice in {zone} as the clocks go back, and the rows do not show which is meant; "
                "give both in order, or add the UTC offset"
            )
    return start, fault


@dataclass(frozen=True)
class _Counts:
    """Reads a column of hour or step numbers."""

    table: Table
    day: DeliveryDay
    keys: Ints
    complete: bool
    header: str | None
    is_hours: bool

    def read(self, texts: Texts, dates: Texts | None) -> tuple[Floats, Floats, Texts, Floats | None]:
        codes, distinct = pd.factorize(texts)
        matches = [_COUNT.fullmatch(text) for text in distinct]
        count = np.array([float((m[1] or m[2]).replace(",", ".")) if m else np.nan for m in matches])[codes]
        fault = _unreadable(texts, np.isnan(count), "the number of an hour or a step")
        # "17-18" is one hour. Where the clocks change, "1-3" may be too.
        widest = 1 if day_minutes(self.day) == 1440 else 2
        ranged = np.array([bool(m and m[3] and (int(m[3]) - int(m[2])) % 24 > widest) for m in matches], dtype=bool)[
            codes
        ]
        if not self.complete:
            remedy = "give a row for each, or `start` and `end` as times of day"
            fault[ranged] = [f"{quoted(text)} spans several hours or steps; {remedy}" for text in texts[ranged]]
            count[ranged] = np.nan
        days = np.zeros(len(count))
        if dates is not None:
            date_codes, _, date_days = _parse_dates(dates, self.day)
            days = date_days[date_codes]
            fault = np.where(np.isnan(days), _unreadable(dates, np.isnan(days), "a date"), fault)
        today = (days == 0) & ~np.isnan(count)
        seen, total = np.unique(count[today]), day_minutes(self.day)
        unit = self._minutes_each(seen)
        by_clock = self._clock_origin(count[today])
        origin = self._origin(seen, total // unit) if by_clock is None else by_clock
        start = (count - origin) * unit + np.where(days > 0, total - 1440, 0) + days * 1440
        if by_clock is not None:
            start[today], fault[today] = _localise(
                start[today], self.keys[today], self.day, ZoneInfo(self.day.timezone)
            )
        outside = today & ((start < 0) | (start >= total))
        units = "hours" if unit == 60 else "steps"
        extent = f"{self.day.date} has {total // unit} {units}, {origin} to {total // unit - 1 + origin}"
        if not self.complete and len(np.unique(count[outside])) > max(2, len(seen) / 4):
            refuse(
                f"the numbers run to {seen[-1]:g}, but {extent}; use timestamps", self.table.file, column=self.header
            )
        fault[outside] = [f"{number:g} is outside the day: {extent}" for number in count[outside]]
        start[outside] = np.nan
        length = np.full(len(count), np.nan if np.any(seen % 1) else float(unit))
        return start, length, fault, count if origin == 0 and by_clock is None else None

    def _minutes_each(self, seen: Floats) -> int:
        own = self.day.step_minutes
        if self.is_hours:
            return 60
        findings = self.table.findings
        for minutes in (60, 30, 15, 5):
            whole_day = (
                len(seen) * minutes == day_minutes(self.day) and seen[0] in (0, 1) and np.ptp(seen) == len(seen) - 1
            )
            # The first 24 quarter hours are a plausible set of offers, but no forecast.
            if (
                whole_day
                and minutes != own
                and (self.complete or minutes < own or minutes == findings.foreign_step_minutes)
            ):
                message = f"{len(seen)} steps where the day has {self.day.steps}: each was read as {minutes} minutes"
                findings.add("warning", message, self.table.file, column=self.header)
                findings.foreign_step_minutes = minutes
                return minutes
        if len(seen) and not self.complete and findings.foreign_step_minutes:
            message = f"a step may last {own} or, as elsewhere, {findings.foreign_step_minutes} minutes; use timestamps"
            refuse(message, self.table.file, column=self.header)
        return own

    def _clock_origin(self, count: Floats) -> int | None:
        """On a day when the clocks change, the first number if they follow the wall clock and skip or repeat."""
        if not self.is_hours or day_minutes(self.day) == 1440 or not len(count):
            return None
        hours = self.day.times[self.day.times.minute == 0].hour.to_numpy()
        labels, repeats = np.unique(hours, return_counts=True)
        seen, times = np.unique(count, return_counts=True)
        for origin in (0, 1):
            if np.array_equal(seen, labels + origin) and (
                len(hours) < 24 or times[repeats.argmax()] == 2 * np.median(times)
            ):
                return origin
        return None

    def _origin(self, seen: Floats, steps: int) -> int:
        findings, file = self.table.findings, self.table.file
        if not len(seen) or 0 in seen:
            return 0
        if 1 in seen and steps in seen and (self.complete or len(seen) > steps / 2):
            findings.counted_from_one.append(file)
            findings.add("info", "the numbers run from 1, so 1 is the start of the day", file, column=self.header)
            return 1
        if findings.files.count_from is not None:
            return findings.files.count_from
        if not self.complete and (steps in seen or findings.counted_from_one):
            hint = f"it has a number {steps}" if steps in seen else f"{findings.counted_from_one[0]} counts from 1"
            message = f"the table may count from 0 or from 1, since {hint}; set files.count_from or use timestamps"
            refuse(message, file, column=self.header)
        return 0

"""When each row of a table starts, in minutes from the start of the delivery day."""

import re
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from lfm.arrays import Floats, Ints
from lfm.day import DeliveryDay
from lfm.inputs.findings import quoted, refuse
from lfm.inputs.tables import numbers
from lfm.inputs.tables.columns import duration_minutes, minutes_per
from lfm.inputs.tables.counts import Counter, Numbering, parse_counts
from lfm.inputs.tables.endings import stamps_end, starts_of_ends
from lfm.inputs.tables.headers import tokens
from lfm.inputs.tables.layout import Column, Layout, counts_hours, find_layout, position_of
from lfm.inputs.tables.mentions import zones_in
from lfm.inputs.tables.moments import Moments, days_from, read_moments, settle_date_order, unreadable
from lfm.inputs.tables.other_times import Witness
from lfm.inputs.tables.stamps import parse_stamp
from lfm.inputs.tables.table import Table, Texts
from lfm.inputs.tables.timezones import Zone, settle_zone
from lfm.inputs.tables.wallclock import day_minutes, first_offset_minutes, instants

# Rows that cover the whole day; rows that follow each other, with gaps; or rows that each hold for a span of their own.
Cover = Literal["day", "series", "spans"]


@dataclass(frozen=True)
class RowTimes:
    """`start` is NaN where `fault` says why, `length` where the table does not state it."""

    start: Floats
    length: Floats
    fault: Texts
    dated: bool
    timezone: str
    stamps: str = "start"
    numbering: Numbering | None = None
    # Each row's number, where hours or steps are counted from 0.
    counted: Floats | None = None
    header: str | None = None
    layout: Layout = field(default_factory=Layout)

    def dates_hint(self, table: Table) -> str:
        """For a table without a row of the day: the column of dates may be about something else."""
        if not self.layout.date or self.layout.date.named:
            return ""
        header = table.headers[self.layout.date.position].text
        return f". If {quoted(header)} is not the day that a row is for, set {table.ignoring(header)}"


def row_times(table: Table, day: DeliveryDay, keys: Ints, cover: Cover, layout: Layout | None = None) -> RowTimes:
    """`keys` tells the table's series apart. The columns that the table is `using` are no times."""
    layout = layout or find_layout(table, day.date, cover == "day")
    table.require({"time (the start of each step), hour or step": position_of(layout.main)})
    assert layout.main
    main, dates = layout.main, _date_texts(table, layout)
    starts = table.text(main.position) if dates is None else dates
    end = layout.end_date or layout.end
    order = settle_date_order(table, (layout.date or main).position, starts, table.text(position_of(end)), day)
    layout = _without_false_end(table, layout, order, day)
    if main.kind == "number":
        times = _read_counts(table, layout, day, keys, cover, dates, order)
    else:
        times = _read_stamps(table, layout, day, keys, cover, dates, order)
    if layout.duration is not None and cover != "day" and times.stamps == "start":
        stated = _durations(table, layout.duration)
        times.fault[stated <= 0] = "the duration is not a length of time, such as 2 h or 30 min"
        times = replace(times, length=np.where(stated > 0, stated, times.length))
    Witness(
        table, layout, day, times.start, times.length, times.dated, order, cover != "spans", cover == "day"
    ).ask_about_others()
    if not times.dated:
        _warn_of_dates_in_titles(table, day)
    return replace(times, header=table.header(main.position), layout=layout)


def _date_texts(table: Table, layout: Layout) -> Texts | None:
    if layout.year_month_day:
        year, month, day = map(table.text, layout.year_month_day)
        return year + "-" + month + "-" + day
    return table.text(layout.date.position) if layout.date else None


def _without_false_end(table: Table, layout: Layout, order: int, day: DeliveryDay) -> Layout:
    """`valid_until` on an earlier day is when the offer lapses. Beside numbers, a loosely named end is a question."""
    end, main = layout.end, layout.main
    if not end or not main or end.named:
        return layout
    ends, starts = (read_moments(table.text(column.position), None, order, day.date) for column in (end, main))
    lapses = ends.dated and not (ends.days >= np.nan_to_num(starts.days)).any()
    if lapses or main.kind == "number":
        other = replace(end, side="record") if lapses else end
        return replace(layout, end=None, end_date=None, others=(*layout.others, other))
    return layout


def _read_counts(
    table: Table, layout: Layout, day: DeliveryDay, keys: Ints, cover: Cover, dates: Texts | None, order: int
) -> RowTimes:
    main, texts = layout.main, table.text(position_of(layout.main))
    assert main
    if layout.end and cover != "day" and any(table.text(layout.end.position)):
        message = (
            "an end needs times of day, such as 17:00 and 21:00; with numbers it is unclear if the last is included"
        )
        refuse(message, table.file, table.header_row, table.header(layout.end.position))
    count, runs, fault = parse_counts(texts, day, cover == "day")
    days, unstated = np.zeros(len(count)), np.full(len(count), np.nan)
    if dates is not None:
        days = days_from(dates, order, day.date)
        fault = np.where(np.isnan(days), unreadable(dates, np.isnan(days), "a date"), fault)
    moments = Moments(texts, days, count, unstated, unstated, runs, dates is not None)
    zone = settle_zone(table, layout, day, days * 1440 + 720)
    start, fault, numbering = Counter(table, main, day, keys, cover == "day").read(moments, fault, zone)
    has_fractions = np.any(count[days == 0] % 1 > 0)
    return RowTimes(
        start=start,
        length=np.full(len(count), np.nan if has_fractions else float(numbering.step_minutes)),
        fault=fault,
        dated=moments.dated,
        timezone=str(zone.info) if zone.is_own or moments.dated else day.timezone,
        numbering=numbering,
        counted=count if numbering.count_from == 0 and numbering.hours != "clock" else None,
    )


def _read_stamps(
    table: Table, layout: Layout, day: DeliveryDay, keys: Ints, cover: Cover, dates: Texts | None, order: int
) -> RowTimes:
    main = layout.main
    assert main
    moments = read_moments(table.text(main.position), dates, order, day.date)
    has_offsets = len(moments.wall) > 0 and not np.isnan(moments.offset[~np.isnan(moments.wall)]).any()
    zone = Zone(day.times.tz, False) if has_offsets else settle_zone(table, layout, day, moments.wall)
    name = "as each time states" if has_offsets or zone.offsets is not None else str(zone.info)
    has_ends = layout.end is not None or not np.isnan(moments.length).all()
    if not has_ends and stamps_end(table, main, moments, keys, day, cover != "spans"):
        start, length, fault = starts_of_ends(table, main, moments, keys, day, zone, cover == "day")
        if layout.duration is not None:
            stated = _durations(table, layout.duration)
            start, length = np.where(stated > 0, start + length - stated, start), np.where(stated > 0, stated, length)
        return RowTimes(start, length, fault, moments.dated, name, "end")

    start, fault = moments.place(moments.wall, keys, day, zone)
    length = _span_lengths(moments, start, day, zone)
    if layout.end and cover != "day":
        ends = table.text(layout.end.position)
        length = np.where(ends == "", length, _lengths_to_ends(table, layout, moments, start, order, day, zone))
        backwards = (ends != "") & ~np.isnan(start) & ~(length > 0)
        fault[backwards] = [f"the end {quoted(text)} is no time after the start" for text in ends[backwards]]
    if counts_hours(table.headers[main.position]) and cover != "day" and not np.any(start % 60 > 0):
        length = np.where(np.isnan(length), 60.0, length)
    elif table.rules.step_minutes:
        length = np.where(np.isnan(length), table.rules.step_minutes, length)
    return RowTimes(start, length, fault, moments.dated, name)


def _span_lengths(moments: Moments, start: Floats, day: DeliveryDay, zone: Zone) -> Floats:
    """The lengths of cells such as `02:45 - 03:00`."""
    length = np.where(moments.length > 0, moments.length, moments.length + 60)  # from 02:45 summer to 02:00 winter time
    naive = np.isnan(moments.offset) & (length > 60)
    length[naive] = _until(moments.wall[naive] + length[naive], start[naive], length[naive], day, zone)
    return length


def _until(wall: Floats, start: Floats, by_clock: Floats, day: DeliveryDay, zone: Zone) -> Floats:
    """Minutes from `start` to a time on the wall clock, which differ from `by_clock` if the clocks change between."""
    early, late = instants(wall, day, zone.info)
    return np.where(np.isnan(early), by_clock, np.where(early > start, early, late) - start)


def _lengths_to_ends(
    table: Table, layout: Layout, starts: Moments, start: Floats, order: int, day: DeliveryDay, zone: Zone
) -> Floats:
    assert layout.end
    end_dates = table.text(layout.end_date.position) if layout.end_date else None
    ends = read_moments(table.text(layout.end.position), end_dates, order, day.date)
    minutes = ends.minutes + ((ends.minutes % 15 == 14) & (starts.minutes % 5 == 0))  # the last minute is included
    offset = _end_offsets(table, layout.end, ends, starts.days * 1440 + minutes, day, zone)
    own_offset = starts.wall - start + first_offset_minutes(day)
    shift = np.where(np.isnan(offset), 0, offset - own_offset) - 60 * ((starts.runs == 0) & (ends.runs == 1))
    length = minutes - starts.minutes - shift
    # An end without a date is the next time that the clock shows it.
    undated = np.isnan(ends.days) if ends.dated else np.ones(len(length), dtype=bool)
    length = np.where(undated, 1440 - -length % 1440, length + (ends.days - starts.days) * 1440)
    if ends.dated:
        length[[parse_stamp(text) is None for text in table.text(layout.end.position)]] = np.nan
    if day_minutes(day) > 1440:
        length = np.where((length <= 0) & (length > -60), length + 60, length)  # from 02:45 summer to 02:00 winter time
    naive = np.isnan(offset) & np.isnan(starts.offset) & (length > 60) & (zone.offsets is None)
    length[naive] = _until(starts.wall[naive] + length[naive], start[naive], length[naive], day, zone)
    return length


def _end_offsets(table: Table, end: Column, ends: Moments, wall: Floats, day: DeliveryDay, zone: Zone) -> Floats:
    """NaN where an end is on the same clock as its start."""
    own = zones_in(table.headers[end.position].text, any_case=True)[:1]
    if not own or own[0] == zone.info or table.rules.timezone:
        return ends.offset
    return np.where(
        np.isnan(ends.offset), wall - instants(wall, day, own[0])[0] + first_offset_minutes(day), ends.offset
    )


def _durations(table: Table, position: int) -> Floats:
    """Minutes; NaN for an empty cell, and 0 for one that is no duration."""
    texts, amounts = table.text(position), numbers.column(table, position)
    unit = table.rules.units.get("duration") or tokens(table.headers[position].text)[-1]
    factor, bare = minutes_per(unit.lower()), np.isfinite(amounts)
    if bare.any() and not factor:
        answers = f"{table.setting('units.duration', 'h')} or {table.setting('units.duration', 'min')}"
        table.ask(f"the durations have no unit; set {answers}", position)

    def written(text: str) -> float:
        as_clock = re.fullmatch(r"(\d\d?):(\d\d)(:00)?", text)
        return int(as_clock[1]) * 60 + int(as_clock[2]) if as_clock else duration_minutes(text) or 0.0

    spelt = pd.Series(texts, dtype=object).map({text: written(text) for text in set(texts)}).to_numpy(dtype=float)
    return np.where(bare, amounts * (factor or np.nan), np.where(texts == "", np.nan, spelt))


def _warn_of_dates_in_titles(table: Table, day: DeliveryDay) -> None:
    """Such a date may be the day that the rows are for, or only the day on which they were saved."""
    found = [
        (title, stamp.dates)
        for title in table.titles
        for text in re.findall(r"\d{1,4}[-./]\d\d?[-./]\d{2,4}|\d\d?\.? \w+ \d{4}", title.text)
        if (stamp := parse_stamp(text)) and stamp.dates
    ]
    if found and not any(day.date in dates for _, dates in found):
        title = found[0][0]
        message = f"the rows have no date and were taken for {day.date}, but {quoted(title.text)} names another day"
        table.findings.add("warning", message, table.file, title.row)

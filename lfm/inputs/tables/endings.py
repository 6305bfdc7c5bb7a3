"""Whether a table's stamps start or end their intervals, and where the intervals of the latter start."""

import re

import numpy as np
import pandas as pd

from lfm.arrays import Flags, Floats, Ints
from lfm.day import DeliveryDay
from lfm.inputs.findings import Severity, quoted
from lfm.inputs.tables.columns import statements
from lfm.inputs.tables.headers import tokens
from lfm.inputs.tables.layout import END_WORD, START_WORD, Column, counts_hours, has_word
from lfm.inputs.tables.moments import Moments
from lfm.inputs.tables.table import Table, Texts
from lfm.inputs.tables.timezones import Zone
from lfm.inputs.tables.wallclock import commonest_gap, day_minutes, first_offset_minutes

_INTERVAL_WORD = re.compile(r"\w*(interval|p[eé]riod|stamp|stempel|stunde|hour|quarter|kwartier|heure|hora)\w*|times?")
# In a sentence these say "until", and nothing of stamps.
_UNTIL = re.compile("to|until|till?|bis|tot|hasta")


def stamps_end(table: Table, main: Column, moments: Moments, keys: Ints, day: DeliveryDay, is_series: bool) -> bool:
    """Only in a series, where each row follows the one before, do the values themselves settle it."""
    if table.rules.stamps:
        return table.rules.stamps == "end"
    if main.side == "start":
        return False
    answers = f"set {table.setting('stamps', 'end')} or {table.setting('stamps', 'start')}"
    if main.side == "end":
        if not is_series and not counts_hours(table.headers[main.position]):
            start = table.setting("columns.start", "its header")
            table.ask(f"the table has ends but no starts; name them with {start}, or else {answers}", main.position)
        return True
    wall = moments.wall[~np.isnan(moments.wall)]
    if not len(wall):
        return False
    gap = commonest_gap(wall)
    whole_days = gap <= 60 and wall.min() % 1440 == gap and wall.max() % 1440 == 0
    written_as_ends = (moments.minutes == 1440).any() and not (moments.minutes == 0).any()
    if is_series and (written_as_ends or (len(wall) > 1 and (wall % 15 == 14).all())):
        return _noted(table, main, "info" if whole_days else "warning")
    if whole_days and is_series and not _begins_a_utc_day(wall, moments, day) and (gap < 60 or np.ptp(wall) < 1440):
        return _noted(table, main, "info" if np.ptp(wall) < 1440 else "warning")
    if whole_days and np.ptp(wall) > 1440 and _begins_a_utc_day(wall, moments, day):
        message = f"the times run from 01:00 to midnight, as days in UTC do, and were read as starts; else {answers}"
        table.findings.add("warning", message, table.file, column=table.header(main.position))
    elif whole_days or (_wraps_to_midnight(moments, keys).any() and wall[0] % 1440 == gap):
        table.ask(
            f"the times run to midnight and lack the first, so they may end their intervals; {answers}", main.position
        )
    elif not (wall.min() == 0 and wall.max() == 1440 - gap):
        ask_about_titles(table, main, answers)
    return False


def ask_about_titles(table: Table, main: Column, answers: str) -> None:
    for line in statements(table):
        ends = [word for word in tokens(line.text) if END_WORD.fullmatch(word) and not _UNTIL.fullmatch(word)]
        on_times = has_word(line.text, _INTERVAL_WORD) or len(tokens(line.text)) == 1
        if ends and on_times and not has_word(line.text, START_WORD):
            table.ask(
                f"{quoted(line.text)} suggests that the times end their intervals; {answers}", main.position, line.row
            )


def _noted(table: Table, main: Column, severity: Severity) -> bool:
    message = (
        "the times run to the end of the day and lack its start, so each was read as the end of its interval; "
        f"{table.setting('stamps', 'start')} would say otherwise"
    )
    table.findings.add(severity, message, table.file, column=table.header(main.position))
    return True


def _begins_a_utc_day(wall: Floats, moments: Moments, day: DeliveryDay) -> bool:
    return moments.dated and wall.min() % 1440 == first_offset_minutes(day)


def _wraps_to_midnight(moments: Moments, keys: Ints) -> Flags:
    """The rows with 00:00 that follow the same date's late evening, and so mean 24:00."""
    before = pd.Series(moments.wall).groupby(keys).shift().to_numpy()
    return (moments.minutes == 0) & (before - moments.wall >= 1380) & (before - moments.wall < 1440)


def starts_of_ends(
    table: Table, main: Column, moments: Moments, keys: Ints, day: DeliveryDay, zone: Zone, complete: bool
) -> tuple[Floats, Floats, Texts]:
    """Each row's start and length, and its fault."""
    wall = moments.wall + (moments.minutes % 15 == 14)
    wall += 1440 * (_wraps_to_midnight(moments, keys) if moments.dated else moments.minutes == 0)
    minutes = _interval_minutes(table, main, wall, day, complete)
    start, fault = moments.place(wall, keys, day, zone)
    start -= minutes
    # Where the clocks change, some meters write the moment, and others add the interval to the start's wall clock.
    if pd.notna(fault).any():
        other_start, other_fault = moments.place(wall - minutes, keys, day, zone)
        if pd.notna(other_fault).sum() < pd.notna(fault).sum():
            start, fault = other_start, other_fault
    return start, np.full(len(start), minutes), fault


def _interval_minutes(table: Table, main: Column, wall: Floats, day: DeliveryDay, complete: bool) -> float:
    gap = commonest_gap(wall)
    if table.rules.step_minutes:
        return float(table.rules.step_minutes)
    covers_day = len(np.unique(wall[(wall > 0) & (wall <= 1440)])) * gap >= min(day_minutes(day), 1440)
    if gap <= 180 and (complete or covers_day or gap <= day.step_minutes):
        return gap
    if counts_hours(table.headers[main.position]):
        return 60.0
    if gap <= 60 or (wall % day.step_minutes > 0).any():
        answer = table.setting("step_minutes", day.step_minutes)
        table.ask(
            f"the times end their intervals, and do not show how long those are; set it, as in {answer}", main.position
        )
    return float(day.step_minutes)

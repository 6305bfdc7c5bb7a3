"""The record of how a table was read."""

from collections.abc import Mapping
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.inputs.findings import listed, refuse
from lfm.inputs.model import Reading
from lfm.inputs.tables.columns import kind_of
from lfm.inputs.tables.headers import squash
from lfm.inputs.tables.layout import counts_hours
from lfm.inputs.tables.table import Table
from lfm.inputs.tables.times import RowTimes
from lfm.inputs.tables.units import unit_columns
from lfm.inputs.tables.wallclock import day_minutes


def note_reading(
    table: Table,
    units: Mapping[str, object] | None = None,
    times: RowTimes | None = None,
    day: DeliveryDay | None = None,
) -> None:
    """Add the reading to the findings: the columns that the table is `using`, and the `times` of its rows."""
    meanings = {**table.used, **{at: kind_of(table, at) for at in unit_columns(table)}}
    meanings |= _time_meanings(table, times) if times else {}
    _refuse_idle_settings(table, meanings)
    headers: dict[str, list[str]] = {}
    for position, meaning in sorted(meanings.items()):
        headers.setdefault(meaning, []).append(table.headers[position].text)
    reading = Reading(
        role=table.role,
        file=table.file,
        columns={meaning: listed(texts, 3) for meaning, texts in headers.items()},
        ignored=(*(table.headers[at].text for at in table.unused(meanings)), *table.dropped),
        units={name: str(unit) for name, unit in (units or {}).items()},
        row_count=len(table.rows),
        first_row=int(table.rows[0]) or None if len(table.rows) else None,
        last_row=int(table.rows[-1]) or None if len(table.rows) else None,
    )
    table.findings.readings.append(_with_times(reading, table, times, day) if times and day else reading)


def _time_meanings(table: Table, times: RowTimes) -> dict[int, str]:
    meanings = {position: name for name, position in times.layout.meanings.items()}
    if times.numbering and (main := times.layout.main):
        meanings[main.position] = "hour" if counts_hours(table.headers[main.position]) else "step"
    return meanings


def _refuse_idle_settings(table: Table, meanings: Mapping[int, str]) -> None:
    """A misspelt name in the area file would otherwise leave its column unread."""
    for position in table.unused(meanings):
        if (header := table.headers[position]).stated:
            name = next(name for name in table.rules.columns if header.whole == squash(name))
            message = f"{table.setting(f'columns.{name}', header.text)} has no effect: no such column is read here"
            refuse(message, table.file, table.header_row, header.text)


def _with_times(reading: Reading, table: Table, times: RowTimes, day: DeliveryDay) -> Reading:
    reading = replace(reading, timezone=times.timezone, stamps=times.stamps)
    if times.numbering:
        reading = replace(reading, **asdict(times.numbering))
    lasts_into_day = (times.start >= 0) | (times.start + times.length > 0)
    (today,) = np.nonzero(lasts_into_day & (times.start < day_minutes(day)))
    if not len(today):
        return replace(reading, row_count=0, first_row=None, last_row=None)
    first, last = today[np.argsort(times.start[today], kind="stable")[[0, -1]]]
    starts = [(day.times[0] + pd.Timedelta(minutes=times.start[at])).isoformat() for at in (first, last)]
    return replace(
        reading,
        row_count=len(today),
        first_row=int(table.rows[first]) or None,
        last_row=int(table.rows[last]) or None,
        first_start=starts[0],
        last_start=starts[1],
    )

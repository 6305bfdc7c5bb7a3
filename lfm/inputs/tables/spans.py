"""Tables whose rows each hold for a while and need not cover the day, such as offers and planned switching."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lfm.arrays import Floats, Ints
from lfm.day import DeliveryDay
from lfm.inputs.tables.layout import Layout, find_layout
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.table import Table, Texts
from lfm.inputs.tables.times import RowTimes, row_times
from lfm.inputs.tables.wallclock import commonest_gap, day_minutes


@dataclass(frozen=True)
class Spans:
    """The rows of the delivery day, and those whose time has a fault. `start` and `length` are in minutes."""

    table: Table
    start: Floats
    length: Floats
    fault: Texts
    header: str | None
    layout: Layout
    # Of the whole table, before its rows were chosen.
    times: RowTimes | None = None


def read_plan(table: Table, day: DeliveryDay, keys: Ints) -> Spans:
    """Like `read_spans`, but a row without any time holds all day, and one with an empty end until further notice."""
    layout = find_layout(table, day.date, complete=False)
    timed = np.zeros(len(table.rows), dtype=bool)
    for column in (layout.main, layout.date, layout.end, *layout.others):
        if column and column.side != "record":
            timed |= table.text(column.position) != ""
    start, length = np.zeros(len(timed)), np.full(len(timed), float(day_minutes(day)))
    fault, kept, header = np.full(len(timed), None, dtype=object), ~timed, None
    if timed.any():
        spans = read_spans(table.take(timed), day, keys[timed], layout)
        at = np.searchsorted(table.rows, spans.table.rows)
        start[at], length[at], fault[at], kept[at], header = spans.start, spans.length, spans.fault, True, spans.header
        assert spans.times
        note_reading(table.take(kept), times=replace(spans.times, start=start[kept], length=length[kept]), day=day)
    else:
        note_reading(table.using(layout.meanings))
    return Spans(table.take(kept), start[kept], length[kept], fault[kept], header, layout)


def read_spans(table: Table, day: DeliveryDay, keys: Ints, plan: Layout | None = None) -> Spans:
    """A row lasts until its stated end, else for the resolution that its table or its series of `keys` shows."""
    times = row_times(table, day, keys, "spans", plan)
    total, step = day_minutes(day), day.step_minutes
    start, fault = times.start, times.fault.copy()
    today = (start >= 0) & (start < total)
    usual = np.full(len(start), float(step))
    unstated = today & np.isnan(times.length)
    if plan and times.layout.end:
        usual[:], unstated[:] = np.inf, False
    if unstated.any():
        gap = commonest_gap(start[unstated])
        if gap in (30, 60) and gap > step and not np.any(start[unstated] % gap):
            usual[:] = gap
            message = (
                f"the times are {gap:g} minutes apart, so each row holds for that long; an `end` column says otherwise"
            )
            table.findings.add("warning", message, table.file, column=times.header)
        elif np.any(start[unstated] % step):
            gaps = (
                pd.Series(start[unstated]).groupby(keys[unstated]).transform(lambda own: commonest_gap(own.to_numpy()))
            )
            usual[unstated] = np.where(gaps.isin((5, 10, 15, 30)) & (gaps < step), gaps, step)
    length = np.where(np.isnan(times.length), usual, times.length)
    if not plan:
        grid = np.where(np.isnan(times.length), np.minimum(length, step), 5)
        misfit = today & ((start % grid != 0) | (length % grid != 0))
        fault[misfit] = f"the time does not fit the area's steps of {step} minutes"
    if times.counted is not None:
        _mark_series_counted_from_one(times.counted, total / length, keys, fault)
    kept = ((start + length > 0) & (start < total)) | pd.notna(fault)
    end = np.minimum(start + length, total)[kept]
    start = np.maximum(start[kept], 0)
    return Spans(table.take(kept), start, end - start, fault[kept], times.header, times.layout, times)


def _mark_series_counted_from_one(count: Floats, steps: Floats, keys: Ints, fault: Texts) -> None:
    """In a table pasted together, such a series would otherwise lose its last row and run an hour late."""
    shifted = (set(keys[count == steps]) & set(keys[count == 1])) - set(keys[count == 0])
    fault[np.isin(keys, list(shifted))] = "these rows count from 1 while the others count from 0"


def expand(start: Floats, length: Floats, day: DeliveryDay) -> tuple[Ints, Ints]:
    """For each step that each span touches: the span's position, and the step."""
    first = (start // day.step_minutes).astype(np.int64)
    counts = np.ceil((start + length) / day.step_minutes).astype(np.int64) - first
    position = np.repeat(np.arange(len(first)), counts)
    return position, first[position] + np.arange(len(position)) - np.repeat(np.cumsum(counts) - counts, counts)

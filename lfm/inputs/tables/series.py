"""Tables with a value for every moment, brought to the day's steps so that energy is kept."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from lfm.arrays import Floats, Ints
from lfm.day import DeliveryDay
from lfm.inputs.findings import listed, quoted, refuse
from lfm.inputs.tables.numbers import LARGEST, MISSING, numbers
from lfm.inputs.tables.table import Table, Texts, as_text
from lfm.inputs.tables.times import RowTimes
from lfm.inputs.tables.wallclock import clock, commonest_gap, day_minutes


@dataclass(frozen=True)
class Series:
    """`values` runs over step, key and column. `rows` is the file's first row for each step and key, or 0."""

    values: Floats
    # Like `values`, but the table's own value farthest from zero in each step.
    extremes: Floats
    rows: Ints
    keys: Sequence[str]
    # The table's own resolution.
    minutes: float
    dated: bool
    # Whether the file also holds the day before, with the very same values.
    repeats_day_before: bool


def key_codes(keys: Texts | None, rows: int) -> Ints:
    return np.zeros(rows, dtype=np.int64) if keys is None else pd.factorize(keys)[0]


def read_series(
    table: Table,
    day: DeliveryDay,
    columns: Sequence[int],
    times: RowTimes,
    keys: Texts | None = None,
    gaps: bool = False,
) -> Series:
    """The mean of each column over each step; in a long table, for each of `keys`. With `gaps`, these are NaN."""
    total = day_minutes(day)
    within = (times.start >= 0) & (times.start < total)
    faults = _faults(table, times, columns)
    if not within.any() and pd.isna(faults).all():
        refuse(
            f"there is no row for {day.date}{_coverage(times, day)}{times.dates_hint(table)}",
            table.file,
            column=times.header,
        )
    minutes, edges = _slots(times, within, day, gaps)
    position = (times.start - edges[0]) / minutes
    chosen = (times.start > -minutes) & (times.start < total)
    off_grid = chosen & (position % 1 != 0)
    faults[off_grid & within] = f"the time does not fit the table's steps of {minutes:g} minutes"
    chosen &= ~off_grid
    part = table if chosen.all() else table.take(chosen)
    slot = position[chosen].astype(int)
    code, labels = (np.zeros(len(slot), dtype=int), [""]) if keys is None else pd.factorize(keys[chosen])
    rows = np.zeros((len(edges) - 1, len(labels)), dtype=np.int64)
    lacking = np.ones(rows.shape, dtype=bool)
    rows[slot, code], lacking[slot, code] = part.rows, False
    values = numbers(part, columns, table)

    def of(key: int) -> str:
        return f" of {quoted(labels[key])}" if labels[key] else ""

    suite = table.suite()
    suite.on("time_fault", faults, table.rows, times.header).absent(lambda i: faults[i])
    suite.on("time", slot * len(labels) + code, part.rows, times.header).unique(
        lambda i: f"{clock(day, edges[slot[i]])}{of(code[i])} has more than one row"
    )
    headers = np.tile(np.array([table.header(position) for position in columns], dtype=object), len(slot))
    cells = suite.on("value", values.ravel(), np.repeat(part.rows, len(columns)), headers)
    cells.between(
        -LARGEST,
        LARGEST,
        lambda i: f"{quoted(part.cells[i // len(columns), columns[i % len(columns)]])} is not a number",
    )
    if not gaps:
        cells.present(lambda i: f"the value for {clock(day, edges[slot[i // len(columns)]])} is missing")
        # A gap is shown at the row before it, or else at the first.
        beside = rows[np.where(lacking[0], lacking.argmin(axis=0), lacking.argmax(axis=0) - 1), range(len(labels))]
        suite.on("missing_steps", lacking.sum(axis=0), beside, times.header).between(
            0, 0, lambda key: _missing(edges[:-1][lacking[:, key]], of(key), times, day, table)
        )
    suite.run()

    grid = np.full((*rows.shape, len(columns)), np.nan)
    grid[slot, code] = values
    weights = _overlap(edges, day)
    stepped = (weights @ grid.reshape(len(grid), -1)).reshape(day.steps, *grid.shape[1:])
    if minutes != day.step_minutes:
        how = "averaged over" if minutes < day.step_minutes else "held over"
        message = f"values every {minutes:g} minutes were {how} steps of {day.step_minutes}"
        table.findings.add("warning" if minutes > 60 else "info", message, table.file)
    earlier = (times.start >= edges[0] - 1440) & (times.start < edges[-1] - 1440)
    repeats = earlier.sum() == len(slot) and np.array_equal(table.cells[earlier][:, columns], part.cells[:, columns])
    extremes = (
        np.array([_farthest(grid[weights[[step]].indices]) for step in range(day.steps)])
        if len(grid) > day.steps
        else stepped
    )
    return Series(
        stepped, extremes, rows[weights.indices[weights.indptr[:-1]]], list(labels), minutes, times.dated, repeats
    )


def _farthest(values: Floats) -> Floats:
    return np.take_along_axis(values, np.abs(values).argmax(axis=0)[None], axis=0)[0]


def _faults(table: Table, times: RowTimes, columns: Sequence[int]) -> Texts:
    """Exports keep an empty row for the hour that the clocks skip, which is no fault."""
    faults = times.fault.copy()
    for at in np.flatnonzero(pd.notna(faults))[:1000]:
        if all(as_text(cell).lower() in MISSING for cell in table.cells[at, columns]):
            faults[at] = None
    return faults


def _slots(times: RowTimes, within: np.ndarray, day: DeliveryDay, gaps: bool) -> tuple[float, Floats]:
    """The table's resolution, and the edges of its intervals that cover the day."""
    starts, stated = times.start[within], times.length[within]
    minutes = commonest_gap(starts)
    if len(stated) and not np.isnan(stated).any():
        minutes = float(np.median(stated))
    elif (minutes > 60 or 60 % minutes) and not (minutes in (120, 180) and not gaps and _is_even(starts)):
        minutes = float(
            np.gcd.reduce([day.step_minutes if gaps else 60, *np.unique(starts[starts % 5 == 0]).astype(int)])
        )
    minutes = max(minutes, 1.0)
    phases, counts = np.unique(starts % minutes, return_counts=True)
    phase = phases[counts.argmax()] if len(phases) else 0.0
    return minutes, np.arange(phase - minutes if phase else 0.0, day_minutes(day) + minutes, minutes)


def _is_even(starts: Floats) -> bool:
    """Weather models step by up to three hours. Anything uneven is an hourly table with gaps."""
    return len(np.unique(np.diff(np.unique(starts)))) == 1


def _overlap(edges: Floats, day: DeliveryDay) -> sparse.csr_array:
    """The share of each step that each of the table's intervals covers."""
    starts = np.arange(day.steps)[:, None] * day.step_minutes
    shared = np.minimum(starts + day.step_minutes, edges[1:]) - np.maximum(starts, edges[:-1])
    return sparse.csr_array(shared.clip(0) / day.step_minutes)


def _coverage(times: RowTimes, day: DeliveryDay) -> str:
    if np.isnan(times.start).all():
        return ""
    first, last = (day.times[0] + pd.Timedelta(minutes=minute) for minute in np.nanpercentile(times.start, [0, 100]))
    return f"; the file runs from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}"


def _missing(starts: Floats, of: str, times: RowTimes, day: DeliveryDay, table: Table) -> str:
    def name(minute: float) -> str:
        return (
            f"hour {minute / 60:g} ({clock(day, minute)})"
            if minute % 60 == 0 and not times.dated
            else clock(day, minute)
        )

    message = f"the row{of} for {listed(map(name, starts), 5)} is missing"
    if day_minutes(day) != 1440:
        return f"{message}; the clocks change, so {day.date} has {day_minutes(day) / 60:g} hours"
    if (starts[0] > 0 and starts[-1] < day_minutes(day) - 60) or (times.counted is not None and not times.dated):
        return message
    other = "end" if times.stamps == "start" else "start"
    return (
        f"{message}; times were read as the {times.stamps} of a step (zone: {times.timezone}), and the day is that of "
        f"{day.timezone}{_coverage(times, day)}. If the file is whole, set {table.setting('timezone', 'UTC')} with "
        f"its zone, or {table.setting('stamps', other)}"
    )

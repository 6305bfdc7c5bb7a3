"""From readings of a wall clock to moments. Both are minutes: from the day's midnight, and from the day's start."""

import datetime as dt

import numpy as np
import pandas as pd

from lfm.arrays import Floats, Ints
from lfm.day import DeliveryDay
from lfm.inputs.tables.table import Texts


def day_minutes(day: DeliveryDay) -> int:
    return day.steps * day.step_minutes


def clock(day: DeliveryDay, minute: float) -> str:
    """A moment as messages name it; with its offset on a day when the clocks change."""
    moment = day.times[0] + pd.Timedelta(minutes=minute)
    return f"{moment:%H:%M}" + ("" if day_minutes(day) == 1440 else f" (UTC{moment:%z})")


def first_offset_minutes(day: DeliveryDay) -> float:
    """Not the first step's UTC offset: where the clocks skip midnight, the day starts at 01:00."""
    return (pd.Timestamp(day.date, tz="UTC") - day.times[0]).total_seconds() / 60


def same_clock(one: dt.tzinfo, other: dt.tzinfo, day: DeliveryDay) -> bool:
    return day.times.tz_convert(one).tz_localize(None).equals(day.times.tz_convert(other).tz_localize(None))


def commonest_gap(starts: Floats) -> float:
    """The usual distance between these moments, or infinity if there is only one."""
    gaps, counts = np.unique(np.diff(np.unique(starts[~np.isnan(starts)])), return_counts=True)
    return float(gaps[counts.argmax()]) if len(gaps) else np.inf


def instants(wall: Floats, day: DeliveryDay, zone: dt.tzinfo) -> tuple[Floats, Floats]:
    """The earlier and the later moment that each reading of the wall clock can mean; NaN if it is skipped."""
    naive = pd.Timestamp(day.date) + pd.to_timedelta(wall.clip(-50_000_000, 50_000_000), unit="min")
    one, other = (
        ((naive.tz_localize(zone, np.full(len(wall), summer), "NaT") - day.times[0]).total_seconds() / 60).to_numpy()
        for summer in (True, False)
    )
    return np.minimum(one, other), np.maximum(one, other)


def localise(wall: Floats, runs: Floats, keys: Ints, day: DeliveryDay, zone: dt.tzinfo) -> tuple[Floats, Texts]:
    """The two runs of a repeated hour are told apart by `runs` (0, 1 or NaN), else by the order of the rows."""
    early, late = instants(wall, day, zone)
    start, fault = np.where(runs == 1, late, early), np.full(len(wall), None, dtype=object)
    near = np.abs(wall - 720) <= 1440
    fault[np.isnan(early) & near] = f"this time does not exist in {zone}: the clocks go forward"
    start[np.isnan(early) & ~near] = wall[np.isnan(early) & ~near]
    stray = ~np.isnan(runs) & (early == late) & near
    start[stray], fault[stray] = np.nan, f"A and B mark the hour that the clocks repeat, and in {zone} this is not it"
    repeated = (early < late) & near & np.isnan(runs)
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

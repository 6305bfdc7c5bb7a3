"""The baseline from recent like days without orders: Elexon's BL01, without its same-day adjustment."""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.settlement.order_files import stored_orders
from lfm.settlement.profiles import profile_kw
from lfm.settlement.stored_readings import read_readings
from lfm.store import Store, database

LOOK_BACK_DAYS = 60
# The fewest and the most like days, for a working day and for any other.
WORKING_DAYS, OTHER_DAYS = (5, 10), (4, 4)
_QUARTERS = 96


@dataclass(frozen=True)
class LikeDays:
    """`baseline_kw` is by step, or None if there are fewer `dates` than `needed`."""

    baseline_kw: Floats | None
    dates: tuple[dt.date, ...]
    needed: int


def is_working(date: dt.date, holidays: Collection[dt.date]) -> bool:
    return date.weekday() < 5 and date not in holidays


def from_like_days(profiles: Iterable[tuple[dt.date, Floats]], day: DeliveryDay, working: bool) -> LikeDays:
    """`profiles` are kW by quarter hour, latest first.

    A working day takes the mean of the latest ten. Another takes the middle two of the latest four, by daily total.
    """
    fewest, most = WORKING_DAYS if working else OTHER_DAYS
    chosen = list(islice(profiles, most))
    if len(chosen) < fewest:
        return LikeDays(None, tuple(date for date, _ in chosen), fewest)
    if not working:
        chosen = sorted(chosen, key=lambda dated: dated[1].sum())[1:3]
    mean_kw = np.mean([power_kw for _, power_kw in chosen], axis=0)
    return LikeDays(_on_steps(mean_kw, day), tuple(sorted(date for date, _ in chosen)), fewest)


def _on_steps(quarters_kw: Floats, day: DeliveryDay) -> Floats:
    """By the wall clock. When the clocks go back, the first of the two like hours repeats the hour before it."""
    times = DeliveryDay(day.date, day.timezone, 15).times
    quarter = pd.Index(times.hour * 4 + times.minute // 15)
    chosen = np.where(quarter.duplicated(keep="last"), quarter - (len(times) - _QUARTERS), quarter)
    return quarters_kw[chosen].reshape(day.steps, -1).mean(axis=1)


@dataclass(frozen=True)
class _PastDay:
    readings: pd.DataFrame
    step_minutes: int
    ordered: frozenset[str]


class History:
    """The stored readings of an area's days before `day`. A day is read once, and only if it is needed."""

    def __init__(self, store: Store, area: str, day: DeliveryDay, holidays: Collection[dt.date]) -> None:
        self._store, self._area, self._day, self._holidays = store, area, day, holidays
        self._working = is_working(day.date, holidays)
        self._read: dict[dt.date, _PastDay | None] = {}

    def baseline(self, provider: str, bus: float, buses: Collection[int]) -> LikeDays:
        return from_like_days(self._profiles(provider, bus, buses), self._day, self._working)

    def _profiles(self, provider: str, bus: float, buses: Collection[int]) -> Iterator[tuple[dt.date, Floats]]:
        for back in range(1, LOOK_BACK_DAYS + 1):
            date = self._day.date - dt.timedelta(days=back)
            if is_working(date, self._holidays) != self._working:
                continue
            if date not in self._read:
                self._read[date] = self._past_day(date)
            past = self._read[date]
            if past is None or provider in past.ordered:
                continue
            own = past.readings[past.readings["provider"] == provider]
            power_kw = profile_kw(own, "metered_kw", bus, buses, 1440 // past.step_minutes)
            if not np.isnan(power_kw).any():
                yield date, np.repeat(power_kw, past.step_minutes // 15)

    def _past_day(self, date: dt.date) -> _PastDay | None:
        """None if it is not settled, or the clocks changed. Superseded orders may still have been followed."""
        store, index = self._store, self._store.index()
        run_id = index.approved.get((self._area, date), "")
        day = DeliveryDay(date, self._day.timezone, 15)
        if run_id not in index.settlements or day.steps != _QUARTERS:
            return None
        latest = index.settlements[run_id][-1]
        if latest.at < day.end_utc:  # no meter had measured the whole day yet
            return None
        with database.connect() as connection:
            readings = read_readings(store, latest, connection)
        approved = {approval.run_id for approval in store.approvals(self._area, date)}
        ordered = frozenset(provider for run in approved for provider in stored_orders(store, run)["provider"])
        return _PastDay(readings, index.runs[run_id].step_minutes or self._day.step_minutes, ordered)

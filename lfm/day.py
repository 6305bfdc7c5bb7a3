"""The delivery day and its steps."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

import pandas as pd


@dataclass(frozen=True)
class DeliveryDay:
    """One local calendar day, of 23, 24 or 25 hours.

    >>> DeliveryDay(dt.date(2026, 10, 25), "Europe/Berlin", 15).steps
    100
    """

    date: dt.date
    timezone: str
    step_minutes: int

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        """The start of each step, in the area's zone."""
        zone = ZoneInfo(self.timezone)
        start, end = (
            dt.datetime.combine(date, dt.time(), zone).astimezone(dt.UTC)
            for date in (self.date, self.date + dt.timedelta(days=1))
        )
        return pd.date_range(start, end, freq=f"{self.step_minutes}min", inclusive="left").tz_convert(zone)

    @property
    def steps(self) -> int:
        return len(self.times)

    @property
    def step_hours(self) -> float:
        return self.step_minutes / 60

    @property
    def start_utc(self) -> dt.datetime:
        return self.times[0].to_pydatetime().astimezone(dt.UTC)

    @property
    def end_utc(self) -> dt.datetime:
        return self.start_utc + dt.timedelta(minutes=self.steps * self.step_minutes)

    def describe(self, step: int) -> str:
        """A step as messages name it."""
        return f"step {step} ({self.times[step]:%H:%M})"

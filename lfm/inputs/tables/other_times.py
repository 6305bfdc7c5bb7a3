"""The columns of times that a reading does not rest on. Each must agree with it, or be unable to change it."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from lfm.arrays import Flags, Floats
from lfm.day import DeliveryDay
from lfm.inputs.findings import quoted
from lfm.inputs.tables.columns import STAMP_KINDS, duration_minutes
from lfm.inputs.tables.counts import parse_counts
from lfm.inputs.tables.layout import Column, Layout
from lfm.inputs.tables.mentions import zones_in
from lfm.inputs.tables.moments import Moments, read_moments
from lfm.inputs.tables.table import Table
from lfm.inputs.tables.wallclock import commonest_gap, day_minutes, first_offset_minutes, instants

# No meter integrates over longer, so a later time is not the end of a reading.
_LONGEST_READING_MINUTES = 180


@dataclass(frozen=True)
class Witness:
    """Compares other columns with the rows' settled `start` and `length`."""

    table: Table
    layout: Layout
    day: DeliveryDay
    start: Floats
    length: Floats
    dated: bool
    date_order: int
    is_series: bool
    complete: bool

    @property
    def today(self) -> Flags:
        return (self.start >= 0) & (self.start < day_minutes(self.day))

    def ask_about_others(self) -> None:
        table, main = self.table, self.layout.main
        assert main
        for column in self.layout.others:
            if column.side != "record" and (meaning := self._possible_meaning(column)):
                header = table.headers[column.position].text
                table.ask(
                    f"the times were taken from {quoted(table.header(main.position))}, but this column may give each "
                    f"row's {meaning}. If so, set {table.setting(f'columns.{meaning}', header)}; "
                    f"if it does not matter, {table.ignoring(header)}",
                    column.position,
                )

    def _possible_meaning(self, column: Column) -> str | None:
        if column.kind == "duration":
            return "duration" if self._may_be_length(column) else None
        if column.kind == "number":
            return self._meaning_of_numbers(column)
        if column.kind not in STAMP_KINDS:
            return None
        moments = read_moments(self.table.text(column.position), None, self.date_order, self.day.date)
        if not self.dated and moments.dated and not (moments.days == 0).all() and not self._is_same(column, moments):
            return None if self._says_when_written(column, moments) else "date" if column.kind == "date" else "start"
        if self._is_settled(column) or self._is_same(column, moments):
            return None
        if column.kind == "date":
            return self._meaning_of_dates(moments)
        return self._meaning_of_stamps(column, moments)

    def _says_when_written(self, column: Column, moments: Moments) -> bool:
        """Moments before the day that fit no steps, or are one for all rows, are not those of a stale file."""
        if column.kind != "instant" or (moments.days >= 0).any() or not (moments.minutes > 0).any():
            return False
        is_one_for_all = len(np.unique(moments.wall)) == 1 < len(np.unique(self.start))
        return is_one_for_all or bool((moments.minutes % 15 > 0).any())

    def _is_settled(self, column: Column) -> bool:
        """With starts and ends that are named as such, or a stated series, another time has nothing left to say."""
        main = self.layout.main
        assert main
        has_length = not np.isnan(self.length).all() and main.kind != "number"
        return bool((main.side == "start" or main.stated) and (has_length or self.complete) and self.today.any())

    def _may_be_length(self, column: Column) -> bool:
        if self.complete or self.layout.end or self.layout.duration is not None:
            return False
        stated = [duration_minutes(text) or np.nan for text in self.table.text(column.position)]
        return not np.array_equal(stated, np.where(np.isnan(self.length), self.day.step_minutes, self.length))

    def _meaning_of_numbers(self, column: Column) -> str | None:
        """Beside stamps, hours or steps must number the same times in one of the usual ways."""
        main = self.layout.main
        if self.complete or not main or main.kind == "number" or self._is_settled(column):
            return None
        count = parse_counts(self.table.text(column.position), self.day, complete=True)[0]
        rows = ~np.isnan(count + self.start) & (self.today if self.today.any() else True)
        shifts = {0, 1440 - day_minutes(self.day), -first_offset_minutes(self.day)}
        fits = np.zeros(len(count), dtype=bool)
        for minutes in (60, 30, 15, 5):
            for origin in (0, 1):
                for shift in shifts:
                    fits |= (self.start + shift) % 1440 // minutes + origin == count
                    fits |= self.start // minutes + origin == count
        return None if fits[rows].all() else "hour" if self.today.sum() == 0 else "duration"

    def _distances(self, column: Column, moments: Moments) -> list[Floats]:
        """Minutes from each row's start to the column's time: first in its likeliest zone, then in the others."""
        main = self.layout.main
        assert main
        zones = zones_in(self.table.headers[column.position].text, any_case=True)[:1]
        zones = zones or [ZoneInfo(self.day.timezone), ZoneInfo(self.table.rules.timezone or "UTC"), ZoneInfo("UTC")]
        by_offset = moments.wall - moments.offset + first_offset_minutes(self.day)
        distances = [
            np.where(np.isnan(by_offset), placed, by_offset) - self.start
            for zone in zones
            for placed in instants(moments.wall, self.day, zone)
        ]
        return distances if moments.dated else [(distance + 720) % 1440 - 720 for distance in distances]

    def _is_same(self, column: Column, moments: Moments) -> bool:
        """Whether the column only repeats the start or the end, maybe in another zone."""
        if column.kind == "date":
            return False
        distances = np.array(self._distances(column, moments))[:, self.today]
        known = ~np.isnan(distances).all(axis=0)
        if not known.any():
            return False
        length = np.where(np.isnan(self.length), commonest_gap(self.start) if self.complete else np.nan, self.length)
        targets = (0.0, length[self.today], length[self.today] - 1)
        # Two readings a zone: the runs of a repeated hour.
        by_zone = distances.reshape(-1, 2, distances.shape[1])
        return any((pair == target).any(axis=0)[known].all() for pair in by_zone for target in targets)

    def _meaning_of_dates(self, moments: Moments) -> str | None:
        if not self.today.any():
            return "date" if (moments.days == 0).any() else None
        if self.is_series or not (moments.days[self.today] > 0).any():
            return None
        return "end"

    def _meaning_of_stamps(self, column: Column, moments: Moments) -> str | None:
        main, today = self.layout.main, self.today
        assert main
        distance = self._distances(column, moments)[0]
        if not today.any():
            return "start" if (moments.days == 0).any() and moments.dated and main.side != "start" else None
        moment = (distance + self.start)[today & ~np.isnan(distance)]
        distance = distance[today & ~np.isnan(distance)]
        if not len(distance):
            return None
        runs_alongside = np.ptp(distance) <= (0 if day_minutes(self.day) == 1440 else 60)
        if self.complete:
            return "start" if runs_alongside and abs(distance[0]) <= 840 else None
        if self.is_series and distance.min() > 0 and not (runs_alongside and distance[0] <= _LONGEST_READING_MINUTES):
            return None
        if self.is_series and not runs_alongside:
            return None
        if (distance > 0).any() or not moments.dated:
            return "start" if self.layout.end or (distance < 0).all() else "end"
        # An earlier time of the same day may be the true start. One of an earlier day is when the row was written.
        return "start" if main.side != "start" and (moment >= 0).any() else None

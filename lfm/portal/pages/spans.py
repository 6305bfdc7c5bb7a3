"""Tables by step, as people read them: from a clock time to a clock time."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

import pandas as pd

from lfm.day import DeliveryDay
from lfm.words import clock_labels

Row = dict[str, Any]


class Clock:
    """The edges of a day's steps, counted from 0 at its start."""

    def __init__(self, day: DeliveryDay) -> None:
        self._day = day
        self.labels = [*clock_labels(list(day.times)), "24:00"]

    def edge(self, time: dt.datetime) -> int:
        return round((time - self._day.start_utc) / dt.timedelta(minutes=self._day.step_minutes))

    def time(self, edge: int) -> str:
        return (self._day.times[0] + pd.Timedelta(minutes=edge * self._day.step_minutes)).isoformat()

    def span(self, row: Row) -> str:
        return f"{self.labels[self.edge(row['time'])]}–{self.labels[self.edge(row['end'])]}"


def joined(table: pd.DataFrame, alike: Sequence[str], summed: Sequence[str] = ()) -> list[Row]:
    """Rows that follow each other in time and are `alike` become one. Each rung of a price ladder stays."""
    cells = table.sort_values("time", kind="stable").astype(object)
    spans: list[Row] = []
    by_end: dict[tuple[object, ...], list[Row]] = {}
    for row in cells.where(cells.notna(), None).to_dict("records"):
        values = tuple(row[name] for name in alike)
        if waiting := by_end.get((row["time"].value, *values)):
            span = waiting.pop()
            span.update({name: span[name] + row[name] for name in summed}, end=row["end"])
        else:
            spans.append(span := row)
        by_end.setdefault((row["end"].value, *values), []).append(span)
    return spans

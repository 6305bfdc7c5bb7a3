"""The steps that a meter cannot tell apart."""

from dataclasses import dataclass

import numpy as np

from lfm.arrays import Ints
from lfm.day import DeliveryDay


@dataclass(frozen=True)
class Spans:
    """For each step, the first step of its span and their number. They `fit` if no reading reaches out of its span."""

    start: Ints
    steps: Ints
    fit: bool


def spans_of(day: DeliveryDay, minutes: float, any_start: float) -> Spans:
    """For readings of `minutes` each, one of which starts at the minute `any_start`.

    A span ends where a step and a reading end together.

    >>> import datetime as dt
    >>> spans_of(DeliveryDay(dt.date(2026, 3, 2), "UTC", 15), 10, 0).start[:5].tolist()
    [0, 0, 2, 2, 4]
    """
    steps = np.arange(day.steps + 1)
    is_edge = (steps * day.step_minutes - any_start) % minutes == 0
    edges = np.union1d(steps[is_edge], [0, day.steps]) if is_edge.any() else steps
    lengths = np.diff(edges)
    return Spans(np.repeat(edges[:-1], lengths), np.repeat(lengths, lengths), bool(is_edge[0] and is_edge[-1]))

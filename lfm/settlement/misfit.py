"""Readings that fit the orders an hour away, as they do when their times are misread."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.inputs.findings import quoted
from lfm.settlement.rule import SIGN

# A miss of less than this share of the orders is noise; a shift must leave less than that share of the miss.
_NOISE = 0.02
_LEFT = 0.25


def shifts(lines: pd.DataFrame, readings: pd.DataFrame, day: DeliveryDay) -> Iterator[str]:
    """In words, for each provider whose miss would all but vanish with its readings an hour earlier or later."""
    for provider, own in lines.groupby("provider"):
        read = readings[readings.provider == provider]
        ordered = _by_hour(own.step, own.ordered_kw * own.direction.map(SIGN), day)
        changed = np.pad(_by_hour(read.step, (read.baseline_kw - read.metered_kw).fillna(0), day), 1)
        early, as_read, late = (np.abs(ordered - changed[at:][: len(ordered)])[ordered != 0].sum() for at in range(3))
        if as_read > _NOISE * np.abs(ordered).sum() and min(early, late) < _LEFT * as_read:
            side = "before" if early < late else "after"
            yield f"the readings of {quoted(provider)} show its orders an hour {side} they were due"


def _by_hour(steps: pd.Series, power_kw: pd.Series, day: DeliveryDay) -> Floats:
    hours = steps.to_numpy(dtype=int) * day.step_minutes // 60
    return np.bincount(hours, power_kw.to_numpy(dtype=float), int(np.ceil(day.steps * day.step_hours))).astype(float)

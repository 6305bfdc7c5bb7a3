"""Which orders lie behind which reading."""

from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
import pandas as pd

from lfm.settlement.orders import exact


@dataclass
class Meter:
    """One provider's reading over `steps`, at one bus or at all of them. `orders` are positions in their table."""

    provider: str
    bus: int | None
    steps: range
    # Baseline and metered power, by step.
    values_kw: dict[int, tuple[float, float]] = field(default_factory=dict)
    orders: list[int] = field(default_factory=list)

    @property
    def reduction_kw(self) -> Fraction | None:
        """Summed over the steps, so that it compares with the sum of their orders. None unless the reading is whole."""
        if len(self.values_kw) < len(self.steps) or np.isnan(list(self.values_kw.values())).any():
            return None
        return sum((exact(baseline) - exact(metered) for baseline, metered in self.values_kw.values()), Fraction(0))


def meters_of(orders: pd.DataFrame, readings: pd.DataFrame) -> list[Meter]:
    """`readings` has `provider`, `step`, `bus`, `baseline_kw` and `metered_kw`, as net consumption.

    A reading without a bus covers all the provider's buses together. Steps that the meter cannot tell apart share
    their `span_start` and `span_steps`.
    """
    meters: dict[tuple[str, int | None, int], Meter] = {}
    covering: dict[tuple[str, int | None, int], Meter] = {}
    for row in readings.itertuples():
        bus = None if pd.isna(row.bus) else int(row.bus)
        start = int(getattr(row, "span_start", row.step))
        steps = range(start, start + int(getattr(row, "span_steps", 1)))
        meter = meters.setdefault((row.provider, bus, start), Meter(row.provider, bus, steps))
        meter.values_kw[row.step] = (row.baseline_kw, row.metered_kw)
        covering[row.provider, bus, row.step] = meter
    for i, order in enumerate(orders.itertuples()):
        own = covering.get((order.provider, order.bus, order.step))
        if found := own or covering.get((order.provider, None, order.step)):
            found.orders.append(i)
    return list(meters.values())

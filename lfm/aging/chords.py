"""The piecewise-linear forms of f1, f2, f3 and FAA: chords between evenly spaced breakpoints.

The breakpoints go on without end on both sides of zero, so no reachable loading or temperature lies past the last one.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lfm.aging.thermal import (
    Aging,
    ThermalDay,
    ThermalModel,
    aging_cost_eur,
    aging_factor,
    lagged_rise_k,
    ultimate_fast_rise_k,
    ultimate_slow_rise_k,
)
from lfm.arrays import Floats

LOADING_SPACING_PU = 0.01  # errs by about 0.002 K with the default rises
TEMPERATURE_SPACING_K = 0.5  # errs by about 0.03 % of the aging factor


@dataclass(frozen=True)
class Chords:
    function: Callable[[ThermalModel, Floats], Floats]
    spacing: float

    def segment(self, model: ThermalModel, at: Floats) -> tuple[Floats, Floats]:
        """Slope aₖ and intercept bₖ of the chord over each point."""
        left = np.floor(at / self.spacing) * self.spacing
        left_value = self.function(model, left)
        slope = (self.function(model, left + self.spacing) - left_value) / self.spacing
        return slope, left_value - slope * left

    def __call__(self, model: ThermalModel, at: Floats) -> Floats:
        slope, intercept = self.segment(model, at)
        return slope * at + intercept


SLOW_RISE = Chords(ultimate_slow_rise_k, LOADING_SPACING_PU)
FAST_RISE = Chords(ultimate_fast_rise_k, LOADING_SPACING_PU)
AGING_FACTOR = Chords(aging_factor, TEMPERATURE_SPACING_K)


def simulate_chords(day: ThermalDay, loading_pu: Floats) -> Aging:
    """`thermal.simulate`, with every nonlinear function replaced by its chords."""
    ultimate_k = np.stack([SLOW_RISE(day.model, loading_pu), FAST_RISE(day.model, loading_pu)], axis=1)
    rise_k = lagged_rise_k(day, ultimate_k)
    temperature_c = day.outside_c + rise_k.sum(axis=1)
    faa = AGING_FACTOR(day.model, temperature_c)
    return Aging(rise_k, temperature_c, faa, aging_cost_eur(day, faa))

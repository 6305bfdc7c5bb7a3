"""How far forecast errors move each limit's value, from a few samples in linear form."""

from dataclasses import dataclass

import numpy as np

from lfm.aging.thermal import Aging
from lfm.arrays import Floats
from lfm.dso.risk.errors import ErrorModel
from lfm.dso.valuation import Judgement, Valuer
from lfm.grid.sensitivities import Sensitivities

# Gauss–Hermite with three points: the mean of f(z) is (f(−√3) + 4·f(0) + f(√3)) / 6 for a normal z.
_NODE = np.sqrt(3)


@dataclass(frozen=True)
class Spread:
    """`shift` is the mean change and `deviation` the standard deviation, by (step, limit) as in `SoftLimits`."""

    shift: Floats
    deviation: Floats
    expected_aging_eur: float

    def margin(self, deviations: Floats) -> Floats:
        """So many deviations in each step. A margin never loosens a limit."""
        return np.maximum(self.shift + deviations[:, None] * self.deviation, 0)


def spread_of(valuer: Valuer, judged: Judgement, sensitivities: Sensitivities, model: ErrorModel) -> Spread:
    state, limits, probes = judged.state, valuer.limits, model.probes()
    vm_pu, current_pu = np.empty((2, *state.vm_pu.shape)), np.empty((2, *state.current_pu.shape))
    for step in range(len(state.steps)):
        for moments, change in zip((vm_pu, current_pu), sensitivities.response(step, probes.mva(step)), strict=True):
            moments[0, step] = change[:, -1]
            off_mean = change[:, :-1] - change[:, -1:]
            moments[1, step] = np.sqrt(np.einsum("ij,ij->i", off_mean, off_mean) / off_mean.shape[1])

    heats = np.divide(
        state.loading_pu, state.current_pu, out=np.ones_like(state.loading_pu), where=state.current_pu > 0
    )
    low, middle, high = (
        valuer.aging(np.maximum(state.loading_pu + heats * (current_pu[0] + node * current_pu[1]), 0))
        for node in (-_NODE, 0, _NODE)
    )

    def warmer_k(first: Aging, second: Aging) -> tuple[Floats, Floats]:
        return first.temperature_c - second.temperature_c, limits.top_oil_c(first) - limits.top_oil_c(second)

    new_overload = 0.0  # only a purchase can break that limit, and errors are no purchase
    shift = limits.joined(-vm_pu[0], vm_pu[0], current_pu[0], new_overload, *warmer_k(middle, judged.aging))
    deviations_k = (np.abs(kelvin) / _NODE for kelvin in warmer_k(high, middle))
    deviation = limits.joined(vm_pu[1], vm_pu[1], current_pu[1], new_overload, *deviations_k)
    expected_eur = (low.cost_eur.sum() + 4 * middle.cost_eur.sum() + high.cost_eur.sum()) / 6
    return Spread(shift, deviation, float(expected_eur))

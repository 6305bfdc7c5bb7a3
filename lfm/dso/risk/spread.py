"""How far forecast errors move each limit's value, from a few samples in linear form."""

from dataclasses import dataclass

import numpy as np

from lfm.arrays import Floats, stepwise
from lfm.dso.limits import KINDS, Kind, SoftLimits
from lfm.dso.risk.errors import ErrorModel
from lfm.dso.valuation import Judgement, Valuer
from lfm.grid.sensitivities import Sensitivities

# Gauss–Hermite with three points: the mean of f(z) is (f(−√3) + 4·f(0) + f(√3)) / 6 for a normal z.
_NODE = np.sqrt(3)


class ByKind:
    """A figure by (step, limit) as in `SoftLimits`, kept in one part for each kind: most users want only a slice."""

    def __init__(self, limits: SoftLimits, *parts: Floats) -> None:
        self._limits, self._parts = limits, dict(zip(KINDS, parts, strict=True))

    def of(self, kind: Kind) -> Floats:
        return self._parts[kind]

    def in_step(self, step: int) -> Floats:
        return self._limits.in_one_step(*(part[step] for part in self._parts.values()))

    def joined(self) -> Floats:
        return self._limits.joined(*self._parts.values())


@dataclass(frozen=True)
class Spread:
    """`shift` is the mean change and `deviation` the standard deviation."""

    shift: ByKind
    deviation: ByKind
    expected_aging_eur: float

    def margin(self, deviations: Floats) -> Floats:
        """So many deviations in each step. A margin never loosens a limit."""
        return np.maximum(self.shift.joined() + deviations[:, None] * self.deviation.joined(), 0)


def spread_of(valuer: Valuer, judged: Judgement, sensitivities: Sensitivities, model: ErrorModel) -> Spread:
    state, limits, probes = judged.state, valuer.limits, model.probes()
    vm_pu, current_pu = np.empty((2, *state.vm_pu.shape)), np.empty((2, *state.current_pu.shape))
    for step in range(len(state.steps)):
        for moments, change in zip((vm_pu, current_pu), sensitivities.response(step, probes.mva(step)), strict=True):
            moments[0, step] = change[:, -1]
            off_mean = change[:, :-1] - change[:, -1:]
            moments[1, step] = np.sqrt(np.einsum("ij,ij->i", off_mean, off_mean) / off_mean.shape[1])

    def aged(deviations: float) -> tuple[Floats, Floats, float]:
        """The temperatures, the top oil and the day's aging cost, with all currents so far from their mean."""
        change_pu = current_pu[0] + deviations * current_pu[1]
        aging = valuer.aging(stepwise(_loading_after_pu, state.loading_pu, state.current_pu, change_pu))
        return aging.temperature_c, limits.top_oil_c(aging), float(aging.cost_eur.sum())

    low_eur = aged(-_NODE)[-1]
    middle_c, middle_oil_c, middle_eur = aged(0)
    high_c, high_oil_c, high_eur = aged(_NODE)

    new_overload = np.zeros((len(state.steps), 1))  # only a purchase can break that limit, and errors are no purchase
    shifts_k = middle_c - judged.aging.temperature_c, middle_oil_c - limits.top_oil_c(judged.aging)
    deviations_k = np.abs(high_c - middle_c) / _NODE, np.abs(high_oil_c - middle_oil_c) / _NODE
    return Spread(
        shift=ByKind(limits, -vm_pu[0], vm_pu[0], current_pu[0], new_overload, *shifts_k),
        deviation=ByKind(limits, vm_pu[1], vm_pu[1], current_pu[1], new_overload, *deviations_k),
        expected_aging_eur=(low_eur + 4 * middle_eur + high_eur) / 6,
    )


def _loading_after_pu(loading_pu: Floats, current_pu: Floats, change_pu: Floats) -> Floats:
    """What heats an asset changes in proportion to its current."""
    heats = np.divide(loading_pu, current_pu, out=np.ones_like(loading_pu), where=current_pu > 0)
    return np.maximum(loading_pu + heats * change_pu, 0)

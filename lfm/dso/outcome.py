"""What every clearing method hands to validation."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from lfm.arrays import Flags, Floats, stepwise
from lfm.dso.valuation import Valuer
from lfm.errors import Problem
from lfm.grid.sensitivities import Sensitivities
from lfm.grid.state import GridState
from lfm.market.request import FlexRequest


@dataclass(frozen=True)
class Round:
    predicted_objective_eur: float
    objective_eur: float | None  # None if the AC power flow diverged
    voltage_error_pu: float | None
    chosen: bool = False

    def less(self, eur: float) -> "Round":
        judged_eur = None if self.objective_eur is None else self.objective_eur - eur
        return replace(self, predicted_objective_eur=self.predicted_objective_eur - eur, objective_eur=judged_eur)


@dataclass(frozen=True)
class MarginalValue:
    eur_per_mw: Floats  # (component, step, place)
    later_eur_per_mw: Floats
    margin_eur_per_mw: Floats | None = None  # the part of the limits' value that is for forecast errors


@dataclass(frozen=True)
class Outcome:
    """A method leaves at None what it does not compute."""

    accepted_kw: Floats  # in the book's order
    predicted_benefit_eur: Floats | None = None  # by component
    predicted_vm_pu: Floats | None = None
    request: FlexRequest | None = None
    ex_ante: MarginalValue | None = None
    final: MarginalValue | None = None
    state: GridState | None = None
    sensitivities: Sensitivities | None = None  # at that state
    gap_eur: float | None = None
    tap_bound: Flags | None = None  # steps in which a worse round moved a tap
    rounds: tuple[Round, ...] = ()
    settled: bool = True
    limit_reached: Literal["rounds", "nodes", "time"] | None = None
    problems: tuple[Problem, ...] = ()
    tightened: Valuer | None = None  # the limits with their margins, where the clearing kept to those
    unrounded_kw: Floats | None = None  # before the orders' sizes; the marginal values are those there


def predict_vm_pu(sensitivities: Sensitivities, dispatch_mw: Floats) -> Floats:
    """V = V⁰ + Σ Sᴾ·ΔP, by (step, bus)."""
    change_mw = dispatch_mw - sensitivities.state.dispatch_mw
    vm_pu = sensitivities.state.vm_pu.copy()
    for step in np.flatnonzero(change_mw.any(axis=1)).tolist():
        vm_pu[step] += sensitivities.voltage_change_pu(step, change_mw[step, None])[0]
    return vm_pu


def voltage_error_pu(predicted_vm_pu: Floats, state: GridState) -> float:
    def largest_pu(predicted_pu: Floats, solved_pu: Floats) -> Floats:
        return np.asarray(np.fmax.reduce(np.abs(predicted_pu - solved_pu), axis=1))

    return float(np.nanmax(stepwise(largest_pu, predicted_vm_pu, state.vm_pu)))

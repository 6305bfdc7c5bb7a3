"""AC power flows of one solved step with something changed: the forecast, or a tap."""

from dataclasses import replace

import numpy as np

from lfm.arrays import Complexes, Floats
from lfm.errors import ComputationFailed
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState, SolvedStep, measure


def with_errors(grid: Grid, solved: SolvedStep, error_mva: Complexes) -> GridState:
    """One row for each column of errors by (element, sample), with the taps held. NaN where there is no solution."""
    forecast_mva = solved.forecast_mva + error_mva.T
    injection = solved.solver.injector.injection(forecast_mva, solved.dispatch_mw[None])
    voltage = solved.solver.solve(injection, np.tile(solved.voltage[:, None], len(forecast_mva)))
    steps = [
        replace(solved, forecast_mva=own, injection=injection[..., sample], voltage=voltage[:, sample])
        for sample, own in enumerate(forecast_mva)
    ]
    return measure(steps, grid.heats_by_power)


def tap_effects_pu(grid: Grid, state: GridState, step: int) -> tuple[Floats, Floats]:
    """What one position up does to each voltage and each current, by (regulating tap, bus or asset)."""
    solved, changers = state.steps[step], grid.tap_changers
    on_voltage, on_current = (np.zeros((len(changers.keys), each.shape[1])) for each in (state.vm_pu, state.current_pu))
    for tap in np.flatnonzero(~changers.held(grid.plan[step])):
        direction = changers.towards_middle(solved.tap_positions)[tap]
        positions = solved.tap_positions + direction * (np.arange(len(changers.keys)) == tap)
        try:
            moved = grid.solve_step(changers.configure(grid.plan[step], positions)[0], step, state)
        except ComputationFailed:
            continue
        on_voltage[tap] = np.nan_to_num(moved.vm_pu[0] - state.vm_pu[step]) * direction
        on_current[tap] = np.nan_to_num(moved.current_pu[0] - state.current_pu[step]) * direction
    return on_voltage, on_current

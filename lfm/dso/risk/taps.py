"""Regulating taps in every sample. They answer to an error too, and take much of it out of the voltages."""

import numpy as np

from lfm.arrays import Floats
from lfm.dso.risk.errors import Errors
from lfm.grid.powerflow import Grid
from lfm.grid.reference import Configuration
from lfm.grid.sensitivities import Sensitivities, Weights
from lfm.grid.variants import tap_effects_pu

MOST_REGULATORS = 12  # each costs a power flow of its own; with more, all stay as in the forecast
_MOST_MOVES = 8


class SampledTaps:
    def __init__(self, grid: Grid, sensitivities: Sensitivities, errors: Errors) -> None:
        self._grid, self._sensitivities, self._errors = grid, sensitivities, errors
        self.regulating = 0 < len(grid.tap_changers.keys) <= MOST_REGULATORS
        self._positions = np.tile(grid.tap_changers.start, (errors.count, 1))
        self._effects: dict[Configuration, tuple[Floats, Floats]] = {}

    def advance(self, step: int) -> tuple[Floats, Floats, Floats] | None:
        """Positions off the forecast's by (sample, tap), and what one does to each voltage and each current.

        None while every sample has the forecast's taps.
        """
        if not self.regulating:
            return None
        grid, state, changers = self._grid, self._sensitivities.state, self._grid.tap_changers
        solved, planned, buses = state.steps[step], grid.plan[step], changers.bus_positions
        if planned not in self._effects:
            self._effects[planned] = tap_effects_pu(grid, state, step)
        on_voltage, on_current = self._effects[planned]
        own_bus = Weights(vm_pu=1.0 * (buses[:, None] == np.arange(len(grid.buses))))
        vm_pu = state.vm_pu[step, buses] + self._errors.effect(step, self._sensitivities.by_element(step, own_bus)).T

        held = changers.held(planned)
        positions = np.where(held, solved.tap_positions, self._positions)
        last = np.zeros_like(positions)
        for _ in range(_MOST_MOVES):
            reading_pu = vm_pu + (positions - solved.tap_positions) @ on_voltage[:, buses]
            move = changers.moves(positions, reading_pu, grid.regulators_energised(solved.solver) & ~held)
            move[move == -last] = 0  # as in the power flow, a tap stops before it would turn back
            if not move.any():
                break
            positions, last = positions + move, np.where(move != 0, move, last)
        self._positions = positions
        off = positions - solved.tap_positions
        return (off, on_voltage, on_current) if off.any() else None

"""The AC power flow of a whole day, with its planned switching and its tap changers."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from lfm.arrays import Complexes, Flags, Floats, Ints, steps_at_once
from lfm.errors import ComputationFailed
from lfm.grid.assets import asset_table, offer_places
from lfm.grid.divergence import beyond_the_limit
from lfm.grid.reference import Configuration, Diverged, Reference
from lfm.grid.solver import Solver
from lfm.grid.state import GridState, SolvedStep, measure
from lfm.grid.suspects import even_without_load
from lfm.grid.taps import TapChangers
from lfm.inputs.model import DayInputs

AGREEMENT_PU = 1e-6
_AGREEMENT_MW = 1e-4
_LOOK_AHEAD_STEPS = 16  # solved together in the hope that no tap moves


class Grid:
    """One area on one day. A dispatch is the flexibility injected, in MW by (step, place)."""

    def __init__(self, inputs: DayInputs, places: Ints | None = None) -> None:
        self.inputs = inputs
        self.buses = inputs.net.bus.index.to_numpy(dtype=np.int64)
        self.assets = asset_table(inputs)
        self.heats_by_power = self.assets["heats_by_power"].to_numpy(dtype=bool)
        self.places = offer_places(inputs, self.assets) if places is None else places
        self.place_positions = inputs.net.bus.index.get_indexer(self.places)
        self.reference = Reference(inputs, self.places)
        self.tap_changers = TapChangers(inputs)
        self.plan = _plan(inputs)
        self._forecast_mva = inputs.injection_mw + 1j * inputs.injection_mvar
        self._solvers: dict[Configuration, Solver] = {}
        asset_keys = list(zip(self.assets["element"], self.assets["element_index"], strict=True))
        self._regulated = np.array([asset_keys.index(key[:2]) for key in self.tap_changers.keys], dtype=np.int64)

    def no_dispatch(self) -> Floats:
        return np.zeros((self.inputs.day.steps, len(self.places)))

    def supplied(self, state: GridState) -> Flags:
        return ~np.isnan(state.vm_pu[:, self.place_positions])

    def solve(self, dispatch_mw: Floats, known: Sequence[GridState] = ()) -> GridState:
        """Solve the steps in order, since taps stay where they were. Steps that a `known` state has are reused."""
        changers = self.tap_changers
        voltages: dict[tuple[Configuration, int], tuple[Complexes, Complexes]] = {
            (solved.configuration, step): (solved.injection, solved.voltage)
            for state in reversed(known)
            for step, solved in enumerate(state.steps)
            if np.array_equal(solved.dispatch_mw, dispatch_mw[step])
        }
        steps, positions = [], changers.start
        for step, planned in enumerate(self.plan):
            tried, readings_pu = set(), []
            while True:
                configuration, positions = changers.configure(planned, positions)
                tried.add(positions.tobytes())
                solver = self._solver(configuration, step)
                if (configuration, step) not in voltages:
                    last = step + _LOOK_AHEAD_STEPS if changers.keys else len(self.plan)
                    alike = [
                        later for later in range(step, len(self.plan))[: last - step] if self.plan[later] == planned
                    ]
                    unsolved = [later for later in alike if (configuration, later) not in voltages]
                    voltages |= self._solve_together(configuration, unsolved, dispatch_mw, known)
                injection, voltage = voltages[configuration, step]
                if np.isnan(voltage).any():
                    voltage = self._last_resort(configuration, step, dispatch_mw[step])
                node = solver.topology.node_of_bus[changers.bus_positions]
                readings_pu.append(vm_pu := np.where(node >= 0, np.abs(voltage[node]), np.nan))
                moved = changers.moved(planned, positions, vm_pu, self.regulators_energised(solver))
                if moved.tobytes() in tried:  # at rest, or hunting in a band narrower than one tap
                    break
                positions = moved
            taps = positions, changers.leeway_pu(readings_pu)
            powers = dispatch_mw[step].copy(), self._forecast_mva[step], injection
            steps.append(SolvedStep(configuration, solver, *powers, voltage, *taps))
        for state in known:
            if all(new.voltage is old.voltage for new, old in zip(steps, state.steps, strict=True)):
                return replace(state, steps=tuple(steps))
        return measure(steps, self.heats_by_power)

    def solve_step(self, configuration: Configuration, step: int, like: GridState) -> GridState:
        """One step of a solved day again, with other switches or taps, which then stay where they are."""
        solver = self._solver(configuration, step)
        injection, voltage = self._solve_together(configuration, [step], like.dispatch_mw, ())[configuration, step]
        solved = replace(
            like.steps[step], configuration=configuration, solver=solver, injection=injection, voltage=voltage
        )
        return measure([solved], self.heats_by_power)

    def regulators_energised(self, solver: Solver) -> Flags:
        return solver.topology.energised[self._regulated]

    def confirm(self, state: GridState, steps: Iterable[int]) -> None:
        """Run pandapower's power flow on these steps, and fail unless it gives the state's figures.

        Each topology's step with the highest losses is solved from a cold start and compared in every result. The
        others start from our voltages, which decide all the rest.
        """
        ordered = sorted(steps, key=lambda step: (state.steps[step].configuration, -state.losses_mw[step]))
        for configuration, (first, *others) in groupby(ordered, key=lambda step: state.steps[step].configuration):
            result = self.reference.solve(configuration, first, state.dispatch_mw[first], state.vm_pu[first])
            self._agree("voltages", first, result.vm_pu, state.vm_pu[first], AGREEMENT_PU)
            self._agree("loadings", first, result.current_pu, state.current_pu[first], 100 * AGREEMENT_PU)
            self._agree("losses", first, result.losses_mw, state.losses_mw[first], _AGREEMENT_MW)
            for step in others:
                ours = state.steps[step].voltage
                theirs = self.reference.voltage(configuration, step, state.dispatch_mw[step], state.vm_pu[step], ours)
                self._agree("voltages", step, theirs, ours, AGREEMENT_PU)

    def _agree(self, name: str, step: int, theirs: ArrayLike, ours: ArrayLike, tolerance: float) -> None:
        if not np.allclose(theirs, ours, rtol=0, atol=tolerance, equal_nan=True):
            raise ComputationFailed(
                f"pandapower does not confirm the {name} at {self.inputs.day.describe(step)}; "
                "the network holds something that lfm does not model"
            )

    def _solver(self, configuration: Configuration, step: int) -> Solver:
        if configuration not in self._solvers:
            self._solvers[configuration] = Solver(self.reference.topology(configuration, step), self.reference.controls)
        return self._solvers[configuration]

    def _last_resort(self, configuration: Configuration, step: int, dispatch_mw: Floats) -> Complexes:
        """Approach the step from no load, then try `runpp`. If neither gets there, say how far the first came."""
        solver, forecast_mva = self._solvers[configuration], self._forecast_mva[step]
        share, voltage = solver.ramp(forecast_mva, dispatch_mw)
        if share == 1:
            return voltage
        if not solver.controls.follow_voltage:
            with suppress(Diverged):
                return self.reference.solve(configuration, step, dispatch_mw, np.ones(len(self.buses))).voltage
        where = self.inputs.day.describe(step)
        if np.isnan(voltage).any():
            raise Diverged.at(where, even_without_load(self.inputs.net))
        injection, no_taps = (
            solver.injector.injection(forecast_mva[None], dispatch_mw[None], share)[..., 0],
            np.empty(0),
        )
        last = SolvedStep(configuration, solver, dispatch_mw, forecast_mva, injection, voltage, no_taps, no_taps)
        raise Diverged.at(
            where, beyond_the_limit(self.inputs, self.assets, step, share, measure([last], self.heats_by_power))
        )

    def _solve_together(
        self, configuration: Configuration, steps: list[int], dispatch_mw: Floats, known: Sequence[GridState]
    ) -> dict[tuple[Configuration, int], tuple[Complexes, Complexes]]:
        solver = self._solvers[configuration]
        topology = solver.topology

        def start(step: int) -> Complexes:
            nearby = [state.steps[step].voltage for state in known if state.steps[step].solver is solver]
            return nearby[-1] if nearby else topology.start_voltage

        solved, at_once = {}, steps_at_once(len(topology.start_voltage))
        for batch in (steps[first : first + at_once] for first in range(0, len(steps), at_once)):
            injection = solver.injector.injection(self._forecast_mva[batch], dispatch_mw[batch])
            voltage = solver.solve(injection, np.stack([start(step) for step in batch], axis=1))
            for column, step in enumerate(batch):
                solved[configuration, step] = injection[..., column].copy(), voltage[:, column].copy()
        return solved


def _plan(inputs: DayInputs) -> list[Configuration]:
    changes: list[list[tuple[str, int, str, float]]] = [[] for _ in range(inputs.day.steps)]
    for row in inputs.switching.itertuples():
        changes[row.step].append((str(row.element), int(row.element_index), str(row.attribute), float(row.value)))
    return [tuple(sorted(step)) for step in changes]

"""A solved day, and the voltages, loadings and losses measured on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lfm.arrays import Complexes, Flags, Floats, Ints
from lfm.grid.reference import Configuration
from lfm.grid.solver import Solver


@dataclass(frozen=True)
class SolvedStep:
    configuration: Configuration
    solver: Solver
    dispatch_mw: Floats
    forecast_mva: Complexes
    injection: Complexes  # by (term, node)
    voltage: Complexes
    tap_positions: Floats
    tap_leeway_pu: Floats  # how far each regulated voltage can fall, and rise, before the taps end elsewhere


@dataclass(frozen=True)
class GridState:
    """Arrays run over the step, and then the places, buses or assets."""

    steps: tuple[SolvedStep, ...]
    dispatch_mw: Floats
    vm_pu: Floats  # NaN where unsupplied
    current_pu: Floats  # pandapower's loading_percent / 100
    loading_pu: Floats  # what heats the asset
    limiting_terminal: Ints  # where the current is highest
    lv_side_mw: Floats  # out of the far end
    losses_mw: Floats
    energised: Flags

    @property
    def tap_positions(self) -> Floats:
        """By (step, regulated transformer)."""
        return np.stack([step.tap_positions for step in self.steps])


def by_topology(steps: Sequence[SolvedStep]) -> Iterator[tuple[Solver, Ints, Complexes]]:
    """Each topology with its steps, and their voltages by (step, node)."""
    groups: dict[Solver, list[int]] = {}
    for index, step in enumerate(steps):
        groups.setdefault(step.solver, []).append(index)
    for solver, indices in groups.items():
        yield solver, np.array(indices), np.stack([steps[index].voltage for index in indices])


def measure(steps: Sequence[SolvedStep], heats_by_power: Flags) -> GridState:
    count, assets = len(steps), len(heats_by_power)
    vm_pu = np.empty((count, len(steps[0].solver.topology.node_of_bus)))
    current_pu, loading_pu, lv_side_mw = np.empty((3, count, assets))
    limiting = np.empty((count, assets), dtype=np.int64)
    losses_mw = np.empty(count)
    for solver, indices, voltage in by_topology(steps):
        topology = solver.topology
        terminals = topology.terminals
        vm_pu[indices] = np.where(topology.node_of_bus >= 0, np.abs(voltage)[:, topology.node_of_bus], np.nan)
        current = (terminals.admittance @ voltage.T).T
        power = voltage[:, terminals.node] * np.conj(current)
        loading = np.abs(current) * terminals.loading_per_current

        near, far = loading[:, :assets], loading[:, assets : 2 * assets]
        highest = np.maximum(near, far)
        terminal = np.arange(assets) + assets * (far > near)
        three = np.arange(assets - (loading.shape[1] - 2 * assets), assets)  # three-winding transformers come last
        middle = loading[:, 2 * assets :]
        terminal[:, three] = np.where(
            middle > highest[:, three], 2 * assets + np.arange(len(three)), terminal[:, three]
        )
        highest[:, three] = np.maximum(highest[:, three], middle)

        current_pu[indices], limiting[indices] = highest, terminal
        by_power = np.abs(power[:, :assets]) * terminals.loading_per_power[:assets]
        loading_pu[indices] = np.where(heats_by_power, by_power, highest)
        lv_side_mw[indices] = -power[:, assets : 2 * assets].real * topology.base_mva
        losses_mw[indices] = power.real.sum(axis=1) * topology.base_mva
    return GridState(
        steps=tuple(steps),
        dispatch_mw=np.stack([step.dispatch_mw for step in steps]),
        vm_pu=vm_pu,
        current_pu=current_pu,
        loading_pu=loading_pu,
        limiting_terminal=limiting,
        lv_side_mw=lv_side_mw,
        losses_mw=losses_mw,
        energised=np.stack([step.solver.topology.energised for step in steps]),
    )

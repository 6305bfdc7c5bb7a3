"""A solved day, and the voltages, loadings and losses measured on it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lfm.arrays import Complexes, Flags, Floats, Ints
from lfm.grid.reference import Configuration
from lfm.grid.solver import Solver
from lfm.grid.topology import Topology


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


def by_topology(steps: Sequence[SolvedStep]) -> Iterator[tuple[Topology, Ints]]:
    """Each topology with its steps."""
    groups: dict[Topology, list[int]] = {}
    for index, step in enumerate(steps):
        groups.setdefault(step.solver.topology, []).append(index)
    for topology, indices in groups.items():
        yield topology, np.array(indices)


def measure(steps: Sequence[SolvedStep], heats_by_power: Flags) -> GridState:
    count, assets = len(steps), len(heats_by_power)
    vm_pu = np.empty((count, len(steps[0].solver.topology.node_of_bus)))
    current_pu, loading_pu, lv_side_mw = np.empty((3, count, assets))
    limiting = np.empty((count, assets), dtype=np.int64)
    losses_mw = np.empty(count)
    (by_power,) = np.nonzero(heats_by_power)
    for index, step in enumerate(steps):
        topology, voltage = step.solver.topology, step.voltage
        terminals = topology.terminals
        current = terminals.admittance @ voltage
        power = voltage.take(terminals.node) * np.conj(current)
        loading = np.abs(current) * terminals.loading_per_current
        vm_pu[index] = np.append(np.abs(voltage), np.nan).take(topology.node_of_bus)  # node −1 takes the NaN
        limiting[index] = _limiting_terminal(loading, assets)
        current_pu[index] = loading_pu[index] = loading.take(limiting[index])
        loading_pu[index, by_power] = np.abs(power[by_power]) * terminals.loading_per_power[by_power]
        lv_side_mw[index] = -power[assets : 2 * assets].real * topology.base_mva
        losses_mw[index] = power.real.sum() * topology.base_mva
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


def _limiting_terminal(loading: Floats, assets: int) -> Ints:
    """Each asset's terminal with the highest of these loadings."""
    near, far, middle = loading[:assets], loading[assets : 2 * assets], loading[2 * assets :]
    terminal = np.arange(assets) + assets * (far > near)
    if len(middle):  # three-winding transformers come last
        ends = terminal[-len(middle) :]
        ends[:] = np.where(middle > loading[ends], 2 * assets + np.arange(len(middle)), ends)
    return terminal

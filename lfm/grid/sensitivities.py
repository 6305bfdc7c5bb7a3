"""Exact sensitivities to active power at the places, from one sparse factorisation of the Jacobian per step.

A dense (step, asset, place) array does not fit a large grid. So callers ask for weighted sums, and each sum costs one
transposed solve. Within this module a slope G of a real function φ of the node voltages means dφ = Re(G·dV).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from lfm.arrays import Complexes, Flags, Floats, Ints
from lfm.grid.state import GridState


@dataclass(frozen=True)
class Weights:
    """Sums to differentiate. Each array is (sum, bus or asset); `losses_mw` is (sum,)."""

    vm_pu: Floats | None = None
    current_pu: Floats | None = None
    loading_pu: Floats | None = None
    lv_side_mw: Floats | None = None
    losses_mw: Floats | None = None


class Sensitivities:
    """Shares the factors of `earlier` in the steps that are the same, and takes over their memory in the others.

    A large grid's factors take megabytes a step. `earlier` stays usable: it factorises again what it is asked for.
    """

    def __init__(self, state: GridState, heats_by_power: Flags, earlier: "Sensitivities | None" = None) -> None:
        self.state, self._heats_by_power = state, heats_by_power
        self._kept: dict[int, SuperLU] = {}
        for step, solved in enumerate(state.steps):
            if earlier is not None and earlier.state.steps[step].voltage is solved.voltage:
                self._kept[step] = earlier._factors(step)
                continue
            if earlier is not None:
                earlier._kept.pop(step, None)
            self._factors(step)

    def _factors(self, step: int) -> SuperLU:
        if step not in self._kept:
            solved = self.state.steps[step]
            holding = solved.solver.holding(solved.voltage)
            self._kept[step] = solved.solver.jacobian.factorise(solved.voltage, solved.injection, holding)
        return self._kept[step]

    def gradient(self, step: int, weights: Weights) -> Floats:
        """d(each weighted sum) / d(MW injected), by (sum, place)."""
        solver = self.state.steps[step].solver
        return solver.jacobian.at_places(self._adjoint(step, weights)).T / solver.topology.base_mva

    def by_element(self, step: int, weights: Weights) -> Complexes:
        """G by (sum, element of the forecast), such that a sum changes by Re(G · (ΔMW + j·ΔMvar))."""
        solved = self.state.steps[step]
        topology = solved.solver.topology
        by_active, by_reactive = solved.solver.jacobian.unpack(self._adjoint(step, weights))
        by_reactive[solved.solver.holding(solved.voltage)] = 0
        per_mva = (topology.element_to_node.T @ ((by_active - 1j * by_reactive) / topology.base_mva)).T
        if (slopes := self._per_forecast(step)) is None:
            return per_mva
        return (per_mva * slopes[0]).real + 1j * per_mva.imag * slopes[1]

    def response(self, step: int, change_mva: Complexes) -> tuple[Floats, Floats]:
        """The change in pu of each voltage and current, by (bus or asset, case), for changes by (element, case)."""
        solved = self.state.steps[step]
        topology, jacobian = solved.solver.topology, solved.solver.jacobian
        if (slopes := self._per_forecast(step)) is not None:
            change_mva = slopes[0][:, None] * change_mva.real + 1j * slopes[1][:, None] * change_mva.imag
        active, reactive = (topology.element_to_node @ part for part in (change_mva.real, change_mva.imag))
        reactive[solved.solver.holding(solved.voltage)] = 0  # the generators there make up for it
        mismatch = jacobian.pack(active, reactive)
        mismatch /= topology.base_mva
        change = np.ascontiguousarray(self._factors(step).solve(mismatch))
        return jacobian.at_buses(change), self._current_slopes(step) @ change

    def _current_slopes(self, step: int) -> sparse.csr_array:
        """Of each asset's current in pu, by (asset, Jacobian's unknown)."""
        solved, limiting = self.state.steps[step], self.state.limiting_terminal[step]
        terminals = solved.solver.topology.terminals
        admittance = terminals.admittance[limiting]
        along = _direction(admittance @ solved.voltage) * terminals.loading_per_current[limiting]
        voltage = solved.voltage.take(admittance.indices)
        slope = along.repeat(np.diff(admittance.indptr)) * admittance.data * voltage
        return solved.solver.jacobian.pack_columns(admittance, -slope.imag, slope.real / np.abs(voltage))

    def voltage_change_pu(self, step: int, change_mw: Floats) -> Floats:
        """ΔV = Sᴾ·ΔP by (case, bus), for changes by (case, place). Zero at an unsupplied bus."""
        solver = self.state.steps[step].solver
        topology, jacobian = solver.topology, solver.jacobian
        change = self._factors(step).solve(jacobian.from_places(change_mw.T / topology.base_mva))
        return jacobian.at_buses(change).T

    def _adjoint(self, step: int, weights: Weights) -> Floats:
        """Jᵀ·λ = ∂φ/∂(angle, magnitude): each sum's slope to the P and Q at the nodes, by (Jacobian's row, sum)."""
        solved = self.state.steps[step]
        voltage, jacobian = solved.voltage[:, None], solved.solver.jacobian
        slope = self._slope(step, weights)
        slope *= voltage
        packed = jacobian.pack(-slope.imag, slope.real / np.abs(voltage))
        return np.asarray(self._factors(step).solve(packed, trans="T"))

    def _per_forecast(self, step: int) -> tuple[Complexes, Floats] | None:
        """None where every element injects just what its forecast says."""
        solved = self.state.steps[step]
        controls = solved.solver.controls
        if controls.has_dependent_loads or controls.has_curves:
            return controls.per_forecast(solved.forecast_mva, self.state.vm_pu[step])
        return None

    def _slope(self, step: int, weights: Weights) -> Complexes:
        """G of each sum, by (node, sum). Most weights are zero, so only the others are visited."""
        solved = self.state.steps[step]
        topology, voltage = solved.solver.topology, solved.voltage
        sums = next(len(array) for array in vars(weights).values() if array is not None)
        if all(array is None for name, array in vars(weights).items() if name != "vm_pu"):
            slope = np.zeros((len(voltage), sums), dtype=complex)
        else:
            slope = self._slope_of_flows(step, weights, sums)
        if weights.vm_pu is not None:
            sum_index, bus, weight = _entries(weights.vm_pu * (topology.node_of_bus >= 0))
            node = topology.node_of_bus[bus]
            _add(slope, node, sum_index, weight * _direction(voltage[node]))
        return slope

    def _slope_of_flows(self, step: int, weights: Weights, sums: int) -> Complexes:
        solved = self.state.steps[step]
        topology, voltage = solved.solver.topology, solved.voltage
        terminals, assets = topology.terminals, len(self._heats_by_power)
        current, limiting = terminals.admittance @ voltage, self.state.limiting_terminal[step]
        # The slope through each terminal's current, and through each node's voltage.
        by_current = np.zeros((len(current), sums), dtype=complex)
        by_voltage = np.zeros((len(voltage), sums), dtype=complex)

        def add_current(sum_index: Ints, asset: Ints, weight: Floats) -> None:
            at = limiting.take(asset)
            along = _direction(current.take(at))
            _add(by_current, at, sum_index, weight * terminals.loading_per_current.take(at) * along)

        if weights.current_pu is not None:
            add_current(*_entries(weights.current_pu))
        if weights.loading_pu is not None:
            sum_index, asset, weight = _entries(weights.loading_pu)
            by_power = self._heats_by_power[asset]
            add_current(sum_index, asset, weight * ~by_power)
            sum_index, hv = sum_index[by_power], asset[by_power]  # K = |V|·|I| at the HV terminal
            node, weight = terminals.node[hv], weight[by_power] * terminals.loading_per_power[hv]
            _add(by_current, hv, sum_index, weight * np.abs(voltage[node]) * _direction(current[hv]))
            _add(by_voltage, node, sum_index, weight * np.abs(current[hv]) * _direction(voltage[node]))
        if weights.lv_side_mw is not None:
            sum_index, asset, weight = _entries(weights.lv_side_mw)
            far = assets + asset
            node, weight = terminals.node[far], -topology.base_mva * weight
            _add(by_current, far, sum_index, weight * np.conj(voltage[node]))
            _add(by_voltage, node, sum_index, weight * np.conj(current[far]))
        if weights.losses_mw is not None:  # what flows in at all terminals
            for index in np.flatnonzero(weights.losses_mw):
                weight = weights.losses_mw[index] * topology.base_mva
                by_current[:, index] += weight * np.conj(voltage[terminals.node])
                by_voltage[:, index] += weight * np.conj(terminals.to_node @ current)
        by_voltage += terminals.admittance_by_node @ by_current
        return by_voltage


def _entries(weights: Floats) -> tuple[Ints, Ints, Floats]:
    """The sum, the bus or asset, and the value of each weight that is not zero."""
    flat = np.flatnonzero(weights != 0)
    sum_index = flat // weights.shape[1]
    return sum_index, flat - sum_index * weights.shape[1], weights.take(flat)


def _add(slope: Complexes, row: Ints, sum_index: Ints, values: Complexes | Floats) -> None:
    np.add.at(slope.reshape(-1), row * slope.shape[1] + sum_index, values)


def _direction(value: Complexes) -> Complexes:
    """The slope of |value|; zero at zero."""
    return np.asarray(np.conj(value) * (1 / np.maximum(np.abs(value), 1e-300)), dtype=complex)

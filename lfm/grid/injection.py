"""The power that enters each node of one topology, as a function of the voltages. Quantities are per unit.

An injection is an array by (term, node, ...). Its first term is the power at 1 pu. With voltage-dependent loads two
more follow: the parts of it that are constant current and constant impedance.
"""

import numpy as np

from lfm.arrays import Complexes, Floats
from lfm.grid.controls import Controls, scaled
from lfm.grid.topology import Topology


class Injector:
    def __init__(self, topology: Topology, controls: Controls) -> None:
        self._topology, self._controls, curves = topology, controls, controls.curves
        node = topology.node_of_bus[controls.bus_positions[curves.by_voltage]]
        measured = topology.node_of_bus[curves.measured_positions]
        self._acts = (node >= 0) & (measured >= 0)
        # For each Q(U) inverter: where it injects, and where it measures.
        self.inverter_node, self.measured_node = np.maximum(node, 0), np.maximum(measured, 0)
        self.constant_power = not (controls.has_dependent_loads or self._acts.any())

    def injection(self, forecast_mva: Complexes, dispatch_mw: Floats, share: float = 1.0) -> Complexes:
        """By (term, node, case), from forecasts by (case, element) and flexibility by (case, place).

        `share` scales every power, with or without a forecast.
        """
        topology, controls = self._topology, self._controls
        nominal_mva = controls.nominal_mva(forecast_mva)
        terms = [topology.element_to_node @ nominal_mva.T + topology.place_to_node @ dispatch_mw.T]
        if controls.has_dependent_loads:
            parts = controls.current_share, controls.impedance_share
            terms += [topology.element_to_node @ scaled(nominal_mva, part).T for part in parts]
        injection = np.stack(terms) / topology.base_mva
        injection[0] += topology.fixed_injection[:, None]
        return injection if share == 1 else share * injection

    def power(self, injection: Complexes, vm: Floats) -> Complexes:
        """Without the reactive power of generators."""
        power = injection[0]
        if len(injection) > 1:
            power = power + injection[1] * (vm - 1) + injection[2] * (vm**2 - 1)
        if len(self._acts):
            mvar = self._controls.curves.mvar_at_voltage(vm[self.measured_node]) * self._acts
            power = power + 1j * np.bincount(self.inverter_node, mvar, len(vm)) / self._topology.base_mva
        return power

    def load_slope(self, injection: Complexes, vm: Floats) -> Complexes | float:
        """∂(power) / ∂(the node's own voltage), of the voltage-dependent loads."""
        return injection[1] + 2 * injection[2] * vm if len(injection) > 1 else 0.0

    def inverter_slope(self, vm: Floats) -> Floats:
        """∂Q / ∂(the measured voltage), by Q(U) inverter."""
        if not len(self._acts):
            return np.empty(0)
        return self._controls.curves.mvar_per_pu(vm[self.measured_node]) * self._acts / self._topology.base_mva

"""A batch power flow on pandapower's admittance matrix, with all steps of one topology as columns."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from lfm.arrays import Complexes
from lfm.grid.jacobian import Jacobian, scaled
from lfm.grid.topology import Topology

_TOLERANCE_PU = 1e-11
_FIXED_POINT_ROUNDS = 40
_NEWTON_ROUNDS = 20


class Solver:
    def __init__(self, topology: Topology) -> None:
        self.topology = topology

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.topology)

    def solve(self, injection: Complexes, start: Complexes) -> Complexes:
        """Node voltages by (node, step). A column is NaN where no solution was found."""
        voltage = np.full_like(start, np.nan)
        with np.errstate(all="ignore"):
            if self.topology.constant_power and not len(self.topology.pv):
                voltage = self._fixed_point(injection, start)
            for column in np.flatnonzero(np.isnan(voltage).any(axis=0)):
                voltage[:, column] = self._newton(injection[:, column], start[:, column])
        return voltage

    @cached_property
    def _impedance(self) -> tuple[SuperLU, Complexes]:
        """The factorised admittance between PQ nodes, and their voltages without load."""
        topology = self.topology
        rows = topology.admittance[topology.pq]
        factors = splu(rows[:, topology.pq].tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)
        return factors, factors.solve(-rows[:, topology.slack] @ topology.start_voltage[topology.slack])

    def _fixed_point(self, injection: Complexes, start: Complexes) -> Complexes:
        """V ← V₀ + Y⁻¹·conj(S / V). It slows near voltage collapse, where Newton takes over."""
        pq = self.topology.pq
        factors, no_load = self._impedance
        power = (injection + self.topology.generation[:, None])[pq].T.copy()
        voltage = start[pq].T.copy()
        moving = np.arange(len(voltage))
        for _ in range(_FIXED_POINT_ROUNDS):
            before = voltage[moving]
            after = no_load + factors.solve(np.conj(power[moving] / before).T).T
            voltage[moving] = after
            moving = moving[~(np.abs((after - before).view(float)).max(axis=1) < _TOLERANCE_PU)]
            if not len(moving):
                break
        voltage[moving] = np.nan
        result = start.copy()
        result[pq] = voltage.T
        return result

    def _newton(self, injection: Complexes, voltage: Complexes) -> Complexes:
        topology, jacobian = self.topology, self.jacobian
        for _ in range(_NEWTON_ROUNDS):
            vm = np.abs(voltage)
            wanted = topology.generation + scaled(injection, topology.demand_scale(vm))
            mismatch = wanted - voltage * np.conj(topology.admittance @ voltage)
            try:
                correction = jacobian.factorise(voltage, injection).solve(jacobian.pack(mismatch.real, mismatch.imag))
            except RuntimeError:  # singular
                break
            angle, magnitude = jacobian.unpack(correction)
            voltage = (vm + magnitude) * np.exp(1j * (np.angle(voltage) + angle))
            if np.abs(correction).max() < 1e-7:  # the next one would be its square
                return voltage
        return np.full_like(voltage, np.nan)

"""A batch power flow on pandapower's admittance matrix, with all steps of one topology as columns."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import SuperLU

from lfm.arrays import Complexes, Flags, Floats, Ints
from lfm.grid.controls import AT_SET_POINT_PU, Controls
from lfm.grid.injection import Injector
from lfm.grid.jacobian import Jacobian
from lfm.grid.ordering import elimination_order, factorise_in_order
from lfm.grid.topology import Topology

_TOLERANCE_PU = 1e-11
_FIXED_POINT_ROUNDS = 40
_NEWTON_ROUNDS = 20
_LIMIT_ROUNDS = 50
_HALVINGS = 10
_FIRST_SHARES = (0.0, 0.5, 0.9)  # without load, long lines can be too much for the generators
_LEAST_STRIDE = 0.005


class Solver:
    """A `side` says for each node with limited generators where they are: −1 or 1 at a limit, 0 at the set point."""

    def __init__(self, topology: Topology, controls: Controls) -> None:
        self.topology, self.controls = topology, controls
        self.injector = Injector(topology, controls)

    @cached_property
    def jacobian(self) -> Jacobian:
        return Jacobian(self.topology, self.injector)

    def solve(self, injection: Complexes, start: Complexes) -> Complexes:
        """Node voltages by (node, step). A column is NaN where no solution was found."""
        voltage, has_limits = np.full_like(start, np.nan), len(self.topology.limits.node) > 0
        with np.errstate(all="ignore"):
            if self.injector.constant_power and not len(self.topology.pv) and not has_limits:
                voltage = self._fixed_point(injection[0], start)
            for column in np.flatnonzero(np.isnan(voltage).any(axis=0)):
                voltage[:, column] = self._within_limits(injection[..., column], start[:, column])
        return voltage

    def ramp(self, forecast_mva: Complexes, dispatch_mw: Floats) -> tuple[float, Complexes]:
        """Raise all of one step's powers: the largest share that has a solution, and its voltages or NaN."""

        def at(share: float, start: Complexes) -> Complexes:
            injection = self.injector.injection(forecast_mva[None], dispatch_mw[None], share)
            return self.solve(injection, start[:, None])[:, 0]

        for share in _FIRST_SHARES:
            if not np.isnan(voltage := at(share, self.topology.start_voltage)).any():
                break
        stride = 0.5
        # A thousandfold load, as from a wrong unit, needs strides far below a percent.
        while share < 1 and stride > _LEAST_STRIDE * max(share, 1e-4) and not np.isnan(voltage).any():
            if np.isnan(further := at(min(share + stride, 1.0), voltage)).any():
                stride /= 2
            else:
                share, voltage = min(share + stride, 1.0), further
        return share, voltage

    def holding(self, voltage: Complexes) -> Ints:
        """The nodes whose limited generators hold their set point in this solution."""
        limits = self.topology.limits
        at_set_point = np.abs(np.abs(voltage[limits.node]) - limits.set_point) <= AT_SET_POINT_PU
        return limits.node[at_set_point & (limits.lowest < limits.highest)]

    @cached_property
    def _impedance(self) -> tuple[Ints, SuperLU, Complexes]:
        """The PQ nodes, the factorised admittance between them, and their voltages without load."""
        topology = self.topology
        pq = topology.pq[elimination_order(topology.admittance[topology.pq][:, topology.pq].tocsc())]
        rows = topology.admittance[pq]
        factors = factorise_in_order(rows[:, pq].tocsc())
        return pq, factors, factors.solve(-rows[:, topology.slack] @ topology.start_voltage[topology.slack])

    def _fixed_point(self, injection: Complexes, start: Complexes) -> Complexes:
        """V ← V₀ + Y⁻¹·conj(S / V). It slows near voltage collapse, where Newton takes over."""
        pq, factors, no_load = self._impedance
        power = injection[pq].T.copy()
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

    def _within_limits(self, injection: Complexes, start: Complexes) -> Complexes:
        """Solve until each generator holds its set point, or is at the limit that keeps it from doing so."""
        limits = self.topology.limits
        side, tried = (limits.lowest == limits.highest).astype(np.int64), set()
        for _ in range(_LIMIT_ROUNDS):
            tried.add(side.tobytes())
            voltage, converged = self._newton(injection, start, side, _NEWTON_ROUNDS)
            if not converged and len(side):  # a set point may be out of reach; one linear step shows on which side
                voltage, _ = self._newton(injection, start, side, 1)
            wanted = self._sides(injection, voltage, side)
            if (wanted == side).all():
                return voltage if converged else np.full_like(start, np.nan)
            if wanted.tobytes() in tried:  # changing all at once can go round in a circle
                wanted = np.where(np.arange(len(side)) == np.argmax(wanted != side), wanted, side)
                if wanted.tobytes() in tried:
                    break
            side = wanted
        return np.full_like(start, np.nan)

    def _sides(self, injection: Complexes, voltage: Complexes, side: Ints) -> Ints:
        limits = self.topology.limits
        if not len(side):
            return side
        needed = -self._mismatch(injection, voltage, np.zeros_like(side))[limits.node].imag
        beyond = (needed > limits.highest + _TOLERANCE_PU) * 1 - (needed < limits.lowest - _TOLERANCE_PU)
        overshoots: Flags = side * (np.abs(voltage[limits.node]) - limits.set_point) > AT_SET_POINT_PU
        return np.where(side == 0, beyond, np.where(overshoots & (limits.lowest < limits.highest), 0, side))

    def _mismatch(self, injection: Complexes, voltage: Complexes, side: Ints) -> Complexes:
        topology, limits = self.topology, self.topology.limits
        mismatch = self.injector.power(injection, np.abs(voltage)) - voltage * np.conj(topology.admittance @ voltage)
        if len(side):
            mismatch[limits.node] += 1j * np.where(side > 0, limits.highest, np.where(side < 0, limits.lowest, 0.0))
        return mismatch

    def _newton(self, injection: Complexes, voltage: Complexes, side: Ints, rounds: int) -> tuple[Complexes, bool]:
        jacobian, limits = self.jacobian, self.topology.limits
        holding, set_point = limits.node[side == 0], limits.set_point[side == 0]

        def residual(voltage: Complexes) -> Floats:
            mismatch = self._mismatch(injection, voltage, side)
            mismatch.imag[holding] = set_point - np.abs(voltage[holding])
            return jacobian.pack(mismatch.real, mismatch.imag)

        def moved(voltage: Complexes, correction: Floats) -> Complexes:
            angle, magnitude = jacobian.unpack(correction)
            return (np.abs(voltage) + magnitude) * np.exp(1j * (np.angle(voltage) + angle))

        for _ in range(rounds):
            try:
                factors = jacobian.factorise(voltage, injection, holding)
            except RuntimeError:  # singular
                break
            correction = factors.solve(residual(voltage))
            if np.abs(correction).max() < 1e-7:  # the next one would be its square
                return moved(voltage, correction), True
            # Whole steps can jump to and fro over the steep part of a Q(U) curve.
            size = np.linalg.norm(correction)
            for _ in range(_HALVINGS if len(self.injector.inverter_node) else 0):
                if np.linalg.norm(factors.solve(residual(moved(voltage, correction)))) < size:
                    break
                correction = correction / 2
            voltage = moved(voltage, correction)
        return voltage, False

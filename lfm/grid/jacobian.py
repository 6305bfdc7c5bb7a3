"""The power-flow Jacobian of one topology. Its pattern and ordering are found once and serve every step."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from lfm.arrays import Complexes, Floats, Ints
from lfm.grid.injection import Injector
from lfm.grid.topology import Topology


class Jacobian:
    """∂(P, Q mismatch) / ∂(angle, magnitude). A node's P row is its angle's column; its Q row, its magnitude's.

    While limited generators hold a node's voltage, its Q row says just that. So one pattern serves whichever do.
    """

    def __init__(self, topology: Topology, injector: Injector) -> None:
        self._topology, self._injector = topology, injector
        self._nodes = topology.admittance.shape[0]
        self._admittance = topology.admittance.tocoo()
        self.free = np.concatenate([topology.pv, topology.pq])
        self.size = len(self.free) + len(topology.pq)
        self._lay_out(np.arange(self.size))
        unordered = self._matrix(topology.start_voltage, np.zeros((1, self._nodes), dtype=complex), topology.pq[:0])
        self._lay_out(splu(unordered, permc_spec="MMD_AT_PLUS_A").perm_c)

    def _lay_out(self, order: np.ndarray) -> None:
        self.angle_row, self.magnitude_row = order[: len(self.free)], order[len(self.free) :]
        angle, magnitude = np.full((2, self._nodes), -1, dtype=np.int64)
        angle[self.free], magnitude[self._topology.pq] = self.angle_row, self.magnitude_row
        diagonal = np.arange(self._nodes)
        i, j = np.concatenate([self._admittance.row, diagonal]), np.concatenate([self._admittance.col, diagonal])
        inverter, measured = magnitude[self._injector.inverter_node], magnitude[self._injector.measured_node]
        rows = np.concatenate([angle[i], angle[i], magnitude[i], magnitude[i], inverter])
        columns = np.concatenate([angle[j], magnitude[j], angle[j], magnitude[j], measured])
        (self._kept,) = np.nonzero((rows >= 0) & (columns >= 0))
        cells, self._slot = np.unique(columns[self._kept] * self.size + rows[self._kept], return_inverse=True)
        self._indices = (cells % self.size).astype(np.int32)
        self._pointers = np.searchsorted(cells, np.arange(self.size + 1) * self.size).astype(np.int32)
        self._row_of_magnitude, self._on_diagonal = magnitude, cells % self.size == cells // self.size

    def _matrix(self, voltage: Complexes, injection: Complexes, holding: Ints) -> sparse.csc_array:
        topology, y = self._topology, self._admittance
        vm = np.abs(voltage)
        coupling = voltage[y.row] * np.conj(y.data * voltage[y.col])
        power = voltage * np.conj(topology.admittance @ voltage)
        by_angle = 1j * np.concatenate([-coupling, power])
        by_magnitude = np.concatenate([coupling / vm[y.col], power / vm - self._injector.load_slope(injection, vm)])
        by_curves = -self._injector.inverter_slope(vm)
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag, by_curves])
        data = np.bincount(self._slot, values[self._kept])
        if len(holding):
            data = np.where(np.isin(self._indices, self._row_of_magnitude[holding]), self._on_diagonal, data)
        return sparse.csc_array((data, self._indices, self._pointers), shape=(self.size, self.size))

    def factorise(self, voltage: Complexes, injection: Complexes, holding: Ints) -> SuperLU:
        matrix = self._matrix(voltage, injection, holding)
        return splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.01, relax=1, panel_size=1)

    def pack(self, of_angle: Floats, of_magnitude: Floats) -> Floats:
        """Two arrays over nodes as one over the Jacobian's rows."""
        packed = np.empty((self.size, *of_angle.shape[1:]))
        packed[self.angle_row], packed[self.magnitude_row] = of_angle[self.free], of_magnitude[self._topology.pq]
        return packed

    def unpack(self, packed: Floats) -> tuple[Floats, Floats]:
        of_angle, of_magnitude = np.zeros((2, self._nodes, *packed.shape[1:]))
        of_angle[self.free], of_magnitude[self._topology.pq] = packed[self.angle_row], packed[self.magnitude_row]
        return of_angle, of_magnitude

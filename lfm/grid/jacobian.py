"""The power-flow Jacobian of one topology. Its pattern and ordering are found once and serve every step."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from lfm.arrays import Complexes, Floats
from lfm.grid.topology import Topology


class Jacobian:
    """∂(P, Q mismatch) / ∂(angle, magnitude). A node's P row is its angle's column; its Q row, its magnitude's."""

    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._nodes = topology.admittance.shape[0]
        self._admittance = topology.admittance.tocoo()
        self.free = np.concatenate([topology.pv, topology.pq])
        self.size = len(self.free) + len(topology.pq)
        self._lay_out(np.arange(self.size))
        unordered = self._matrix(topology.start_voltage, np.zeros(self._nodes, dtype=complex))
        self._lay_out(splu(unordered, permc_spec="MMD_AT_PLUS_A").perm_c)

    def _lay_out(self, order: np.ndarray) -> None:
        self.angle_row, self.magnitude_row = order[: len(self.free)], order[len(self.free) :]
        angle, magnitude = np.full((2, self._nodes), -1, dtype=np.int64)
        angle[self.free], magnitude[self._topology.pq] = self.angle_row, self.magnitude_row
        diagonal = np.arange(self._nodes)
        i, j = np.concatenate([self._admittance.row, diagonal]), np.concatenate([self._admittance.col, diagonal])
        rows = np.concatenate([angle[i], angle[i], magnitude[i], magnitude[i]])
        columns = np.concatenate([angle[j], magnitude[j], angle[j], magnitude[j]])
        (self._kept,) = np.nonzero((rows >= 0) & (columns >= 0))
        cells, self._slot = np.unique(columns[self._kept] * self.size + rows[self._kept], return_inverse=True)
        self._indices = (cells % self.size).astype(np.int32)
        self._pointers = np.searchsorted(cells, np.arange(self.size + 1) * self.size).astype(np.int32)

    def _matrix(self, voltage: Complexes, injection: Complexes) -> sparse.csc_array:
        topology, y = self._topology, self._admittance
        vm = np.abs(voltage)
        coupling = voltage[y.row] * np.conj(y.data * voltage[y.col])
        power = voltage * np.conj(topology.admittance @ voltage)
        scale_per_vm = topology.current_share + 2 * topology.impedance_share * vm
        by_angle = 1j * np.concatenate([-coupling, power])
        by_magnitude = np.concatenate([coupling / vm[y.col], power / vm - scaled(injection, scale_per_vm)])
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        data = np.bincount(self._slot, values[self._kept])
        return sparse.csc_array((data, self._indices, self._pointers), shape=(self.size, self.size))

    def factorise(self, voltage: Complexes, injection: Complexes) -> SuperLU:
        matrix = self._matrix(voltage, injection)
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


def scaled(power: Complexes, scale: Complexes) -> Complexes:
    """P and Q, each times its own factor."""
    return np.asarray(power.real * scale.real + 1j * power.imag * scale.imag, dtype=complex)

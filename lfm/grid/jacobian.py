"""The power-flow Jacobian of one topology. Its pattern and ordering are found once and serve every step."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from lfm.arrays import Complexes, Floats, Ints
from lfm.grid.injection import Injector
from lfm.grid.ordering import elimination_order, factorise_in_order
from lfm.grid.topology import Topology


class Jacobian:
    """∂(P, Q mismatch) / ∂(angle, magnitude). A node's P row is its angle's column; its Q row, its magnitude's.

    While limited generators hold a node's voltage, its Q row says just that. So one pattern serves whichever do.
    """

    def __init__(self, topology: Topology, injector: Injector) -> None:
        self._topology, self._injector = topology, injector
        self._nodes = topology.admittance.shape[0]
        self._admittance = _with_whole_diagonal(topology.admittance)
        (self._own_entry,) = np.nonzero(self._admittance.row == self._admittance.col)  # by node
        # Among all nodes' angles, followed by all nodes' magnitudes.
        unknowns = np.concatenate([topology.pv, topology.pq, self._nodes + topology.pq])
        self._lay_out(unknowns)
        unordered = self._matrix(topology.start_voltage, np.zeros((1, self._nodes), dtype=complex), topology.pq[:0])
        self._lay_out(unknowns[elimination_order(unordered)])

    def _lay_out(self, unknowns: Ints) -> None:
        self._unknown_of_row, size = unknowns, len(unknowns)
        self._row_of_unknown = np.full(2 * self._nodes, -1, dtype=np.int64)
        self._row_of_unknown[unknowns] = np.arange(size)
        angle, magnitude = self._row_of_unknown.reshape(2, -1)
        # The terms of `_matrix` in its order: P and Q of each entry by angle, then by magnitude, then the inverters.
        i, j = self._admittance.row, self._admittance.col
        p_and_q = np.stack([angle[i], magnitude[i]], axis=1).ravel()
        rows = np.concatenate([p_and_q, p_and_q, magnitude[self._injector.inverter_node]])
        columns = np.concatenate([angle[j].repeat(2), magnitude[j].repeat(2), magnitude[self._injector.measured_node]])
        (kept,) = np.nonzero((rows >= 0) & (columns >= 0))
        cells, slot = np.unique(columns[kept] * size + rows[kept], return_inverse=True)
        self._cell_of_term = np.full(len(rows), len(cells))  # a spare cell takes the terms of what is no unknown
        self._cell_of_term[kept] = slot
        self._indices = (cells % size).astype(np.int32)
        self._pointers = np.searchsorted(cells, np.arange(size + 1) * size).astype(np.int32)
        self._row_of_magnitude, self._on_diagonal = magnitude, cells % size == cells // size
        # The appended −1 is what node −1, of an unsupplied bus, looks up.
        self._row_of_bus = np.append(magnitude, -1)[self._topology.node_of_bus]
        self._row_of_place = np.append(angle, -1)[self._topology.node_of_place]

    def _matrix(self, voltage: Complexes, injection: Complexes, holding: Ints) -> sparse.csc_array:
        topology, y = self._topology, self._admittance
        vm, at_column = np.abs(voltage), voltage.take(y.col)
        coupling = voltage.take(y.row) * np.conj(y.data * at_column)
        power = voltage * np.conj(topology.admittance @ voltage)
        per_vm = 1 / vm
        by_angle = -1j * coupling
        by_angle[self._own_entry] += 1j * power
        by_magnitude = coupling * per_vm.take(y.col)
        by_magnitude[self._own_entry] += power * per_vm - self._injector.load_slope(injection, vm)
        terms = np.concatenate([by_angle.view(float), by_magnitude.view(float), -self._injector.inverter_slope(vm)])
        data = np.bincount(self._cell_of_term, terms, len(self._indices) + 1)[:-1]
        if len(holding):
            data = np.where(np.isin(self._indices, self._row_of_magnitude[holding]), self._on_diagonal, data)
        return sparse.csc_array((data, self._indices, self._pointers), shape=(len(self._unknown_of_row),) * 2)

    def factorise(self, voltage: Complexes, injection: Complexes, holding: Ints) -> SuperLU:
        return factorise_in_order(self._matrix(voltage, injection, holding))

    def pack(self, of_angle: Floats, of_magnitude: Floats) -> Floats:
        """Two arrays by (node, ...) as one over the Jacobian's rows."""
        return np.concatenate([of_angle, of_magnitude]).take(self._unknown_of_row, axis=0)

    def unpack(self, packed: Floats) -> tuple[Floats, Floats]:
        """Zero for what is no unknown."""
        both = _rows_or_zero(packed, self._row_of_unknown)
        return both[: self._nodes], both[self._nodes :]

    def pack_columns(self, pattern: sparse.csr_array, of_angle: Floats, of_magnitude: Floats) -> sparse.csr_array:
        """Two values for each entry of a matrix by (row, node), as one matrix by (row, unknown)."""
        column = np.stack([part.take(pattern.indices) for part in self._row_of_unknown.reshape(2, -1)], axis=1).ravel()
        data = np.stack([of_angle, of_magnitude], axis=1).ravel() * (column >= 0)
        shape = pattern.shape[0], len(self._unknown_of_row)
        return sparse.csr_array((data, np.maximum(column, 0), 2 * pattern.indptr), shape)

    def from_places(self, active: Floats) -> Floats:
        """Active power by (place, case), over the Jacobian's rows."""
        (live,) = np.nonzero(self._row_of_place >= 0)
        packed = np.zeros((len(self._unknown_of_row), active.shape[1]), order="F")
        np.add.at(packed, self._row_of_place[live], active[live])
        return packed

    def at_places(self, packed: Floats) -> Floats:
        """Of an array by (row, case), the P row of each place."""
        return _rows_or_zero(packed, self._row_of_place)

    def at_buses(self, packed: Floats) -> Floats:
        """Of an array by (unknown, case), the voltage magnitude of each bus."""
        return _rows_or_zero(packed, self._row_of_bus)


def _with_whole_diagonal(matrix: sparse.csr_array) -> sparse.coo_array:
    """Row by row, each entry once, and one on the diagonal even where it is zero."""
    entries, diagonal = matrix.tocoo(), np.arange(matrix.shape[0])
    at = np.concatenate([entries.row, diagonal]), np.concatenate([entries.col, diagonal])
    whole = sparse.coo_array((np.concatenate([entries.data, np.zeros(len(diagonal))]), at), matrix.shape)
    whole.sum_duplicates()
    return whole


def _rows_or_zero(array: Floats, rows: Ints) -> Floats:
    """Row −1 is zero."""
    taken = array.T.take(rows, axis=-1).T if array.flags.f_contiguous else array.take(rows, axis=0)  # by memory order
    taken[rows < 0] = 0
    return taken

"""Lossless LinDistFlow on a radial grid. A node also stands for the branch that feeds it; powers are in MW."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from lfm.arrays import Complexes, Floats, Ints
from lfm.grid.topology import Topology


def loops(topology: Topology) -> int:
    """Independent loops. A path between two external grids is one; branches side by side are not."""
    pairs, _ = _pairs(topology)
    return len(pairs) - (topology.admittance.shape[0] - len(topology.slack))


def _pairs(topology: Topology) -> tuple[Ints, Ints]:
    """The distinct pairs of joined nodes, and each branch's pair or -1. Couplers can short a branch."""
    ends = np.sort(topology.branch_ends, axis=1)
    joins = ends[:, 0] != ends[:, 1]
    pairs, pair = np.unique(ends[joins], axis=0, return_inverse=True)
    pair_of_branch = np.full(len(ends), -1)
    pair_of_branch[joins] = pair.ravel()
    return pairs, pair_of_branch


class Feeders:
    """u = gain·u_parent − 2(r·P + x·Q), with u the squared voltage, P + jQ the net load downstream, gain the taps'."""

    def __init__(self, topology: Topology, max_loading_percent: Floats) -> None:
        self.topology, nodes = topology, topology.admittance.shape[0]
        pairs, pair_of_branch = _pairs(topology)
        self.parent = parent = _parents(pairs, topology.slack, nodes)
        (self.fed,) = np.nonzero(parent >= 0)
        (branches,) = np.nonzero(pair_of_branch >= 0)
        start, end = topology.branch_ends[branches].T
        child = np.where(parent[end] == start, end, start)

        series = np.zeros(nodes, dtype=complex)
        np.add.at(series, child, 1 / topology.branch_impedance[branches])
        # The ideal transformer stands at a branch's start: Y[start, end] = −y / conj(ratio).
        ratio = np.abs(series[child] / topology.admittance[start, end])
        self.gain, impedance = np.zeros(nodes), np.zeros(nodes, dtype=complex)
        self.gain[child] = np.where(child == end, ratio**-2, ratio**2)
        impedance[child] = np.where(child == end, 1, ratio**2) / series[child] / topology.base_mva
        self.r, self.x = impedance.real, impedance.imag

        self.limit_mva = np.full(nodes, np.inf)
        share = np.abs(1 / topology.branch_impedance[branches] / series[child])
        np.minimum.at(self.limit_mva, child, _branch_limits_mva(topology, max_loading_percent)[branches] / share)

        def less_parents(factor: Floats) -> sparse.csc_array:
            links = sparse.csc_array((factor, (self.fed, parent[self.fed])), shape=(nodes, nodes))
            return sparse.csc_array(sparse.eye_array(nodes) - links)

        self._tree, self._path = splu(less_parents(np.ones(len(self.fed)))), splu(less_parents(self.gain[self.fed]))
        self._squared_path = splu(less_parents(self.gain[self.fed] ** 2))

    def downstream(self, values: Floats) -> Floats:
        """Each node's sum over itself and all that it feeds."""
        return self._tree.solve(values, trans="T")

    def along_path(self, values: Floats, *, squared: bool = False) -> Floats:
        """Each node's sum over its path from the slack, through the gains or their squares."""
        return (self._squared_path if squared else self._path).solve(values)

    def downstream_row(self, node: int) -> Floats:
        """1 for the nodes whose load flows into `node`."""
        return self._tree.solve(self._unit(node))

    def drop_row(self, node: int, weight: Floats) -> Floats:
        """How far u falls at `node` per MW of load at each node, if it falls by `weight` per MW along a branch."""
        return self._tree.solve(weight * self._path.solve(self._unit(node), trans="T"))

    def solve(self, load_mva: Complexes) -> tuple[Floats, Floats, Floats]:
        """P, Q and u for these net loads."""
        p_mw, q_mvar = self.downstream(load_mva.real.copy()), self.downstream(load_mva.imag.copy())
        change, slack = -2 * (self.r * p_mw + self.x * q_mvar), self.topology.slack
        change[slack] = np.abs(self.topology.start_voltage[slack]) ** 2
        return p_mw, q_mvar, self.along_path(change)

    def _unit(self, node: int) -> Floats:
        return 1.0 * (np.arange(len(self.parent)) == node)


def _parents(pairs: Ints, slack: Ints, nodes: int) -> Ints:
    """-1 for a slack. The search starts from an added node above all slacks."""
    edges = np.vstack([pairs, np.column_stack([np.full(len(slack), nodes), slack])])
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(nodes + 1, nodes + 1))
    parent = breadth_first_order(graph, nodes, directed=False)[1][:nodes]
    return np.where(parent == nodes, -1, parent)


def _branch_limits_mva(topology: Topology, max_loading_percent: Floats) -> Floats:
    """The asset's overload limit where it has one, else its rating, at nominal voltage."""
    terminals, assets = topology.terminals, len(max_loading_percent)
    allowed = np.where(np.isfinite(max_loading_percent), max_loading_percent / 100, 1.0)
    middle_windings = len(terminals.branch) - 2 * assets
    allowed = np.concatenate([allowed, allowed, allowed[assets - middle_windings :]])
    rated = (terminals.branch >= 0) & (terminals.loading_per_power > 0)
    limit_mva = np.full(len(topology.branch_ends), np.inf)
    terminal_mva = allowed[rated] * topology.base_mva / terminals.loading_per_power[rated]
    np.minimum.at(limit_mva, terminals.branch[rated], terminal_mva)
    return limit_mva

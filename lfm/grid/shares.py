"""Lossless shares: how much of a MW injected at a place flows through each asset.

On a radial grid a share is 0 or ±1, which gives the paper's downstream sums. On a meshed grid the series impedances
divide the flow.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from lfm.arrays import Floats, Ints
from lfm.grid.state import GridState, by_topology
from lfm.grid.topology import Topology

_SMALLEST_SHARE = 1e-4
_PLACES_AT_ONCE = 256


@dataclass(frozen=True)
class Flows:
    """Each asset's flow at its limiting terminal, counted from its branch's from end, by (step, asset)."""

    shares: tuple[sparse.csr_array, ...]  # (asset, place), one per layout
    layout_of_step: Ints
    active_mw: Floats
    reactive_mvar: Floats
    loading_per_mva: Floats  # at the present voltage
    rating_mva: Floats  # at the nominal voltage
    losses_per_mva2: Floats  # series losses in MW


class FlowShares:
    """Computes the shares once per arrangement of branches; taps and slack voltages do not change them."""

    def __init__(self) -> None:
        self._known: dict[bytes, sparse.csr_array] = {}

    def flows(self, state: GridState, heats_by_power: np.ndarray) -> Flows:
        count, assets = state.loading_pu.shape
        terminal = np.where(heats_by_power, np.arange(assets), state.limiting_terminal)
        active, reactive, loading, rating, losses = np.zeros((5, count, assets))
        layouts: dict[tuple[bytes, bytes], int] = {}
        shares: list[sparse.csr_array] = []
        layout_of_step = np.empty(count, dtype=np.int64)
        for solver, steps, voltage in by_topology(state.steps):
            topology, at = solver.topology, terminal[steps]
            terminals = topology.terminals
            at_terminal = np.take_along_axis(voltage, terminals.node[at], axis=1)
            current = np.take_along_axis((terminals.admittance @ voltage.T).T, at, axis=1)
            flow_mva = terminals.sign[at] * at_terminal * np.conj(current) * topology.base_mva
            vm, branch = np.abs(at_terminal), terminals.branch[at]
            active[steps], reactive[steps] = flow_mva.real, flow_mva.imag
            per_unit = np.where(heats_by_power, terminals.loading_per_power[at], terminals.loading_per_current[at] / vm)
            loading[steps] = per_unit / topology.base_mva
            rating[steps] = topology.base_mva / terminals.loading_per_power[at].clip(1e-30)
            losses[steps] = np.maximum(topology.branch_impedance.real[branch], 0) / vm**2 / topology.base_mva

            key = b"".join(part.tobytes() for part in (topology.branch_ends, topology.node_of_bus, terminals.branch))
            if key not in self._known:
                self._known[key] = _branch_shares(topology)
            for step, branches in zip(steps, branch, strict=True):
                layout = layouts.setdefault((key, branches.tobytes()), len(layouts))
                if layout == len(shares):
                    shares.append(
                        sparse.csr_array(sparse.diags_array(1.0 * (branches >= 0)) @ self._known[key][branches])
                    )
                layout_of_step[step] = layout
        return Flows(tuple(shares), layout_of_step, active, reactive, loading, rating, losses)


def _branch_shares(topology: Topology) -> sparse.csr_array:
    """d(flow from the from end) / d(injection), by (branch, place)."""
    branches, nodes = len(topology.branch_ends), topology.admittance.shape[0]
    free = np.concatenate([topology.pv, topology.pq])
    incidence = sparse.csc_array(
        (np.tile([1.0, -1.0], branches), (np.repeat(np.arange(branches), 2), topology.branch_ends.ravel())),
        shape=(branches, nodes),
    )[:, free]
    series = sparse.diags_array(1 / topology.branch_impedance) @ incidence
    factors = splu((incidence.T @ series).tocsc(), permc_spec="MMD_AT_PLUS_A")
    injected = topology.place_to_node[free].tocsc()
    blocks = [sparse.csr_array((branches, 0))]
    for first in range(0, injected.shape[1], _PLACES_AT_ONCE):
        block = injected[:, first : first + _PLACES_AT_ONCE].toarray().astype(complex)
        share = (series @ factors.solve(block)).real.round(6)
        blocks.append(sparse.csr_array(np.where(np.abs(share) < _SMALLEST_SHARE, 0.0, share)))
    return sparse.csr_array(sparse.hstack(blocks))

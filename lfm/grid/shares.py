"""Lossless shares: how much of a MW injected at a place flows through each asset.

On a radial grid a share is 0 or ±1, which gives the paper's downstream sums. On a meshed grid the series impedances
divide the flow.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lfm.arrays import Flags, Floats, Ints
from lfm.grid.ordering import elimination_order, factorise_in_order
from lfm.grid.state import GridState, by_topology
from lfm.grid.topology import Topology

_SMALLEST_SHARE = 1e-4
_PLACES_AT_ONCE = 16


@dataclass(frozen=True)
class Flows:
    """Each asset's flow at its limiting terminal, counted from its branch's from end, by (step, reached asset)."""

    shares: tuple[sparse.csr_array, ...]  # (asset, place), one per layout
    layout_of_step: Ints
    reached: Ints  # the assets with a share of any place; on a grid with LV feeders they are few
    active_mw: Floats
    reactive_mvar: Floats
    loading_per_mva: Floats  # at the present voltage
    rating_mva: Floats  # at the nominal voltage
    losses_per_mva2: Floats  # series losses in MW


class FlowShares:
    """Computes the shares once per arrangement of branches; taps and slack voltages do not change them."""

    def __init__(self) -> None:
        self._known: dict[bytes, sparse.csr_array] = {}

    def flows(self, state: GridState, heats_by_power: Flags) -> Flows:
        # By (step, asset). An asset's own position is that of its HV terminal.
        terminal = np.where(heats_by_power, np.arange(len(heats_by_power)), state.limiting_terminal)
        shares, layout_of_step = self._layouts(state, terminal)
        reached = np.flatnonzero(np.any([np.diff(layout.indptr) for layout in shares], axis=0))
        by_power = heats_by_power[reached]
        active, reactive, loading, rating, losses = np.empty((5, len(state.steps), len(reached)))
        for topology, steps in by_topology(state.steps):
            terminals, base_mva = topology.terminals, topology.base_mva
            at = terminal[np.ix_(steps, reached)]
            used, position = np.unique(at, return_inverse=True)
            to_current = terminals.admittance[used]
            for step, own, among_used in zip(steps, at, position.reshape(at.shape), strict=True):
                voltage = state.steps[step].voltage
                at_terminal = voltage[terminals.node[own]]
                flow = at_terminal * np.conj((to_current @ voltage)[among_used])
                vm, mva_per_pu = np.abs(at_terminal), terminals.sign[own] * base_mva
                active[step], reactive[step] = flow.real * mva_per_pu, flow.imag * mva_per_pu
                per_power, per_current = terminals.loading_per_power[own], terminals.loading_per_current[own]
                loading[step] = np.where(by_power, per_power / base_mva, per_current / (vm * base_mva))
                rating[step] = base_mva / per_power.clip(1e-30)
                resistance = np.maximum(topology.branch_impedance.real[terminals.branch[own]], 0)
                losses[step] = resistance / (vm**2 * base_mva)
        return Flows(shares, layout_of_step, reached, active, reactive, loading, rating, losses)

    def _layouts(self, state: GridState, terminal: Ints) -> tuple[tuple[sparse.csr_array, ...], Ints]:
        """The shares of each layout, and each step's layout."""
        layouts: dict[tuple[bytes, bytes], int] = {}
        shares: list[sparse.csr_array] = []
        layout_of_step = np.empty(len(state.steps), dtype=np.int64)
        for topology, steps in by_topology(state.steps):
            terminals = topology.terminals
            key = b"".join(part.tobytes() for part in (topology.branch_ends, topology.node_of_bus, terminals.branch))
            if key not in self._known:
                self._known[key] = _branch_shares(topology)
            for step in steps:
                branches = terminals.branch.take(terminal[step])
                layout = layouts.setdefault((key, branches.tobytes()), len(layouts))
                if layout == len(shares):
                    shares.append(
                        sparse.csr_array(sparse.diags_array(1.0 * (branches >= 0)) @ self._known[key][branches])
                    )
                layout_of_step[step] = layout
        return tuple(shares), layout_of_step


def _branch_shares(topology: Topology) -> sparse.csr_array:
    """d(flow from the from end) / d(injection), by (branch, place)."""
    branches, nodes = len(topology.branch_ends), topology.admittance.shape[0]
    free = np.concatenate([topology.pv, topology.pq])
    incidence = sparse.csc_array(
        (np.tile([1.0, -1.0], branches), (np.repeat(np.arange(branches), 2), topology.branch_ends.ravel())),
        shape=(branches, nodes),
    )[:, free]
    series = sparse.diags_array(1 / topology.branch_impedance) @ incidence
    admittance = sparse.csc_array(incidence.T @ series)
    order = elimination_order(admittance)
    factors = factorise_in_order(admittance[order][:, order])
    series, injected = sparse.csr_array(series[:, order]), topology.place_to_node[free[order]].tocsc()
    blocks = [sparse.csr_array((branches, 0))]
    for first in range(0, injected.shape[1], _PLACES_AT_ONCE):
        block = injected[:, first : first + _PLACES_AT_ONCE].toarray().astype(complex)
        share = (series @ factors.solve(block)).real.round(6)
        blocks.append(sparse.csr_array(np.where(np.abs(share) < _SMALLEST_SHARE, 0.0, share)))
    return sparse.csr_array(sparse.hstack(blocks))

"""pandapower's matrices for one state of switches, taps and slack voltages.

This and `reference` are the only modules that read pandapower's internals. A node is an internal bus: coupled buses
share one, open line ends and star points add some, and an unsupplied bus has none. Quantities are per unit.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pandapower.pypower import idx_brch, idx_bus
from pandapower.pypower.makeSbus import makeSbus
from scipy import sparse

from lfm.arrays import Complexes, Flags, Floats, Ints
from lfm.grid.controls import LimitedGenerators
from lfm.grid.numbering import inner_numbers


@dataclass(frozen=True)
class Terminals:
    """Where assets meet buses: every asset's from or HV end, then its to or LV end, then the MV windings."""

    admittance: sparse.csr_array  # node voltages to the current that flows in; a zero row if out of service
    node: Ints
    to_node: sparse.csr_array
    branch: Ints  # -1 if out of service
    sign: Floats  # +1 at its branch's from end, -1 at its to end
    loading_per_current: Floats
    loading_per_power: Floats

    @cached_property
    def admittance_by_node(self) -> sparse.csr_array:
        return sparse.csr_array(self.admittance.T)


@dataclass(frozen=True)
class ReactiveLimits:
    """The nodes at which only generators with limits hold the voltage, and the sums of those limits."""

    node: Ints
    set_point: Floats
    lowest: Floats
    highest: Floats


@dataclass(frozen=True, eq=False)
class Topology:
    base_mva: float
    admittance: sparse.csr_array
    slack: Ints
    pv: Ints
    pq: Ints  # with the nodes of `limits`
    limits: ReactiveLimits
    start_voltage: Complexes  # a solved case, which carries the phase shifts and set points
    fixed_injection: Complexes  # wards, motors and whatever else has no forecast
    node_of_bus: Ints  # -1 if unsupplied
    node_of_place: Ints
    element_to_node: sparse.csr_array
    place_to_node: sparse.csr_array
    branch_ends: Ints
    branch_impedance: Complexes
    terminals: Terminals
    energised: Flags


def read_topology(
    net: Any, element_buses: Ints, place_buses: Ints, element_mva: Complexes, generators: LimitedGenerators
) -> Topology:
    """Take the matrices from a network that `runpp` just solved with these element injections and no flexibility."""
    internal, lookup = net._ppc["internal"], net._pd2ppc_lookups["bus"]
    bus, branch, base_mva = internal["bus"], internal["branch"], float(internal["baseMVA"])
    nodes = len(bus)

    def node_of(buses: Ints) -> Ints:
        node = lookup[inner_numbers(net.bus.index, buses)]
        return np.where(node < nodes, node, -1)

    def to_node(buses: Ints) -> sparse.csr_array:
        node = node_of(buses)
        (live,) = np.nonzero(node >= 0)
        return sparse.csr_array((np.ones(len(live)), (node[live], live)), shape=(nodes, len(buses)))

    element_to_node = to_node(element_buses)
    injection = -(bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / base_mva
    branch_ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.int64)
    terminals = _terminals(net, branch_ends)
    assets = len(net.line) + len(net.trafo) + len(net.trafo3w)
    generation = (makeSbus(base_mva, bus, internal["gen"]) - injection).real
    unlimited = net.gen.drop(generators.index)
    held = np.concatenate([internal["ref"], node_of(unlimited["bus"][unlimited["in_service"].astype(bool)].to_numpy())])
    limits = _reactive_limits(generators, node_of(net.bus.index[generators.bus_positions]), held, base_mva)
    return Topology(
        base_mva=base_mva,
        admittance=sparse.csr_array(internal["Ybus"]),
        slack=internal["ref"],
        pv=np.setdiff1d(internal["pv"], limits.node),
        pq=np.union1d(internal["pq"], limits.node),
        limits=limits,
        start_voltage=internal["V"].copy(),
        fixed_injection=generation + injection - element_to_node @ element_mva / base_mva,
        node_of_bus=node_of(net.bus.index.to_numpy()),
        node_of_place=node_of(place_buses),
        element_to_node=element_to_node,
        place_to_node=to_node(place_buses),
        branch_ends=branch_ends,
        branch_impedance=branch[:, idx_brch.BR_R].real + 1j * branch[:, idx_brch.BR_X].real,
        terminals=terminals,
        energised=terminals.branch[:assets] >= 0,
    )


def _reactive_limits(generators: LimitedGenerators, node: Ints, held: Ints, base_mva: float) -> ReactiveLimits:
    """`held` are the nodes at which something without limits takes whatever the generators cannot."""
    counts = (node >= 0) & ~np.isin(node, held)
    nodes, first, group = np.unique(node[counts], return_index=True, return_inverse=True)
    lowest, highest = (np.bincount(group, mvar[counts]) for mvar in (generators.min_mvar, generators.max_mvar))
    return ReactiveLimits(nodes, generators.set_point_pu[counts][first], lowest / base_mva, highest / base_mva)


def _terminals(net: Any, branch_ends: Ints) -> Terminals:
    internal, line, trafo, trafo3w = net._ppc["internal"], net.line, net.trafo, net.trafo3w

    def rows(element: str, winding: int = 0) -> Ints:
        first, _ = net._pd2ppc_lookups["branch"].get(element, (0, 0))
        return first + winding * len(net[element]) + np.arange(len(net[element]))

    def winding(side: str) -> tuple[Floats, Floats]:
        rating_mva = trafo3w[f"sn_{side}_mva"].to_numpy(dtype=float)
        return rating_mva / np.sqrt(3) / trafo3w[f"vn_{side}_kv"].to_numpy(dtype=float), rating_mva

    line_ka = (line["max_i_ka"] * line["df"] * line["parallel"]).to_numpy(dtype=float)
    trafo_mva = (trafo["sn_mva"] * trafo["df"] * trafo["parallel"]).to_numpy(dtype=float)
    hv_ka, lv_ka = (trafo_mva / np.sqrt(3) / trafo[side].to_numpy(dtype=float) for side in ("vn_hv_kv", "vn_lv_kv"))
    line_mva = np.sqrt(3) * line_ka * net.bus["vn_kv"].reindex(line["from_bus"]).to_numpy(dtype=float)
    ends = [  # pandapower's branch rows, the end, rated kA, rated MVA
        (rows("line"), 0, line_ka, line_mva),
        (rows("trafo"), 0, hv_ka, trafo_mva),
        (rows("trafo3w", 0), 0, *winding("hv")),
        (rows("line"), 1, line_ka, line_mva),
        (rows("trafo"), 1, lv_ka, trafo_mva),
        (rows("trafo3w", 2), 1, *winding("lv")),
        (rows("trafo3w", 1), 1, *winding("mv")),
    ]
    row, end, rated_ka, rated_mva = (
        np.concatenate([np.broadcast_to(part[column], len(part[0])) for part in ends]) for column in range(4)
    )
    live = internal["branch_is"][row]
    branch = np.where(live, np.cumsum(internal["branch_is"])[row] - 1, 0)
    node = branch_ends[branch, end]
    both_ends = sparse.csr_array(sparse.vstack([internal["Yf"], internal["Yt"]]))
    admittance = sparse.diags_array(live.astype(float)) @ both_ends[branch + end * len(branch_ends)]
    base_ka = internal["baseMVA"] / np.sqrt(3) / internal["bus"][node, idx_bus.BASE_KV]
    return Terminals(
        admittance=sparse.csr_array(admittance),
        node=node,
        to_node=sparse.csr_array((live * 1.0, (node, np.arange(len(node)))), shape=admittance.shape[::-1]),
        branch=np.where(live, branch, -1),
        sign=1.0 - 2 * end,
        loading_per_current=np.nan_to_num(base_ka / rated_ka),  # an unrated line has no loading
        loading_per_power=np.nan_to_num(internal["baseMVA"] / rated_mva),
    )

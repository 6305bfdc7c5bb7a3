"""The comparison method `ac-opf`: pandapower's `runopp` step by step, for the least payment that holds the limits."""

import copy
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp

from lfm.arrays import Floats, Ints
from lfm.dso.bounds import Bounds
from lfm.dso.outcome import Outcome
from lfm.errors import Problem
from lfm.grid.numbering import small_indices
from lfm.grid.powerflow import Grid
from lfm.grid.reference import Reference
from lfm.grid.state import GridState
from lfm.inputs.findings import listed, quoted
from lfm.market.book import Book

# An interior-point method stops just short of a bound.
_SHORT_OF_BOUND_KW = 0.01
# At the default tolerance it leaves a tenth of a kW on offers that it refuses; that is the second choice.
_ATTEMPTS: tuple[dict[str, Any], ...] = ({"init": "pf", "PDIPM_COMPTOL": 1e-9}, {"init": "flat"})
_NO_RATING_MVA = 1e10
_SWITCHED = {
    "l": ("line", ("from_bus", "to_bus")),
    "t": ("trafo", ("hv_bus", "lv_bus")),
    "t3": ("trafo3w", ("hv_bus", "mv_bus", "lv_bus")),
}
_POWER_LIMITS = ["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]


def clear_by_opf(
    grid: Grid, baseline_state: GridState, limits: Bounds, book: Book, *, deadline: float = np.inf
) -> Outcome:
    """Taps, and all else that follows the voltage, stay as in the baseline.

    A step within its limits buys nothing, unless an offer's price is negative.
    """
    usable = ~book.constrained & (book.max_kw > 0)
    vm_pu, percent = baseline_state.vm_pu, 100 * baseline_state.current_pu
    beyond = np.hstack([vm_pu < limits.min_pu, vm_pu > limits.max_pu, percent > limits.max_loading_percent])
    needed = np.asarray(beyond.any(axis=1))
    needed[book.step[usable & (book.price_eur_per_kw < 0)]] = True
    accepted_kw, vm_pu = np.zeros(len(book)), baseline_state.vm_pu.copy()
    reference, unsolved, out_of_time = _opf_network(grid, limits), [], []
    for step in np.flatnonzero(needed).tolist():
        if time.monotonic() > deadline:
            out_of_time.append(step)
            continue
        (offers,) = np.nonzero(usable & (book.step == step))
        configuration = baseline_state.steps[step].configuration
        reference.prepare(configuration, step, np.zeros(len(grid.places)), baseline_state.vm_pu[step])
        net = copy.deepcopy(reference.net)
        _spell_out_open_ends(net)
        _set_voltage_limits(net, baseline_state.steps[step].solver.topology.node_of_bus, limits, step)
        if (taken_kw := _least_payment_kw(net, book, offers)) is None:
            unsolved.append(step)
        else:
            accepted_kw[offers], vm_pu[step] = taken_kw, net.res_bus["vm_pu"][grid.buses]
    return Outcome(
        accepted_kw=book.tidy(accepted_kw),
        predicted_vm_pu=vm_pu,
        settled=not out_of_time,
        limit_reached="time" if out_of_time else None,
        problems=tuple(_findings(book, unsolved, out_of_time)),
    )


def _opf_network(grid: Grid, limits: Bounds) -> Reference:
    """A copy in which only the offers can move, whatever costs and limits the network's file holds."""
    reference = Reference(grid.inputs, grid.places)
    net = reference.net
    _spell_out_xwards(net)
    _unlimit_impedances(net)
    net.poly_cost, net.pwl_cost = net.poly_cost.iloc[:0], net.pwl_cost.iloc[:0]
    for element in ("load", "sgen", "storage", "gen", "ext_grid"):
        unwanted = [*_POWER_LIMITS, "min_vm_pu", "max_vm_pu", "controllable"]
        net[element] = net[element].drop(columns=unwanted, errors="ignore")
    # A generator keeps its power and voltage, by `_set_voltage_limits`; only a slack's power is free.
    net.gen[_POWER_LIMITS] = np.nan
    net.gen["min_p_mw"] = net.gen["max_p_mw"] = (net.gen["p_mw"] * net.gen["scaling"]).mask(net.gen["slack"])
    # To pandapower, zero is no limit.
    percent = np.where(np.isfinite(limits.max_loading_percent), limits.max_loading_percent, 0.0)
    for element in ("line", "trafo", "trafo3w"):
        net[element]["max_loading_percent"] = percent[grid.assets["element"] == element]
    return reference


def _spell_out_xwards(net: Any) -> None:
    """`runopp` lets an extended ward's inner voltage float, which would be free help. A generator's can be held."""
    for ward in net.xward[net.xward["in_service"]].itertuples():
        kv = net.bus.at[ward.bus, "vn_kv"]
        inner, base_ohm = pp.create_bus(net, kv), kv**2 / net.sn_mva
        pp.create_ward(net, ward.bus, ward.ps_mw, ward.qs_mvar, ward.pz_mw, ward.qz_mvar)
        pp.create_impedance(net, ward.bus, inner, ward.r_ohm / base_ohm, ward.x_ohm / base_ohm, net.sn_mva)
        pp.create_gen(net, inner, 0.0, ward.vm_pu)
    net.xward = net.xward.iloc[:0]


def _unlimit_impedances(net: Any) -> None:
    """`runopp` takes an impedance's base power for a rating, unless it is huge. The ohms stay the same."""
    impedance = net.impedance
    factor = _NO_RATING_MVA / impedance["sn_mva"]
    for column in impedance.filter(regex="^[rxgb].*_pu$"):
        impedance[column] = impedance[column] * factor ** (1 if column[0] in "rx" else -1)
    impedance["sn_mva"] = _NO_RATING_MVA


def _spell_out_open_ends(net: Any) -> None:
    """`runopp` holds a branch's open end within 0.9 to 1.1 pu, whatever the limits. A bus of its own has none."""
    opened = net.switch[~net.switch["closed"] & (net.switch["et"] != "b")]
    for switch in opened.itertuples():
        element, ends = _SWITCHED[switch.et]
        for end in ends:
            if net[element].at[switch.element, end] == switch.bus:
                net[element].at[switch.element, end] = pp.create_bus(net, net.bus.at[switch.bus, "vn_kv"])
    net.switch = net.switch.drop(opened.index)


def _set_voltage_limits(net: Any, node_of_bus: Ints, limits: Bounds, step: int) -> None:
    """pandapower reads one of the buses that couplers join, so each gets the narrowest limits among them."""
    nodes, added = node_of_bus.max() + 1, len(net.bus) - len(node_of_bus)
    by_node = np.array([[0.0], [2.0]]).repeat(nodes + added + 1, axis=1)  # the last column is for the unsupplied
    np.maximum.at(by_node[0], node_of_bus, limits.min_pu[step])
    np.minimum.at(by_node[1], node_of_bus, limits.max_pu[step])
    node_of_bus, holding = np.append(node_of_bus, nodes + np.arange(added)), net.gen[net.gen["in_service"]]
    held = node_of_bus[net.bus.index.get_indexer(holding["bus"])]
    by_node[:, held] = holding["vm_pu"].to_numpy() + np.array([[-1e-9], [1e-9]])
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = by_node[:, node_of_bus]


def _least_payment_kw(net: Any, book: Book, offers: Ints) -> Floats | None:
    """Adds each offer to `net` as a controllable generator. None if `runopp` finds no solution."""
    if not len(offers):
        return None
    sign, max_kw = book.sign[offers], book.max_kw[offers]
    reach_mw = np.sort([np.zeros(len(offers)), sign * max_kw / 1000], axis=0)
    bounds = dict(zip(_POWER_LIMITS, (*reach_mw, 0.0, 0.0), strict=True))
    net.sgen["controllable"] = False
    added = pp.create_sgens(net, book.offers["bus"].to_numpy()[offers], 0.0, controllable=True, **bounds)
    pp.create_poly_costs(net, added, "sgen", sign * book.offers["price_eur_per_mwh"].to_numpy()[offers])
    if not _run_opf(net):
        return None
    taken_kw = 1000 * sign * net.res_sgen.loc[added, "p_mw"].to_numpy()
    return np.select([taken_kw < _SHORT_OF_BOUND_KW, taken_kw > max_kw - _SHORT_OF_BOUND_KW], [0.0, max_kw], taken_kw)


def _run_opf(net: Any) -> bool:
    """`runopp` fails on large phase shifts, which change no magnitude where they agree around every loop."""
    for options in _ATTEMPTS:
        try:
            with warnings.catch_warnings(), small_indices(net):
                warnings.simplefilter("ignore")
                pp.runopp(net, calculate_voltage_angles=False, numba=False, **options)
        except (pp.OPFNotConverged, np.linalg.LinAlgError):
            continue
        return True
    return False


def _findings(book: Book, unsolved: list[int], out_of_time: list[int]) -> Iterator[Problem]:
    if book.constrained.any():
        providers = listed(map(quoted, sorted(set(book.offers["provider"][book.constrained]))), 5)
        yield Problem(
            "warning",
            f"ac-opf cannot honour minimum volumes, blocks, exclusive groups or resources, so "
            f"{book.constrained.sum():,} offers of {providers} are left out",
        )
    if unsolved:
        steps = listed(map(book.day.describe, unsolved), 5)
        yield Problem("warning", f"ac-opf has no solution in {steps}, so nothing is bought there")
    if out_of_time:
        steps = listed(map(book.day.describe, out_of_time), 5)
        yield Problem("warning", f"clearing.time_limit_seconds had passed, so nothing is bought in {steps}")

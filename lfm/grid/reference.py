"""pandapower's own power flow: it builds the matrices, confirms every result and is the fallback.

It is given constant powers. What follows the voltage gets the power that it has at our voltages, so pandapower comes
back to those voltages only if they are the solution.
"""

import copy
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandapower as pp
from pandapower.build_bus import _calc_pq_elements_and_add_on_ppc
from pandapower.pypower import idx_bus
from pandapower.pypower.makeSbus import makeSbus

from lfm.arrays import Complexes, Flags, Floats, Ints
from lfm.errors import ComputationFailed
from lfm.grid.controls import Controls
from lfm.grid.numbering import small_indices
from lfm.grid.suspects import even_without_load
from lfm.grid.tap_tables import mend_taps
from lfm.grid.topology import Topology, read_topology
from lfm.inputs.model import DayInputs

# (element, element_index, attribute, value) for each value that replaces the network's, sorted.
Configuration = tuple[tuple[str, int, str, float], ...]

_CARRIERS = ("load", "sgen", "storage")
_BRANCH_RESULTS = ("res_line", "res_trafo", "res_trafo3w")


class Diverged(ComputationFailed):
    @classmethod
    def at(cls, where: str, why: str = "the network cannot carry the load there, or its model is wrong") -> "Diverged":
        return cls(f"the AC power flow diverged at {where}; {why}")


@dataclass(frozen=True)
class Result:
    voltage: Complexes
    vm_pu: Floats
    current_pu: Floats
    losses_mw: float


class Reference:
    """A private copy of the network, with a static generator at each place to carry the flexibility.

    Others stand in for the generators, motors and asymmetric elements that have a forecast, and for each generator
    while it is at a reactive limit.
    """

    def __init__(self, inputs: DayInputs, places: Ints) -> None:
        self._inputs, self._places = inputs, places
        self.controls = Controls(inputs)
        self.net = net = copy.deepcopy(inputs.net)
        mend_taps(net)
        table, index = self._add_stand_ins()
        limited = net.gen.loc[self.controls.generators.index]
        self._limited_mw = (limited["p_mw"] * limited["scaling"]).to_numpy(dtype=float)
        self._limited_rows = len(net.sgen) + np.arange(len(limited))
        if len(limited):
            net.gen.loc[limited.index, "p_mw"] = 0.0
            pp.create_sgens(net, limited["bus"].to_numpy(), p_mw=0.0)
        self.flexibility = pp.create_sgens(net, places, p_mw=0.0, name="flexibility")
        self._columns = {}
        for element in _CARRIERS:
            net[element]["scaling"] = 1.0
            (columns,) = np.nonzero(table == element)
            self._columns[element] = net[element].index.get_indexer(index[columns]), columns
        self._configuration: Configuration = ()
        self._at_limit = np.zeros(len(limited), dtype=bool)
        self._recyclable = False

    def _add_stand_ins(self) -> tuple[np.ndarray, Ints]:
        """The table and the index of what carries each element of the forecast."""
        net, elements = self.net, self._inputs.elements
        table, index = elements["element"].to_numpy(copy=True), elements["element_index"].to_numpy(np.int64, copy=True)
        if (others := ~np.isin(table, _CARRIERS)).any():
            for element in set(table[others]):
                net[element].loc[index[table == element], "scaling"] = 0.0
            table[others], index[others] = "sgen", pp.create_sgens(net, elements["bus"].to_numpy()[others], p_mw=0.0)
        return table, index

    def topology(self, configuration: Configuration, step: int) -> Topology:
        """Any solved case has the matrices. If the step's own diverges, a lighter one without set points may not."""
        releases = (False, True) if len(self._at_limit) else (False,)
        for share, released in product((1.0, 0.5, 0.0), releases):
            self._configure(configuration, np.full(len(self._at_limit), released))
            with suppress(Diverged):
                return self._topology_at(step, share)
        raise Diverged.at(self._inputs.day.describe(step), even_without_load(self._inputs.net))

    def _topology_at(self, step: int, share: float) -> Topology:
        """The generators without a forecast are lightened too, or the slack would have to take all their power."""
        net, element_mva = self.net, share * self._forecast_mva(step)
        self._set_powers(element_mva, share * self._limited_mw + 0j, np.zeros(len(self._places)))
        scaling = net.gen["scaling"].copy()
        net.gen["scaling"] = share * scaling
        try:
            self._runpp(step, max_iteration=30)
        finally:
            net.gen["scaling"] = scaling
        element_buses = self._inputs.elements["bus"].to_numpy(dtype=np.int64)
        topology = read_topology(net, element_buses, self._places, element_mva, self.controls.generators)
        if share == 1:
            return topology
        own = self._inputs.net.gen
        mw = (own["p_mw"] * scaling).where(own["in_service"].astype(bool), 0.0).to_numpy(dtype=float)
        node = topology.node_of_bus[net.bus.index.get_indexer(own["bus"])]
        held_back_mw = (1 - share) * np.bincount(node[node >= 0], mw[node >= 0], len(topology.fixed_injection))
        return replace(topology, fixed_injection=topology.fixed_injection + held_back_mw / topology.base_mva)

    def solve(self, configuration: Configuration, step: int, dispatch_mw: Floats, vm_pu: Floats) -> Result:
        """A plain `runpp`."""
        net = self.net
        self.prepare(configuration, step, dispatch_mw, vm_pu)
        self._runpp(step, max_iteration=30)
        loading_percent = np.concatenate([net[table]["loading_percent"].to_numpy(float) for table in _BRANCH_RESULTS])
        return Result(
            voltage=net._ppc["internal"]["V"].copy(),
            vm_pu=net.res_bus["vm_pu"].to_numpy().copy(),
            current_pu=np.nan_to_num(loading_percent / 100),
            losses_mw=sum(float(np.nansum(net[table]["pl_mw"].to_numpy(float))) for table in _BRANCH_RESULTS),
        )

    def voltage(
        self, configuration: Configuration, step: int, dispatch_mw: Floats, vm_pu: Floats, start: Complexes
    ) -> Complexes:
        """`runpp` from `start` on the matrices of its last call, without the result tables."""
        net = self.net
        self.prepare(configuration, step, dispatch_mw, vm_pu)
        if not self._recyclable:
            return self.solve(configuration, step, dispatch_mw, vm_pu).voltage
        if self._has_converged(start):
            return start
        net._ppc["bus"][: len(start), idx_bus.VM] = np.abs(start)
        net._ppc["bus"][: len(start), idx_bus.VA] = np.angle(start, deg=True)
        net._options["only_v_results"] = True
        self._runpp(step, recycle={"bus_pq": True, "trafo": False, "gen": False})
        return net._ppc["internal"]["V"]

    def _has_converged(self, voltage: Complexes) -> bool:
        """The test that `runpp` makes before its first iteration, on its own powers, matrix and tolerance.

        Where it passes, `runpp` would hand these voltages back, after preparing for iterations that it never makes.
        """
        net, last = self.net, self.net._ppc["internal"]
        with small_indices(net):
            _calc_pq_elements_and_add_on_ppc(net, net._ppc)
        power = makeSbus(last["baseMVA"], net._ppc["bus"][: len(voltage)], last["gen"])
        mismatch = voltage * np.conj(last["Ybus"] @ voltage) - power
        pq, pv, slack = last["pq"], last["pv"], last["ref"]
        off_set_point = [np.abs(voltage[pv]) - np.abs(last["V"][pv]), np.abs(voltage[slack] - last["V"][slack])]
        residual = np.concatenate([mismatch.real[pq], mismatch.imag[pq], mismatch.real[pv], *off_set_point])
        return bool(np.abs(residual).max() < net._options["tolerance_mva"])

    def _runpp(self, step: int, **options: object) -> None:
        net, where = self.net, self._inputs.day.describe(step)
        self._recyclable = False
        try:
            with warnings.catch_warnings(), small_indices(net):
                warnings.simplefilter("ignore")  # a diverging Newton step warns of singular matrices first
                pp.runpp(net, numba=False, lightsim2grid=False, voltage_depend_loads=False, **options)
            converged = net._ppc["success"]
        except pp.LoadflowNotConverged:
            converged = False
        if not converged:
            net._ppc = None
            raise Diverged.at(where)
        if "V" not in net._ppc["internal"]:
            raise ComputationFailed(f"only the slack bus is supplied at {where}")
        self._recyclable = not len(net.dcline)  # recycling loses the generators that stand for a DC line

    def prepare(self, configuration: Configuration, step: int, dispatch_mw: Floats, vm_pu: Floats) -> None:
        """Put one step's switching, forecasts and flexibility into `net`, as they are at these voltages by bus."""
        at_limit, limited_mvar = self.controls.generators.at_limit(vm_pu)
        self._configure(configuration, at_limit)
        element_mva = self.controls.actual_mva(self._forecast_mva(step), vm_pu)
        self._set_powers(element_mva, self._limited_mw + 1j * limited_mvar, dispatch_mw)

    def _forecast_mva(self, step: int) -> Complexes:
        return self._inputs.injection_mw[step] + 1j * self._inputs.injection_mvar[step]

    def _configure(self, configuration: Configuration, at_limit: Flags) -> None:
        original = self._inputs.net
        if configuration != self._configuration:
            self._set([(*key, original[key[0]].at[key[1], key[2]]) for *key, _ in self._configuration])
            self._set(configuration)
            self._configuration, self._recyclable = configuration, False
        if (at_limit != self._at_limit).any():
            self.net.gen.loc[self.controls.generators.index, "in_service"] = ~at_limit
            self._at_limit, self._recyclable = at_limit, False

    def _set_powers(self, element_mva: Complexes, limited_mva: Complexes, dispatch_mw: Floats) -> None:
        net = self.net
        for element, (rows, columns) in self._columns.items():
            if not len(net[element]):
                continue
            mva = np.zeros(len(net[element]), dtype=complex)
            mva[rows] = element_mva[columns] if element == "sgen" else -element_mva[columns]
            if element == "sgen":
                mva[self._limited_rows] = limited_mva
                mva[len(mva) - len(dispatch_mw) :] = dispatch_mw
            net[element]["p_mw"], net[element]["q_mvar"] = mva.real.copy(), mva.imag.copy()

    def _set(self, values: Sequence[tuple]) -> None:
        for element, index, attribute, value in values:
            self.net[element].at[index, attribute] = bool(value) if attribute in ("closed", "in_service") else value

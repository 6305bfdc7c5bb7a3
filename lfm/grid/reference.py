"""pandapower's own power flow: it builds the matrices, confirms every result and is the fallback."""

import copy
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandapower as pp
from pandapower.pypower import idx_bus

from lfm.arrays import Complexes, Floats, Ints
from lfm.errors import ComputationFailed
from lfm.grid.numbering import small_indices
from lfm.grid.topology import Topology, read_topology
from lfm.inputs.model import DayInputs

# (element, element_index, attribute, value) for each value that replaces the network's, sorted.
Configuration = tuple[tuple[str, int, str, float], ...]

_BRANCH_RESULTS = ("res_line", "res_trafo", "res_trafo3w")


@dataclass(frozen=True)
class Result:
    voltage: Complexes
    vm_pu: Floats
    current_pu: Floats
    losses_mw: float


class Reference:
    """A private copy of the network, with a static generator at each place to carry the flexibility."""

    def __init__(self, inputs: DayInputs, places: Ints) -> None:
        self._inputs, self._places = inputs, places
        self.net = net = copy.deepcopy(inputs.net)
        self._columns = {}
        for element in ("load", "sgen", "storage"):
            net[element]["scaling"] = 1.0
            (columns,) = np.nonzero((inputs.elements["element"] == element).to_numpy())
            rows = net[element].index.get_indexer(inputs.elements["element_index"].iloc[columns])
            self._columns[element] = rows, columns
        self.flexibility = pp.create_sgens(net, places, p_mw=0.0, name="flexibility")
        self._configuration: Configuration = ()
        self._recyclable = False

    def topology(self, configuration: Configuration, step: int) -> Topology:
        self.solve(configuration, step, np.zeros(len(self._places)))
        element_mva = self._inputs.injection_mw[step] + 1j * self._inputs.injection_mvar[step]
        element_buses = self._inputs.elements["bus"].to_numpy(dtype=np.int64)
        return read_topology(self.net, element_buses, self._places, element_mva)

    def solve(self, configuration: Configuration, step: int, dispatch_mw: Floats) -> Result:
        """A plain `runpp`."""
        net = self.net
        self.prepare(configuration, step, dispatch_mw)
        self._runpp(step, max_iteration=30)
        loading_percent = np.concatenate([net[table]["loading_percent"].to_numpy(float) for table in _BRANCH_RESULTS])
        return Result(
            voltage=net._ppc["internal"]["V"].copy(),
            vm_pu=net.res_bus["vm_pu"].to_numpy().copy(),
            current_pu=np.nan_to_num(loading_percent / 100),
            losses_mw=sum(float(np.nansum(net[table]["pl_mw"].to_numpy(float))) for table in _BRANCH_RESULTS),
        )

    def voltage(self, configuration: Configuration, step: int, dispatch_mw: Floats, start: Complexes) -> Complexes:
        """`runpp` from `start` on the matrices of its last call, without the result tables: a tenth of the time."""
        net = self.net
        self.prepare(configuration, step, dispatch_mw)
        if not self._recyclable:
            return self.solve(configuration, step, dispatch_mw).voltage
        net._ppc["bus"][: len(start), idx_bus.VM] = np.abs(start)
        net._ppc["bus"][: len(start), idx_bus.VA] = np.angle(start, deg=True)
        net._options["only_v_results"] = True
        self._runpp(step, recycle={"bus_pq": True, "trafo": False, "gen": False})
        return net._ppc["internal"]["V"]

    def _runpp(self, step: int, **options: object) -> None:
        net, where = self.net, self._inputs.day.describe(step)
        self._recyclable = False
        try:
            with warnings.catch_warnings(), small_indices(net):
                warnings.simplefilter("ignore")  # a diverging Newton step warns of singular matrices first
                pp.runpp(net, numba=False, lightsim2grid=False, **options)
            converged = net._ppc["success"]
        except pp.LoadflowNotConverged:
            converged = False
        if not converged:
            net._ppc = None
            raise ComputationFailed(
                f"the AC power flow diverged at {where}; the network cannot carry the load there, or its model is wrong"
            )
        if "V" not in net._ppc["internal"]:
            raise ComputationFailed(f"only the slack bus is supplied at {where}")
        self._recyclable = not len(net.dcline)  # recycling loses the generators that stand for a DC line

    def prepare(self, configuration: Configuration, step: int, dispatch_mw: Floats) -> None:
        """Put one step's switching, forecasts and flexibility into `net`."""
        net, inputs = self.net, self._inputs
        if configuration != self._configuration:
            self._set([(*key, inputs.net[key[0]].at[key[1], key[2]]) for *key, _ in self._configuration])
            self._set(configuration)
            self._configuration, self._recyclable = configuration, False
        for element, (rows, columns) in self._columns.items():
            if not len(net[element]):
                continue
            sign = 1 if element == "sgen" else -1
            p_mw, q_mvar = np.zeros((2, len(net[element])))
            p_mw[rows] = sign * inputs.injection_mw[step, columns]
            q_mvar[rows] = sign * inputs.injection_mvar[step, columns]
            if element == "sgen":
                p_mw[len(p_mw) - len(dispatch_mw) :] = dispatch_mw
            net[element]["p_mw"], net[element]["q_mvar"] = p_mw, q_mvar

    def _set(self, values: Sequence[tuple]) -> None:
        for element, index, attribute, value in values:
            self.net[element].at[index, attribute] = bool(value) if attribute in ("closed", "in_service") else value

"""What the benchmarks time and compare with, each over all of a day's steps."""

import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandapower as pp
import power_grid_model as pgm

from lfm.grid.powerflow import Grid
from lfm.inputs.area import delivery_date, read_area
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.inputs.model import DayInputs
from lfm.pipeline import stages


def read_day(area_file: Path, overrides: Sequence[str] = ()) -> DayInputs:
    area = read_area(area_file, overrides)
    date = delivery_date(area.settings, None)
    return read_inputs(area.settings, date, gather_sources(area, date))


def clearing_seconds(inputs: DayInputs) -> float:
    base, _ = stages.baseline(inputs)
    linear, valuer = stages.sensitivities(base)[0], stages.aging(base, None)[0]
    started = time.perf_counter()
    stages.clearing(base, linear, valuer)
    return time.perf_counter() - started


def runpp_seconds(inputs: DayInputs) -> float:
    """Only the `runpp` calls are timed, not setting the loads. Changes the inputs' network."""
    net, seconds = inputs.net, 0.0
    for step in range(inputs.day.steps):
        for element, sign in (("load", -1), ("sgen", 1), ("storage", -1)):
            own = (inputs.elements["element"] == element).to_numpy()
            index = inputs.elements["element_index"][own]
            net[element].loc[index, "p_mw"] = sign * inputs.injection_mw[step, own]
            net[element].loc[index, "q_mvar"] = sign * inputs.injection_mvar[step, own]
            net[element]["scaling"] = 1.0
        started = time.perf_counter()
        pp.runpp(net, numba=False)
        seconds += time.perf_counter() - started
    return seconds


def batch_seconds(inputs: DayInputs) -> float:
    """power-grid-model on pandapower's branch matrix, checked against our voltages. Building the model is not timed."""
    grid = Grid(inputs)
    state = grid.solve(grid.no_dispatch())
    topology = state.steps[0].solver.topology
    branch = grid.reference.net._ppc["internal"]["branch"].real
    nodes, volts, watts = topology.admittance.shape[0], 1e4, topology.base_mva * 1e6
    ohms, ids = volts**2 / watts, iter(range(10**9))

    def table(kind: str, count: int, **columns: object) -> np.ndarray:
        array = pgm.initialize_array("input", kind, count)
        array["id"] = [next(ids) for _ in range(count)]
        for name, values in columns.items():
            array[name] = values
        return array

    columns = pp.pypower.idx_brch
    model = {
        "node": table("node", nodes, u_rated=volts),
        "generic_branch": table(
            "generic_branch",
            len(branch),
            from_node=topology.branch_ends[:, 0],
            to_node=topology.branch_ends[:, 1],
            from_status=1,
            to_status=1,
            r1=branch[:, columns.BR_R] * ohms,
            x1=branch[:, columns.BR_X] * ohms,
            g1=branch[:, columns.BR_G] / ohms,
            b1=branch[:, columns.BR_B] / ohms,
            k=branch[:, columns.TAP],
            theta=np.radians(branch[:, columns.SHIFT]),
        ),
        "source": table(
            "source",
            len(topology.slack),
            node=topology.slack,
            status=1,
            sk=1e30,
            u_ref=abs(topology.start_voltage[topology.slack]),
        ),
        "sym_gen": table("sym_gen", nodes, node=np.arange(nodes), status=1, type=0, p_specified=0, q_specified=0),
    }
    update = pgm.initialize_array("update", "sym_gen", (inputs.day.steps, nodes))
    injection = np.stack([step.injection[0] for step in state.steps]) * watts  # the term of constant power
    update["id"], update["p_specified"], update["q_specified"] = model["sym_gen"]["id"], injection.real, injection.imag
    network = pgm.PowerGridModel(model)
    started = time.perf_counter()
    result = network.calculate_power_flow(update_data={"sym_gen": update})
    seconds = time.perf_counter() - started
    np.testing.assert_allclose(result["node"]["u_pu"], np.abs([step.voltage for step in state.steps]), atol=1e-5)
    return seconds

"""A step that is too heavy for the network: how much of it has a solution, and what is likely to blame."""

import numpy as np
import pandas as pd

from lfm.grid.sensitivities import Sensitivities, Weights
from lfm.grid.state import GridState
from lfm.grid.suspects import label
from lfm.inputs.findings import listed
from lfm.inputs.model import DayInputs


def beyond_the_limit(inputs: DayInputs, assets: pd.DataFrame, step: int, share: float, last: GridState) -> str:
    """`last` is the step at the `share` of its powers that still has a solution."""
    (solved,), vm_pu, net = last.steps, last.vm_pu[0], inputs.net
    worst = int(np.nanargmax(np.abs(vm_pu - 1)))
    percent = f"{np.floor(100 * share):.0f}" if share >= 0.1 else f"{100 * share:.2g}"
    weights = Weights(vm_pu=np.eye(1, len(vm_pu), worst))
    per_mva = Sensitivities(last, assets["heats_by_power"].to_numpy(dtype=bool)).by_element(0, weights)[0]
    suspects = []
    if len(per_mva):
        at = np.argmax(np.abs((per_mva * solved.forecast_mva).real))
        power = f"{abs(inputs.injection_mw[step, at]):.4g} MW and {abs(inputs.injection_mvar[step, at]):.4g} Mvar"
        element, index = inputs.elements[["element", "element_index"]].iloc[at]
        suspects.append(f"the {power} of {label(net, element, index)}")
    if last.energised.any():
        topology = solved.solver.topology
        branch = topology.terminals.branch[: len(assets)]
        drop_pu = np.abs(
            topology.branch_impedance[branch] * (topology.terminals.admittance @ solved.voltage)[: len(branch)]
        )
        at = np.argmax(drop_pu * (branch >= 0))
        name = label(net, *assets[["element", "element_index"]].iloc[at])
        suspects.append(f"the impedance of {name}, across which {drop_pu[at]:.2f} pu is lost")
    generators = solved.solver.controls.generators
    if len(limited := generators.index[generators.at_limit(vm_pu)[0]]):
        suspects.append(f"the reactive limit of {listed((label(net, 'gen', index) for index in limited), 3)}")
    return (
        f"the network cannot carry the load there. It converges up to {percent} % of that step's load and generation, "
        f"with {label(net, 'bus', net.bus.index[worst])} at {vm_pu[worst]:.2f} pu. "
        f"Likely to blame: {'; or '.join(suspects)}"
    )

"""Load that has no supply, and whether a planned outage accounts for it."""

import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower.topology import unsupplied_buses

from lfm.arrays import Floats
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState
from lfm.inputs.network.powers import GENERATING


@dataclass(frozen=True)
class Unserved:
    """kW by (step, element of the forecast)."""

    unplanned_kw: Floats
    planned_kw: Floats


def unserved_load(grid: Grid, state: GridState) -> Unserved:
    """An outage is planned for the loads that would have supply if the rows marked `planned` switched nothing off."""
    inputs = grid.inputs
    buses = inputs.elements["bus"].to_numpy(dtype=np.int64)
    is_customer = ~inputs.elements["element"].isin([*GENERATING, "storage"]).to_numpy()
    dark = np.isnan(state.vm_pu).take(inputs.net.bus.index.get_indexer(buses), axis=1)
    if not dark.any():
        nothing_kw = np.broadcast_to(0.0, dark.shape)
        return Unserved(nothing_kw, nothing_kw)
    lost_kw = np.where(dark & is_customer, -1000 * np.minimum(inputs.injection_mw, 0), 0.0) + 0.0
    excused = np.zeros(lost_kw.shape, dtype=bool)
    plan = inputs.switching[inputs.switching["attribute"].isin(["closed", "in_service"])]
    dark_anyway: dict[bytes, list[int]] = {}
    for step, rows in plan.groupby("step") if "planned" in plan else ():
        if lost_kw[step].any() and rows["planned"].any():
            restored = rows.assign(step=0, value=np.maximum(rows["value"], rows["planned"]))
            key = pd.util.hash_pandas_object(restored, index=False).to_numpy().tobytes()
            if key not in dark_anyway:
                dark_anyway[key] = _unsupplied(inputs.net, restored)
            excused[step] = ~np.isin(buses, dark_anyway[key])
    return Unserved(lost_kw * ~excused, lost_kw * excused)


def _unsupplied(original: Any, rows: pd.DataFrame) -> list[int]:
    net = copy.copy(original)
    for element in rows["element"].unique():
        net[element] = net[element].copy()
    for row in rows.itertuples():
        net[row.element].at[row.element_index, row.attribute] = bool(row.value)
    return [*unsupplied_buses(net), *net.bus.index[~net.bus["in_service"]]]

"""Another run's dispatch, judged on this run's inputs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.arrays import Floats, Ints
from lfm.dso.assessment import peaks, violations
from lfm.dso.valuation import Valuer
from lfm.errors import ComputationFailed
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState
from lfm.summary import Peaks, Recheck


@dataclass(frozen=True)
class EarlierDispatch:
    """`injections` has `time`, `bus` and `mw`, for steps of `step_minutes`."""

    run_id: str
    binding: bool
    step_minutes: int
    injections: pd.DataFrame


def recheck(valuer: Valuer, earlier: EarlierDispatch) -> Recheck:
    known = {"run_id": earlier.run_id, "binding": earlier.binding}
    try:
        state = solve_with(valuer.grid, valuer.baseline.state, earlier.injections, earlier.step_minutes)
    except ComputationFailed:
        return Recheck.model_validate(known | {"solved": False, "exceeded": Peaks(), "violations": 0})
    remaining = violations(valuer, valuer.judge(state))
    found = {"solved": True, "exceeded": peaks(valuer.grid.inputs, remaining), "violations": len(remaining)}
    return Recheck.model_validate(known | found)


def solve_with(grid: Grid, baseline: GridState, injections: pd.DataFrame, step_minutes: int) -> GridState:
    """Nothing can be delivered at a bus that the network no longer has in service."""
    bus = grid.inputs.net.bus
    injections = injections[injections["bus"].isin(bus.index[bus["in_service"]])]
    places: Ints = np.union1d(grid.places, injections["bus"].to_numpy(dtype=np.int64))
    known = [baseline]
    if len(places) > len(grid.places):
        grid, known = Grid(grid.inputs, places), []
    return grid.solve(_on_steps(grid, injections, step_minutes), known)


def _on_steps(grid: Grid, injections: pd.DataFrame, step_minutes: int) -> Floats:
    """The mean power in each of the grid's steps, which may be longer or shorter than those of the injections."""
    day, dispatch_mw = grid.inputs.day, grid.no_dispatch()
    if injections.empty:
        return dispatch_mw
    part_minutes = min(step_minutes, day.step_minutes)
    start_minutes = ((injections["time"] - day.times[0]).dt.total_seconds() // 60).to_numpy(dtype=np.int64)
    place = np.searchsorted(grid.places, injections["bus"])
    for offset_minutes in range(0, step_minutes, part_minutes):
        step = (start_minutes + offset_minutes) // day.step_minutes
        within = (step >= 0) & (step < day.steps)
        mean_mw = injections["mw"].to_numpy()[within] * part_minutes / day.step_minutes
        np.add.at(dispatch_mw, (step[within], place[within]), mean_mw)
    return dispatch_mw

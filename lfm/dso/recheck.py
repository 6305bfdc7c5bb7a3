"""Another run's dispatch, judged on this run's inputs."""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.arrays import Floats, Ints
from lfm.dso.assessment import peaks, violations
from lfm.dso.risk.statement import state_risk
from lfm.dso.valuation import Valuer
from lfm.errors import ComputationFailed
from lfm.grid.powerflow import Grid
from lfm.grid.sensitivities import Sensitivities
from lfm.summary import Peaks, Recheck


@dataclass(frozen=True)
class EarlierDispatch:
    """`injections` has `time`, `bus` and `mw`, for steps of `step_minutes`."""

    run_id: str
    binding: bool
    step_minutes: int
    injections: pd.DataFrame


def recheck(valuer: Valuer, earlier: EarlierDispatch) -> Recheck:
    """Nothing can be delivered at a bus that the network no longer has in service."""
    inputs, known = valuer.grid.inputs, {"run_id": earlier.run_id, "binding": earlier.binding}
    injections = earlier.injections[earlier.injections["bus"].isin(inputs.net.bus.index[inputs.net.bus["in_service"]])]
    places: Ints = np.union1d(valuer.grid.places, injections["bus"].to_numpy(dtype=np.int64))
    solved = [valuer.baseline.state]
    if len(places) > len(valuer.grid.places):
        valuer, solved = copy.copy(valuer), []
        valuer.grid = Grid(inputs, places)
    try:
        state = valuer.grid.solve(_on_steps(valuer.grid, injections, earlier.step_minutes), solved)
    except ComputationFailed:
        return Recheck.model_validate(known | {"solved": False, "exceeded": Peaks(), "violations": 0})
    judged = valuer.judge(state)
    remaining = violations(valuer, judged)
    risk = state_risk(valuer, judged, Sensitivities(state, valuer.grid.heats_by_power), remaining).risk
    found = {"solved": True, "exceeded": peaks(inputs, remaining), "violations": len(remaining), "risk": risk}
    return Recheck.model_validate(known | found)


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

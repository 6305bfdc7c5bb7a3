"""How many more kW, at which buses, would cure the violations that the offers could not."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from lfm.arrays import Flags, Floats
from lfm.dso.limit_rows import excess_slopes, select
from lfm.dso.valuation import SoftLimits
from lfm.errors import ComputationFailed
from lfm.grid.powerflow import Grid
from lfm.grid.sensitivities import Sensitivities
from lfm.grid.state import GridState

_MOST_ROUNDS = 6
_NEAR_PU = 0.02
_MOST_NEW_PLACES = 100


def shortfalls(grid: Grid, limits: SoftLimits, state: GridState) -> pd.DataFrame:
    """The least further volume by step and bus, in whole kW. A step that no place can cure has no row."""

    def violated(state: GridState) -> Flags:
        return np.asarray((limits.excess_pu(state) > limits.tolerance_pu).any(axis=1))

    grid, state = _with_places_at_violations(grid, limits, state)
    dispatched_mw, most_mw = state.dispatch_mw, _plausible_mw(grid)
    hopeless, sensitivities = np.zeros(len(state.steps), dtype=bool), None
    for _ in range(_MOST_ROUNDS):
        if not (open_steps := violated(state) & ~hopeless).any() or not len(grid.places):
            break
        sensitivities = Sensitivities(state, grid.heats_by_power, sensitivities)
        excess_pu, dispatch_mw = limits.excess_pu(state), state.dispatch_mw.copy()
        for step in np.flatnonzero(open_steps).tolist():
            more_mw = _least_cure_mw(
                sensitivities, step, excess_pu[step], dispatch_mw[step] - dispatched_mw[step], most_mw
            )
            hopeless[step] = more_mw is None
            dispatch_mw[step] = dispatched_mw[step] if more_mw is None else dispatch_mw[step] + more_mw
        try:
            state = grid.solve(dispatch_mw, [state])
        except ComputationFailed:
            break
    missing_kw = (1000 * (state.dispatch_mw - dispatched_mw)).round()
    steps, place = np.nonzero(missing_kw)
    return pd.DataFrame(
        {
            "step": steps,
            "time": grid.inputs.day.times[steps],
            "bus": grid.places[place],
            "direction": np.where(missing_kw[steps, place] > 0, "up", "down"),
            "missing_kw": np.abs(missing_kw[steps, place]),
            "cures": ~violated(state)[steps],
        }
    )


def _with_places_at_violations(grid: Grid, limits: SoftLimits, state: GridState) -> tuple[Grid, GridState]:
    """Deep in an LV grid, only a customer near a violation can cure it, whether or not one has offered."""
    worst_pu = (limits.excess_pu(state) - limits.tolerance_pu).max(axis=0)
    passed = np.argsort(-worst_pu, kind="stable")[: (worst_pu > 0).sum()]
    buses = np.concatenate([grid.buses, grid.buses, grid.assets["far_bus"]])[passed]
    customers = buses[np.isin(buses, grid.inputs.elements["bus"]) & ~np.isin(buses, grid.places)]
    if not len(customers):
        return grid, state
    wider = Grid(grid.inputs, np.union1d(grid.places, customers[:_MOST_NEW_PLACES]))
    dispatch_mw = wider.no_dispatch()
    dispatch_mw[:, np.searchsorted(wider.places, grid.places)] = state.dispatch_mw
    return wider, wider.solve(dispatch_mw)


def _plausible_mw(grid: Grid) -> Floats:
    """No more than its transformer's rating at an LV bus, and than the whole forecast elsewhere."""
    secondaries = grid.assets[grid.assets["kind"] == "secondary"].groupby("far_bus")["lv_rating_mva"].sum()
    whole_mw = np.abs(grid.inputs.injection_mw).sum(axis=1).max()
    return secondaries.reindex(grid.places).fillna(whole_mw).to_numpy()


def _least_cure_mw(
    sensitivities: Sensitivities, step: int, excess_pu: Floats, added_mw: Floats, most_mw: Floats
) -> Floats | None:
    rows, _ = select(excess_pu, excess_pu > -_NEAR_PU, np.empty(0, dtype=np.int64), most_unpassed=32)
    weight = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), rows)), shape=(len(rows), len(excess_pu)))
    slopes = excess_slopes(sensitivities, step, weight)
    room_mw = np.maximum(np.concatenate([most_mw - added_mw, most_mw + added_mw]), 0)
    bounds = np.column_stack([np.zeros(len(room_mw)), room_mw])
    cure = linprog(np.ones(len(room_mw)), np.hstack([slopes, -slopes]), -excess_pu[rows], bounds=bounds)
    if not cure.success:
        return None
    up_kw, down_kw = np.ceil(1000 * cure.x.reshape(2, -1) - 1e-3)
    return (up_kw - down_kw) / 1000

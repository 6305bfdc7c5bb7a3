"""How many more kW, at which buses, would cure the violations that the offers could not."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

from lfm.aging.ceiling import bearable_loading_pu
from lfm.aging.thermal import simulate
from lfm.arrays import Flags, Floats
from lfm.dso.limit_rows import excess_slopes, select
from lfm.dso.limits import SoftLimits
from lfm.dso.valuation import Valuer
from lfm.errors import ComputationFailed
from lfm.grid.powerflow import Grid
from lfm.grid.sensitivities import Sensitivities
from lfm.grid.state import GridState

_MOST_ROUNDS = 6
_NEAR_PU = 0.02
_MOST_NEW_PLACES = 100


def shortfalls(valuer: Valuer, state: GridState) -> pd.DataFrame:
    """The least further volume by step and bus, in whole kW. A step that no place can cure has no row."""
    limits = valuer.limits

    def violated(state: GridState) -> Flags:
        return np.asarray(limits.exceeded(limits.excess(state, simulate(valuer.thermal, state.loading_pu))).any(axis=1))

    grid, state = _with_places_at_violations(valuer, state)
    dispatched_mw, most_mw = state.dispatch_mw, _plausible_mw(grid)
    hopeless, sensitivities = np.zeros(len(state.steps), dtype=bool), None
    for _ in range(_MOST_ROUNDS):
        if not (open_steps := violated(state) & ~hopeless).any() or not len(grid.places):
            break
        sensitivities = Sensitivities(state, grid.heats_by_power, sensitivities)
        excess_pu, dispatch_mw = excess_without_heat_pu(valuer, state), state.dispatch_mw.copy()
        for step in np.flatnonzero(open_steps).tolist():
            added_mw = dispatch_mw[step] - dispatched_mw[step]
            more_mw = _least_cure_mw(limits, sensitivities, step, excess_pu[step], added_mw, most_mw)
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
            "cures": ~violated(state)[steps] if len(steps) else np.empty(0, dtype=bool),
        }
    )


def excess_without_heat_pu(valuer: Valuer, state: GridState) -> Floats:
    """As `SoftLimits.excess`, but with each temperature limit restated as the loading that keeps it."""
    limits, thermal = valuer.limits, valuer.thermal
    excess = limits.excess(state, simulate(thermal, state.loading_pu))
    heat = limits.spanning("temperature", "top_oil")
    if (excess[:, heat] > -1).any():
        max_oil_c = np.full(state.loading_pu.shape, np.inf)
        max_oil_c[:, limits.position[limits.span["top_oil"]]] = limits.bound[:, limits.span["top_oil"]]
        max_c = limits.bound[:, limits.span["temperature"]]
        cut_pu = state.loading_pu - bearable_loading_pu(thermal, state.loading_pu, max_c, max_oil_c)
        loading = excess[:, limits.span["loading"]]
        loading[:] = np.where(cut_pu > 0, np.maximum(loading, cut_pu), loading)
    excess[:, heat] = -np.inf
    return excess


def _with_places_at_violations(valuer: Valuer, state: GridState) -> tuple[Grid, GridState]:
    """Deep in an LV grid, only a customer near a violation can cure it, whether or not one has offered."""
    grid, limits = valuer.grid, valuer.limits
    worst_pu = (excess_without_heat_pu(valuer, state) - limits.tolerance).max(axis=0)
    passed = np.argsort(-worst_pu, kind="stable")[: (worst_pu > 0).sum()]
    buses = np.concatenate([grid.buses, grid.buses, grid.assets["far_bus"], grid.assets["far_bus"]])[passed]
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
    limits: SoftLimits, sensitivities: Sensitivities, step: int, excess_pu: Floats, added_mw: Floats, most_mw: Floats
) -> Floats | None:
    rows, _ = select(excess_pu, excess_pu > -_NEAR_PU, np.empty(0, dtype=np.int64), most_unpassed=32)
    weight = sparse.csr_array((np.ones(len(rows)), (np.arange(len(rows)), rows)), shape=(len(rows), len(excess_pu)))
    slopes = excess_slopes(limits, sensitivities, step, weight)
    room_mw = np.maximum(np.concatenate([most_mw - added_mw, most_mw + added_mw]), 0)
    bounds = np.column_stack([np.zeros(len(room_mw)), room_mw])
    cure = linprog(np.ones(len(room_mw)), np.hstack([slopes, -slopes]), -excess_pu[rows], bounds=bounds)
    if not cure.success:
        return None
    up_kw, down_kw = np.ceil(1000 * cure.x.reshape(2, -1) - 1e-3)
    return (up_kw - down_kw) / 1000

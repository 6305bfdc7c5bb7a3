"""What a solved day costs the DSO, by AC power flow and the exact thermal models. Reported money comes from here."""

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.aging.thermal import Aging, ThermalDay, simulate
from lfm.arrays import Floats, Ints
from lfm.grid.assets import per_asset
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState
from lfm.grid.taps import TapChangers
from lfm.market.request import (
    CABLE_AGING,
    LV_LOSSES,
    MV_LOSSES,
    OVERLOAD,
    PRIMARY_AGING,
    SECONDARY_AGING,
    VOLTAGE,
)
from lfm.summary import COMPONENTS

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PU = 1e-4
_BAND_MARGIN_PU = 1e-5
_BAND_EUR_PER_PU = 1e8

_AGING_COMPONENT = {
    "primary": PRIMARY_AGING,
    "secondary": SECONDARY_AGING,
    "cable": CABLE_AGING,
    "overhead": CABLE_AGING,
}


class SoftLimits:
    """Every limit of the day in one array by (step, limit): lowest voltages, highest voltages, then loadings."""

    def __init__(self, grid: Grid) -> None:
        inputs, assets = grid.inputs, grid.assets
        voltage, overload, own = inputs.settings.voltage, inputs.settings.overload, inputs.voltage_limits
        self.buses = len(grid.buses)

        def by_bus(column: str, *defaults: float | None) -> Floats:
            values = np.full((inputs.day.steps, self.buses), next(value for value in defaults if value is not None))
            given = own[own[column].notna()]
            values[given["step"].to_numpy(dtype=int), inputs.net.bus.index.get_indexer(given["bus"])] = given[column]
            return values

        self.min_pu, self.max_pu = by_bus("min_pu", voltage.min_pu), by_bus("max_pu", voltage.max_pu)
        percent = np.where(
            assets["element"] == "line", overload.line_percent or np.inf, overload.trafo_percent or np.inf
        )
        self.max_loading_percent = per_asset(inputs, assets, "max_loading_percent", percent).astype(float)
        under, over = "under_penalty_eur_per_pu_hour", "over_penalty_eur_per_pu_hour"
        overload_eur_per_pu_hour = overload.penalty_eur_per_mwh * assets["rating_mva"].fillna(0).to_numpy()
        self.eur_per_pu = inputs.day.step_hours * np.hstack(
            [
                by_bus(under, voltage.under_penalty_eur_per_pu_hour, voltage.penalty_eur_per_pu_hour),
                by_bus(over, voltage.over_penalty_eur_per_pu_hour, voltage.penalty_eur_per_pu_hour),
                np.tile(overload_eur_per_pu_hour, (inputs.day.steps, 1)),
            ]
        )
        self.tolerance_pu = np.repeat([VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE_PU], [2 * self.buses, len(assets)])

    def holding_taps(self, changers: TapChangers, state: GridState) -> "SoftLimits":
        """A copy that also keeps each regulated voltage where the taps act as they do in this state."""
        held = copy.deepcopy(self)
        leeway_pu = np.maximum(np.stack([step.tap_leeway_pu for step in state.steps]) - _BAND_MARGIN_PU, 0)
        for bus, (fall_pu, rise_pu) in zip(changers.bus_positions, leeway_pu.T, strict=True):
            for change_pu, side, bound_pu in ((-fall_pu, 0, held.min_pu), (rise_pu, 1, held.max_pu)):
                edge_pu = state.vm_pu[:, bus] + change_pu
                binds = edge_pu < bound_pu[:, bus] if side else edge_pu > bound_pu[:, bus]
                bound_pu[binds, bus], held.eur_per_pu[binds, side * self.buses + bus] = edge_pu[binds], _BAND_EUR_PER_PU
        return held

    def excess_pu(self, state: GridState) -> Floats:
        """Positive past the limit; -inf where there is no limit or no supply."""
        sides = [
            self.min_pu - state.vm_pu,
            state.vm_pu - self.max_pu,
            state.current_pu - self.max_loading_percent / 100,
        ]
        return np.fmax(np.hstack(sides), -np.inf)


@dataclass(frozen=True)
class Judgement:
    state: GridState
    aging: Aging
    lv_losses_mw: Floats
    cost_eur: Floats  # (component, step)


class Valuer:
    def __init__(
        self, grid: Grid, thermal: ThermalDay, limits: SoftLimits, lv_loss_factor_per_mw: Floats, baseline: GridState
    ) -> None:
        self.grid, self.thermal, self.lv_loss_factor_per_mw = grid, thermal, lv_loss_factor_per_mw
        self.limits = limits
        self.component: Ints = grid.assets["kind"].map(_AGING_COMPONENT).to_numpy(dtype=np.int64)
        self.energy_eur_per_mw = grid.inputs.price_eur_per_mwh * grid.inputs.day.step_hours
        self.baseline = self.judge(baseline)

    def judge(self, state: GridState) -> Judgement:
        aging = simulate(self.thermal, state.loading_pu)
        lv_losses_mw = state.lv_side_mw**2 @ self.lv_loss_factor_per_mw
        penalty_eur = np.maximum(self.limits.excess_pu(state), 0) * self.limits.eur_per_pu
        cost_eur = np.empty((len(COMPONENTS), len(state.steps)))
        for component in (PRIMARY_AGING, SECONDARY_AGING, CABLE_AGING):
            cost_eur[component] = aging.cost_eur[:, self.component == component].sum(axis=1)
        cost_eur[MV_LOSSES] = self.energy_eur_per_mw * state.losses_mw
        cost_eur[LV_LOSSES] = self.energy_eur_per_mw * lv_losses_mw
        cost_eur[VOLTAGE] = penalty_eur[:, : 2 * self.limits.buses].sum(axis=1)
        cost_eur[OVERLOAD] = penalty_eur[:, 2 * self.limits.buses :].sum(axis=1)
        return Judgement(state, aging, lv_losses_mw, cost_eur)

    def benefit_eur(self, judged: Judgement) -> Floats:
        """Baseline less result, by (component, step)."""
        return self.baseline.cost_eur - judged.cost_eur

    def remaining(self, state: GridState) -> pd.DataFrame:
        """The limits still passed: voltages in pu, loadings in percent."""
        limits, assets = self.limits, self.grid.assets
        step, limit = np.nonzero(limits.excess_pu(state) > limits.tolerance_pu)
        bounds = [limits.min_pu, limits.max_pu, np.broadcast_to(limits.max_loading_percent, state.current_pu.shape)]
        return pd.DataFrame(
            {
                "step": step,
                "element": np.concatenate([np.full(2 * limits.buses, "bus"), assets["element"]])[limit],
                "element_index": np.concatenate([self.grid.buses, self.grid.buses, assets["element_index"]])[limit],
                "value": np.hstack([state.vm_pu, state.vm_pu, 100 * state.current_pu])[step, limit],
                "limit": np.hstack(bounds)[step, limit],
            }
        )


def lv_loss_factors_per_mw(grid: Grid, baseline: GridState) -> Floats:
    """k of loss = k·P² for each secondary. Zero where the LV lines are in the network, unless set for the asset."""
    inputs, assets = grid.inputs, grid.assets
    losses = inputs.settings.losses
    ratio = per_asset(inputs, assets, "lv_peak_ratio", np.where(assets["feeds_lines"], 0.0, losses.lv_peak_ratio))
    by_peak = per_asset(inputs, assets, "lv_reference", losses.lv_reference) == "day_peak"
    reference_mw = np.where(by_peak, np.abs(baseline.lv_side_mw).max(axis=0), assets["lv_rating_mva"])
    applies = (assets["kind"] == "secondary").to_numpy() & (reference_mw > 1e-6)
    return np.divide(ratio.astype(float), reference_mw, out=np.zeros(len(assets)), where=applies)

"""What a solved day costs the DSO, by AC power flow and the exact thermal models. Reported money comes from here."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lfm.aging.life import within_life
from lfm.aging.thermal import Aging, ThermalDay, simulate
from lfm.arrays import Floats, Ints
from lfm.dso.limits import SoftLimits
from lfm.grid.assets import per_asset
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState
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

_AGING_COMPONENT = {
    "primary": PRIMARY_AGING,
    "secondary": SECONDARY_AGING,
    "cable": CABLE_AGING,
    "overhead": CABLE_AGING,
}


@dataclass(frozen=True)
class Judgement:
    state: GridState
    aging: Aging
    lv_losses_mw: Floats
    excess: Floats  # (step, limit), as in `SoftLimits`
    cost_eur: Floats  # (component, step)


class Valuer:
    """`life_hours` is the most life that each asset can lose in the day."""

    def __init__(
        self,
        grid: Grid,
        thermal: ThermalDay,
        life_hours: Floats,
        limits: SoftLimits,
        lv_loss_factor_per_mw: Floats,
        baseline: GridState,
    ) -> None:
        self.grid = grid
        self.thermal = thermal
        self.life_hours = life_hours
        self.limits = limits
        self.lv_loss_factor_per_mw = lv_loss_factor_per_mw
        self.component: Ints = grid.assets["kind"].map(_AGING_COMPONENT).to_numpy(dtype=np.int64)
        self.energy_eur_per_mw = grid.inputs.price_eur_per_mwh * grid.inputs.day.step_hours
        self.baseline = self._latest = self._judge(baseline)

    def tightened(self, margin: Floats) -> "Valuer":
        """The same day with each limit moved inwards, by (step, limit)."""
        limits, baseline = self.limits.tightened(margin), self.baseline.state
        return Valuer(self.grid, self.thermal, self.life_hours, limits, self.lv_loss_factor_per_mw, baseline)

    def aging(self, loading_pu: Floats) -> Aging:
        return within_life(self.thermal, simulate(self.thermal, loading_pu), self.life_hours)

    def judge(self, state: GridState) -> Judgement:
        """The clearing, the orders and the validation mostly ask about the same solution, so the latest is kept."""
        if state.vm_pu is not self._latest.state.vm_pu:
            self._latest = self._judge(state)
        return replace(self._latest, state=state)

    def _judge(self, state: GridState) -> Judgement:
        aging = self.aging(state.loading_pu)
        lv_losses_mw = state.lv_side_mw**2 @ self.lv_loss_factor_per_mw
        excess = self.limits.excess(state, aging)
        cost_eur = np.empty((len(COMPONENTS), len(state.steps)))
        for component in (PRIMARY_AGING, SECONDARY_AGING, CABLE_AGING):
            cost_eur[component] = aging.cost_eur[:, self.component == component].sum(axis=1)
        cost_eur[MV_LOSSES] = self.energy_eur_per_mw * state.losses_mw
        cost_eur[LV_LOSSES] = self.energy_eur_per_mw * lv_losses_mw
        cost_eur[VOLTAGE], cost_eur[OVERLOAD] = self.limits.penalties_eur(excess)
        return Judgement(state, aging, lv_losses_mw, excess, cost_eur)

    def benefit_eur(self, judged: Judgement) -> Floats:
        """Baseline less result, by (component, step)."""
        return self.baseline.cost_eur - judged.cost_eur

    def remaining(self, judged: Judgement) -> pd.DataFrame:
        """The limits that are exceeded, with their `value`."""
        limits = self.limits
        step, limit = np.nonzero(limits.exceeded(judged.excess))
        value = limits.as_shown(limit, limits.bound[step, limit] + judged.excess[step, limit])
        return limits.described(step, limit).assign(value=value)


def lv_loss_factors_per_mw(grid: Grid, baseline: GridState) -> Floats:
    """k of loss = k·P² for each secondary. Zero where the LV lines are in the network, unless set for the asset."""
    inputs, assets = grid.inputs, grid.assets
    losses = inputs.settings.losses
    ratio = per_asset(inputs, assets, "lv_peak_ratio", np.where(assets["feeds_lines"], 0.0, losses.lv_peak_ratio))
    by_peak = per_asset(inputs, assets, "lv_reference", losses.lv_reference) == "day_peak"
    reference_mw = np.where(by_peak, np.abs(baseline.lv_side_mw).max(axis=0), assets["lv_rating_mva"])
    applies = (assets["kind"] == "secondary").to_numpy() & (reference_mw > 1e-6)
    return np.divide(ratio.astype(float), reference_mw, out=np.zeros(len(assets)), where=applies)

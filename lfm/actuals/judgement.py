"""The measured day by AC power flow, with and without its flexibility, as figures and tables."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from lfm.arrays import Flags
from lfm.dso.assessment import peaks, violations
from lfm.dso.valuation import Judgement, Valuer
from lfm.market.request import CABLE_AGING, PRIMARY_AGING, SECONDARY_AGING
from lfm.store.realised import Course
from lfm.summary import Extremes


@dataclass(frozen=True)
class JudgedDay:
    """`stage` is "as_it_was" or "without_flexibility"."""

    stage: str
    valuer: Valuer
    judged: Judgement

    @cached_property
    def violations(self) -> pd.DataFrame:
        return violations(self.valuer, self.judged).assign(stage=self.stage)

    @property
    def exceeded(self) -> Flags:
        """By step."""
        return np.isin(np.arange(len(self.judged.state.steps)), self.violations["step"])

    def course(self, extremes: Extremes) -> Course:
        inputs, judged = self.valuer.grid.inputs, self.judged
        return Course(
            extremes=extremes,
            exceeded=peaks(inputs, self.violations.reset_index(drop=True)),
            exceeded_steps=int(self.exceeded.sum()),
            aging_cost_eur=judged.cost_eur[[PRIMARY_AGING, SECONDARY_AGING, CABLE_AGING]].sum(),
            losses_kwh=1000 * (judged.state.losses_mw + judged.lv_losses_mw).sum() * inputs.day.step_hours,
        )

    def assets(self) -> pd.DataFrame:
        assets, aging = self.valuer.grid.assets, self.judged.aging
        slow_rise_k, fast_rise_k = aging.rise_k[-1]
        return assets[["element", "element_index"]].assign(
            stage=self.stage,
            max_loading_percent=100 * self.judged.state.current_pu.max(axis=0),
            max_temperature_c=np.where(assets["kind"] == "overhead", np.nan, aging.temperature_c.max(axis=0)),
            aging_cost_eur=aging.cost_eur.sum(axis=0),
            slow_rise_k=slow_rise_k,
            fast_rise_k=fast_rise_k,
        )

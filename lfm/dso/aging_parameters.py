"""Each asset's thermal and cost constants, from the nameplate, the area's settings and its own overrides."""

from dataclasses import fields

import numpy as np
import pandas as pd

from lfm.aging.thermal import ThermalDay, ThermalModel, ultimate_rise_k
from lfm.arrays import Flags, Floats
from lfm.grid.assets import per_asset
from lfm.inputs.model import DayInputs

DEFAULT_LOSS_RATIO = 5.0
TRANSFORMER_AGING_CONSTANT_K = 15_000.0
TRANSFORMER_REFERENCE_C = 110.0
CABLE_REFERENCE_C = 90.0


def aging_parameters(inputs: DayInputs, assets: pd.DataFrame) -> pd.DataFrame:
    """One row per asset. An overhead line gets a cable's constants at no cost."""
    transformers, cables = inputs.settings.transformers, inputs.settings.cables
    is_line = (assets["element"] == "line").to_numpy()

    def own(key: str, default: object) -> Floats:
        return per_asset(inputs, assets, key, default).astype(float)

    def by_kind(transformer_key: str, cable_key: str) -> Floats:
        of_cable = own(cable_key, getattr(cables, cable_key))
        return np.where(is_line, of_cable, own(transformer_key, getattr(transformers, transformer_key)))

    nameplate_ratio = assets["nameplate_loss_ratio"].fillna(DEFAULT_LOSS_RATIO).to_numpy()
    loss_ratio = own("loss_ratio", transformers.loss_ratio or nameplate_ratio)
    by_size_eur = by_kind("cost_eur_per_mva", "cost_eur_per_km") * assets["installed_size"].to_numpy()
    replacement_eur = np.where(assets["kind"] == "overhead", 0.0, own("replacement_cost_eur", by_size_eur))
    life_hours = by_kind("life_hours", "life_hours")
    return pd.DataFrame(
        {
            "slow_rise_k": by_kind("top_oil_rise_k", "surface_rise_k"),
            "fast_rise_k": by_kind("hot_spot_rise_k", "core_rise_k"),
            "slow_tau_hours": by_kind("top_oil_tau_hours", "surface_tau_hours"),
            "fast_tau_hours": by_kind("hot_spot_tau_minutes", "core_tau_minutes") / 60,
            "loss_ratio": np.where(is_line, np.nan, loss_ratio),
            "load_loss_share": np.where(is_line, 1.0, loss_ratio / (loss_ratio + 1)),
            "slow_exponent": np.where(is_line, 1.0, own("oil_exponent", transformers.oil_exponent)),
            "fast_exponent": np.where(is_line, 1.0, own("winding_exponent", transformers.winding_exponent)),
            "aging_constant_k": np.where(
                is_line, own("aging_constant_k", cables.aging_constant_k), TRANSFORMER_AGING_CONSTANT_K
            ),
            "reference_c": np.where(is_line, CABLE_REFERENCE_C, TRANSFORMER_REFERENCE_C),
            "normal_paper": ~is_line & (per_asset(inputs, assets, "paper", transformers.paper) == "normal"),
            "ambient_offset_k": np.where(is_line, 0.0, own("ambient_offset_k", transformers.ambient_offset_k)),
            "replacement_cost_eur": replacement_eur,
            "life_hours": life_hours,
            "cost_eur_per_hour": replacement_eur / life_hours,
            "knee_c": np.inf,
        }
    )


def thermal_day(
    inputs: DayInputs,
    assets: pd.DataFrame,
    parameters: pd.DataFrame,
    loading_pu: Floats,
    energised: Flags,
    carried: pd.DataFrame | None,
) -> ThermalDay:
    """The day starts from the `carried` rises; an asset without any, from steady state at its first loading."""
    model = ThermalModel(**{field.name: parameters[field.name].to_numpy() for field in fields(ThermalModel)})
    start_k = ultimate_rise_k(model, loading_pu[0]) * energised[0]
    if carried is not None:
        known = assets[["element", "element_index"]].merge(carried, how="left", on=["element", "element_index"])
        known_k = known[["slow_rise_k", "fast_rise_k"]].to_numpy(dtype=float).T
        start_k = np.where(np.isnan(known_k), start_k, known_k)
    air_c = inputs.ambient_c[:, None] + parameters["ambient_offset_k"].to_numpy()
    outside_c = np.where((assets["element"] == "line").to_numpy(), inputs.soil_c[:, None], air_c)
    return ThermalDay(model, outside_c, start_k, energised, inputs.day.step_hours)

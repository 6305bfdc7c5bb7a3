"""The day's limits, from the area's settings, its tables and the network file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import TypeAdapter

from lfm.arrays import Flags, Floats
from lfm.grid.assets import per_asset
from lfm.grid.network_limits import NetworkLimits, network_limits
from lfm.grid.powerflow import Grid
from lfm.inputs.model import DayInputs

RATING_PERCENT = 100.0


@dataclass(frozen=True)
class Bounds:
    """Voltages by (step, bus), the rest by asset. Infinity is no limit."""

    min_pu: Floats
    max_pu: Floats
    max_loading_percent: Floats  # as the user or the network file sets it
    loading_limit_percent: Floats  # that, or else the emergency limit
    max_temperature_c: Floats  # of the hot spot or the core
    max_top_oil_c: Floats
    allows_new_overload: Flags


def bounds_of(grid: Grid) -> Bounds:
    inputs, assets = grid.inputs, grid.assets
    settings = inputs.settings
    is_line = (assets["element"] == "line").to_numpy()
    is_overhead = (assets["kind"] == "overhead").to_numpy()
    network = network_limits(inputs.net, assets) if settings.limits.from_network else NetworkLimits.none(grid)

    def own(key: str, default: object) -> Floats:
        return np.nan_to_num(per_asset(inputs, assets, key, default).astype(float), nan=np.inf, posinf=np.inf)

    overload = settings.overload
    area_percent = np.where(is_line, overload.line_percent or np.inf, overload.trafo_percent or np.inf)
    set_percent = own("max_loading_percent", np.minimum(area_percent, network.max_loading_percent))
    # An overhead line has no thermal model that could tell how long it bears more than its rating.
    emergency_percent = overload.emergency_percent and np.where(is_overhead, RATING_PERCENT, overload.emergency_percent)
    limit_percent = np.where(np.isfinite(set_percent), set_percent, own("emergency_percent", emergency_percent))
    core_c = np.where(is_overhead, np.inf, own("max_core_c", settings.cables.max_core_c))
    allow_new = per_asset(inputs, assets, "allow_new", overload.allow_new).tolist()
    return Bounds(
        min_pu=by_step_and_bus(inputs, "min_pu", np.maximum(settings.voltage.min_pu, network.min_pu)),
        max_pu=by_step_and_bus(inputs, "max_pu", np.minimum(settings.voltage.max_pu, network.max_pu)),
        max_loading_percent=set_percent,
        loading_limit_percent=np.minimum(limit_percent, network.switch_percent),
        max_temperature_c=np.where(is_line, core_c, own("max_hot_spot_c", settings.transformers.max_hot_spot_c)),
        max_top_oil_c=np.where(is_line, np.inf, own("max_top_oil_c", settings.transformers.max_top_oil_c)),
        allows_new_overload=np.array(TypeAdapter(list[bool]).validate_python(allow_new), dtype=bool),
    )


def by_step_and_bus(inputs: DayInputs, column: str, default: Floats | float) -> Floats:
    """A column of `inputs.voltage_limits` over the default. It may be read-only."""
    values = np.broadcast_to(np.asarray(default, dtype=float), (inputs.day.steps, len(inputs.net.bus)))
    given: pd.DataFrame = inputs.voltage_limits[inputs.voltage_limits[column].notna()]
    if given.empty:
        return values
    values = values.copy()
    values[given["step"].to_numpy(dtype=int), inputs.net.bus.index.get_indexer(given["bus"])] = given[column]
    return values

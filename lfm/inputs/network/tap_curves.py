"""pandapower 2's curves of impedance by tap, restated as the tables of pandapower 3."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator, interp1d

from lfm.arrays import Floats
from lfm.inputs.findings import refuse
from lfm.inputs.network.columns import WINDINGS
from lfm.inputs.network.faults import numbers
from lfm.inputs.network.serialised import Described

_IMPEDANCES = {
    "trafo": ("vk_percent", "vkr_percent"),
    "trafo3w": tuple(f"{name}_{side}_percent" for name in ("vk", "vkr") for side in WINDINGS),
}
_MOST_STEPS = 1_000


def tabulate_tap_curves(net: Any, curves: Mapping[int, Any], file: str) -> None:
    for element, columns in _IMPEDANCES.items():
        frame = net[element]
        if "tap_dependent_impedance" not in frame:
            continue
        curved = frame.pop("tap_dependent_impedance").isin((True,))
        tabled = frame.get("tap_dependency_table", pd.Series(False, frame.index)).isin((True,))
        ids = numbers(frame, "id_characteristic_table")
        for index in frame.index[curved & ~tabled & numbers(frame, "tap_pos").notna()]:
            trafo = frame.loc[[index]]
            table = _ratios(trafo)
            for column in columns:
                table[column] = _impedances(trafo, element, column, table["step"].to_numpy(), curves, file)
            known = net.get("trafo_characteristic_table", pd.DataFrame())
            ids[index] = table["id_characteristic"] = int(max([-1, *numbers(known, "id_characteristic").dropna()])) + 1
            net["trafo_characteristic_table"] = pd.concat([known, table], ignore_index=True) if len(known) else table
            tabled[index] = True
        frame["tap_dependency_table"], frame["id_characteristic_table"] = tabled, ids.astype("Int64")


def _ratios(trafo: pd.DataFrame) -> pd.DataFrame:
    """A table replaces the tap's step too, so it has to repeat it."""
    position, low, high = (numbers(trafo, f"tap_{name}").item() for name in ("pos", "min", "max"))
    neutral, percent, degree = (
        numbers(trafo, f"tap_{name}").item() for name in ("neutral", "step_percent", "step_degree")
    )
    steps = np.union1d(np.arange(low, high + 1) if 0 <= high - low < _MOST_STEPS else [], [position])
    rise, degree = (steps - neutral) * percent / 100, np.nan_to_num(degree)
    kind = trafo["tap_changer_type"].item() if "tap_changer_type" in trafo else None
    if kind == "Ideal":
        ratio = np.exp(1j * (np.radians((steps - neutral) * degree) if degree else 2 * np.arcsin(rise / 2)))
    elif kind in ("Ratio", "Symmetrical"):
        ratio = 1 + rise * np.exp(1j * np.radians(degree))
    else:
        ratio = np.ones(len(steps))
    return pd.DataFrame({"step": steps, "voltage_ratio": np.abs(ratio), "angle_deg": np.angle(ratio, deg=True)})


def _impedances(
    trafo: pd.DataFrame, element: str, column: str, steps: Floats, curves: Mapping[int, Any], file: str
) -> Floats:
    wanted = numbers(trafo, f"{column}_characteristic").item()
    if np.isnan(wanted):
        return np.full(len(steps), numbers(trafo, column).item())
    try:
        return _evaluate(curves[wanted], steps)
    except (AttributeError, KeyError, TypeError, ValueError):
        message = f"{element} {trafo.index[0]} has {wanted:g} as its {column}_characteristic, which is no usable curve"
        refuse(message, file, column=f"{element}.{column}_characteristic")


def _evaluate(curve: Described, steps: Floats) -> Floats:
    values = curve.attributes
    x, y = (np.asarray(values[name], dtype=float) for name in ("x_vals", "y_vals"))
    if curve.kind == "Characteristic":
        return np.interp(steps, x, y)
    if curve.kind != "SplineCharacteristic":
        raise ValueError(curve.kind)
    if values.get("interpolator_kind") == "Pchip":
        return PchipInterpolator(x, y)(steps)
    options = values | values.get("kwargs", {})
    beyond = options.get("fill_value", "extrapolate")
    beyond = tuple(beyond) if isinstance(beyond, list) else beyond
    return interp1d(x, y, kind=options.get("kind", "quadratic"), bounds_error=False, fill_value=beyond)(steps)

"""What a tap's positions are and what they do, whether a transformer's columns or its tap table say so."""

from typing import Any

import numpy as np
import pandas as pd

_LEAST_STEP_PU = 1e-6


def tap_table(net: Any, element: str, index: int) -> pd.DataFrame | None:
    """The transformer's rows of the tap table, by rising step. None if it follows no table."""
    frame = net[element]
    follows = frame.at[index, "tap_dependency_table"] if "tap_dependency_table" in frame else False
    if pd.isna(follows) or not follows or "trafo_characteristic_table" not in net:
        return None
    table, number = net["trafo_characteristic_table"], frame.at[index, "id_characteristic_table"]
    return table.iloc[:0] if pd.isna(number) else table[table["id_characteristic"].isin([number])].sort_values("step")


def tap_range(net: Any, element: str, index: int) -> tuple[float, float]:
    """The lowest and the highest position, or NaN. A table narrows them to its steps."""
    row = net[element].loc[index]
    low, high = (np.nan if pd.isna(row.get(column)) else float(row[column]) for column in ("tap_min", "tap_max"))
    if low > high:
        low, high = high, low
    if (table := tap_table(net, element, index)) is None or table.empty:
        return low, high
    return float(np.fmax(low, table["step"].min())), float(np.fmin(high, table["step"].max()))


def tap_step_pu(net: Any, element: str, index: int) -> float:
    """The size of one step; of a table's, the largest."""
    if (table := tap_table(net, element, index)) is not None:
        return float(np.abs(np.diff(table["voltage_ratio"].to_numpy(dtype=float))).max(initial=0.0))
    step = net[element].loc[index].get("tap_step_percent")
    return 0.0 if pd.isna(step) else abs(float(step)) / 100


def tap_direction(net: Any, element: str, index: int) -> int:
    """1 if a higher position adds to the voltage of the tapped winding, −1 if it takes away, else 0."""
    row = net[element].loc[index]
    if (table := tap_table(net, element, index)) is not None:
        rise_pu = np.diff(table["voltage_ratio"].to_numpy(dtype=float)).sum()
    elif str(row.get("tap_changer_type")) in ("Ratio", "Symmetrical"):
        step, degree = (
            0.0 if pd.isna(row.get(name)) else row[name] for name in ("tap_step_percent", "tap_step_degree")
        )
        rise_pu = step / 100 * np.cos(np.radians(degree))
    else:
        return 0
    return int(np.sign(rise_pu)) if abs(rise_pu) > _LEAST_STEP_PU else 0

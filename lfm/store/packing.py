"""Keeping a large grid's run small. DuckDB packs doubles well only in large blocks, and if they have few decimals."""

import numpy as np
import pandas as pd
import pyarrow as pa

# Below it, large blocks cost more room than packing saves.
LARGE_TABLE_ROWS = 50_000

# Each is as fine as the replay's tolerance, or finer. A healthy cable ages by a few billionths of a euro in a step, and
# such values are added up, so `faa` and the cost keep far more than their tolerances need.
DECIMALS = {
    "forecasts": {"injection_mw": 5, "injection_mvar": 5},
    "bus_states": {"vm_pu": 6},
    "asset_states": {"loading_pu": 5, "loading_percent": 3, "temperature_c": 3, "faa": 8, "aging_cost_eur": 12},
}


def is_large(frame: pd.DataFrame) -> bool:
    return len(frame) > LARGE_TABLE_ROWS


def rounded(table: str, rows: pa.Table) -> pa.Table:
    for name, decimals in DECIMALS.get(table, {}).items():
        if name in rows.column_names:
            values = np.round(rows[name].to_numpy(), decimals)
            rows = rows.set_column(rows.column_names.index(name), name, pa.array(values, from_pandas=True))
    return rows

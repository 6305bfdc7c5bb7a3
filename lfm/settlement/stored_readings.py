"""The readings that a version of a settlement keeps: those of every step, with or without orders."""

import pandas as pd

from lfm.store import Store, database
from lfm.store.entries import Settlement
from lfm.store.schema import SETTLEMENT_FILE

_TABLE = "settlement_readings"
_KEY = ["provider", "bus", "step"]


def read_readings(store: Store, entry: Settlement, connection: database.Connection) -> pd.DataFrame:
    """Empty for a version from before readings were kept. `bus` is NaN where a reading covers all buses."""
    rows = database.read(connection, store.checked_path(entry), _TABLE, SETTLEMENT_FILE[_TABLE]).to_pandas()
    return rows.drop(columns=["run_id", "version"]).astype({"bus": float, "step": int})


def adds_readings(store: Store, entry: Settlement, readings: pd.DataFrame, connection: database.Connection) -> bool:
    """Whether the version keeps other readings than these. One from before they were kept has only its lines."""
    kept = read_readings(store, entry, connection)
    return not kept.empty and not figures_of(kept).equals(figures_of(readings))


def figures_of(readings: pd.DataFrame) -> pd.DataFrame:
    """In a form that can be compared."""
    figures = readings[[*_KEY, "baseline_kw", "metered_kw"]].astype({"provider": object, "bus": float, "step": int})
    return figures.sort_values(_KEY, ignore_index=True)

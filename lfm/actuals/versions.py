"""Keeping and reading the versions of a day's actuals."""

import datetime as dt

import pandas as pd

from lfm.store import Store, database
from lfm.store.entries import Actuals
from lfm.store.schema import ACTUALS_FILE


def versions_of(store: Store, area: str, date: dt.date) -> list[Actuals]:
    return store.index().actuals.get((area, date), [])


def latest_of(store: Store, area: str, date: dt.date) -> Actuals | None:
    versions = versions_of(store, area, date)
    return versions[-1] if versions else None


def read_table(store: Store, entry: Actuals, table: str) -> pd.DataFrame:
    """In the order written, from a file that is as it was sealed. Times are in UTC."""
    with database.connect() as connection:
        rows = database.read(connection, store.checked_path(entry), table, ACTUALS_FILE[table])
    return rows.drop_columns(["run_id", "version"]).to_pandas()


def final_rises(store: Store, entry: Actuals) -> pd.DataFrame:
    """The temperatures that the day really ended with, as in `thermal_states`."""
    assets = read_table(store, entry, "actual_assets").query("stage == 'as_it_was'")
    return assets[["element", "element_index", "slow_rise_k", "fast_rise_k"]]

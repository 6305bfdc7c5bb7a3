"""Each provider's volumes as cleared, beside what was settled."""

from pathlib import Path

import numpy as np
import pandas as pd

from lfm.store import totals
from lfm.store.errors import StoreError
from lfm.store.records import Index

_KEYS = ["area", "provider"]


def provider_totals(home: Path, index: Index, chosen: set[str]) -> pd.DataFrame:
    """Over the `chosen` among the current runs. `paid_eur` is NaN if a settlement's file cannot be read."""
    current, settled = index.current_entries(), totals.settled_runs(index)
    cleared = totals.total(home, totals.PROVIDERS, current, chosen).astype({"days_activated": int})

    def beside(other: pd.DataFrame, measure: str) -> pd.Series:
        return cleared[_KEYS].merge(other, how="left", on=_KEYS)[measure].fillna(0.0)

    binding = totals.total(home, totals.PROVIDERS, current, chosen & set(index.approved.values()))
    try:
        latest = {settled[run_id].run_id for run_id in chosen & settled.keys()}
        paid = totals.total(home, totals.PAID, list(settled.values()), latest)
    except StoreError:  # what was cleared is known all the same
        return cleared.assign(paid_eur=np.nan, unsettled_kwh=np.nan)
    # Orders are rounded to a milliwatt, and the dispatch is not.
    unsettled_kwh = (beside(binding, "accepted_kwh") - beside(paid, "settled_kwh")).round(2).clip(lower=0) + 0.0
    return cleared.assign(paid_eur=beside(paid, "paid_cents") / 100, unsettled_kwh=unsettled_kwh)

"""A provider's power over a day, as one of its meters sees it."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from lfm.arrays import Floats


def profile_kw(rows: pd.DataFrame, column: str, bus: float, buses: Collection[int], steps: int) -> Floats:
    """One provider's `column` by step, at `bus` or, if that is NaN, at all its `buses`. NaN where it is not known.

    Values by bus add up to the whole if none is missing. The whole is a bus's value only if there is no other bus.
    """

    def of(chosen: pd.Series) -> Floats:
        power_kw = np.full(steps, np.nan)
        power_kw[rows["step"][chosen].to_numpy(dtype=int)] = rows[column][chosen]
        return power_kw

    whole_kw = of(rows["bus"].isna())
    if np.isnan(bus):
        return np.where(np.isnan(whole_kw), sum(of(rows["bus"] == own) for own in buses), whole_kw)
    own_kw = of(rows["bus"] == bus)
    return np.where(np.isnan(own_kw), whole_kw, own_kw) if len(buses) == 1 else own_kw

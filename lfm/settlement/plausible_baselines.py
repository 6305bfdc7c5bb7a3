"""Holding a baseline that a provider states against what the grid can carry there."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.findings import quoted
from lfm.inputs.limits import IMPOSSIBLE_TIMES_RATING, SUSPECT_TIMES_RATING
from lfm.store import RunView

# No transformer is run above its emergency rating.
_DOUBTFUL_TIMES_RATING = 1.5


def ratings_kva(view: RunView) -> dict[int, float]:
    """By bus, the transformers of all that lines and switches join it to. A bus with another source has no entry."""
    links = view.query(
        "SELECT element, from_bus, to_bus, rating_mva * 1000 AS kva FROM links "
        "LEFT JOIN assets USING (element, element_index)"
    )
    if links.empty:
        return {}
    ends, buses = pd.factorize(links[["from_bus", "to_bus"]].to_numpy().ravel())
    ends = ends.reshape(-1, 2)
    joins = links["element"].isin(["line", "switch"]).to_numpy()
    graph = sparse.coo_array((np.ones(joins.sum()), tuple(ends[joins].T)), (len(buses), len(buses)))
    count, section = connected_components(graph, directed=False)
    kva = np.zeros(count)
    np.add.at(kva, section[ends[~joins]], links["kva"][~joins].fillna(np.inf).to_numpy()[:, None])
    kva[section[np.isin(buses, view.query("SELECT bus FROM buses WHERE is_slack")["bus"])]] = np.inf
    return {int(bus): float(own) for bus, own in zip(buses, kva[section], strict=True) if 0 < own < np.inf}


def check_stated(
    readings: pd.DataFrame, rating_kva: float, day: DeliveryDay, file: str | None
) -> tuple[pd.DataFrame, list[Problem]]:
    """One meter's readings, without the baselines that cannot be.

    Where the meter is as far beyond the rating, the fault is the unit or the place, and the change may still be right.
    """
    size_kw = readings["baseline_kw"].abs()
    if not (size_kw > _DOUBTFUL_TIMES_RATING * rating_kva).any():
        return readings, []
    impossible = (size_kw > IMPOSSIBLE_TIMES_RATING * rating_kva) & (
        readings["metered_kw"].abs() <= SUSPECT_TIMES_RATING * rating_kva
    )
    worst = readings.loc[(size_kw[impossible] if impossible.any() else size_kw).idxmax()]
    outcome = "it does not count, since the meter shows far less" if impossible.any() else "check it before paying"
    message = (
        f"the baseline of {quoted(worst['provider'])} is not plausible: {worst['baseline_kw']:,g} kW in "
        f"{day.describe(worst['step'])}, behind {rating_kva:,.0f} kVA; {outcome}"
    )
    checked = readings.assign(
        baseline_kw=readings["baseline_kw"].mask(impossible),
        baseline_source=readings["baseline_source"].mask(impossible, "implausible"),
    )
    return checked, [Problem("warning", message, file)]

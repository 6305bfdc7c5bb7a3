"""What the computation itself has to tell the user, as problems."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.dso.outcome import Outcome
from lfm.errors import Problem
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState
from lfm.inputs.findings import listed
from lfm.market.book import Book

_MOST_NAMED = 5
_LIMITS = {
    "rounds": "it reached clearing.max_rounds",
    "nodes": "it reached clearing.mip_node_limit",
    "time": "it reached clearing.time_limit_seconds, so a replay may differ",
    None: "further rounds stopped improving",
}


def unsupplied(grid: Grid, state: GridState, book: Book) -> Iterator[Problem]:
    inputs = grid.inputs
    dark = np.isnan(state.vm_pu) & inputs.net.bus["in_service"].to_numpy(dtype=bool)
    if dark.any():
        at_dark_bus = dark[:, inputs.net.bus.index.get_indexer(inputs.elements["bus"])]
        lost_kwh = -1000 * np.minimum(inputs.injection_mw, 0)[at_dark_bus].sum() * inputs.day.step_hours + 0.0
        yield Problem(
            "warning",
            f"no supply at bus {listed(grid.buses[dark.any(axis=0)], _MOST_NAMED)} "
            f"in {_steps(inputs.day, dark.any(axis=1))}: {lost_kwh:,.0f} kWh of forecast load is not served, "
            f"and {(~book.supplied).sum()} offers there are left out",
        )


def unsettled(outcome: Outcome) -> Iterator[Problem]:
    if not outcome.settled:
        gap = "" if outcome.gap_eur is None else f"; up to {outcome.gap_eur:,.2f} EUR more may be possible"
        message = f"the clearing did not settle: {_LIMITS[outcome.limit_reached]}. This is its best dispatch{gap}"
        yield Problem("warning", message)


def mispriced(held_by: Sequence[str], outcome: Outcome) -> Iterator[Problem]:
    if outcome.settled and (count := held_by.count("not_settled")):
        yield Problem("info", f"{count} offers are priced slightly off their marginal value; gap_eur bounds the effect")


def overloaded(grid: Grid, state: GridState, limit_percent: np.ndarray) -> Iterator[Problem]:
    """Without a limit an overload only costs aging, but operators must still hear of it."""
    peak_percent = 100 * state.current_pu.max(axis=0)
    (over,) = np.nonzero((peak_percent > 100.05) & np.isinf(limit_percent))
    if len(over):
        worst = over[np.argsort(-peak_percent[over])]
        names = [
            f"{grid.assets['element'][k]} {grid.assets['element_index'][k]} ({peak_percent[k]:.0f} %)" for k in worst
        ]
        yield Problem(
            "warning", f"above its rating after clearing, with no overload limit set: {listed(names, _MOST_NAMED)}"
        )


def incurable(day: DeliveryDay, remaining: pd.DataFrame, shortfalls: pd.DataFrame) -> Iterator[Problem]:
    steps = np.arange(day.steps)
    if (beyond := np.isin(steps, remaining["step"]) & ~np.isin(steps, shortfalls["step"])).any():
        yield Problem("warning", f"no plausible volume of flexibility would cure {_steps(day, beyond)}")


def _steps(day: DeliveryDay, flags: np.ndarray) -> str:
    return "every step" if flags.all() else listed(map(day.describe, np.flatnonzero(flags).tolist()), _MOST_NAMED)

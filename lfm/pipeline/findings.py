"""What the computation itself has to tell the user, as problems."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.dso.assessment import NORMAL_CYCLIC_HOT_SPOT_C
from lfm.dso.bounds import Bounds
from lfm.dso.outcome import Outcome
from lfm.errors import Problem
from lfm.grid.network_limits import network_limits
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState
from lfm.inputs.findings import listed
from lfm.market.book import Book
from lfm.summary import Assessment
from lfm.workday.verdict import RATED_PERCENT, peaks_in_words

_MOST_NAMED = 5
_TOLERANCE_PU = 1e-4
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
        message = f"the clearing did not converge: {_LIMITS[outcome.limit_reached]}. This is its best dispatch{gap}"
        yield Problem("warning", message)


def mispriced(held_by: Sequence[str], outcome: Outcome) -> Iterator[Problem]:
    if outcome.settled and (count := held_by.count("not_settled")):
        yield Problem("info", f"{count} offers are priced slightly off their marginal value; gap_eur bounds the effect")


def overloaded(grid: Grid, state: GridState, limit_percent: np.ndarray) -> Iterator[Problem]:
    """Without a limit of its own an asset may pass its rating, but operators must still hear of it."""
    peak_percent = 100 * state.current_pu.max(axis=0)
    (over,) = np.nonzero((peak_percent > RATED_PERCENT) & np.isinf(limit_percent))
    if len(over):
        worst = over[np.argsort(-peak_percent[over])]
        names = [
            f"{grid.assets['element'][k]} {grid.assets['element_index'][k]} ({peak_percent[k]:.0f} %)" for k in worst
        ]
        yield Problem(
            "warning", f"above its rating after clearing, with no overload limit set: {listed(names, _MOST_NAMED)}"
        )


def hot(assessment: Assessment) -> Iterator[Problem]:
    if assessment.hot.count:
        limit = f"{NORMAL_CYCLIC_HOT_SPOT_C:g} °C, the limit of normal cyclic loading in IEC 60076-7"
        yield Problem("warning", f"a hot spot is above {limit}: {peaks_in_words(assessment.hot)}")


def unused_network_limits(grid: Grid, bounds: Bounds, state: GridState) -> Iterator[Problem]:
    """Those of the network file's limits that this run does not hold the grid to."""
    settings = grid.inputs.settings
    if settings.limits.from_network is False:
        return
    file, own = settings.inputs.network, network_limits(grid.inputs.net, grid.assets)
    if len(own.unchecked_switches):
        message = f"the in_ka of switch {listed(own.unchecked_switches, _MOST_NAMED)} is not checked"
        yield Problem("warning", f"{message}: only a switch on a line or a two-winding transformer is", file)

    buses = np.array([f"bus {bus}" for bus in grid.buses])
    assets = (grid.assets["element"] + " " + grid.assets["element_index"].astype(str)).to_numpy()
    percent = 100 * state.current_pu
    remedy = (
        "the area's tables set another limit there"
        if settings.limits.from_network
        else "set limits.from_network to true to keep the network's limits, or to false to ignore them"
    )
    for column, names, beyond, kept in (
        ("min_vm_pu", buses, own.min_pu - state.vm_pu, bounds.min_pu >= own.min_pu),
        ("max_vm_pu", buses, state.vm_pu - own.max_pu, bounds.max_pu <= own.max_pu),
        (
            "max_loading_percent",
            assets,
            (percent - own.max_loading_percent) / 100,
            bounds.loading_limit_percent <= own.max_loading_percent,
        ),
        (
            "a switch's in_ka",
            assets,
            (percent - own.switch_percent) / 100,
            bounds.loading_limit_percent <= own.switch_percent,
        ),
    ):
        if (exceeded := ((beyond > _TOLERANCE_PU) & ~kept).any(axis=0)).any():
            yield Problem("warning", f"{column} is exceeded at {listed(names[exceeded], _MOST_NAMED)}; {remedy}", file)

    wider = ((own.min_pu < settings.voltage.min_pu) & np.isfinite(own.min_pu)) | (
        (own.max_pu > settings.voltage.max_pu) & np.isfinite(own.max_pu)
    )
    if settings.limits.from_network and wider.any():
        message = f"the voltage limits of {listed(buses[wider], _MOST_NAMED)} are wider than the area's"
        yield Problem("info", f"{message}; the tighter limit holds", file)


def incurable(day: DeliveryDay, remaining: pd.DataFrame, shortfalls: pd.DataFrame) -> Iterator[Problem]:
    steps, remaining = np.arange(day.steps), remaining[remaining["quantity"] != "unserved_load"]
    if (beyond := np.isin(steps, remaining["step"]) & ~np.isin(steps, shortfalls["step"])).any():
        yield Problem("warning", f"no plausible volume of flexibility would cure {_steps(day, beyond)}")


def _steps(day: DeliveryDay, flags: np.ndarray) -> str:
    return "every step" if flags.all() else listed(map(day.describe, np.flatnonzero(flags).tolist()), _MOST_NAMED)

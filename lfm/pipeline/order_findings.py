"""Orders that the clearing allows, but that someone should look at before they go out."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lfm.arrays import Flags, Floats
from lfm.errors import Problem
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState
from lfm.grid.topology import Topology
from lfm.inputs.findings import listed
from lfm.market.book import Book
from lfm.market.offers import Resource
from lfm.store import RunView
from lfm.words import counted

_MOST_NAMED = 5
_SLIGHT_KW = 0.05  # prints as nothing
_SAME_CHARGE = 0.01  # of the capacity


def of_orders(grid: Grid, baseline: GridState, book: Book, accepted_kw: Floats) -> Iterator[Problem]:
    yield from without_a_size(book)
    yield from opposing(book, accepted_kw)
    yield from beyond_the_load(grid, baseline, book, accepted_kw)


def without_a_size(book: Book) -> Iterator[Problem]:
    unfit = book.offers[book.supplied & (book.max_kw == 0) & (book.offers["p_max_kw"] > 0)]
    if len(unfit):
        providers = listed(map(repr, sorted(set(unfit["provider"]))), _MOST_NAMED)
        message = f"orders.least_kw and orders.step_kw allow no order for {len(unfit):,} of the offers of {providers}"
        yield Problem("warning", message)


def opposing(book: Book, accepted_kw: Floats) -> Iterator[Problem]:
    """The grid sees only their difference, and one order may be all that the other is bought for."""
    up_kw, down_kw = (
        np.bincount(book.cell, accepted_kw * (book.sign == sign), len(book.cells)).astype(float) for sign in (1, -1)
    )
    cancelled_kw = np.minimum(up_kw, down_kw)
    cancelled_kw[cancelled_kw < _SLIGHT_KW] = 0
    opposed = book.offers[(cancelled_kw[book.cell] > 0) & (accepted_kw > 0)]
    for bus, rows in opposed.groupby("bus"):
        up, down = (
            listed(map(repr, sorted(set(rows["provider"][rows["direction"] == way]))), _MOST_NAMED)
            for way in ("up", "down")
        )
        kwh = cancelled_kw[np.unique(book.cell[rows.index])].sum() * book.day.step_hours
        steps = listed(map(book.day.describe, sorted(set(rows["step"]))), _MOST_NAMED)
        message = f"opposing purchases at bus {bus} in {steps}: {kwh:,.1f} kWh of `up` from {up}"
        yield Problem("warning", f"{message} cancel `down` from {down}")


def beyond_the_load(grid: Grid, baseline: GridState, book: Book, accepted_kw: Floats) -> Iterator[Problem]:
    """Load cannot fall below nothing. A declared battery's `up` needs no load, so it does not count."""
    batteries = [resource.provider for resource in book.resources if resource.kind == "battery"]
    sheds = (book.sign > 0) & ~book.offers["provider"].isin(batteries).to_numpy()
    up_kw = 1000 * book.dispatch_mw(accepted_kw * sheds)
    behind: dict[tuple[int, int], Flags] = {}
    beyond: dict[int, list[tuple[float, float, int]]] = {}
    for step in np.flatnonzero(up_kw.any(axis=1)).tolist():
        topology = baseline.steps[step].solver.topology
        load_kw = topology.element_to_node @ np.maximum(-1000 * grid.inputs.injection_mw[step], 0)
        ordered_kw = np.real(topology.place_to_node @ up_kw[step])
        if not (ordered_kw > load_kw + _SLIGHT_KW).any():
            continue
        for place in np.flatnonzero(up_kw[step]).tolist():
            node = int(topology.node_of_bus[grid.place_positions[place]])
            if (key := (id(topology), node)) not in behind:
                behind[key] = _behind(topology, node)
            asked_kw, there_kw = ordered_kw[behind[key]].sum(), load_kw[behind[key]].sum()
            if asked_kw > there_kw + _SLIGHT_KW:
                beyond.setdefault(int(grid.places[place]), []).append((asked_kw, there_kw, step))
    for bus, cases in sorted(beyond.items()):
        asked_kw, there_kw, step = max(cases, key=lambda case: case[0] - case[1])
        others = f", and more than the load in {counted(len(cases) - 1, 'other step')}" * (len(cases) > 1)
        yield Problem(
            "warning",
            f"`up` of {asked_kw:,.1f} kW is ordered behind bus {bus}, which has {there_kw:,.1f} kW of load, in "
            f"{book.day.describe(step)}{others}; only generation or storage can deliver the rest",
        )


def _behind(topology: Topology, node: int) -> Flags:
    """The node, and those that have no way to a slack but through it."""
    count, ends = topology.admittance.shape[0], topology.branch_ends
    ends = ends[(ends != node).all(axis=1)]
    _, part = connected_components(sparse.coo_array((np.ones(len(ends)), ends.T), (count, count)), directed=False)
    return ~np.isin(part, part[topology.slack[topology.slack != node]])


def battery_jumps(resources: Sequence[Resource], eve: RunView) -> Iterator[Problem]:
    """Batteries that start from another charge than the orders of the day before left them with."""
    batteries = {resource.provider: resource for resource in resources if resource.kind == "battery"}
    if not batteries:
        return
    ended = eve.query(
        """
        SELECT provider, any_value(initial_kwh) + $hours * coalesce(
            sum(if(direction = 'up', -accepted_kw / efficiency, accepted_kw * efficiency)), 0)
        FROM resources LEFT JOIN dispatch USING (provider) WHERE kind = 'battery' GROUP BY provider ORDER BY provider
        """,
        {"hours": eve.info["step_minutes"] / 60},
    )
    for provider, final_kwh in ended.itertuples(index=False):
        battery = batteries.get(provider)
        if battery and abs(final_kwh - battery.initial_kwh) > _SAME_CHARGE * battery.capacity_kwh:
            yield Problem(
                "warning",
                f"the battery of {provider!r} starts with {battery.initial_kwh:,.1f} kWh, but the orders of "
                f"{eve.summary.date} left it with {final_kwh:z,.1f} kWh; check its initial_kwh",
            )

"""The comparison methods `static-nodal` and `static-zonal`: the DSO fixes its requests before it sees a price."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lfm.arrays import Complexes, Floats, Ints
from lfm.comparison.lindistflow import Feeders, loops
from lfm.comparison.static_market import StaticRequests, match_requests
from lfm.comparison.static_requests import RequestProblem, StepForecast
from lfm.day import DeliveryDay
from lfm.dso.bounds import Bounds
from lfm.dso.outcome import Outcome
from lfm.errors import InputRejected, Problem
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState, SolvedStep, by_topology
from lfm.inputs.findings import listed
from lfm.market.book import Book
from lfm.market.highs import MipRules

# Many places often relieve a branch equally well. Such a tie goes to one where a provider is registered.
_WEIGHT_WITHOUT_PROVIDER = 1.0001
_ABOVE_EVERY_OFFER_EUR_PER_MWH = 1.0


@dataclass(frozen=True)
class Volumes:
    requested_kw: Floats  # (up or down, step, place)
    infeasible: tuple[int, ...]
    out_of_time: tuple[int, ...]


def clear_static(
    grid: Grid, baseline_state: GridState, limits: Bounds, book: Book, *, zonal: bool, deadline: float
) -> Outcome:
    settings = grid.inputs.settings
    zone_of_place = _zones(grid) if zonal else np.arange(len(grid.places))
    feeders = feeders_by_step(grid, baseline_state, limits)
    volumes = request_volumes(grid, baseline_state, limits, feeders, np.unique(book.place), deadline)
    price = settings.static.request_price_eur_per_mwh
    if price is None:
        price = book.offers["price_eur_per_mwh"].to_numpy().max(initial=0.0) + _ABOVE_EVERY_OFFER_EUR_PER_MWH
    rules = MipRules(settings.clearing.mip_gap_eur, settings.clearing.mip_node_limit, deadline)
    accepted_kw, limit = match_requests(StaticRequests(volumes.requested_kw, zone_of_place, price), book, rules)
    limit = "time" if volumes.out_of_time else limit
    dispatch_mva = book.dispatch_mw(accepted_kw).astype(complex) * complex(1, _tan_phi(grid))
    return Outcome(
        accepted_kw=accepted_kw,
        predicted_vm_pu=lindistflow_vm_pu(baseline_state, feeders, dispatch_mva),
        settled=limit is None,
        limit_reached=limit,
        problems=tuple(_findings(grid.inputs.day, volumes, accepted_kw)),
    )


def feeders_by_step(grid: Grid, state: GridState, limits: Bounds) -> list[Feeders]:
    """Each step's own topology and taps. Refuses a grid that is meshed in any step."""
    feeders = {}
    for topology, steps in by_topology(state.steps):
        if count := loops(topology):
            message = (
                f"the static methods need a radial grid, but it has {count} loop{'s' * (count > 1)} "
                f"at {grid.inputs.day.describe(int(steps[0]))}; open the ties, or use another method"
            )
            raise InputRejected([Problem("error", message, grid.inputs.settings.inputs.network)])
        feeders[topology] = Feeders(topology, limits.max_loading_percent)
    return [feeders[solved.solver.topology] for solved in state.steps]


def request_volumes(
    grid: Grid, state: GridState, limits: Bounds, feeders: Sequence[Feeders], registered: Ints, deadline: float
) -> Volumes:
    """`registered` are the places that have a provider; their prices and volumes play no part."""
    weight = np.full(len(grid.places), _WEIGHT_WITHOUT_PROVIDER)
    weight[registered] = 1.0
    requested_kw = np.zeros((2, *grid.no_dispatch().shape))
    infeasible: list[int] = []
    for step, feeder in enumerate(feeders):
        if time.monotonic() > deadline:
            return Volumes(requested_kw, tuple(infeasible), tuple(range(step, len(feeders))))
        node = feeder.topology.node_of_bus[grid.place_positions]
        (places,) = np.nonzero((node >= 0) & (feeder.parent[node] >= 0))
        forecast = step_forecast(grid, state, limits, step)
        if (solved := RequestProblem(feeder, forecast, node[places], weight[places]).solve()) is None:
            infeasible.append(step)
        else:
            requested_kw[:, step, places] = (1000 * np.array(solved)).round(6)
    return Volumes(requested_kw, tuple(infeasible), ())


def step_forecast(grid: Grid, state: GridState, limits: Bounds, step: int) -> StepForecast:
    """Each element's forecast errs on its own, with a standard deviation in proportion to its power."""
    inputs, topology = grid.inputs, state.steps[step].solver.topology
    deviation_mw = inputs.settings.static.forecast_error_percent / 100 * inputs.injection_mw[step]
    nodes, supplied = topology.admittance.shape[0], topology.node_of_bus >= 0
    min_pu, max_pu = np.zeros(nodes), np.full(nodes, 2.0)
    np.maximum.at(min_pu, topology.node_of_bus[supplied], limits.min_pu[step, supplied])
    np.minimum.at(max_pu, topology.node_of_bus[supplied], limits.max_pu[step, supplied])
    variance_mw2 = topology.element_to_node @ deviation_mw**2
    return StepForecast(_load_mva(state.steps[step]), variance_mw2, min_pu, max_pu, _tan_phi(grid))


def lindistflow_vm_pu(state: GridState, feeders: Sequence[Feeders], dispatch_mva: Complexes) -> Floats:
    """The voltages that the method expects, by (step, bus)."""
    vm_pu = np.empty_like(state.vm_pu)
    for step, feeder in enumerate(feeders):
        topology = feeder.topology
        _, _, u = feeder.solve(_load_mva(state.steps[step]) - topology.place_to_node @ dispatch_mva[step])
        vm_pu[step] = np.where(topology.node_of_bus >= 0, np.sqrt(u.clip(0))[topology.node_of_bus], np.nan)
    return vm_pu


def _tan_phi(grid: Grid) -> float:
    return float(np.tan(np.arccos(grid.inputs.settings.forecast.power_factor)))


def _load_mva(solved: SolvedStep) -> Complexes:
    """From the baseline, so that generators and voltage-dependent loads count with the power that they have there."""
    topology = solved.solver.topology
    return -solved.voltage * np.conj(topology.admittance @ solved.voltage) * topology.base_mva


def _zones(grid: Grid) -> Ints:
    """A bus that the file puts in no zone is a zone of its own."""
    if not (zones := grid.inputs.zones):
        message = "static-zonal needs zones: set inputs.zones to a table with the columns bus and zone"
        raise InputRejected([Problem("error", message)])
    return pd.factorize(pd.Series([zones.get(bus, bus) for bus in grid.places.tolist()], dtype=object))[0]


def _findings(day: DeliveryDay, volumes: Volumes, accepted_kw: Floats) -> Iterator[Problem]:
    for steps, cause in (
        (volumes.infeasible, "no volume at any place holds LinDistFlow's limits"),
        (volumes.out_of_time, "clearing.time_limit_seconds had passed"),
    ):
        if steps:
            yield Problem("warning", f"nothing is requested in {listed(map(day.describe, steps), 5)}: {cause}")
    if volumes.requested_kw.any():
        up_kwh, down_kwh = volumes.requested_kw.sum(axis=(1, 2)) * day.step_hours
        met_kwh = accepted_kw.sum() * day.step_hours
        yield Problem(
            "info", f"requested {up_kwh:,.1f} kWh up and {down_kwh:,.1f} kWh down; offers met {met_kwh:,.1f} kWh"
        )
    elif not volumes.infeasible and not volumes.out_of_time:
        yield Problem("info", "LinDistFlow sees no violation, so nothing is requested")

"""The preview of a day before gate closure: its needs by zone and step. It is no run, and leaves the ledger alone."""

import datetime as dt
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from lfm.actuals.history import history_of
from lfm.day import DeliveryDay
from lfm.dso.needs import helping_places, strained_limits
from lfm.dso.valuation import Valuer
from lfm.grid.powerflow import Grid
from lfm.grid.sensitivities import Sensitivities
from lfm.inputs.area import Area
from lfm.inputs.digest import inputs_digest
from lfm.inputs.ingest import gather_sources, read_inputs
from lfm.inputs.model import DayInputs, Source
from lfm.inputs.past_errors import unpack
from lfm.market.offers import OFFER_COLUMNS
from lfm.pipeline import stages
from lfm.pipeline.jobs import Secrets, temperatures_before
from lfm.settings import Prices, Settings, TableRules
from lfm.store import Store
from lfm.workday import timetable
from lfm.workday.needs import LEVELS, Need, Needs, keep_needs
from lfm.workday.needs_due import without_market
from lfm.workday.zones import public_zones

_DIRECTIONS: tuple[Literal["up", "down"], ...] = ("up", "down")
_STAND_IN = "stand-in prices"


def publish_needs(store: Store, area: Area, date: dt.date, secrets: Secrets | None = None) -> Needs:
    """Raises `InputRejected` or `ComputationFailed`, and a feed's faults; what was published before then stands."""
    area = without_market(area)
    settings, sources = area.settings, gather_sources(area, date, secrets)
    inputs = _read(store, settings, date, sources)
    base, _ = stages.baseline(inputs)
    valuer, _ = stages.aging(base, temperatures_before(store, settings.name, date).rises)
    zones = public_zones(inputs.zones, base.grid.buses)
    needs = Needs(
        area=settings.name,
        date=date,
        timezone=settings.timezone,
        step_minutes=settings.step_minutes,
        rows=_by_zone(valuer, zones),
        zones=zones,
        inputs_digest=inputs_digest(settings, sources),
        published_at=timetable.now(),
    )
    keep_needs(store, needs)
    return needs


def _read(store: Store, settings: Settings, date: dt.date, sources: tuple[Source, ...]) -> DayInputs:
    """The auction has not been held yet. The stages want prices, so they get flat ones; no need depends on them."""
    times = DeliveryDay(date, settings.timezone, settings.step_minutes).times
    prices = "time,price_eur_per_mwh\n" + "".join(f"{time.isoformat()},100\n" for time in times)
    with_flat_prices = {
        "inputs": settings.inputs.model_copy(update={"prices": _STAND_IN}),
        "files": settings.files.model_copy(update={"prices": TableRules()}),
        "prices": Prices(),
    }
    sources = (*sources, Source("prices", _STAND_IN, prices.encode()))
    inputs = read_inputs(settings.model_copy(update=with_flat_prices), date, sources)
    inputs = replace(inputs, offers=pd.DataFrame(columns=list(OFFER_COLUMNS)).astype(OFFER_COLUMNS))
    history = history_of(store, inputs).source
    return replace(inputs, past_errors=unpack(history, inputs)) if history else inputs


def _by_zone(valuer: Valuer, zones: dict[int, str]) -> tuple[Need, ...]:
    """The most pressing class that any place of a zone helps with, for each step and direction."""
    grid = _with_every_customer(valuer.grid)
    at_places = Sensitivities(grid.solve(grid.no_dispatch()), grid.heats_by_power)
    zone_of_bus, names = pd.factorize(np.array([zones[bus] for bus in grid.buses], dtype=object), sort=True)
    zone_of_place = zone_of_bus[grid.place_positions]
    found = {}
    for level, strain_pu in zip(LEVELS, strained_limits(valuer, at_places), strict=True):
        helping = helping_places(valuer.limits, at_places, strain_pu, zone_of_bus)
        for direction, helps in zip(_DIRECTIONS, helping, strict=True):
            steps, places = np.nonzero(helps)
            for zone, step in set(zip(zone_of_place[places].tolist(), steps.tolist(), strict=True)):
                found[zone, step, direction] = Need(zone=names[zone], step=step, direction=direction, need=level)
    return tuple(found[key] for key in sorted(found))


def _with_every_customer(grid: Grid) -> Grid:
    """Nobody has offered yet, so every bus with a customer or a zone is a place."""
    buses = grid.inputs.net.bus
    possible = np.union1d(grid.inputs.elements["bus"], list(grid.inputs.zones)).astype(np.int64)
    return Grid(grid.inputs, np.union1d(grid.places, np.intersect1d(possible, buses.index[buses["in_service"]])))

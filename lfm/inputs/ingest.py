"""The first stage: fetch a day's inputs, then read and check them.

All I/O is in `gather_sources`, so that `read_inputs` gives the same result from stored bytes a year later.
"""

import datetime as dt
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import pandas as pd

from lfm.collector import collector_paused
from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.inputs import feeds, what_if
from lfm.inputs.area import Area
from lfm.inputs.assets import read_assets
from lfm.inputs.buses import VOLTAGE_LIMIT_COLUMNS, read_voltage_limits, read_zones
from lfm.inputs.expectations import Expectation
from lfm.inputs.findings import Findings, listed, quoted
from lfm.inputs.forecast import injections, read_profile
from lfm.inputs.gathering import UNREAD, file_sources, gathered
from lfm.inputs.model import GATE, DayInputs, Source
from lfm.inputs.network.grid_model import read_network
from lfm.inputs.network.parallel import with_followers
from lfm.inputs.nominations import note_gaps, read_nominations
from lfm.inputs.offers import check_offers
from lfm.inputs.pool import Pool, is_pooled
from lfm.inputs.prices import read_prices
from lfm.inputs.register import limits_of, read_register
from lfm.inputs.resources import check_resources
from lfm.inputs.stacked import all_hold
from lfm.inputs.switching import SWITCHING_COLUMNS, read_switching
from lfm.inputs.weather import read_weather
from lfm.settings import FEEDS, Settings

__all__ = ["gather_sources", "read_inputs", "stale_inputs"]

T = TypeVar("T")


def gather_sources(
    area: Area, date: dt.date, secrets: feeds.Secrets | None = None, offers: Sequence[Source] | None = None
) -> tuple[Source, ...]:
    """The bytes of the area file and of every input. `secrets` is asked for tokens that the environment lacks.

    `offers` are those that count by the rules of the gate; without them, the offer files are read as they are.
    An input that cannot be had becomes a source that holds the reason, so `read_inputs` still checks the others.
    Raises `FeedUnavailable` or `FeedNotPublished` where trying later can help.
    """
    settings = area.settings
    day = DeliveryDay(date, settings.timezone, settings.step_minutes)
    sources = file_sources(area, date, offers)
    for role, feed in FEEDS.items():
        if getattr(settings.inputs, role) == feed:
            sources.append(gathered(role, feeds.fetch, settings, day, secrets))
    return tuple(sources)


@collector_paused()
def read_inputs(settings: Settings, date: dt.date, sources: Sequence[Source]) -> DayInputs:
    """Read and check the day's inputs. Raises `InputRejected` with the findings of all of them.

    The readers go on where the screen finds nothing, and Great Expectations judges those values at the end, all at
    once. It has the last word: should it disagree, the day is read again with each expectation judged in its turn.
    """
    unconfirmed: list[Expectation] = []
    try:
        inputs = _read_inputs(settings, date, sources, Findings(settings.files, unconfirmed=unconfirmed))
    except Exception:  # a value that the screen let through may have broken a reader
        if all_hold(unconfirmed):
            raise
    else:
        if all_hold(unconfirmed):
            return inputs
    return _read_inputs(settings, date, sources, Findings(settings.files))


def _read_inputs(settings: Settings, date: dt.date, sources: Sequence[Source], findings: Findings) -> DayInputs:
    day = DeliveryDay(date, settings.timezone, settings.step_minutes)
    by_role = {source.role: source for source in sources}
    pooled = is_pooled(settings, sources)
    _report_absent(settings, by_role, pooled, findings)
    for finding in (source for source in sources if source.role.startswith(GATE)):
        findings.add("warning", finding.content.decode(errors="replace"), finding.name)

    def read(role: str, reader: Callable[..., T], *arguments: object) -> T | None:
        return findings.attempt(reader, by_role[role], *arguments, findings) if role in by_role else None

    grid = read("network", partial(read_network, slack=settings.grid.slack))
    prices = read("prices", read_prices, day, settings.prices)
    weather = read("weather", read_weather, day, settings.weather)
    if settings.inputs.weather is None:
        weather = read_weather(None, day, settings.weather, findings)
    if grid is None:
        findings.add("info", "the tables that refer to the network are checked once it can be read", None)
        raise InputRejected(findings.problems)
    active = read("load_p", read_profile, day, grid, settings.forecast)
    grid = grid.including(active.elements if active else None)
    reactive = read("load_q", read_profile, day, grid, settings.forecast)
    register = read("providers", read_register, grid.places(), grid.net.bus.index)
    places = replace(grid.places(), registered=limits_of(register))
    pool = Pool(sources, day, places, settings.offers, settings.inputs.uses_portal, findings)
    if settings.inputs.providers and register is None and pooled:  # every submission would be refused for it
        offers, resources = None, None
    elif pooled:
        offers, resources = pool.offers_and_resources()
    else:
        offers = read("offers", check_offers, day, places, settings.offers, by_role.get("resources"))
        resources = read("resources", check_resources, offers)
    overrides, regulators, inverters = read("assets", read_assets, grid) or ({}, grid.regulators, grid.inverters)
    nominations = None
    if register is not None:
        nominations = pool.nominations(read("nominations", read_nominations, day, places, register), register)
    zones = read("zones", read_zones, grid)
    voltage_limits = read("voltage_limits", read_voltage_limits, day, grid, settings.voltage)
    switching = read("switching", read_switching, day, grid)
    findings.raise_errors()
    assert active and prices and weather  # a reader that gave nothing has left an error

    if register is not None:
        note_gaps(offers, register, nominations, day, findings)
        _note_absentees(offers, register, findings)
    undated = tuple(role for role, dated in (("load_p", active.dated), ("prices", prices[1])) if not dated)
    _note_undated(settings, date, undated, findings)
    switching = _empty(SWITCHING_COLUMNS) if switching is None else switching
    switching = what_if.with_switches(switching, sources, grid.net)
    regulators = with_followers(grid.net, regulators, switching, by_role["network"].name, findings)
    elements, injection_mw, injection_mvar = injections(grid, active, reactive, settings.forecast)
    inputs = DayInputs(
        settings=settings,
        day=day,
        net=grid.net,
        elements=elements,
        injection_mw=injection_mw,
        injection_mvar=injection_mvar,
        price_eur_per_mwh=prices[0],
        ambient_c=weather[0],
        soil_c=weather[1],
        offers=offers,
        resources=resources or (),
        asset_overrides=overrides,
        voltage_limits=_empty(VOLTAGE_LIMIT_COLUMNS) if voltage_limits is None else voltage_limits,
        zones=zones or {},
        switching=switching,
        regulators=regulators,
        inverters=inverters,
        problems=tuple(dict.fromkeys(findings.problems)),
        checks=tuple(findings.checks),
        sources=tuple(sources),
        undated=undated,
        quantiles=active.quantiles,
        faulty_providers=tuple(dict.fromkeys(findings.faulty_providers)),
        readings=(*findings.readings, *pool.readings),
        register=register,
        nominations=nominations,
    )
    return what_if.with_loads(inputs)


def stale_inputs(inputs: DayInputs, day_before: Iterable[Source]) -> tuple[Problem, ...]:
    """Warnings for forecasts whose bytes the run of the day before also had, unless their rows carry dates."""
    earlier = {(source.role, source.content) for source in day_before}
    return tuple(
        Problem(
            "warning", "the file may be stale: it is the very one that the day before was cleared with", source.name
        )
        for source in inputs.sources
        if source.role in inputs.undated and (source.role, source.content) in earlier
    )


def _report_absent(settings: Settings, by_role: Mapping[str, Source], pooled: bool, findings: Findings) -> None:
    for role, name in settings.inputs.of_a_run():
        if role == "offers" and pooled:
            continue
        if unread := by_role.get(role + UNREAD):
            findings.add("error", unread.content.decode(errors="replace"), unread.name)
        elif role not in by_role:
            findings.add("error", f"the {role} input is missing", name)


def _note_absentees(offers: pd.DataFrame, register: pd.DataFrame, findings: Findings) -> None:
    absent = sorted(set(register["provider"]) - set(offers["provider"]) - set(findings.faulty_providers))
    if absent:
        findings.add("info", f"registered, but without offers: {listed(map(quoted, absent), 50)}", None)


def _note_undated(settings: Settings, date: dt.date, undated: Sequence[str], findings: Findings) -> None:
    files = [name for role, name in settings.inputs if role in undated and "{date}" not in name]
    if files and date != settings.default_date:
        remedy = "with timestamps, or {date} in the path, an old file cannot pass"
        message = f"nothing shows that the rows of {listed(files)} are for {date}; {remedy}"
        findings.add("info", message, None)


def _empty(columns: Mapping[str, str]) -> pd.DataFrame:
    return pd.DataFrame({name: pd.Series(dtype=dtype) for name, dtype in columns.items()})

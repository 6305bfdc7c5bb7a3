"""What ingest hands to the later stages."""

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from lfm.arrays import Floats
from lfm.corrections import Correction
from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.market.offers import Resource
from lfm.settings import PORTAL, Settings

SubmittedKind = Literal["offers", "resources", "baseline"]
# The input that each kind of submission is a part of.
SUBMITTED_INPUTS: dict[SubmittedKind, str] = {"offers": "offers", "resources": "resources", "baseline": "nominations"}
# Starts the role of a source that is a finding of gate closure, with its words as the content.
GATE = "gate"


@dataclass(frozen=True)
class Source:
    """An input as it arrived. `role` is `area` or a key of `[inputs]`; `name` never holds a token.

    An input that could not be had has the role `<key>.error`, and the reason as its content. Only
    `offers` may be several sources. What a provider submitted has the role `<key>.portal`.
    """

    role: str
    name: str
    content: bytes


def submission(kind: SubmittedKind, provider: str, content: bytes) -> Source:
    """As a run stores it. The name tells whose it is, since the table need not."""
    return Source(f"{SUBMITTED_INPUTS[kind]}.{PORTAL}", f"{PORTAL}/{provider}", content)


def submitted(sources: Iterable[Source], kind: SubmittedKind) -> dict[str, Source]:
    """A run's submissions of one kind by provider, with the role that their reader expects."""
    role = SUBMITTED_INPUTS[kind]
    return {
        source.name.removeprefix(f"{PORTAL}/"): replace(source, role=role)
        for source in sources
        if source.role == f"{role}.{PORTAL}"
    }


@dataclass(frozen=True)
class Check:
    """The outcome of one expectation on one table."""

    role: str
    expectation: str
    severity: str
    passed: bool
    unexpected_count: int


@dataclass(frozen=True)
class Reading:
    """How one table was read. What does not apply to it, such as the zone of a table without times, is None."""

    role: str
    file: str
    # What each column gives, and its header.
    columns: Mapping[str, str]
    ignored: tuple[str, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    timezone: str | None = None
    # Whether the times "start" or "end" their interval.
    stamps: str | None = None
    # Where rows are numbered: the day's first number, how long each lasts, and on a day when the clocks change whether
    # hours are "elapsed" or follow the "clock".
    count_from: int | None = None
    step_minutes: int | None = None
    hours: str | None = None
    # The rows that count for the day; the earliest and the latest of them, and when they start.
    row_count: int = 0
    first_row: int | None = None
    last_row: int | None = None
    first_start: str | None = None
    last_start: str | None = None


@dataclass(frozen=True)
class Regulator:
    """A tap changer that holds the voltage of `bus` within `set_point_pu` ± half of `dead_band_pu`."""

    element: str  # "trafo" or "trafo3w"
    element_index: int
    bus: int
    set_point_pu: float
    dead_band_pu: float


@dataclass(frozen=True)
class Inverter:
    """An sgen or a storage whose reactive power follows a curve through the points (`x`, `y`), with `x` rising.

    `q_of_u` is Mvar by the pu at `bus`, and `q_of_p` Mvar by its own MW. `cos_phi_of_p` is 1 − cos φ by its own MW,
    with the sign of Q. All powers are injections.
    """

    element: str
    element_index: int
    bus: int
    curve: Literal["q_of_u", "q_of_p", "cos_phi_of_p"]
    x: tuple[float, ...]
    y: tuple[float, ...]

    @property
    def key(self) -> tuple[str, int]:
        return self.element, self.element_index


@dataclass(frozen=True)
class Quantiles:
    """The forecast's quantiles of active power, as injection. They rise with the level; NaN where none is given."""

    levels: Floats  # rising, between 0 and 1
    injection_mw: Floats  # (level, step, element)


@dataclass(frozen=True)
class PastErrors:
    """Measured less forecast injection on earlier days, without the flexibility that was delivered. NaN is unknown."""

    dates: tuple[dt.date, ...]
    error_mw: Floats  # (day, step, element), on the steps and elements of the day that is being cleared


@dataclass(frozen=True)
class DayInputs:
    """One area's checked inputs for one delivery day. Power is positive as injection."""

    settings: Settings
    day: DeliveryDay
    # A pandapower network without controllers or stored options. Later stages copy it before they change it.
    net: Any
    # `element`, `element_index`, `bus` of every in-service load, sgen and storage, then of the generators, motors and
    # asymmetric elements that have a forecast: the columns of the next two arrays.
    elements: pd.DataFrame
    injection_mw: Floats
    injection_mvar: Floats
    price_eur_per_mwh: Floats
    ambient_c: Floats
    soil_c: Floats
    # The valid offers, with `OFFER_COLUMNS`.
    offers: pd.DataFrame
    resources: tuple[Resource, ...]
    # (element, element_index) to its own values: keys of [transformers], [cables] and [losses], `replacement_cost_eur`
    # and `max_loading_percent`.
    asset_overrides: Mapping[tuple[str, int], Mapping[str, float | str]]
    # `step`, `bus`, `min_pu`, `max_pu`, `under_penalty_eur_per_pu_hour`, `over_penalty_eur_per_pu_hour`. NaN, or no
    # row, keeps the area's value.
    voltage_limits: pd.DataFrame
    zones: Mapping[int, str]
    # `step`, `element`, `element_index`, `attribute`, `value`: a row for each step in which a value replaces the
    # network's. Attributes: `closed` (switch), `in_service` (line, trafo, trafo3w), `tap_pos`, `vm_pu` (ext_grid).
    # `planned` marks an outage whose loss of supply is intended.
    switching: pd.DataFrame
    regulators: tuple[Regulator, ...]
    problems: tuple[Problem, ...]
    checks: tuple[Check, ...]
    sources: tuple[Source, ...]
    # The roles of the forecasts whose rows carry no date, so that an old file would pass.
    undated: tuple[str, ...] = ()
    # The providers with an offer that was left out as invalid.
    faulty_providers: tuple[str, ...] = ()
    quantiles: Quantiles | None = None
    # Only if there are at least `risk.history_min_days` of them.
    past_errors: PastErrors | None = None
    # In the replay of an older run: the corrections that it was made without.
    uncorrected: tuple[Correction, ...] = ()
    readings: tuple[Reading, ...] = ()
    inverters: tuple[Inverter, ...] = ()
    # As the store's tables of these names; None where the area has no such input.
    register: pd.DataFrame | None = None
    nominations: pd.DataFrame | None = None

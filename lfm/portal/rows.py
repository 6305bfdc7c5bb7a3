"""The columns of each table that a provider gets. A column that is not named here never leaves the portal."""

import datetime as dt
from typing import Annotated, Any, Literal

import pandas as pd
from pydantic import AwareDatetime, BaseModel, Field

Direction = Annotated[Literal["up", "down"], Field(description="`up` is less net consumption, `down` is more")]
Step = Annotated[int, Field(description="Counted from 0 at local midnight")]
NetConsumption = Annotated[float | None, Field(description="Net consumption; generation is negative")]
MeteredBus = Annotated[int | None, Field(description="Null for all of the provider's buses together")]


class Interval(BaseModel):
    time: AwareDatetime = Field(description="The start, in the area's time zone")
    end: AwareDatetime


class RegistrationRow(BaseModel):
    bus: int
    zone: str | None = Field(description="The bus's zone in the needs; null until needs were first published")
    max_up_kw: float
    max_down_kw: float
    baseline: str = Field(description="What the provider is paid against: declared, nomination, zero or like_days")


class NeedRow(Interval):
    step: Step
    zone: str
    direction: Direction
    need: Literal["low", "medium", "high"]


class OfferRow(Interval):
    bus: int
    direction: Direction
    p_max_kw: float
    price_eur_per_mwh: float
    p_min_kw: float
    block: str
    exclusive_group: str
    offer_id: str


class ResourceRow(BaseModel):
    kind: Literal["energy", "shiftable", "battery"]
    capacity_kwh: float | None
    initial_kwh: float | None = Field(description="A battery's charge at the start of the day")
    final_kwh: float | None
    efficiency: float | None
    energy_kwh: float | None
    payback_hours: float | None
    payback_ratio: float | None
    rebound_kw: float | None


class BaselineRow(Interval):
    bus: MeteredBus
    baseline_kw: NetConsumption


class ReadingRow(Interval):
    bus: MeteredBus
    baseline_kw: NetConsumption
    metered_kw: NetConsumption


class OutcomeRow(Interval):
    step: Step
    bus: int
    direction: Direction
    offer_id: str
    offered_kw: float
    price_eur_per_mwh: float
    accepted_kw: float
    payment_eur: float
    outcome: Literal["accepted", "cut", "refused"]
    reason: str


class _Ordered(Interval):
    step: Step
    bus: int
    direction: Direction
    price_eur_per_mwh: float
    offer_id: str
    run_id: str


class OrderRow(_Ordered):
    status: Literal["binding"]
    ordered_kw: float
    ordered_kwh: float
    payment_eur: float = Field(description="If it is delivered in full")


class WithdrawnRow(_Ordered):
    status: Literal["withdrawn"]
    withdrawn_kw: float = Field(description="What was ordered before, and is not to be delivered")


class ResultRow(Interval):
    step: Step
    zone: str
    direction: Direction
    offered_kw: float
    accepted_kw: float
    delivered_kw: float | None = Field(description="Null until the row's orders are settled")
    mean_price_eur_per_mwh: float | None = Field(description="Null where it would give a provider's bid away")


class StatementRow(BaseModel):
    date: dt.date
    area: str
    ordered_kwh: float
    delivered_kwh: float
    deficiency_kwh: float
    missing: int = Field(description="Orders that are not settled yet, and so are not in the amounts")
    payment_eur: float
    penalty_eur: float
    net_eur: float
    run_id: str
    version: int | None = Field(description="Of the settlement; null before the first")
    provisional: bool = Field(description="Whether a reading was given before delivery")


SUBMITTED: dict[str, type[BaseModel]] = {
    "offers": OfferRow,
    "resources": ResourceRow,
    "baseline": BaselineRow,
    "readings": ReadingRow,
}


def columns_of(table: pd.DataFrame | None, row: type[BaseModel]) -> pd.DataFrame:
    """A column that the table lacks is empty, as a battery's are for a resource of another kind."""
    return (pd.DataFrame() if table is None else table).reindex(columns=list(row.model_fields))


def rows_of(table: pd.DataFrame | None, row: type[BaseModel]) -> list[Any]:
    chosen = columns_of(table, row).astype(object)
    return [row(**values) for values in chosen.where(chosen.notna(), None).to_dict("records")]

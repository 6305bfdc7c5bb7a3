"""What the API answers in JSON."""

import datetime as dt
from typing import Generic, TypeVar

from pydantic import AwareDatetime, BaseModel, Field

from lfm.errors import Problem
from lfm.portal.rows import NeedRow, OrderRow, OutcomeRow, RegistrationRow, ResultRow, StatementRow, WithdrawnRow
from lfm.store.journal import Receipt

Row = TypeVar("Row")


class Refusal(BaseModel):
    detail: str
    findings: list[Problem] = Field(description="For a 422: each fault, with its row and column where it has one")


class Taken(BaseModel):
    """Keep this answer as it is: `lfm audit verify --receipt FILE` reads it."""

    receipt: Receipt
    findings: list[Problem] = Field(description="Warnings and notes. None of them kept a row from being taken")


class Standing(BaseModel, Generic[Row]):
    """The table as it was read. Without a receipt, nothing stands."""

    receipt: Receipt | None
    findings: list[Problem]
    rows: list[Row]


class OwnArea(BaseModel):
    name: str
    timezone: str
    step_minutes: int
    date: dt.date = Field(description="The day that the rest is for")
    gate_closure: AwareDatetime
    takes_offers: bool = Field(description="False where the grid operator collects offers outside the portal")
    registration: list[RegistrationRow]


class Me(BaseModel):
    provider: str
    areas: list[OwnArea]
    complete: bool = Field(description="False while a fault at the grid operator may hide an area of yours")


class Key(BaseModel):
    algorithm: str = "Ed25519"
    public_key: str = Field(description="In hex. Every receipt of this portal holds it, and is signed with it")


class PublishedNeeds(BaseModel):
    published_at: AwareDatetime
    gate_closure: AwareDatetime
    rows: list[NeedRow] = Field(description="Where nothing is wanted there is no row")


class Orders(BaseModel):
    run_id: str = Field(description="Changes when the grid operator replaces the orders")
    approved_at: AwareDatetime
    acknowledge_by: AwareDatetime | None = Field(description="Null if there is nothing to acknowledge")
    acknowledged_at: AwareDatetime | None
    rows: list[OrderRow] = Field(description="What is to be delivered")
    withdrawn: list[WithdrawnRow] = Field(description="Earlier orders that no longer hold")


class Outcomes(BaseModel):
    some_left_out: bool = Field(description="Whether the clearing found some offers invalid; those have no row")
    rows: list[OutcomeRow]


class Results(BaseModel):
    rows: list[ResultRow]


class Receipts(BaseModel):
    receipts: list[Receipt] = Field(description="In the order of arrival")


class MonthStatement(BaseModel):
    provider: str
    month: str
    payment_eur: float
    penalty_eur: float
    net_eur: float = Field(description="Due to the provider; negative if the provider owes it")
    final: bool = Field(description="False while an order is unsettled, or a reading is from before delivery")
    rows: list[StatementRow]

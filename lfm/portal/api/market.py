"""What the market tells a provider of a day: needs, outcomes, orders and results."""

from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BaseModel, ValidationError

from lfm.errors import Problem
from lfm.portal import downloads
from lfm.portal.api.answers import Orders, Outcomes, PublishedNeeds, Receipts, Results, Taken
from lfm.portal.api.common import ALWAYS, AS_CSV_TOO, WITH_BODY, Day, Format, Provider, refusals
from lfm.portal.own_day import OwnDay, Refused
from lfm.portal.parameters import DAY_PATH
from lfm.portal.rows import NeedRow, OrderRow, OutcomeRow, ResultRow, WithdrawnRow, rows_of

router = APIRouter(prefix=DAY_PATH, tags=["Market"], responses=refusals(404, *ALWAYS))


class _Seen(BaseModel):
    run_id: str | None = None


@router.get("/needs", response_model=PublishedNeeds, responses=AS_CSV_TOO)
async def get_needs(caller: Provider, day: Day, format: Format) -> Response | PublishedNeeds:
    """Where, when and in which direction flexibility is wanted. 404 until they are published."""
    return await (caller.run(downloads.needs_file, day) if format == "csv" else caller.run(_needs, day))


@router.get("/outcomes", response_model=Outcomes, responses=AS_CSV_TOO)
async def get_outcomes(caller: Provider, day: Day, format: Format) -> Response | Outcomes:
    """Which of your offers were taken, and why. 404 until orders are issued."""
    return await (caller.run(downloads.outcomes_file, day) if format == "csv" else caller.run(_outcomes, day))


@router.get("/orders", response_model=Orders, responses=AS_CSV_TOO)
async def get_orders(caller: Provider, day: Day, format: Format) -> Response | Orders:
    """What you are to deliver. 404 until orders are issued. The CSV holds withdrawn orders too: see its `status`."""
    return await (caller.run(downloads.orders_file, day) if format == "csv" else caller.run(_orders, day))


@router.post(
    "/orders/acknowledgement",
    responses=refusals(*WITH_BODY),
    openapi_extra={"requestBody": {"content": {"application/json": {"schema": _Seen.model_json_schema()}}}},
)
async def acknowledge_orders(
    caller: Provider,
    day: Day,
    run_id: Annotated[str | None, Query(description="Of the orders that you saw; the body may hold it instead")] = None,
) -> Taken:
    """Confirm that you have your orders. With a `run_id`, orders that were replaced meanwhile give 409.

    The receipt holds the hash of the orders as CSV. Acknowledging again gives the same receipt.
    """
    content, received_at = await caller.body()
    receipt = await caller.run(day.acknowledge, received_at, run_id or _run_id_in(content))
    return Taken(receipt=receipt, findings=[])


@router.get("/results", response_model=Results, responses=AS_CSV_TOO)
async def get_results(caller: Provider, day: Day, format: Format) -> Response | Results:
    """The day's anonymous results by zone and step: CSV unless JSON is asked for. 404 until orders are issued."""
    return await (caller.run(_results, day) if format == "json" else caller.run(downloads.results_file, day))


@router.get("/receipts")
async def get_receipts(caller: Provider, day: Day) -> Receipts:
    """Every receipt that you were given for the day. Look here when an answer was lost on its way."""
    return Receipts(receipts=await caller.run(day.receipts))


def _run_id_in(content: bytes) -> str | None:
    try:
        return _Seen.model_validate_json(content).run_id if content.strip() else None
    except ValidationError:
        message = 'the body must be empty, or JSON such as {"run_id": "..."}'
        raise Refused(422, message, (Problem("error", message),)) from None


def _needs(day: OwnDay) -> PublishedNeeds:
    needs = downloads.required_needs(day)
    rows = rows_of(needs.table, NeedRow)
    return PublishedNeeds(published_at=needs.published_at, gate_closure=day.gate_closure, rows=rows)


def _outcomes(day: OwnDay) -> Outcomes:
    rows = rows_of(downloads.once_approved(day, day.outcomes()), OutcomeRow)
    return Outcomes(some_left_out=day.has_offers_left_out(), rows=rows)


def _orders(day: OwnDay) -> Orders:
    own = downloads.required_orders(day)
    return Orders(
        run_id=own.run_id,
        approved_at=own.approved_at,
        acknowledge_by=day.acknowledgement_due(),
        acknowledged_at=own.acknowledged_at,
        rows=rows_of(own.orders, OrderRow),
        withdrawn=rows_of(own.withdrawn.assign(withdrawn_kw=own.withdrawn["ordered_kw"]), WithdrawnRow),
    )


def _results(day: OwnDay) -> Results:
    return Results(rows=rows_of(downloads.once_approved(day, day.results()), ResultRow))

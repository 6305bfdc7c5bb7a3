"""The list of a provider's days, a day's page, and what is downloaded from it."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import pandas as pd
from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BeforeValidator

from lfm.errors import Problem
from lfm.portal import downloads
from lfm.portal.callers import Caller
from lfm.portal.own_day import OwnDay, TableKind, next_open_day
from lfm.portal.pages import tables
from lfm.portal.pages.next_step import NextStep, next_step
from lfm.portal.pages.rendering import render
from lfm.portal.pages.sign_in import Day, SignedIn, own_form, see_other
from lfm.portal.parameters import DAY_PATH, day_address, parse_date
from lfm.report.blocks import Table
from lfm.store.journal import Kind, Receipt
from lfm.workday.needs import MEANINGS
from lfm.workday.timetable import DAY

# The list goes back over this many approved days; any other is opened by its date.
_APPROVED_DAYS = 10
_TABLES: dict[TableKind, Callable[[OwnDay, pd.DataFrame], Table]] = {
    "offers": tables.offers_table,
    "resources": tables.resource_table,
    "baseline": tables.powers_table,
    "readings": tables.powers_table,
}
_FILES: dict[str, Callable[[OwnDay], Response]] = {
    "needs": downloads.needs_file,
    "outcomes": downloads.outcomes_file,
    "orders": downloads.orders_file,
    "results": downloads.results_file,
}
Downloadable = Literal[TableKind, "needs", "outcomes", "orders", "results"]

router = APIRouter()


@dataclass(frozen=True)
class Sent:
    """A table that stands, as the page shows it."""

    receipt: Receipt
    table: Table | None
    findings: list[Problem]


@router.get("/")
async def days_page(caller: SignedIn) -> Response:
    return await caller.run(_days_page, caller)


@router.get("/go")
async def go_to_day(
    caller: SignedIn, area: str, date: Annotated[dt.date, BeforeValidator(parse_date), Query()]
) -> Response:
    day = await caller.day(area, date)
    return see_other(day_address(day.area_name, day.date))


@router.get(DAY_PATH)
async def day_page(caller: SignedIn, day: Day, sent: Kind | None = None) -> Response:
    return await caller.run(_day_page, caller, day, sent)


@router.post(f"{DAY_PATH}/acknowledge")
async def acknowledge(caller: SignedIn, day: Day) -> Response:
    async with own_form(caller) as (form, received_at):
        await caller.run(day.acknowledge, received_at, str(form.get("run_id")))
    return see_other(f"{day_address(day.area_name, day.date)}?sent=acknowledgement")


@router.get(f"{DAY_PATH}/csv/{{name}}")
async def download_table(caller: SignedIn, day: Day, name: Downloadable) -> Response:
    return await (caller.run(_FILES[name], day) if name in _FILES else caller.run(downloads.standing_file, day, name))


@router.get(f"{DAY_PATH}/receipts/{{signature}}")
async def download_receipt(caller: SignedIn, day: Day, signature: str) -> Response:
    for receipt in await caller.run(day.receipts):
        if receipt.signature == signature:
            stem = downloads.file_stem(day, f"receipt_{receipt.kind}")
            content = receipt.model_dump_json(indent=2).encode()
            return downloads.attachment(content, "application/json", f"{stem}_{signature[:8]}.json")
    raise HTTPException(404, "you have no such receipt for this day")


def _days_page(caller: Caller) -> Response:
    """In each area, from the next open day back to today, and the recent days with orders. The latest is first."""
    now, complete = caller.portal.clock(), True
    areas: dict[str, list[tuple[dt.date, NextStep]]] = {}
    for name, served in caller.areas().items():
        today = now.astimezone(ZoneInfo(served.area.settings.timezone)).date()
        days_ahead = (next_open_day(served.area.settings, now) - today).days
        coming = {today + count * DAY for count in range(days_ahead + 1)}
        approved = sorted({approval.date for approval in caller.portal.store.approvals(name)})[-_APPROVED_DAYS:]
        days, has_all = caller.find_days((name, date) for date in sorted({*coming, *approved}, reverse=True))
        complete &= has_all
        if steps := [(day.date, next_step(day)) for day in days if day.date in coming or day.has_orders]:
            areas[name] = steps
    return render(caller, "days.html", areas=areas, complete=complete)


def _day_page(caller: Caller, day: OwnDay, sent: Kind | None) -> Response:
    needs, own, outcomes, receipts = day.needs(), day.orders, day.outcomes(), day.receipts()
    return render(
        caller,
        "day.html",
        day=day,
        one_day=DAY,
        step=next_step(day),
        is_open=day.is_open,
        just_sent=next((receipt for receipt in reversed(receipts) if receipt.kind == sent), None),
        sent={kind: _sent(day, kind) for kind in _TABLES},
        needs=needs and tables.needs_tables(day, needs),
        needs_published_at=needs and needs.published_at,
        meanings=MEANINGS,
        orders=own and tables.orders_table(day, own.orders),
        withdrawn=own and tables.withdrawn_table(day, own.withdrawn),
        outcomes=None if outcomes is None else tables.outcomes_table(day, outcomes),
        registration=tables.registration_table(day),
        receipts=tables.receipts_table(day, receipts),
    )


def _sent(day: OwnDay, kind: TableKind) -> Sent | None:
    if day.register_is_broken and kind != "readings" and (receipt := day.stands(kind)):
        return Sent(receipt, None, [Problem("warning", "this stands, but cannot be shown just now")])
    if (standing := day.standing(kind)) is None:
        return None
    return Sent(standing.receipt, _TABLES[kind](day, standing.table), list(standing.findings))

"""What is not about one day: the provider's registration, its statements, and the store's key."""

import datetime as dt
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import BeforeValidator

from lfm.portal.api.answers import Key, Me, MonthStatement, OwnArea
from lfm.portal.api.common import ALWAYS, AS_CSV_TOO, Format, Provider, refusals
from lfm.portal.callers import Caller
from lfm.portal.own_day import OwnDay, next_open_day
from lfm.portal.own_statement import own_statement, statement_file, statement_rows
from lfm.portal.parameters import Month, parse_date
from lfm.portal.rows import RegistrationRow, StatementRow, rows_of
from lfm.store.signing import Signer

router = APIRouter(tags=["Account"], responses=refusals(*ALWAYS))
_DayToShow = Query(description="Default: in each area, the next day whose gate is open")


@router.get("/me")
async def get_me(
    caller: Provider, date: Annotated[dt.date | None, BeforeValidator(parse_date), _DayToShow] = None
) -> Me:
    """Your name, your areas, and in each what you may offer at which bus, and until when."""
    return await caller.run(_me, caller, date)


@router.get("/statements/{month}", response_model=MonthStatement, responses=AS_CSV_TOO | refusals(404))
async def get_statement(caller: Provider, month: Month, format: Format) -> Response | MonthStatement:
    """What you are owed for a month, with a row for each area and day on which you had orders."""
    statement = await caller.run(own_statement, caller, month)
    if format == "csv":
        return statement_file(statement, month)
    return MonthStatement(
        provider=statement.provider,
        month=month,
        payment_eur=statement.payment_cents / 100,
        penalty_eur=statement.penalty_cents / 100,
        net_eur=statement.net_cents / 100,
        final=not statement.missing and not statement.provisional,
        rows=rows_of(statement_rows(statement), StatementRow),
    )


@router.get("/key")
async def get_key(caller: Provider) -> Key:
    """The key that signs receipts. Keep it: a receipt with another key is not this grid operator's."""
    signer = await caller.run(Signer, caller.portal.store.home)
    return Key(public_key=signer.public_key)


def _me(caller: Caller, date: dt.date | None) -> Me:
    now = caller.portal.clock()
    wanted = {name: date or next_open_day(served.area.settings, now) for name, served in caller.areas().items()}
    days, complete = caller.find_days(wanted.items())
    areas = [_area(day) for day in days if not day.register_is_broken]
    return Me(provider=caller.account.name, areas=areas, complete=complete and len(areas) == len(days))


def _area(day: OwnDay) -> OwnArea:
    return OwnArea(
        name=day.area_name,
        timezone=day.delivery.timezone,
        step_minutes=day.delivery.step_minutes,
        date=day.date,
        gate_closure=day.gate_closure,
        takes_offers=day.takes_offers,
        registration=rows_of(day.registration, RegistrationRow),
    )

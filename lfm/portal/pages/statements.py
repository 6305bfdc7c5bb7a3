"""A provider's statements, month by month."""

import datetime as dt

from fastapi import APIRouter, Response

from lfm.portal.callers import Caller
from lfm.portal.downloads import attachment
from lfm.portal.own_statement import own_statement, statement_file
from lfm.portal.pages.rendering import render
from lfm.portal.pages.sign_in import SignedIn, see_other
from lfm.portal.parameters import Month
from lfm.report.statement import statement_body, statement_page

router = APIRouter(prefix="/statements")


@router.get("")
async def latest_statement(caller: SignedIn) -> Response:
    return see_other(f"/statements/{await caller.run(_latest_day, caller):%Y-%m}")


@router.get("/{month}")
async def month_page(caller: SignedIn, month: Month) -> Response:
    return await caller.run(_month_page, caller, month)


@router.get("/{month}/csv")
async def download_statement(caller: SignedIn, month: Month) -> Response:
    return statement_file(await caller.run(own_statement, caller, month), month)


@router.get("/{month}/html")
async def download_statement_page(caller: SignedIn, month: Month) -> Response:
    statement = await caller.run(own_statement, caller, month)
    page = await caller.run(statement_page, caller.portal.store, statement, month)
    return attachment(page.encode(errors="replace"), "text/html; charset=utf-8", f"statement_{month}.html")


def _latest_day(caller: Caller) -> dt.date:
    """The last approved day of an area that the provider takes part in, else today."""
    store = caller.portal.store
    last = {name: max(each.date for each in found) for name in caller.areas() if (found := store.approvals(name))}
    days, _ = caller.find_days(last.items())
    return max((day.date for day in days), default=caller.portal.clock().date())


def _month_page(caller: Caller, month: str) -> Response:
    statement, first = own_statement(caller, month), dt.date.fromisoformat(f"{month}-01")
    return render(
        caller,
        "month.html",
        first=first,
        before=first - dt.timedelta(days=1),
        after=first + dt.timedelta(days=31),
        body=statement_body(caller.portal.store, statement) if statement.days else None,
    )

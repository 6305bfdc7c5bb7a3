"""The pages of a month's statements, and of one provider's."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Literal

from fastapi import APIRouter, HTTPException, Query, Request
from fastapi.responses import HTMLResponse, Response

from lfm.export import csv_bytes
from lfm.report.blocks import Cell, Notice, Table, Tile
from lfm.report.statement import statement_body, statement_page
from lfm.settlement.statements import MonthStatements, Statement, statement_table, statements
from lfm.store import Store
from lfm.store.files import distinct_name
from lfm.web.links import provider_link, statement_link
from lfm.web.rendering import render
from lfm.words import counted, number

_MONTH = r"[1-9][0-9]{3}-(0[1-9]|1[0-2])"
Month = Annotated[str, Query(pattern=f"^{_MONTH}$")]
MonthOrNone = Annotated[str, Query(pattern=f"^({_MONTH})?$")]


@dataclass(frozen=True)
class _Month:
    """`name` reads like 2026-07."""

    name: str

    @property
    def first_day(self) -> dt.date:
        return dt.date.fromisoformat(f"{self.name}-01")

    @property
    def title(self) -> str:
        return f"{self.first_day:%B %Y}"


def statement_routes(store: Store, clock: Callable[[], dt.datetime]) -> APIRouter:
    pages = APIRouter(prefix="/statements", include_in_schema=False)

    @lru_cache(maxsize=8)
    def read(month: _Month, area: str, _counted: tuple[tuple[str, bool, int], ...]) -> MonthStatements:
        return statements(store, month.first_day.year, month.first_day.month, area or None)

    def of_month(month: _Month, area: str) -> MonthStatements:
        """They take a file to read for every day, so they are kept until an approval or a settlement changes them."""
        index = store.index()
        approvals = (each for each in index.approvals if f"{each.date:%Y-%m}" == month.name)
        counted_runs = tuple(
            (
                each.run_id,
                index.approved[each.area, each.date] == each.run_id,
                len(index.settlements.get(each.run_id, ())),
            )
            for each in approvals
        )
        return read(month, area, counted_runs)

    def of_provider(month: _Month, area: str, provider: str) -> Statement:
        for statement in of_month(month, area).statements:
            if statement.provider == provider:
                return statement
        raise HTTPException(404, f"“{provider}” has no approved orders in {month.title}")

    @pages.get("")
    def show(request: Request, month: MonthOrNone = "", area: str = "", provider: str = "") -> HTMLResponse:
        approved, this_month = store.index().approved, f"{clock():%Y-%m}"
        months = sorted({f"{date:%Y-%m}" for _, date in approved}, reverse=True)
        chosen = _Month(
            month or next((each for each in months if each <= this_month), None) or min(months or [this_month])
        )
        is_over = chosen.name < this_month
        if provider:
            statement = of_provider(chosen, area, provider)
            return render(
                request,
                "provider_statement.html",
                month=chosen,
                area=area,
                provider=provider,
                provider_href=provider_link(provider),
                standing=_standing(statement, is_over),
                body=statement_body(store, statement),
                files={kind: _file_link(chosen, statement, area, kind) for kind in ("csv", "html")},
            )
        found = of_month(chosen, area)
        return render(
            request,
            "statements.html",
            month=chosen,
            months=[_Month(name) for name in sorted({*months, chosen.name}, reverse=True)],
            area=area,
            names=sorted({name for name, _ in approved} | {area} - {""}),
            tiles=_tiles(found, is_over),
            notices=[Notice("warning", f"{note[0].upper()}{note[1:]}.") for note in found.notes],
            table=_table(found, chosen, area, is_over),
        )

    @pages.get("/statement.{kind}")
    def download(kind: Literal["csv", "html"], month: Month, provider: str, area: str = "") -> Response:
        statement = of_provider(_Month(month), area, provider)
        if kind == "csv":
            content = csv_bytes(statement_table(statement))
        else:
            content = statement_page(store, statement, month).encode(errors="replace")
        headers = {"Content-Disposition": f'attachment; filename="{distinct_name(provider)}_{month}.{kind}"'}
        return Response(content, 200, headers, f"text/{kind}")

    return pages


def _file_link(month: _Month, statement: Statement, area: str, kind: str) -> str:
    return statement_link(month.name, statement.provider, area, f"/statements/statement.{kind}")


def _standing(statement: Statement, month_is_over: bool) -> Cell:
    if statement.missing:
        return Cell("Not final", "warning", detail=f"{counted(statement.missing, 'order')} not settled")
    if statement.provisional:
        return Cell("Not final", "warning", detail="read before delivery")
    return Cell("Final", "good") if month_is_over else Cell("Settled so far", "neutral")


def _tiles(month: MonthStatements, is_over: bool) -> list[Tile]:
    unfinished = sum(bool(each.missing or each.provisional) for each in month.statements)
    penalty_cents = sum(each.penalty_cents for each in month.statements)
    return [
        Tile("Due to providers", _eur(month.net_cents), "EUR", f"after {_eur(penalty_cents)} EUR of penalties"),
        Tile("Statements", number(len(month.statements)), "", "" if is_over else "the month is not over"),
        Tile("Not final", number(unfinished), "", "with orders to settle", "warning" if unfinished else None),
    ]


def _table(found: MonthStatements, month: _Month, area: str, is_over: bool) -> Table:
    rows: list[tuple[str | Cell, ...]] = [
        (
            Cell(each.provider, href=statement_link(month.name, each.provider, area)),
            _standing(each, is_over),
            number(len(each.days)),
            number(sum(day.account.ordered_kwh for day in each.days)),
            number(sum(day.account.delivered_kwh for day in each.days)),
            *map(_eur, (each.payment_cents, each.penalty_cents, each.net_cents)),
            Cell("↓ CSV", href=_file_link(month, each, area, "csv")),
        )
        for each in sorted(found.statements, key=lambda each: not (each.missing or each.provisional))
    ]
    volumes = (">Days", ">Ordered (kWh)", ">Delivered (kWh)")
    return Table("", ("Provider", "State", *volumes, ">Pay (EUR)", ">Penalty (EUR)", ">Net (EUR)", "File"), rows)


def _eur(cents: int) -> str:
    return number(cents / 100, 2)

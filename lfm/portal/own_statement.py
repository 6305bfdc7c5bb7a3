"""A provider's statement over the areas that its token gives."""

import pandas as pd
from starlette.responses import Response

from lfm.portal.callers import Caller
from lfm.portal.downloads import csv_file
from lfm.portal.rows import StatementRow, columns_of
from lfm.settlement.statements import Statement, statement_table, statements


def own_statement(caller: Caller, month: str) -> Statement:
    """It has no days if the provider had no orders in the month, which reads like 2026-07."""
    store, provider = caller.portal.store, caller.account.name
    year, number = map(int, month.split("-"))
    parts = [part for area in caller.areas() for part in statements(store, year, number, area, provider).statements]
    return Statement(
        provider=provider,
        payment_cents=sum(part.payment_cents for part in parts),
        penalty_cents=sum(part.penalty_cents for part in parts),
        net_cents=sum(part.net_cents for part in parts),
        missing=sum(part.missing for part in parts),
        days=tuple(sorted((day for part in parts for day in part.days), key=lambda day: (day.date, day.area))),
        provisional=any(part.provisional for part in parts),
    )


def statement_rows(statement: Statement) -> pd.DataFrame:
    return columns_of(statement_table(statement) if statement.days else None, StatementRow)


def statement_file(statement: Statement, month: str) -> Response:
    return csv_file(statement_rows(statement), f"statement_{month}")

"""Tables as files, the same from the API and from the pages."""

import pandas as pd
from pydantic import BaseModel
from starlette.responses import Response

from lfm.export import csv_bytes
from lfm.portal.own_day import OwnDay, Refused, TableKind
from lfm.portal.rows import SUBMITTED, NeedRow, OutcomeRow, ResultRow, columns_of
from lfm.store.files import slug
from lfm.workday.needs import Needs
from lfm.workday.provider_day import ProviderOrders


def attachment(content: bytes, media_type: str, file_name: str) -> Response:
    """`file_name` must be plain ASCII, as `slug` makes it."""
    return Response(content, 200, {"Content-Disposition": f'attachment; filename="{file_name}"'}, media_type)


def csv_file(table: pd.DataFrame, stem: str) -> Response:
    return attachment(csv_bytes(table), "text/csv; charset=utf-8", f"{stem}.csv")


def file_stem(day: OwnDay, what: str) -> str:
    return f"{what}_{slug(day.area_name)}_{day.date}"


def _day_file(day: OwnDay, what: str, table: pd.DataFrame | None, row: type[BaseModel]) -> Response:
    return csv_file(columns_of(table, row), file_stem(day, what))


# An empty table would read as "nothing is wanted" or "no orders", so what does not exist yet is a 404.
def required_needs(day: OwnDay) -> Needs:
    if (needs := day.needs()) is None:
        raise Refused(404, f"the needs for {day.date} have not been published")
    return needs


def required_orders(day: OwnDay) -> ProviderOrders:
    if day.orders is None:
        raise _not_approved(day)
    return day.orders


def once_approved(day: OwnDay, table: pd.DataFrame | None) -> pd.DataFrame:
    if table is None:
        raise _not_approved(day)
    return table


def _not_approved(day: OwnDay) -> Refused:
    return Refused(404, f"the orders for {day.date} have not been issued yet")


def needs_file(day: OwnDay) -> Response:
    return _day_file(day, "needs", required_needs(day).table, NeedRow)


def standing_file(day: OwnDay, kind: TableKind) -> Response:
    standing = day.standing(kind)
    return _day_file(day, kind, standing.table if standing else None, SUBMITTED[kind])


def outcomes_file(day: OwnDay) -> Response:
    return _day_file(day, "outcomes", once_approved(day, day.outcomes()), OutcomeRow)


def orders_file(day: OwnDay) -> Response:
    """The very bytes whose hash is in the receipt of an acknowledgement."""
    return csv_file(required_orders(day).table, file_stem(day, "orders"))


def results_file(day: OwnDay) -> Response:
    return _day_file(day, "results", once_approved(day, day.results()), ResultRow)

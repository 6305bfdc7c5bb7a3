"""The parts of an address that the API and the pages share."""

import datetime as dt
import re
from typing import Annotated
from urllib.parse import quote

from fastapi import Path
from pydantic import BeforeValidator

# The converter `path` lets an area's name hold slashes.
DAY_PATH = "/areas/{area:path}/days/{date}"
FIRST_DAY, LAST_DAY = dt.date(1971, 1, 1), dt.date(2199, 12, 31)


def parse_date(text: str) -> dt.date:
    """Pydantic alone would read a bare number as seconds since 1970."""
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", text, re.ASCII):
        raise ValueError("write the day as YYYY-MM-DD")
    if not FIRST_DAY <= (date := dt.date.fromisoformat(text)) <= LAST_DAY:
        raise ValueError(f"the year must be from {FIRST_DAY.year} to {LAST_DAY.year}")
    return date


AreaName = Annotated[str, Path(description="The area's name, percent-encoded")]
Date = Annotated[dt.date, BeforeValidator(parse_date), Path(description="The delivery day")]
Month = Annotated[str, Path(pattern=r"^[12][0-9]{3}-(0[1-9]|1[0-2])$", description="YYYY-MM")]


def day_address(area_name: str, date: dt.date) -> str:
    """Browsers drop a segment of dots, so it gets a space, which the look-up strips.

    >>> day_address("North/East 1", dt.date(2026, 7, 1)), day_address("..", dt.date(2026, 7, 1))
    ('/areas/North%2FEast%201/days/2026-07-01', '/areas/..%20/days/2026-07-01')
    """
    name = f"{area_name} " if area_name in (".", "..") else area_name
    return f"/areas/{quote(name, safe='')}/days/{date}"

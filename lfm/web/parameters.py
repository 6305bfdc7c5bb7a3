"""The query parameters that pages and the API share. A form sends a field that was left alone as empty text."""

import datetime as dt
from typing import Annotated

from fastapi import Depends, Query
from pydantic import AfterValidator, BeforeValidator

from lfm.audit.explain import Outcome
from lfm.summary import Status
from lfm.web.history import Scope


def _in_range(date: dt.date | None) -> dt.date | None:
    if date and not 1900 <= date.year <= 9000:
        raise ValueError("the year must be between 1900 and 9000")
    return date


_Optional = BeforeValidator(lambda text: text or None)
Date = Annotated[dt.date | None, _Optional, AfterValidator(_in_range)]
StatusFilter = Annotated[Status | None, _Optional]
OutcomeFilter = Annotated[Outcome | None, _Optional]
Page = Annotated[int, Query(ge=1, le=1_000_000)]
Offset = Annotated[int, Query(ge=0, le=1_000_000_000)]
Limit = Annotated[int, Query(ge=1, le=10_000)]


def _scope(
    area: str = "",
    date_from: Annotated[Date, Query(alias="from")] = None,
    date_to: Annotated[Date, Query(alias="to")] = None,
    date: Date = None,
) -> Scope:
    return Scope(area or None, date or date_from, date or date_to)


Scoped = Annotated[Scope, Depends(_scope)]

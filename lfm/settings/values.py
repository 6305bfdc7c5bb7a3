"""The kinds of value that an area file has, and what all its sections share."""

import datetime as dt
from typing import Annotated, Self, get_args
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationInfo,
    field_validator,
    model_validator,
)


def _time_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError("is not a time zone; use a name such as Europe/Berlin") from None
    return name


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError("is not a text encoding; use a name such as cp1250") from None
    return name


def _address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.query or parts.username:
        raise ValueError("must be an http(s) address without a query or a password; tokens go in the environment")
    return url


def _local_time(time: dt.time) -> dt.time:
    if time.tzinfo:  # as a bare number has, which is read as seconds
        raise ValueError('must be a local time without an offset, such as "12:00"')
    return time


def one_line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError("must be one line of text")
    return text.strip()


TimeZone = Annotated[str, AfterValidator(_time_zone)]
Address = Annotated[str, AfterValidator(_address)]
LocalTime = Annotated[dt.time, AfterValidator(_local_time)]
Encoding = Annotated[str, AfterValidator(_encoding)]
Label = Annotated[str, AfterValidator(one_line)]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_not_one(cls, value: object, info: ValidationInfo) -> object:
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
            raise ValueError("needs a number or text, not true or false")
        return value

    @model_validator(mode="after")
    def _minimum_below_maximum(self) -> Self:
        for low, value in self:
            high = low.replace("min_", "max_")
            if low.startswith("min_") and value >= getattr(self, high):
                raise ValueError(f"{low} must be below {high}")
        return self

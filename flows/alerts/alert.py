"""What staff are told, in words that no chat service takes for markup."""

import datetime as dt
from typing import Literal

from pydantic import BaseModel, ConfigDict

Kind = Literal["failed", "rejected", "violations", "deadline", "recovered", "ready", "risk", "needs", "unacknowledged"]
# What chat services, mail clients and Prefect's templates would obey: tags, links, mentions and placeholders.
_INERT = {"<": "‹", ">": "›", "](": "] (", "{{": "{ { ", "@": "@\u200b", "`": "'"}


class Alert(BaseModel):
    """`url` is the page of its run or its day in the console."""

    model_config = ConfigDict(frozen=True)

    kind: Kind
    area: str
    date: dt.date | None
    headline: str
    details: tuple[str, ...] = ()
    run_id: str | None = None
    url: str | None = None

    @property
    def subject(self) -> str:
        return inert(f"lfm: {self.area}, {self.date or 'no date'}: {self.headline}")

    @property
    def lines(self) -> list[str]:
        return [*map(inert, self.details), *([f"Run {self.run_id}"] if self.run_id else [])]

    @property
    def body(self) -> str:
        return "\n".join([*self.lines, *([self.url] if self.url else [])])


def inert(text: str) -> str:
    """
    >>> inert("<!channel> [pay](x)\\n{{token}}")
    '‹!channel› [pay] (x) { { token}}'
    """
    line = "".join(char if char.isprintable() else " " for char in text)
    for markup, plain in _INERT.items():
        line = line.replace(markup, plain)
    return line

"""What a column holds, told by its values whatever its header says."""

import datetime as dt
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import pandas as pd

from lfm.inputs.tables.headers import UNITS, unit_name
from lfm.inputs.tables.mentions import units_in, zone_of_cell
from lfm.inputs.tables.numbers import MISSING
from lfm.inputs.tables.stamps import parse_stamp
from lfm.inputs.tables.table import REMARKS, Table, as_text

Kind = Literal["empty", "instant", "date", "clock", "duration", "zone", "unit", "currency", "number", "text"]
STAMP_KINDS = ("instant", "date", "clock")
_SAMPLE = 60
_NUMBER = re.compile(r"[-+−]?[\d ']*[.,]?\d+([eE][-+]?\d+)?")
_MINUTES_PER = {"min(s|ute[ns]?|utos?|uti|uter)?|m": 1, "h(rs?|ours?|eures?|oras?)?|std|stunden?|uur|ore": 60}


@dataclass(frozen=True)
class Statement:
    """Text that speaks of the whole table: a title, or a column that says the same in every row."""

    text: str
    row: int
    position: int | None = None

    def handle(self, table: Table) -> str:
        """What `ignore` must hold to silence it."""
        return self.text if self.position is None else table.headers[self.position].text


def sample(table: Table, position: int) -> list[str]:
    """Some of the column's different values, from its start and its end."""
    distinct = pd.unique(table.cells[:, position])
    chosen = distinct if len(distinct) <= _SAMPLE else [*distinct[: _SAMPLE // 2], *distinct[-_SAMPLE // 2 :]]
    return [text for text in dict.fromkeys(map(as_text, chosen)) if text.lower() not in MISSING]


def kind_of(table: Table, position: int) -> Kind:
    """The kind that most of the column's values have."""
    texts = sample(table, position)
    if not texts:
        return "empty"
    if is_remark(table, position) and not all(table.text(position)):
        return "text"
    kinds = Counter(map(_kind_of_text, texts))
    if kinds["instant"]:  # a spreadsheet leaves out 00:00
        kinds["instant"] += kinds.pop("date", 0)
    ((kind, count),) = kinds.most_common(1)
    if is_remark(table, position) and kind in (*STAMP_KINDS, "duration"):
        return "text"
    return kind if 2 * count > len(texts) else "text"


def is_remark(table: Table, position: int) -> bool:
    return bool(table.headers[position].text) and table.headers[position].named(REMARKS)


@lru_cache(maxsize=4_096)
def _kind_of_text(text: str) -> Kind:
    if zone_of_cell(text):
        return "zone"
    if _NUMBER.fullmatch(text):
        return "number"
    if duration_minutes(text):
        return "duration"
    if stamp := parse_stamp(text):
        return "date" if stamp.minutes is None else "instant" if stamp.dates else "clock"
    if unit_name(text) in UNITS and (len(text) > 1 or text.isupper()):
        return "unit"
    mentions = units_in(text)
    if len(mentions) == 1 and len(text.strip("[]() ")) <= len(mentions[0].text):
        return "currency" if mentions[0].dimension == "money" else "unit"
    return "text"


def stamp_kind_of_numbers(table: Table, position: int, near: dt.date | None) -> Kind:
    """Numbers may be dates: 20260715, a spreadsheet's 46218.75, seconds since 1970. If `near` a day, they are."""
    stamps = [parse_stamp(text) for text in sample(table, position)]
    dates = [stamp.dates[0] for stamp in stamps if stamp and stamp.dates and stamp.dates[0]]
    if 2 * len(dates) <= len(stamps) or (near and not (min(dates) - near).days < 8 > (near - max(dates)).days):
        return "number"
    if near and (max(dates) - min(dates)).days > 800:
        return "number"
    return (
        "instant" if any(stamp and stamp.minutes for stamp in stamps) or len(sample(table, position)[0]) > 9 else "date"
    )


def minutes_per(unit: str) -> int | None:
    return next((minutes for pattern, minutes in _MINUTES_PER.items() if re.fullmatch(pattern, unit)), None)


def duration_minutes(text: str) -> float | None:
    """
    >>> duration_minutes("PT1H30M"), duration_minutes("1,5 h"), duration_minutes("15min"), duration_minutes("15")
    (90.0, 90.0, 15.0, None)
    """
    text = text.lower()
    if iso := re.fullmatch(r"pt(?:(\d{1,4})h)?(?:(\d{1,4})m)?", text):
        return 60 * float(iso[1] or 0) + float(iso[2] or 0)
    amount = re.fullmatch(r"(\d{1,4}(?:[.,]\d+)?) ?([a-z]+)\.?", text)
    factor = amount and minutes_per(amount[2])
    return float(amount[1].replace(",", ".")) * factor if amount and factor else None


def statements(table: Table) -> list[Statement]:
    found = [Statement(title.text, title.row) for title in table.titles]
    for position in table.unused():
        texts = sample(table, position)
        is_constant = len(texts) == 1 and kind_of(table, position) == "text" and all(table.text(position))
        # One row cannot show whether its remark is about the table.
        if is_constant and (len(table.rows) > 1 or not is_remark(table, position)):
            found.append(Statement(texts[0], int(table.rows[0]), position))
    return found

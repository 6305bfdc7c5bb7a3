"""Tables that are typed into a form: its fields, its rows, and the JSON that stands for them."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import pandas as pd
from starlette.datastructures import FormData

from lfm.errors import Problem
from lfm.portal.own_day import MEND_IT, BeforeGate, OwnDay, Refused
from lfm.portal.pages.spans import Clock, joined
from lfm.portal.pages.tables import RESOURCE_LABELS

MOST_ROWS = 120
Entered = dict[str, str]
_NEEDED = ("p_max_kw", "price_eur_per_mwh", "baseline_kw")
_BATTERY = ("capacity_kwh", "initial_kwh", "final_kwh", "efficiency", "rebound_kw")


@dataclass(frozen=True)
class Field:
    """A `rare` field shows only where a row has it, so that editing loses nothing that a file said."""

    name: str
    label: str
    type: Literal["choice", "number", "text"] = "number"
    options: Sequence[tuple[str, str]] = ()
    rare: bool = False


class Editor:
    """The form for one kind of table. A row holds text, as the browser sends it; times are edges of steps."""

    def __init__(self, day: OwnDay, kind: BeforeGate) -> None:
        self._day, self._kind, self._clock = day, kind, Clock(day.delivery)
        self.has_one_row = kind == "resources"
        self._fields = _fields_of(day, kind, self._clock)

    def fields(self, rows: Sequence[Entered]) -> list[Field]:
        return [_with_all_values(field, rows) for field in self._fields if not field.rare or _is_used(field, rows)]

    def rows_of(self, table: pd.DataFrame) -> list[Entered]:
        """What stands, to be edited."""
        if table.empty:
            return []
        if self._kind == "offers":
            table = _as_it_was_entered(table, self._day.provider)
        names = [field.name for field in self._fields if field.name not in ("time", "end")]
        if self.has_one_row:
            return [{name: _text(row[name]) for name in names} for row in table.to_dict("records")]
        return [
            {name: _text(row[name]) for name in names}
            | {name: str(self._clock.edge(row[name])) for name in ("time", "end")}
            for row in joined(table, [*names, *(["alone"] if "alone" in table else [])])
        ]

    def rows_in(self, form: FormData) -> list[Entered]:
        """Without those that were left empty, or are to be removed."""
        rows = (
            {field.name: str(form.get(f"{field.name}.{number}", "")).strip() for field in self._fields}
            for number in range(1, MOST_ROWS + 1)
            if f"remove.{number}" not in form
        )
        typed = [field.name for field in self._fields if field.name not in ("bus", "direction")]
        return [row for row in rows if any(row[name] for name in typed)]

    def as_json(self, rows: Sequence[Entered]) -> tuple[bytes, list[int]]:
        """The table, and the form's row for each of its rows. Raises `Refused` if the form is not filled in."""
        if faults := tuple(self._faults(rows)):
            raise Refused(422, MEND_IT, faults)
        lines = [(number, line) for number, row in enumerate(rows, 1) for line in self._lines(row)]
        numbers = {field.name for field in self._fields if field.type == "number"}
        table = [
            {name: float(text) if name in numbers else text for name, text in line.items() if text} for _, line in lines
        ]
        return json.dumps(table).encode(), [number for number, _ in lines]

    def placed(self, finding: Problem, origins: Sequence[int]) -> Problem:
        """A finding about the table, with the form's row and label."""
        row = dict(enumerate(origins, 1)).get(finding.row or 0)
        label = next((field.label for field in self._fields if field.name == finding.column), None)
        return replace(finding, file=None, row=None if self.has_one_row else row, column=label)

    def _faults(self, rows: Sequence[Entered]) -> Iterator[Problem]:
        if not rows:
            yield Problem("error", "the form is empty; to take back what stands, withdraw it")
        edges = {str(edge): edge for edge in range(len(self._clock.labels))}
        for number, row in enumerate(rows, 1):
            place = None if self.has_one_row else number
            for field in self._fields:
                text = row[field.name]
                if field.name in ("time", "end") and text not in edges:
                    yield Problem("error", "choose a time", None, place, field.label)
                elif field.name == "end" and edges[text] <= edges.get(row["time"], -1):
                    yield Problem("error", "the end must be after the start", None, place, field.label)
                elif field.type == "number" and (text or field.name in _NEEDED) and not _is_number(text):
                    yield Problem("error", "enter a number", None, place, field.label)

    def _lines(self, row: Entered) -> list[Entered]:
        if self.has_one_row:
            return [row]
        start, end = int(row["time"]), int(row["end"])
        # An offer may last for hours, but a baseline is a series with a value for each step.
        spans = [(start, end)] if self._kind == "offers" else [(edge, edge + 1) for edge in range(start, end)]
        return [row | {"time": self._clock.time(first), "end": self._clock.time(last)} for first, last in spans]


def _fields_of(day: OwnDay, kind: BeforeGate, clock: Clock) -> list[Field]:
    if kind == "resources":
        return [Field(name, label, rare=name not in _BATTERY) for name, label in RESOURCE_LABELS.items()]
    edges = [(str(edge), label) for edge, label in enumerate(clock.labels)]
    times = [
        Field("time", "From", "choice", [("", ""), *edges[:-1]]),
        Field("end", "To", "choice", [("", ""), *edges[1:]]),
    ]
    buses = [(str(row.bus), f"{row.bus} {row.zone or ''}".strip()) for row in day.registration.itertuples()]
    if kind == "baseline":
        bus = Field("bus", "Bus", "choice", [("", "all"), *buses], rare=len(buses) < 2)
        return [*times, bus, Field("baseline_kw", "Baseline (kW)")]
    directions = [("up", "up"), ("down", "down")]
    if not day.registration["max_up_kw"].any():
        directions.reverse()
    return [
        *times,
        Field("bus", "Bus", "choice", buses),
        Field("direction", "Direction", "choice", directions),
        Field("p_max_kw", "Power (kW)"),
        Field("price_eur_per_mwh", "Price (EUR/MWh)"),
        Field("p_min_kw", "At least (kW)", rare=True),
        Field("block", "Block", "text", rare=True),
        Field("exclusive_group", "Exclusive group", "text", rare=True),
        Field("offer_id", "Offer id", "text", rare=True),
    ]


def _is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _is_used(field: Field, rows: Sequence[Entered]) -> bool:
    return any(row.get(field.name) for row in rows)


def _with_all_values(field: Field, rows: Sequence[Entered]) -> Field:
    """A list without a row's value, such as a bus that has left the register, would silently choose another."""
    known = {value for value, _ in field.options}
    others = sorted({row[field.name] for row in rows if row.get(field.name)} - known)
    return replace(field, options=[*field.options, *zip(others, others, strict=True)])


def _as_it_was_entered(offers: pd.DataFrame, provider: str) -> pd.DataFrame:
    """Without the ids that lfm made. An exclusive row is `alone`: joined to the next, the two would be one choice."""
    is_made = offers["offer_id"].str.fullmatch(rf"{re.escape(provider)}-\d+-\d+")
    is_exclusive = (offers["exclusive_group"] != "") & (offers["block"] == "")
    return offers.assign(
        offer_id=offers["offer_id"].mask(is_made, ""),
        p_min_kw=offers["p_min_kw"].mask(offers["p_min_kw"] == 0),
        alone=pd.Series(range(len(offers)), offers.index).where(is_exclusive),
    )


def _text(value: object) -> str:
    """
    >>> _text(120.0), _text(0.1 + 0.2), _text(float("nan")), _text("a")
    ('120', '0.3', '', 'a')
    """
    if isinstance(value, str):
        return value
    return "" if pd.isna(value) else f"{value:.15g}"

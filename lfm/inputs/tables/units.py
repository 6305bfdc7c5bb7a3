"""The unit of a column: from the area file, its header, a column of units or currencies, or a title."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from lfm.inputs.findings import quoted, refuse
from lfm.inputs.tables import numbers
from lfm.inputs.tables.columns import kind_of, statements
from lfm.inputs.tables.headers import (
    ENERGY,
    POWER,
    PRICE,
    REACTIVE_ENERGY,
    REACTIVE_POWER,
    TEMPERATURE,
    UNITS,
    names,
    parse_header,
    squash,
    unit_name,
)
from lfm.inputs.tables.mentions import Dimension, Mention, units_in
from lfm.inputs.tables.table import Table

_FACTORS: dict[Dimension, dict[str, object]] = {
    "price": {**PRICE},
    "temperature": {**TEMPERATURE},
    "reactive": {unit: unit for unit in REACTIVE_POWER | REACTIVE_ENERGY},
    "power": {unit: unit for unit in POWER | ENERGY},
}
_UNIT_HEADER, _CURRENCY_HEADER = names("unit", "units", "uom", "einheit"), names("currency", "währung")
_SCALE_HEADER = names("factor", "multiplier", "scale", "scaling", "scale factor", "faktor", "wandlerfaktor")
_SCALED = re.compile(
    r"(\b(in|en)|[x×*]) ?(0[.,]0*1|1/10+|10+)(?![\d.,])(?! ?(min|kv\b|%))|tenths|thousands|zehntel|tausend", re.I
)
_EUROS = ("eur", "euro", "euros")
_CENTS = ("ct", "cent", "cents", "eurocent", "eurocents", "euro_cent", "euro_cents")


@dataclass(frozen=True)
class Unit:
    """`scale` is 0.1 for a column that the area file states as `0.1 °C`."""

    name: str
    scale: float = 1.0

    def __str__(self) -> str:
        return shown(self.name) if self.scale == 1 else f"{self.scale:g} {shown(self.name)}"


def shown(unit: str) -> str:
    """
    >>> [shown(unit) for unit in ("eur_per_mwh", "ct_kwh", "kvar", "degf", "w")]
    ['EUR/MWh', 'ct/kWh', 'kvar', '°F', 'W']
    """
    if unit in TEMPERATURE:
        return next(text for text in ("°C", "°F", "K") if TEMPERATURE[text[-1].lower()] == TEMPERATURE[unit])
    text = re.sub(r"_(per_)?(?=[kmg]wh)", "/", unit).replace("eur", "EUR")
    return re.sub(r"\b[kmg]?(wh?e?|varh?)\b", lambda found: found[0].replace("m", "M").replace("w", "W"), text)


def unit_columns(table: Table) -> list[int]:
    """The columns that say what other columns are measured in."""
    return [at for at in table.unused() if kind_of(table, at) in ("unit", "currency")]


def stated_unit(table: Table, position: int | None, meaning: str, known: Collection[str]) -> Unit | None:
    """The area file names a column by our name for it, or by its header."""
    if not table.rules.units:
        return None
    keys = [squash(table.header(position) or meaning), squash(meaning), squash(parse_header(meaning).stem)]
    stated = {squash(key): (key, text) for key, text in table.rules.units.items()}
    key, text = next((stated[key] for key in keys if key in stated), ("", ""))
    if not key:
        return None
    scale, name = re.fullmatch(r"\s*(\d+(?:\.\d+)?)?(.*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
    if unit_name(name) not in known or float(scale or 1) == 0:
        message = f"{table.setting(f'units.{key}', text)} does not fit the column; {_fitting(known)}"
        refuse(message, table.file, table.header_row, table.header(position))
    return Unit(unit_name(name), float(scale or 1))


def column_unit(table: Table, position: int, known: Collection[str], default: str | None) -> Unit:
    """The one unit of a column that the table is `using`. Without a `default`, the table must state it."""
    units = set(row_units(table, position, known, default))
    if len(units) > 1:
        message = f"the unit changes between rows, from {' to '.join(sorted(map(str, units)))}; give them all in one"
        refuse(message, table.file, table.header_row, table.header(position))
    return units.pop() if units else Unit(default or next(iter(known)))


def row_units(table: Table, position: int, known: Collection[str], default: str | None) -> list[Unit]:
    meaning, header = table.used[position], table.headers[position]
    if stated := stated_unit(table, position, meaning, known):
        return [stated] * len(table.rows)
    own = header_unit(table, position, known)
    found = table_units(table, meaning, known, [own] * len(table.rows), position, default or "")
    if default is None and not all(found):
        answer = table.setting(f"units.{parse_header(meaning).stem}", "kW")
        message = f"the column does not say its unit; end its name in _kw, _mw, _kwh or _mwh, or set {answer}"
        refuse(message, table.file, table.header_row, header.text)
    units = {name: Unit(name or default or "") for name in set(found)}
    return [units[name] for name in found]


def header_unit(table: Table, position: int, known: Collection[str]) -> str:
    """The unit that a header names anywhere in its text, or nothing."""
    header, dimension = table.headers[position], _dimension(known)
    mentions = [found for found in units_in(header.text) if _concerns(found, dimension)]
    foreign = [found for found in mentions if found.dimension == "money" and found.unit not in _EUROS + _CENTS]
    unit = header.unit or next((found.unit for found in mentions if found.dimension == dimension), "")
    if dimension == "price" and unit not in known:
        # Brackets may hold the bidding zone, and `Price (EUR)` is per MWh.
        unit = next(
            (found.unit for found in mentions if found.unit not in _EUROS), "" if _is_label(header.text) else unit
        )
    if foreign or (unit and unit not in known):
        name = foreign[0].text if foreign else shown(unit)
        answer = table.setting(f"units.{parse_header(table.used[position]).stem}", shown(next(iter(known))))
        message = f"the unit {quoted(name)} does not fit this column; {_fitting(known)}. If they are, set {answer}"
        refuse(message, table.file, table.header_row, header.text)
    return unit


def _is_label(header: str) -> bool:
    return bool(re.search(r"[\[(]\s*(€|[Ee]ur(os?)?|EUR|(BZN\|)?[A-Z]{2}(\d|[-/][A-Za-z]+)?)\s*[])]", header))


def table_units(
    table: Table, meaning: str, known: Collection[str], own: list[str], position: int | None, default: str
) -> list[str]:
    """Each row's unit, from what the rest of the table says. That must agree with any `own` unit."""
    example = table.setting(f"units.{parse_header(meaning).stem}", shown(next(filter(None, own), default or "kw")))
    inquiry = _Inquiry(table, known, _dimension(known), f"state the unit, as in {example}", position, default)
    units = np.array(own, dtype=object)
    for at in table.unused():
        units = inquiry.with_column(units, at)
    return list(inquiry.with_titles(units))


def ask_about_currency(table: Table) -> None:
    """For a table whose amounts are all in euros, by their headers."""
    for line in statements(table):
        money = [mention for mention in units_in(line.text) if mention.dimension == "money"]
        if any(mention.firm for mention in money) and not any(mention.unit in _EUROS for mention in money):
            answer = table.ignoring(line.handle(table))
            table.ask(
                f"{quoted(line.text)} names another currency; convert to EUR, or set {answer}", line.position, line.row
            )


@dataclass(frozen=True)
class _Inquiry:
    table: Table
    known: Collection[str]
    dimension: Dimension
    answer: str
    position: int | None
    default: str

    def _ask(self, problem: str, at: int | None, row: int, handle: str) -> None:
        self.table.ask(f"{problem}; {self.answer}, or set {self.table.ignoring(handle)}", at, row)

    def _differ(self, one: str, other: str) -> bool:
        factors = _FACTORS[self.dimension]
        return factors.get(one, one) != factors.get(other, other)

    def _is_other_power(self, mention: Mention, own: set[str]) -> bool:
        """Above reactive power without a unit, `in kW` probably means kvar."""
        return "" in own and {mention.dimension, self.dimension} == {"power", "reactive"}

    def _subject(self) -> str:
        return "the table" if self.position is None else quoted(self.table.header(self.position))

    def with_column(self, units: np.ndarray, at: int) -> np.ndarray:
        table, header, kind = self.table, self.table.headers[at], kind_of(self.table, at)
        if header.named(_SCALE_HEADER) and kind == "number" and not (scale := numbers.column(table, at) == 1).all():
            self._ask("the column may scale the values", at, table.rows[~scale][0], header.text)
        is_currency = self.dimension == "price" and header.named(_CURRENCY_HEADER)
        if kind not in ("unit", "currency") and not is_currency and not header.named(_UNIT_HEADER):
            return units
        texts, units = table.text(at), units.copy()
        for text in filter(None, dict.fromkeys(texts)):
            rows = texts == text
            problem, unit = self._judge(_cell_mention(text), set(units[rows]), is_currency)
            if len(text) == 1 and text.isalpha() and not header.named(_UNIT_HEADER):
                # F is more often a flag for a forecast than Fahrenheit.
                may_matter = unit and "" in units[rows] and self._differ(unit, self.default)
                problem, unit = "may be the unit" if may_matter else None, None
            if problem:
                self._ask(f"{quoted(text)} {problem}", at, table.rows[rows][0], header.text)
            elif unit:
                units[rows & (units == "")] = unit
        return units

    def with_titles(self, units: np.ndarray) -> np.ndarray:
        own, found = set(units), {}
        for line in statements(self.table):
            named = units_in(line.text)
            mentions = [mention for mention in named if _concerns(mention, self.dimension)]
            mentions = mentions or [mention for mention in named if self._is_other_power(mention, own)]
            mentions = [mention for mention in mentions if mention.firm] or mentions
            if _SCALED.search(line.text) and ("" in own or mentions):
                self._ask(f"{quoted(line.text)} may scale the values", line.position, line.row, line.handle(self.table))
            verdicts = [self._judge(mention, own, False) for mention in mentions]
            # A title may name the units of other columns too.
            if "" not in own and not all(problem for problem, _ in verdicts):
                continue
            for mention, (problem, unit) in zip(mentions, verdicts, strict=True):
                if unit and "" in own and not mention.firm and self._differ(unit, self.default):
                    problem = f"may say that {self._subject()} is in {shown(unit)}"
                if problem and (mention.firm or "" in own):
                    self._ask(f"{quoted(line.text)} {problem}", line.position, line.row, line.handle(self.table))
                elif unit and "" in own:
                    found[_FACTORS[self.dimension][unit]] = unit
                    if len(found) > 1:
                        several = f"the titles name several units: {' and '.join(map(shown, found.values()))}"
                        self._ask(several, line.position, line.row, line.handle(self.table))
        return np.where(units == "", next(iter(found.values())) if len(found) == 1 else "", units)

    def _judge(self, mention: Mention | None, own: set[str], is_currency: bool) -> tuple[str | None, str | None]:
        """What is wrong with the mention for values in the `own` units, or else the unit that it gives them."""
        if mention is None:
            # Among offers, a `unit` is often a machine.
            matters = is_currency or ("" in own and self.table.role != "offers")
            return ("is no known unit or currency" if matters else None), None
        if self.dimension == "price" and mention.unit in ENERGY and self.table.role == "prices":
            agrees = all((unit or "mwh").removesuffix("e").endswith(mention.unit) for unit in own)
            return (None if agrees else f"may be what the prices are per, but {self._subject()} does not say so"), None
        if not (_concerns(mention, self.dimension) or self._is_other_power(mention, own)) or mention.unit in _EUROS:
            return None, None
        if mention.dimension == "money" and mention.unit in _CENTS:
            in_cents = all(unit.startswith(("c", "eurc", "euroc")) for unit in own)
            return (None if in_cents else "names cents, but not what they are per"), None
        if mention.unit not in self.known:
            return f"names the unit {mention.text}, which does not fit; {_fitting(self.known)}", None
        if other := next((unit for unit in own if unit and self._differ(unit, mention.unit)), None):
            return f"says {shown(mention.unit)}, but {self._subject()} is in {shown(other)}", None
        return None, mention.unit


def _cell_mention(text: str) -> Mention | None:
    if (unit := unit_name(text)) in UNITS:
        return Mention(text, unit, _dimension([unit]), True)
    return next(iter(units_in(text) or units_in(text.upper())), None)


def _dimension(known: Collection[str]) -> Dimension:
    return next(dimension for dimension, units in _FACTORS.items() if next(iter(known)) in units)


def _concerns(mention: Mention, dimension: Dimension) -> bool:
    return mention.dimension == dimension or (mention.dimension, dimension) == ("money", "price")


def _fitting(known: Collection[str]) -> str:
    if _dimension(known) == "price":
        return "prices must be converted to EUR or ct, per MWh or kWh"
    return f"values must be in {', '.join(dict.fromkeys(map(shown, known)))}"

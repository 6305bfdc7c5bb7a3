"""Tables of power by element, wide or long."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from lfm.arrays import Floats, Ints
from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.inputs import quantiles
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.matching import AMBIGUOUS, LABEL, UNKNOWN, Matcher
from lfm.inputs.model import Quantiles
from lfm.inputs.network.powers import FORECAST_ELEMENTS, OPTIONAL_ELEMENTS
from lfm.inputs.quantiles import MEDIAN, QuantileColumn, quantile_columns
from lfm.inputs.tables import headers
from lfm.inputs.tables.headers import Header, names, parse_header
from lfm.inputs.tables.layout import is_time
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.series import Series, key_codes, read_series
from lfm.inputs.tables.table import Table, Texts, as_text
from lfm.inputs.tables.times import Cover, row_times
from lfm.inputs.tables.units import Unit, stated_unit, table_units, unit_columns
from lfm.settings import Forecast

KEY = names("element", "name", "load", "asset", "variable", "column", "id", "series", "element name")
_INDEX = names("element_index", "index")
VALUE = names("value", "forecast", "power")


@dataclass(frozen=True)
class _Quantity:
    column: str
    value_names: frozenset[str]
    power: dict[str, float]
    energy: dict[str, float]

    @property
    def default(self) -> str:
        return next(iter(self.power))

    def units(self, minutes: float) -> dict[str, float]:
        return self.power | {unit: factor * 60 / minutes for unit, factor in self.energy.items()}


QUANTITIES = {
    "load_p": _Quantity("p_mw", names("p", "active power", "load_p"), headers.POWER, headers.ENERGY),
    "load_q": _Quantity(
        "q_mvar", names("q", "reactive power", "load_q"), headers.REACTIVE_POWER, headers.REACTIVE_ENERGY
    ),
}
QUANTITIES["measured"] = replace(
    QUANTITIES["load_p"], value_names=QUANTITIES["load_p"].value_names | names("measured", "actual")
)


@dataclass(frozen=True)
class Columns:
    """A table's series, the element and header of each, and its factor to MW. Quantiles are read on demand."""

    series: Series
    positions: Ints
    factors: Floats
    headers: list[str]
    read_quantiles: Callable[[Findings], Quantiles] | None = None


@dataclass(frozen=True)
class Wanted:
    """What a table is read for."""

    day: DeliveryDay
    quantity: _Quantity
    matcher: Matcher
    elements: pd.DataFrame
    rules: Forecast
    gaps: bool

    @property
    def cover(self) -> Cover:
        return "series" if self.gaps else "day"


def key_column(table: Table, matcher: Matcher) -> int | None:
    """The column of a long table that names the elements: by its header, else by what it holds."""
    others = [at for at, header in enumerate(table.headers) if not matcher.knows(header) and not is_time(header)]
    named = [at for at in others if table.headers[at].named(KEY)]
    if _long_quantiles(table, others, VALUE):
        named = [at for at in named if not _is_measured_load(table, at, named)]
    if named or not len(table.rows):
        return min(
            named, key=lambda at: (not table.headers[at].stated, table.headers[at].whole != "element"), default=None
        )
    first = {at: as_text(table.cells[0, at]) for at in others}
    return next((at for at, text in first.items() if text[:1].isalpha() and matcher.knows(parse_header(text))), None)


def _long_quantiles(table: Table, positions: Sequence[int], value_names: frozenset[str]) -> list[QuantileColumn]:
    return quantile_columns(table, positions, lambda rest: not rest.stem or rest.named(value_names))


def _is_measured_load(table: Table, position: int, keys: Sequence[int]) -> bool:
    """Beside its quantiles, OpenSTEF writes what was measured as `load`."""
    header = table.headers[position]
    if header.whole != "load" or header.stated:
        return False
    return len(keys) > 1 or all(re.fullmatch(r"-?\d+[.,]\d+|", text) for text in table.text(position)[:1])


def _wide_quantiles(table: Table, matcher: Matcher) -> tuple[Table, dict[QuantileColumn, int]]:
    """Each quantile column with its element. An element without a column of its own gets its median's."""

    def is_elements_own(header: Header) -> bool:
        """In `load_3 (P90)` the brackets hold no unit."""
        return matcher.knows(header) and (not header.unit or matcher.by_name(header)[1] in ("", *headers.UNITS))

    is_own = {at: is_elements_own(header) for at, header in enumerate(table.headers) if not is_time(header)}
    known = [table.headers[at] for at in is_own if is_own[at]]
    others = [at for at in is_own if not is_own[at]]
    columns = quantile_columns(table, others, matcher.knows)
    if not known and not columns and (bare := _long_quantiles(table, others, VALUE)):
        text = table.headers[bare[0].position].text
        message = f"nothing says which element this is of; add a column `element`, or call it load_<index>_{text}"
        refuse(message, table.file, table.header_row, text)
    if not columns:
        return table, {}
    matched = [element for element, _ in matcher.match([*known, *(column.rest for column in columns)])]
    own, renamed = set(matched[: len(known)]), list(table.headers)
    elements = {column: element for column, element in zip(columns, matched[len(known) :], strict=True) if element >= 0}
    for column, element in elements.items():
        if column.level == MEDIAN and element not in own:
            renamed[column.position] = column.rest
    return replace(table, headers=tuple(renamed)), elements


def read_wide(table: Table, wanted: Wanted) -> Columns:
    day, quantity, matcher, elements = wanted.day, wanted.quantity, wanted.matcher, wanted.elements
    table, bands = (table, {}) if wanted.gaps else _wide_quantiles(table, matcher)
    as_quantiles = {band.position: "quantile" for band in bands if table.headers[band.position] != band.rest}
    known = [at for at, header in enumerate(table.headers) if matcher.knows(header) and not is_time(header)]
    known = [at for at in known if at not in as_quantiles]
    table = replace(table, used=as_quantiles | dict.fromkeys(known, "value"))
    times = row_times(table, day, key_codes(None, len(table.rows)), wanted.cover)
    candidates = sorted([*known, *table.unused({*times.layout.positions, *unit_columns(table)})])
    given = [table.headers[position] for position in candidates]
    matches = matcher.match(given)
    fits = table.findings.attempt(_check_references, table, given, [table.header_row] * len(given), matches, wanted)
    live = elements["in_service"].tolist()
    used = [at for at, (element, _) in enumerate(matches) if element >= 0 and live[element]]
    columns = [candidates[at] for at in used]
    series = read_series(table, day, columns, times, gaps=wanted.gaps)
    _stop_unless(fits)
    table = replace(table, used=as_quantiles | dict.fromkeys(columns, "value"))
    units = _wide_units(table, quantity, columns, [matches[at][1] for at in used])
    factors = _factors(table, quantity, series, units, [given[at].text for at in used])
    note_reading(table, {"value": _listed_units(units)}, times, day)
    positions = np.array([matches[at][0] for at in used], dtype=np.int64)
    factor_of = dict(zip(positions.tolist(), factors, strict=True))
    bands = {band: element for band, element in bands.items() if element in factor_of}

    def read_quantiles(findings: Findings) -> Quantiles:
        part = replace(table, findings=findings)
        read = read_series(part, day, [band.position for band in bands], times, gaps=True).values[:, 0]
        own_units = [unit for _, unit in matcher.match([band.rest for band in bands])]
        values = [
            (np.array([element]), read[:, [at]] * _own_factor(part, quantity, series, band, unit, factor_of[element]))
            for at, ((band, element), unit) in enumerate(zip(bands.items(), own_units, strict=True))
        ]
        return quantiles.by_level(part, list(bands), values, (day.steps, len(elements)))

    return Columns(series, positions, factors, [given[at].text for at in used], read_quantiles if bands else None)


def _own_factor(
    table: Table, quantity: _Quantity, series: Series, band: QuantileColumn, unit: str, of_forecast: Floats | float
) -> Floats | float:
    """A quantile is in the unit of its forecast, unless its header names one and the area file none."""
    if not unit or "value" in table.rules.units:
        return of_forecast
    return _factors(table, quantity, series, [Unit(unit)], [table.headers[band.position].text])


def _wide_units(table: Table, quantity: _Quantity, columns: Sequence[int], own: Sequence[str]) -> list[Unit]:
    """Each column's unit: as the area file states it, else its `own`, else that of the whole table."""
    known = quantity.units(60)

    @cache
    def settled(unit: str) -> Unit:
        if unit and unit not in known:
            return Unit(unit)
        found = set(table_units(table, "value", known, [unit] * len(table.rows), None, quantity.default))
        if len(found) > 1:
            refuse("the unit changes between rows; give them all in one", table.file, table.header_row)
        return Unit(found.pop() or quantity.default)

    return [stated_unit(table, at, "value", known) or settled(unit) for at, unit in zip(columns, own, strict=True)]


def read_long(table: Table, wanted: Wanted) -> Columns:
    day, quantity, matcher, elements = wanted.day, wanted.quantity, wanted.matcher, wanted.elements
    value = table.find(quantity.value_names)
    if value is None:
        bare_units = (
            at for at, header in enumerate(table.headers) if not header.stem and header.unit in quantity.units(60)
        )
        value = next(bare_units, table.find(VALUE))
    bands = [] if wanted.gaps else _long_quantiles(table, table.unused(), VALUE | quantity.value_names)
    if value is None:
        value = next((band.position for band in bands if band.level == MEDIAN), None)
    table = replace(table, used={band.position: "quantile" for band in bands})
    key, value = table.require({"element": key_column(table, matcher), quantity.column: value})

    keys = table.text(key)
    if (index := table.find(_INDEX)) is not None and {text.lower() for text in set(keys)} <= {
        *FORECAST_ELEMENTS,
        *OPTIONAL_ELEMENTS,
    }:
        keys = keys + "_" + table.text(index)
    elif table.headers[key].whole == "load":
        keys = np.array([f"load_{text}" if text.isdecimal() else text for text in keys], dtype=object)
    codes, distinct = pd.factorize(keys)
    first = np.unique(codes, return_index=True)[1]
    given = [parse_header(text) for text in distinct]
    matches = matcher.match(given)
    table = table.using({"element": key, "element_index": index, "value": value})
    fits = table.findings.attempt(_check_references, table, given, table.rows[first], matches, wanted)
    used = np.array([element >= 0 and elements["in_service"].iat[element] for element, _ in matches], dtype=bool)[codes]
    table = table.take(used)
    times = row_times(table, day, key_codes(keys[used], len(table.rows)), wanted.cover)
    series = read_series(table, day, [value], times, keys[used], wanted.gaps)
    _stop_unless(fits)
    order = pd.Index(distinct).get_indexer(series.keys)
    if not wanted.gaps and (absent := set(keys[used]) - set(series.keys)):
        refuse(f"there are rows for other days but none for {day.date} of {listed(sorted(absent))}", table.file)
    own = np.array([unit or table.headers[value].unit for _, unit in matches], dtype=object)[codes[used]]
    by_element = _long_units(table, quantity, value, own, codes[used])
    units = [by_element[at] for at in order]
    factors = _factors(table, quantity, series, units, [table.headers[value].text] * len(order))
    note_reading(table, {"value": _listed_units(units)}, times, day)
    positions = np.array([matches[at][0] for at in order], dtype=np.int64)

    def read_quantiles(findings: Findings) -> Quantiles:
        part = replace(table, findings=findings)
        read = read_series(part, day, [band.position for band in bands], times, keys[used], gaps=True).values
        values = [
            (positions, read[:, :, at] * _own_factor(part, quantity, series, band, band.rest.unit, factors))
            for at, band in enumerate(bands)
        ]
        return quantiles.by_level(part, bands, values, (day.steps, len(elements)))

    return Columns(series, positions, factors, list(series.keys), read_quantiles if bands else None)


def _long_units(table: Table, quantity: _Quantity, value: int, own: Texts, codes: Ints) -> dict[int, Unit]:
    """The unit of each element, by its code."""
    known = quantity.units(60)
    if stated := stated_unit(table, value, "value", known):
        return dict.fromkeys(np.unique(codes).tolist(), stated)
    units = pd.Series(table_units(table, "value", known, list(own), value, quantity.default))
    first = units.groupby(codes).first()
    if (changed := units.to_numpy() != first[codes].to_numpy()).any():
        refuse("an element's unit changes between rows", table.file, int(table.rows[changed][0]))
    return {code: Unit(unit or quantity.default) for code, unit in first.items()}


def _listed_units(units: Sequence[Unit]) -> str:
    return listed(dict.fromkeys(map(str, dict.fromkeys(units))))


def _stop_unless(fits: bool | None) -> None:
    """The reasons are already among the findings."""
    if not fits:
        raise InputRejected([])


def _factors(
    table: Table, quantity: _Quantity, series: Series, units: Sequence[Unit], columns: Sequence[str]
) -> Floats:
    known = quantity.units(series.minutes)
    for unit, column in zip(units, columns, strict=True):
        if unit.name not in known:
            answer = table.setting("units.value", str(Unit(quantity.default)))
            message = f"the unit {quoted(unit.name)} does not fit {table.role}; give it in {listed(known)}"
            refuse(f"{message}, or state it, as in {answer}", table.file, table.header_row, column)
    return np.array([known[unit.name] * unit.scale for unit in units])


def _check_references(
    table: Table,
    given: Sequence[Header],
    rows: Sequence[int],
    matches: Sequence[tuple[int, str]],
    wanted: Wanted,
) -> bool:
    elements, rules = wanted.elements, wanted.rules
    found = np.array([element for element, _ in matches], dtype=float)
    texts, live = [header.text for header in given], elements[elements["in_service"]]
    covered = np.where(live.index.isin(found) | live["element"].isin(OPTIONAL_ELEMENTS), 1.0, np.nan)
    needs_all = rules.missing == "reject" and not wanted.gaps
    # A stray column is harmless, unless it may be the misspelt name of an element that then takes the network's value.
    harmless = np.array([not LABEL.fullmatch(header.stem) for header in given], dtype=bool)
    harmless &= (found == UNKNOWN) & (needs_all or not np.isnan(covered).any())

    def unmatched(i: int) -> str:
        if found[i] == AMBIGUOUS:
            return f"{quoted(texts[i])} fits more than one element; use load_<index>, or give them distinct names"
        answer = f"; if it does not matter, set {table.ignoring(texts[i])}" if rows[i] == table.header_row else ""
        return f"{quoted(texts[i])} is no load, sgen or storage of the network{answer}"

    def uncovered(i: int) -> str:
        name = live["name"].iat[i]
        return f"{live['label'].iat[i]}{f' ({quoted(name)})' if name else ''} is in service but has no forecast"

    suite = table.suite()
    suite.on("element", np.where(harmless, 0, found), rows, texts).between(0, None, unmatched)
    suite.on("matched_element", np.where(found >= 0, found, np.nan), rows, texts).unique(
        lambda i: f"{elements['label'].iat[int(found[i])]} is given more than once"
    )
    if needs_all:
        suite.on("forecast", covered, [table.header_row] * len(live), live["label"].to_numpy()).present(
            lambda i: f'{uncovered(i)}; add it, or set forecast.missing = "network"'
        )
    elif np.isnan(covered).any() and not wanted.gaps:
        absent = listed(live["label"][np.isnan(covered)])
        table.findings.add(
            "warning", f"without a forecast, these keep the network's value all day: {absent}", table.file
        )
    if harmless.any():
        stray = listed(quoted(text) for text in np.array(texts, dtype=object)[harmless])
        table.findings.add("warning", f"not read, being no load, sgen or storage of the network: {stray}", table.file)
    if idle := [texts[i] for i in np.flatnonzero((found >= 0) & ~np.isin(found, live.index))]:
        table.findings.add(
            "warning", f"not read, being out of service in the network: {listed(map(quoted, idle))}", table.file
        )
    suite.run()
    return True

"""The forecasts of active and reactive power, wide or long, matched to the network's elements."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd

from lfm.arrays import Flags, Floats, Ints
from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.inputs import plausibility
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.network.grid_model import FORECAST_ELEMENTS, GridModel
from lfm.inputs.tables import headers
from lfm.inputs.tables.headers import Header, names, parse_header, words
from lfm.inputs.tables.layout import is_time
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.series import Series, key_codes, read_series
from lfm.inputs.tables.table import Table, Texts, as_text
from lfm.inputs.tables.times import Cover, row_times
from lfm.inputs.tables.units import Unit, stated_unit, table_units, unit_columns
from lfm.settings import Forecast

_KEY = names("element", "name", "load", "asset", "variable", "column", "id", "series", "element name")
_INDEX = names("element_index", "index")
_VALUE = names("value", "forecast", "power")
_LABEL = re.compile(r"(load|sgen|storage)_?0*(\d+)(?:_[pq])?")
_UNKNOWN, _AMBIGUOUS = -1, -2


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


_QUANTITIES = {
    "load_p": _Quantity("p_mw", names("p", "active power", "load_p"), headers.POWER, headers.ENERGY),
    "load_q": _Quantity(
        "q_mvar", names("q", "reactive power", "load_q"), headers.REACTIVE_POWER, headers.REACTIVE_ENERGY
    ),
}
_QUANTITIES["measured"] = replace(
    _QUANTITIES["load_p"], value_names=_QUANTITIES["load_p"].value_names | names("measured", "actual")
)


@dataclass(frozen=True)
class Profile:
    """MW or Mvar in pandapower's signs, by step and in-service element. `given` is false where the network's stands."""

    values: Floats
    given: Flags
    dated: bool


class _Matcher:
    """Finds elements by `load_<index>` or by name."""

    def __init__(self, elements: pd.DataFrame) -> None:
        self.labels = {label: at for at, label in enumerate(elements["label"])}
        self.exact: dict[str, list[int]] = defaultdict(list)
        self.loose: dict[str, list[int]] = defaultdict(list)
        for at, name in enumerate(elements["name"]):
            if name:
                self.exact[name].append(at)
                self.loose[words(name)].append(at)

    def knows(self, header: Header) -> bool:
        return bool(_LABEL.fullmatch(header.stem)) or header.text in self.exact or header.stem in self.loose

    def by_name(self, header: Header) -> tuple[int, str]:
        """The element, and the header's unit: in `School (W)` the brackets may belong to the name."""
        if header.stated:
            found = self.loose.get(header.stem, [])
            return _UNKNOWN if not found else found[0] if len(found) == 1 else _AMBIGUOUS, header.unit
        whole = self.exact.get(header.text) or self.loose.get(words(header.text))
        bare = re.sub(r"\s*[\[(][^\[(]*$", "", header.text)
        found = whole or self.exact.get(bare) or self.loose.get(header.stem, [])
        return _UNKNOWN if not found else found[0] if len(found) == 1 else _AMBIGUOUS, "" if whole else header.unit

    def by_label(self, header: Header) -> tuple[int, str]:
        label = _LABEL.fullmatch(header.stem)
        return self.labels.get(f"{label[1]}_{label[2]}", _UNKNOWN) if label else _UNKNOWN, header.unit

    def match(self, given: Sequence[Header]) -> list[tuple[int, str]]:
        """Where `Load 3` is one element's name and another's index, the reading that fits more headers holds."""
        labelled, named = [self.by_label(header) for header in given], [self.by_name(header) for header in given]
        lead = sum(at >= 0 for at, _ in labelled) - sum(at >= 0 for at, _ in named)
        matches = []
        for header, label, name in zip(given, labelled, named, strict=True):
            spelling = (header.text in self.labels) - (header.text in self.exact)
            if _UNKNOWN in (label[0], name[0]) or label[0] == name[0]:
                matches.append(label if name[0] == _UNKNOWN else name)
            else:
                choice = spelling or lead
                matches.append(label if choice > 0 else name if choice < 0 else (_AMBIGUOUS, ""))
        return matches


@dataclass(frozen=True)
class _Wanted:
    """What a table is read for."""

    day: DeliveryDay
    quantity: _Quantity
    matcher: _Matcher
    elements: pd.DataFrame
    rules: Forecast
    gaps: bool

    @property
    def cover(self) -> Cover:
        return "series" if self.gaps else "day"


def column_headers(elements: pd.DataFrame) -> list[str]:
    """A header for each element that reads back as it: its name where that is plain and its own, else its label."""
    matcher, labels = _Matcher(elements), elements["label"].tolist()

    def usable(name: str) -> bool:
        header = parse_header(name)
        plain = name[:1].isalpha() and name.isprintable() and not is_time(header) and not header.named(_KEY)
        return plain and len(matcher.exact[name]) == 1 and not _LABEL.fullmatch(header.stem)

    chosen = [name if usable(name) else label for name, label in zip(elements["name"], labels, strict=True)]
    matches = matcher.match([parse_header(text) for text in chosen])
    return chosen if matches == [(at, "") for at in range(len(chosen))] else labels


def read_profile(source: Source, day: DeliveryDay, grid: GridModel, rules: Forecast, findings: Findings) -> Profile:
    table, series, located = read_elements(source, day, grid, rules, findings)
    column, given = _QUANTITIES[source.role].column, pd.notna(located.headers)
    located = replace(located, values=np.where(given, located.values, located.elements[column].to_numpy()))
    if (unset := np.isnan(located.values[0])).any():
        refuse(f"the network has no {column} to stand in for {listed(located.elements['label'][unset])}", table.file)
    plausibility.check_profile(table, located, grid.ratings, rules, series.repeats_day_before)
    return Profile(located.values, given, series.dated)


def read_elements(
    source: Source, day: DeliveryDay, grid: GridModel, rules: Forecast, findings: Findings, gaps: bool = False
) -> tuple[Table, Series, plausibility.Located]:
    """The values of the in-service elements, and NaN for one that the table lacks. With `gaps`, any may be absent."""
    quantity, elements = _QUANTITIES[source.role], grid.elements
    matcher, long_names = _Matcher(elements), _KEY | _VALUE | quantity.value_names
    table = read_table(
        source,
        findings,
        lambda header: is_time(header) or header.named(long_names) or matcher.knows(header),
        matcher.exact,
    )
    read = _read_wide if _key_column(table, matcher) is None else _read_long
    series, positions, factors, columns = read(table, _Wanted(day, quantity, matcher, elements, rules, gaps))

    live = elements["in_service"].to_numpy()
    values = np.full((day.steps, len(elements)), np.nan)
    values[:, positions] = series.values.reshape(day.steps, -1) * factors
    rows = np.zeros(values.shape, dtype=np.int64)
    rows[:, positions] = series.rows
    places = np.full(len(elements), None, dtype=object)
    places[positions] = columns
    located = plausibility.Located(values[:, live], rows[:, live], places[live], elements[live].reset_index(drop=True))
    return table, series, located


def _key_column(table: Table, matcher: _Matcher) -> int | None:
    """The column of a long table that names the elements: by its header, else by what it holds."""
    others = [at for at, header in enumerate(table.headers) if not matcher.knows(header) and not is_time(header)]
    named = [at for at in others if table.headers[at].named(_KEY)]
    if named or not len(table.rows):
        return min(
            named, key=lambda at: (not table.headers[at].stated, table.headers[at].whole != "element"), default=None
        )
    first = {at: as_text(table.cells[0, at]) for at in others}
    return next((at for at, text in first.items() if text[:1].isalpha() and matcher.knows(parse_header(text))), None)


def _read_wide(table: Table, wanted: _Wanted) -> tuple[Series, Ints, Floats, list[str]]:
    day, quantity, matcher, elements = wanted.day, wanted.quantity, wanted.matcher, wanted.elements
    known = [at for at, header in enumerate(table.headers) if matcher.knows(header) and not is_time(header)]
    table = replace(table, used=dict.fromkeys(known, "value"))
    times = row_times(table, day, key_codes(None, len(table.rows)), wanted.cover)
    candidates = sorted([*known, *table.unused({*times.layout.positions, *unit_columns(table)})])
    given = [table.headers[position] for position in candidates]
    matches = matcher.match(given)
    fits = table.findings.attempt(_check_references, table, given, [table.header_row] * len(given), matches, wanted)
    used = [at for at, (element, _) in enumerate(matches) if element >= 0 and elements["in_service"].iat[element]]
    columns = [candidates[at] for at in used]
    series = read_series(table, day, columns, times, gaps=wanted.gaps)
    _stop_unless(fits)
    table = replace(table, used=dict.fromkeys(columns, "value"))
    units = _wide_units(table, quantity, columns, [matches[at][1] for at in used])
    factors = _factors(table, quantity, series, units, [given[at].text for at in used])
    note_reading(table, {"value": listed(dict.fromkeys(map(str, units)))}, times, day)
    return series, np.array([matches[at][0] for at in used], dtype=np.int64), factors, [given[at].text for at in used]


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


def _read_long(table: Table, wanted: _Wanted) -> tuple[Series, Ints, Floats, list[str]]:
    day, quantity, matcher, elements = wanted.day, wanted.quantity, wanted.matcher, wanted.elements
    value = table.find(quantity.value_names)
    if value is None:
        bare_units = (
            at for at, header in enumerate(table.headers) if not header.stem and header.unit in quantity.units(60)
        )
        value = next(bare_units, table.find(_VALUE))
    key, value = table.require({"element": _key_column(table, matcher), quantity.column: value})

    keys = table.text(key)
    if (index := table.find(_INDEX)) is not None and {text.lower() for text in set(keys)} <= {
        *FORECAST_ELEMENTS,
        "gen",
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
    note_reading(table, {"value": listed(dict.fromkeys(map(str, units)))}, times, day)
    return series, np.array([matches[at][0] for at in order], dtype=np.int64), factors, list(series.keys)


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
    wanted: _Wanted,
) -> bool:
    elements, rules = wanted.elements, wanted.rules
    found = np.array([element for element, _ in matches], dtype=float)
    texts, live = [header.text for header in given], elements[elements["in_service"]]
    covered = np.where(live.index.isin(found), 1.0, np.nan)
    needs_all = rules.missing == "reject" and not wanted.gaps
    # A stray column is harmless, unless it may be the misspelt name of an element that then takes the network's value.
    harmless = np.array([not _LABEL.fullmatch(header.stem) for header in given], dtype=bool)
    harmless &= (found == _UNKNOWN) & (needs_all or not np.isnan(covered).any())

    def unmatched(i: int) -> str:
        if found[i] == _AMBIGUOUS:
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
    if idle := [text for text, at in zip(texts, found, strict=True) if at >= 0 and at not in live.index]:
        table.findings.add(
            "warning", f"not read, being out of service in the network: {listed(map(quoted, idle))}", table.file
        )
    suite.run()
    return True


def injections(
    grid: GridModel, active: Profile, reactive: Profile | None, rules: Forecast
) -> tuple[pd.DataFrame, Floats, Floats]:
    """The in-service elements, and their MW and Mvar as injections."""
    live = grid.elements[grid.elements["in_service"]].reset_index(drop=True)
    if reactive is None:
        tan_phi = np.where(live["element"] == "load", np.tan(np.arccos(rules.power_factor)), 0.0)
        mvar = np.where(active.given, active.values * tan_phi, live["q_mvar"].fillna(0.0).to_numpy())
    else:
        mvar = reactive.values
    sign = np.where(live["element"] == "sgen", 1.0, -1.0)
    return live[["element", "element_index", "bus"]], active.values * sign, mvar * sign

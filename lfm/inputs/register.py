"""The register of providers: who may offer how much at which bus, and against which baseline it is paid."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.offers import MAX_NAME_LENGTH, MAX_POWER_KW, Places
from lfm.inputs.references import resolve
from lfm.inputs.suite import Suite, always
from lfm.inputs.tables import numbers
from lfm.inputs.tables.headers import POWER, names, words
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.table import Table, Texts
from lfm.inputs.tables.units import column_unit

METHODS = ("declared", "nomination", "zero", "like_days")
_SYNONYMS = {"0": "zero", "nominated": "nomination", "nominations": "nomination"}
_SYNONYMS |= dict.fromkeys(("history", "recent_history", "recent", "recent_like_days"), "like_days")
PLACE_COLUMNS = {
    "provider": names("provider", "bidder"),
    "bus": names("bus", "bus index"),
    "trafo": names("trafo", "pandapower_trafo_idx", "transformer"),
}
_LIMITS = {"max_up_kw": names("max_up"), "max_down_kw": names("max_down")}
_COLUMNS = PLACE_COLUMNS | _LIMITS | {"baseline": names("baseline", "baseline method")}
_EXAMPLE = "provider,bus,max_up_kw,max_down_kw,baseline"


def read_register(source: Source, places: Places, known_buses: Collection[int], findings: Findings) -> pd.DataFrame:
    """A row for each provider and bus. `known_buses` has those out of service too: an outage ends no registration."""
    table = read_table(source, findings, frozenset().union(*_COLUMNS.values()), places.bus_names)
    at = {name: table.find(aliases) for name, aliases in _COLUMNS.items()}
    place = at["trafo"] if at["bus"] is None else at["bus"]
    _, _, *limits = table.require(
        {"provider": at["provider"], "bus or trafo": place} | {name: at[name] for name in _LIMITS}, _EXAMPLE
    )
    table.refuse_unknown(at.values(), _COLUMNS)
    table = table.using(at)
    if not len(table.rows):
        refuse("the register names no provider, so no offer could be valid", table.file, table.header_row)

    suite = table.suite()
    providers = table.text(at["provider"])
    suite.on("provider_length", [len(name) for name in providers], table.rows, table.header(at["provider"])).between(
        1, MAX_NAME_LENGTH, always(f"the provider is missing or longer than {MAX_NAME_LENGTH} characters")
    )
    register = pd.DataFrame({"provider": providers, "bus": buses_in(table, at, places, known_buses, suite)})
    suite.on("has_place", (table.text(at["bus"]) + table.text(at["trafo"]) != "").astype(int), table.rows).between(
        1, 1, always("the bus is missing")
    )
    pairs = register.groupby(["provider", "bus"]).ngroup().where(register["bus"].notna())
    suite.on("provider_and_bus", pairs, table.rows, table.header(place)).unique(
        lambda i: f"{quoted(providers[i])} has more than one row for bus {register['bus'][i]:.0f}"
    )
    units = {name: column_unit(table, position, POWER, "kw") for name, position in zip(_LIMITS, limits, strict=True)}
    for name, unit in units.items():
        register[name] = (numbers.column(table, at[name]) * unit.scale * POWER[unit.name] / POWER["kw"]).round(6)
        suite.on(name, register[name].fillna(numbers.UNREADABLE), table.rows, table.header(at[name])).between(
            0, MAX_POWER_KW, always(f"{name} must be a power of 0 or more; write 0 for a direction that is not offered")
        )
    register["baseline"] = _methods(table, at["baseline"], providers, suite)
    suite.run()
    note_reading(table, units)
    return register.astype({"bus": "int64"}).sort_values(["provider", "bus"], ignore_index=True)


def read_names(source: Source, findings: Findings) -> tuple[str, ...]:
    """The providers alone, sorted."""
    table = read_table(source, findings, frozenset().union(*_COLUMNS.values()))
    (position,) = table.require({"provider": table.find(_COLUMNS["provider"])}, _EXAMPLE)
    return tuple(sorted(set(table.text(position)) - {""}))


def buses_in(
    table: Table, at: Mapping[str, int | None], places: Places, known_buses: Collection[int], suite: Suite
) -> Floats:
    """Each row's bus, from `bus` or `trafo`; NaN where it has neither."""
    written = {element: table.text(at[element]) for element in ("bus", "trafo")}
    bus = resolve(written["bus"], "bus", {bus: bus for bus in known_buses}, places.bus_names)
    lv_bus = resolve(written["trafo"], "trafo", places.trafo_buses, places.trafo_names)

    lacking = "the network has no" if table.findings.submitter is None else "you are not registered at"

    def expect_known(element: str, found: Floats) -> None:
        texts = written[element]
        suite.on(element, np.where(texts == "", 0, found), table.rows, table.header(at[element])).present(
            lambda i: f"{lacking} {element} {quoted(texts[i])}"
        )

    expect_known("bus", bus)
    if at["trafo"] is not None:
        expect_known("trafo", lv_bus)
        suite.on("bus_of_trafo", bus - lv_bus, table.rows, table.header(at["bus"])).between(
            0, 0, always("the bus is not the LV bus of the trafo; give one of the two")
        )
    return np.where(np.isnan(bus), lv_bus, bus)


def _methods(table: Table, position: int | None, providers: Texts, suite: Suite) -> pd.Series:
    """One method for each provider, since one meter may cover all its buses. Stating it in one row is enough."""
    written = table.text(position)
    methods = pd.Series([_SYNONYMS.get(words(text), words(text) or text) or None for text in written], dtype=object)
    suite.on("baseline", methods.fillna("declared"), table.rows, table.header(position)).among(
        METHODS, lambda i: f"{quoted(written[i])} is not a baseline method; use {listed(METHODS)}"
    )
    first = methods.groupby(providers).transform("first")
    suite.on(
        "same_baseline", (methods.isna() | (methods == first)).astype(int), table.rows, table.header(position)
    ).between(
        1, 1, lambda i: f"{quoted(providers[i])} has the method {first[i]} in another row; a provider has only one"
    )
    return first.fillna("declared")


def limits_of(register: pd.DataFrame | None) -> tuple[tuple[str, int, float, float], ...]:
    """The register as `Places.registered` holds it."""
    if register is None:
        return ()
    return tuple((row.provider, int(row.bus), row.max_up_kw, row.max_down_kw) for row in register.itertuples())

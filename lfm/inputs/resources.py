"""The table of providers' resources: the limits that tie their offers together."""

import json
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.errors import InputRejected, Problem
from lfm.inputs.findings import Findings, listed, quoted
from lfm.inputs.model import Source
from lfm.inputs.suite import Suite
from lfm.inputs.tables import numbers
from lfm.inputs.tables.headers import ENERGY, POWER, names, parse_header, squash, words
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.table import Table, Texts
from lfm.inputs.tables.units import Unit, column_unit
from lfm.market.offers import Resource
from lfm.settings import Files

_RANGES = {
    "energy_kwh": (0.0, 1e9),
    "payback_hours": (0.25, 25.0),
    "payback_ratio": (0.0, 3.0),
    "capacity_kwh": (1e-3, 1e9),
    "efficiency": (0.1, 1.0),
    "initial_kwh": (0.0, 1e9),
    "final_kwh": (0.0, 1e9),
    "rebound_kw": (0.0, 1e7),
}
# For each kind: the values that it needs, and those that it may have.
_KINDS = {
    "energy": (("energy_kwh",), ()),
    "shiftable": (("payback_hours",), ("energy_kwh", "payback_ratio", "rebound_kw")),
    "battery": (("capacity_kwh", "initial_kwh"), ("energy_kwh", "efficiency", "final_kwh", "rebound_kw")),
}
_COLUMNS = {field.name: names(parse_header(field.name).stem) for field in fields(Resource)}
_COLUMNS["provider"] |= names("bidder")
_COLUMNS["kind"] |= names("type")
_COLUMNS["payback_hours"] |= names("payback_window_hours", "window_hours", "payback_h")
# These need their unit: a bare `start` or `initial_charge` may be a time or a share.
_ENERGY_STEMS = {
    "energy_kwh": ("max_energy", "energy_max", "energy_limit", "daily_energy", "daily_energy_limit", "daily_limit"),
    "initial_kwh": ("start", "start_charge", "starting_charge", "initial_charge", "initial_soc"),
    "final_kwh": ("end", "end_charge", "final_charge", "final_soc"),
}
_COLUMNS |= {
    name: _COLUMNS[name] | names(*(f"{stem}_{unit}" for stem in stems for unit in ENERGY))
    for name, stems in _ENERGY_STEMS.items()
}
_KIND_SYNONYMS = {"energy_limit": "energy", "shiftable_load": "shiftable", "storage": "battery"}
_EXAMPLE = "provider,kind,energy_kwh,payback_hours,capacity_kwh,efficiency,initial_kwh,final_kwh"


@dataclass(frozen=True)
class ResourceRows:
    """A table as it is written, not yet checked. What a row does not state is "" or NaN."""

    table: Table
    at: Mapping[str, int | None]
    providers: Texts
    written_kinds: Texts
    values: Mapping[str, Floats]

    def kinds(self) -> Texts:
        """A row that states no kind has the one that takes all its values."""
        kinds = self.written_kinds.copy()
        for i in np.flatnonzero(kinds == ""):
            given = {name for name, own in self.values.items() if not np.isnan(own[i])}
            kinds[i] = next(
                (kind for kind, (needs, may) in _KINDS.items() if given & {*needs} and given <= {*needs, *may}), ""
            )
        return kinds


def read_resources(
    source: Source, offers: pd.DataFrame, files: Files | None = None
) -> tuple[tuple[Resource, ...], tuple[Problem, ...]]:
    """The resources of the providers in `offers`. An invalid row raises `InputRejected`: no limit is dropped."""
    findings = Findings(files or Files())
    resources = findings.attempt(check_resources, source, offers, findings)
    findings.raise_errors()
    return resources or (), tuple(findings.problems)


def resource_providers(source: Source | None, files: Files) -> frozenset[str]:
    """The providers that the table names. Its faults are reported when it is read in full."""
    with suppress(InputRejected):
        if source is not None:
            table = read_table(source, Findings(files), frozenset().union(*_COLUMNS.values()))
            return frozenset(table.text(table.find(_COLUMNS["provider"]))) - {""}
    return frozenset()


def check_resources(
    source: Source, offers: pd.DataFrame | None, findings: Findings, restated: Collection[str] = ()
) -> tuple[Resource, ...]:
    """The rows of the providers that have `restated` their limits are checked by themselves, and not given back."""
    return checked(resource_rows(source, findings), offers, restated)


def resource_rows(source: Source, findings: Findings) -> ResourceRows:
    table = read_table(source, findings, frozenset().union(*_COLUMNS.values()))
    at = {name: table.find(aliases) for name, aliases in _COLUMNS.items()}
    table.require({"provider": at["provider"]}, _EXAMPLE)
    table.refuse_unknown(at.values(), _COLUMNS)
    table = table.using(at)
    units = {name: unit for name in _RANGES if (unit := _unit(table, name, at[name]))}
    values = {name: _values(table, name, at[name], units.get(name)) for name in _RANGES}
    note_reading(table, units)
    written = np.array([_KIND_SYNONYMS.get(words(text), words(text)) for text in table.text(at["kind"])], dtype=object)
    return ResourceRows(table, at, table.text(at["provider"]), written, values)


def checked(rows: ResourceRows, offers: pd.DataFrame | None, restated: Collection[str] = ()) -> tuple[Resource, ...]:
    table, at, providers, values, kinds = rows.table, rows.at, rows.providers, dict(rows.values), rows.kinds()
    suite = table.suite()
    subject = suite.on("provider", pd.Series(providers).mask(providers == ""), table.rows, table.header(at["provider"]))
    subject.present(lambda i: "the provider is missing").unique(
        lambda i: f"{quoted(providers[i])} has more than one row"
    )
    suite.on("kind", kinds, table.rows, table.header(at["kind"])).among(
        _KINDS, lambda i: f"the kind {quoted(kinds[i])} is not one of {listed(_KINDS)}"
    )
    _expect_values(suite, table, kinds, values)
    if offers is not None:
        own = ~np.isin(providers, list(restated))
        _expect_offers(suite, table.take(own), providers[own], kinds[own], values["rebound_kw"][own], offers)
    suite.run()

    # A battery that states no final charge must end as it began: energy that it sold does not come free.
    values["final_kwh"] = np.where(np.isnan(values["final_kwh"]), values["initial_kwh"], values["final_kwh"])
    offering = set(providers if offers is None else offers["provider"]) - set(restated)
    return tuple(
        Resource(
            providers[i], kinds[i], **{name: float(own[i]) for name, own in values.items() if not np.isnan(own[i])}
        )
        for i in np.argsort(providers)
        if providers[i] in offering
    )


def stated_values(resource: Resource) -> dict[str, object]:
    """As a row of the table, without the values that do not apply to its kind."""
    needs, may = _KINDS[resource.kind]
    return {name: getattr(resource, name) for name in ("provider", "kind", *needs, *may)}


def as_table(resources: Sequence[Resource]) -> Source | None:
    """In JSON, whose numbers no setting can read another way."""
    rows = [stated_values(resource) for resource in resources]
    return Source("resources", "resources.json", json.dumps(rows).encode()) if rows else None


def _unit(table: Table, name: str, position: int | None) -> Unit | None:
    ours = parse_header(name).unit
    if position is None or not ours:
        return None
    return column_unit(table, position, ENERGY if ours in ENERGY else POWER, ours)


def _values(table: Table, name: str, position: int | None, unit: Unit | None) -> Floats:
    values, factors = numbers.column(table, position), ENERGY | POWER
    return values * (unit.scale * factors[unit.name] / factors[parse_header(name).unit]) if unit else values


def _expect_values(suite: Suite, table: Table, kinds: Texts, values: dict[str, Floats]) -> None:
    cells = pd.DataFrame(
        [
            (
                table.rows[i],
                kind,
                name,
                values[name][i],
                *_RANGES[name],
                name in _KINDS[kind][0],
                name in _KINDS[kind][1],
            )
            for i, kind in enumerate(kinds)
            if kind in _KINDS
            for name in _RANGES
        ],
        columns=["row", "kind", "name", "value", "low", "high", "needed", "optional"],
    ).astype({"value": float, "needed": bool, "optional": bool})
    rows, name, kind, value = cells["row"], cells["name"], cells["kind"], cells["value"]
    used = cells["needed"] | cells["optional"]
    suite.on("needed", value.where(cells["needed"], 0.0), rows, name).present(
        lambda i: f"a {kind[i]} resource needs {name[i]}"
    )
    suite.on("foreign", value.where(~used & (value != 0)), rows, name).absent(
        lambda i: f"{name[i]} does not apply to a resource of kind {kind[i]}, and is not used", "warning"
    )
    share = ((value - cells["low"]) / (cells["high"] - cells["low"])).where(used).astype(float)
    suite.on("share_of_range", share, rows, name).between(
        0, 1, lambda i: f"{name[i]} must be a number from {cells['low'][i]:g} to {cells['high'][i]:g}"
    )
    charge = np.fmax(values["initial_kwh"], values["final_kwh"])
    suite.on(
        "charge_above_capacity", np.where(np.isinf(charge), 0, charge) - values["capacity_kwh"], table.rows
    ).between(None, 0, lambda i: f"a charge of {charge[i]:g} kWh is above capacity_kwh")


def _expect_offers(
    suite: Suite, table: Table, providers: Texts, kinds: Texts, rebound_kw: Floats, offers: pd.DataFrame
) -> None:
    offering = pd.Series(providers).isin(offers["provider"]).to_numpy()
    returning = pd.Series(providers).isin(offers["provider"][offers["direction"] == "down"]).to_numpy()
    suite.on("has_offers", offering.astype(int), table.rows).between(
        1,
        1,
        lambda i: f"{quoted(providers[i])} has no valid offer for the day, so its limits are not used",
        "warning",
    )
    # The limits of "Acme" would not hold for the offers of "ACME".
    alike = {(squash(name), name) for name in offers["provider"].unique()}
    twins = [
        min((name for key, name in alike if key and key == squash(own) and name not in providers), default=None)
        for own in providers
    ]
    suite.on("other_spelling", np.array(twins, dtype=object), table.rows).absent(
        lambda i: f"the offers spell {quoted(providers[i])} as {quoted(twins[i])}; use one spelling"
    )
    buses = pd.Series(providers).map(offers.groupby("provider")["bus"].nunique()).where(rebound_kw > 0)
    suite.on("rebound_buses", buses.astype(float), table.rows, "rebound_kw").between(
        None, 1, lambda i: f"{quoted(providers[i])} offers at several buses, so its rebound has no place; offer `down`"
    )
    stuck = offering & np.isin(kinds, ("shiftable", "battery")) & ~returning & ~(rebound_kw > 0)
    message = (
        "has neither `down` offers nor rebound_kw, so it cannot pay back or recharge and little of it can be bought"
    )
    suite.on("can_return", (~stuck).astype(int), table.rows).between(
        1, 1, lambda i: f"{quoted(providers[i])} {message}", "warning"
    )

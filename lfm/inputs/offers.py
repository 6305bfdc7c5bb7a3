"""The table of offers. Works without pandapower, for a market operator who has no grid model."""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.inputs.directions import ask_about_directions, direction_of
from lfm.inputs.findings import Findings, Severity, listed, quoted, refuse
from lfm.inputs.limits import IMPOSSIBLE_TIMES_RATING, MAX_SUBMITTED_OFFERS, SUSPECT_TIMES_RATING
from lfm.inputs.model import DayInputs, Source
from lfm.inputs.offer_steps import by_step
from lfm.inputs.references import resolve
from lfm.inputs.registered_offers import Registered, outside_register
from lfm.inputs.resources import as_table, read_resources, resource_providers
from lfm.inputs.sources import read_source
from lfm.inputs.suite import Subject, Suite
from lfm.inputs.tables import numbers
from lfm.inputs.tables.headers import POWER, PRICE, names, words
from lfm.inputs.tables.layout import is_time
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.spans import Spans, read_spans
from lfm.inputs.tables.table import OVERLONG, Table
from lfm.inputs.tables.units import Unit, row_units, unit_columns
from lfm.settings import Files, OfferRules, TableRules

__all__ = ["Places", "read_offers", "read_resources", "read_source"]

_COLUMNS = {
    "provider": names("provider", "bidder"),
    "bus": names("bus", "bus index"),
    "trafo": names("trafo", "pandapower_trafo_idx", "transformer"),
    "p_max_kw": names("p_max"),
    "p_min_kw": names("p_min"),
    "price_eur_per_mwh": names("price"),
    "direction": names("direction"),
    "offer_id": names("offer_id"),
    "block": names("block", "block_id"),
    "exclusive_group": names("exclusive_group"),
}
_KNOWN = frozenset().union(*_COLUMNS.values())
_UNITS = {"p_max_kw": (POWER, "kw"), "p_min_kw": (POWER, "kw"), "price_eur_per_mwh": (PRICE, "eur_per_mwh")}
MAX_PRICE_EUR_PER_MWH = 1e6
MAX_POWER_KW = 1e7
MAX_NAME_LENGTH = 200
_REASONS_KEPT = 1_000


@dataclass(frozen=True)
class Places:
    """Where offers may be made: buses, and the LV bus of each transformer. The rest is known only with the grid."""

    buses: Collection[int]
    trafo_buses: Mapping[int, int]
    rating_kw: Mapping[int, float] = field(default_factory=dict)
    bus_names: Mapping[str, int] = field(default_factory=dict)
    trafo_names: Mapping[str, int] = field(default_factory=dict)
    # Without a register, anybody may offer anywhere.
    registered: Registered = ()


def read_offers(
    source: Source,
    day: DeliveryDay,
    places: Places,
    rules: OfferRules,
    files: Files | None = None,
    resources: Source | None = None,
) -> tuple[pd.DataFrame, tuple[Problem, ...]]:
    """The day's valid offers with `OFFER_COLUMNS`, and why the others were left out. Raises `InputRejected`.

    A provider in `resources` loses all its offers if one is invalid.
    """
    findings = Findings(files or Files())
    offers = findings.attempt(check_offers, source, day, places, rules, resources, findings)
    findings.raise_errors()
    return offers, tuple(findings.problems)


def files_for_market(inputs: DayInputs) -> Files:
    """What it takes to read the offers alone as this run did. How the DSO's own tables are written stays out."""
    files = inputs.settings.files
    followed: dict[str, object] = {}
    readings = [reading for reading in inputs.readings if reading.role == "offers"]
    if len(hours := {reading.hours for reading in readings}) == 1:
        followed["hours"] = hours.pop()
    minutes = {reading.step_minutes if "step" in reading.columns else None for reading in readings}
    if len(minutes) == 1 and inputs.day.step_minutes not in minutes:
        followed["step_minutes"] = minutes.pop()
    general = {key: value for key, value in files if not isinstance(value, TableRules)}
    offers = files.offers.model_copy(update={key: value for key, value in followed.items() if value})
    return Files(**general, offers=offers, resources=TableRules() if _has_stated_resources(inputs) else files.resources)


def resources_for_market(inputs: DayInputs) -> Source | None:
    """The DSO's table of resources; or, if providers stated their own, one table of all that counted."""
    if _has_stated_resources(inputs):
        return as_table(inputs.resources)
    return next((source for source in inputs.sources if source.role == "resources"), None)


def _has_stated_resources(inputs: DayInputs) -> bool:
    return any(source.role == "resources.portal" for source in inputs.sources)


def check_offers(
    source: Source, day: DeliveryDay, places: Places, rules: OfferRules, resources: Source | None, findings: Findings
) -> pd.DataFrame:
    rows = valid_rows(source, day, places, rules, lambda: resource_providers(resources, findings.files), findings)
    return by_step(rows, day, findings)


def offer_table(source: Source, findings: Findings) -> tuple[Table, dict[str, int | None]]:
    """The table, and where it has each of our columns."""
    table = read_table(source, findings, lambda header: is_time(header) or header.named(_KNOWN), keep_overlong=True)
    return table, {name: table.find(aliases) for name, aliases in _COLUMNS.items()}


def offer_spans(table: Table, at: Mapping[str, int | None], day: DeliveryDay) -> Spans:
    place = _place(at)
    table.require({"bus or trafo": place} | {name: at[name] for name in ("provider", "p_max_kw", "price_eur_per_mwh")})
    series = table.text(at["provider"]) + "\n" + table.text(place) + "\n" + table.text(at["direction"])
    return read_spans(table.using(at), day, pd.factorize(series)[0])


def _place(at: Mapping[str, int | None]) -> int | None:
    return at["trafo"] if at["bus"] is None else at["bus"]


def valid_rows(
    source: Source,
    day: DeliveryDay,
    places: Places,
    rules: OfferRules,
    with_resource: Callable[[], Collection[str]],
    findings: Findings,
) -> pd.DataFrame:
    """One table's valid offers, with their `file` and `row`, and their `start` and `length` in minutes."""
    table, at = offer_table(source, findings)
    spans = offer_spans(table, at, day)
    table = table.using(at)
    if findings.submitter is not None:
        _check_submitted_extent(table, spans, day)
    unread = table.unused({*spans.layout.positions, *unit_columns(table)})
    if not any(table.text(at["direction"])):
        ask_about_directions(table, unread)
    if unused := [table.header(position) or "" for position in unread]:
        # A misspelt `direction` or `block` would change what is bought.
        near = any(
            words(header)[:3] in ("dir", "blo", "exc", "p_m", "pmi", "min", "gro", "uni", "cur") for header in unused
        )
        findings.add(
            "warning" if near else "info",
            f"not read: the columns {listed(map(quoted, unused))}",
            table.file,
            table.header_row,
        )
    if not len(table.rows) and findings.screened:  # others may have offered
        findings.add("info", "the table holds no offers", table.file)
    elif not len(table.rows):
        findings.add("warning", "the table holds no offers, so nothing can be bought", table.file)
    elif not len(spans.start):
        message = f"none of the {len(table.rows):,} offers is for {day.date}; a day without offers is a header alone"
        refuse(message + (spans.times.dates_hint(table) if spans.times else ""), table.file, column=spans.header)
    units = {
        name: row_units(spans.table, position, *_UNITS[name]) for name in _UNITS if (position := at[name]) is not None
    }
    shown = {name: listed(map(str, dict.fromkeys(own))) for name, own in units.items() if own}
    note_reading(table, shown, spans.times, day)
    offers = _parse(spans, at, units, places)
    _warn_of_cut_blocks(table, spans.table, at)
    reasons = _reasons(_expectations(spans, at, offers, places, rules))
    if places.registered:
        for position, reason, name in outside_register(offers.drop(index=list(reasons)), places.registered):
            reasons[position] = reason, table.header(_place(at) if name == "bus" else at[name])
    _drop_whole_blocks(offers, reasons, spans.table)
    if reasons:
        _drop_whole_resources(offers, reasons, with_resource())
    _report(reasons, offers, rules, spans.table)
    valid = offers.drop(index=list(reasons))
    _warn_of_large_offers(valid, places, table, table.header(at["p_max_kw"]))
    return valid.assign(file=table.file)


def _check_submitted_extent(table: Table, spans: Spans, day: DeliveryDay) -> None:
    if (count := np.nansum(np.ceil(spans.length / day.step_minutes))) > MAX_SUBMITTED_OFFERS:
        refuse(f"the rows make {count:,.0f} offers of one step, and the limit is {MAX_SUBMITTED_OFFERS:,}", table.file)
    if len(elsewhen := np.setdiff1d(table.rows, spans.table.rows)):
        message = f"rows that are not for {day.date} do not count: {listed(elsewhen)}; each day is submitted by itself"
        table.findings.add("warning", message, table.file, int(elsewhen[0]), spans.header)


def _warn_of_cut_blocks(whole: Table, today: Table, at: Mapping[str, int | None]) -> None:
    """Only the day's rows are cleared, so a rebound after midnight is not part of its block."""
    inside, outside = (
        {pair for pair in zip(part.text(at["provider"]), part.text(at["block"]), strict=True) if pair[1]}
        for part in (today, whole.take(~np.isin(whole.rows, today.rows)))
    )
    if cut := sorted(inside & outside):
        blocks = listed(f"{quoted(block)} of {quoted(provider)}" for provider, block in cut)
        message = f"these blocks also have rows on other days, which count as separate blocks: {blocks}"
        whole.findings.add("warning", message, whole.file, column=whole.header(at["block"]))


def _parse(spans: Spans, at: Mapping[str, int | None], units: Mapping[str, list[Unit]], places: Places) -> pd.DataFrame:
    table = spans.table
    offers = pd.DataFrame({name: table.text(at[name]) for name in ("provider", "offer_id", "block", "exclusive_group")})
    written = pd.Series(table.text(at["direction"]), dtype=object)
    offers["direction"] = written.map({text: direction_of(text, table) for text in set(written)}).astype(object)
    for name, (known, ours) in _UNITS.items():
        values = numbers.column(table, at[name])
        factor = np.array([known[unit.name] * unit.scale / known[ours] for unit in units[name]] if name in units else 1)
        offers[name] = np.where(factor == 1, values, (values * factor).round(9))
    offers["p_min_kw"] = offers["p_min_kw"].fillna(0.0)
    bus = resolve(table.text(at["bus"]), "bus", {bus: bus for bus in places.buses}, places.bus_names)
    offers["trafo_bus"] = resolve(table.text(at["trafo"]), "trafo", places.trafo_buses, places.trafo_names)
    offers["bus"] = np.where(table.text(at["bus"]) == "", offers["trafo_bus"], bus)
    return offers.assign(row=table.rows, start=spans.start, length=spans.length)


def _expectations(
    spans: Spans, at: Mapping[str, int | None], offers: pd.DataFrame, places: Places, rules: OfferRules
) -> Suite:
    table, suite = spans.table, spans.table.suite()
    text = {name: table.text(position) for name, position in at.items()}

    def on(name: str, values: object, column: str) -> Subject:
        return suite.on(name, values, table.rows, table.header(at[column]))

    def shown(name: str, i: int) -> str:
        return f"{name} {quoted(text[name][i])}"

    if table.overlong.any():
        suite.on("extra_cells", table.overlong.astype(int), table.rows).between(0, 0, lambda i: OVERLONG)
    suite.on("time_fault", spans.fault, table.rows, spans.header).absent(lambda i: spans.fault[i])
    on("provider_length", offers["provider"].map(len), "provider").between(
        1, MAX_NAME_LENGTH, lambda i: f"the provider is missing or longer than {MAX_NAME_LENGTH} characters"
    )
    place = "trafo" if at["bus"] is None else "bus"
    # A provider is shown only its own buses, and must not learn what else the grid has.
    unknown = "is unknown or out of service" if table.findings.submitter is None else _not_among(places.buses)
    on("bus", offers["bus"], place).present(
        lambda i: f"{shown('trafo' if text['trafo'][i] and not text['bus'][i] else place, i)} {unknown}"
    )
    if at["bus"] is not None and at["trafo"] is not None:
        on("bus_of_trafo", offers["bus"] - offers["trafo_bus"], "bus").between(
            0, 0, lambda i: f"{shown('bus', i)} is not the LV bus of {shown('trafo', i)}; give one of the two"
        )
    power, price = offers["p_max_kw"], offers["price_eur_per_mwh"]
    on("p_max_kw", power.fillna(numbers.UNREADABLE), "p_max_kw").between(
        0, MAX_POWER_KW, lambda i: f"{shown('p_max_kw', i)} is not a power of 0 or more; `direction` gives the sign"
    )
    on("price_eur_per_mwh", price.fillna(numbers.UNREADABLE), "price_eur_per_mwh").between(
        -MAX_PRICE_EUR_PER_MWH,
        MAX_PRICE_EUR_PER_MWH,
        lambda i: f"{quoted(text['price_eur_per_mwh'][i])} is not a price",
    )
    if (cap := rules.price_cap_eur_per_mwh) is not None:
        on("capped_price", price, "price_eur_per_mwh").between(
            None, cap, lambda i: f"the price of {price[i]:g} EUR/MWh is above the cap of {cap:g}"
        )
    if offers["p_min_kw"].any():
        on("p_min_share", offers["p_min_kw"] / power, "p_min_kw").between(
            0, 1, lambda i: f"{shown('p_min_kw', i)} is not between 0 and p_max_kw"
        )
    if at["direction"] is not None:
        on("direction", offers["direction"], "direction").among(
            ("up", "down"),
            lambda i: (
                f"{shown('direction', i)} is neither up nor down; "
                f"say which, as in {table.setting('directions', {text['direction'][i]: 'up'})}"
            ),
        )
    if places.rating_kw:
        rating = offers["bus"].map(places.rating_kw)
        on("times_rating", power / rating, "p_max_kw").between(
            None, IMPOSSIBLE_TIMES_RATING, lambda i: _above_rating(power[i], rating[i])
        )
    if at["offer_id"] is not None:
        ids = offers.groupby(["provider", "offer_id", "start"], dropna=False).ngroup().where(offers["offer_id"] != "")
        on("offer_id", ids, "offer_id").unique(lambda i: f"{shown('offer_id', i)} is used twice for this time")
    if at["block"] is not None and at["exclusive_group"] is not None:
        groups = offers.groupby(["provider", "block"])["exclusive_group"].transform("nunique")
        on("groups_of_block", groups.where(offers["block"] != ""), "exclusive_group").between(
            1, 1, lambda i: f"the rows of {shown('block', i)} differ in their exclusive_group"
        )
    return suite


def _not_among(buses: Collection[int]) -> str:
    return "is not a place where you can offer" + (f"; you can at bus {listed(sorted(buses))}" if buses else "")


def _above_rating(power_kw: float, rating_kw: float) -> str:
    return f"{power_kw:g} kW is {power_kw / rating_kw:.1f} times the {rating_kw:.0f} kVA at the bus; is the unit right?"


def _reasons(suite: Suite) -> dict[int, tuple[str, str | None]]:
    """The first fault of each invalid row, with its column."""
    reasons: dict[int, tuple[str, str | None]] = {}
    for rule, positions in suite.failures():
        for position in positions:
            if position not in reasons:
                reasons[position] = rule.say(position), rule.subject.place(position)[1]
    return reasons


def _drop_whole_blocks(offers: pd.DataFrame, reasons: dict[int, tuple[str, str | None]], table: Table) -> None:
    """Half a block would be a different offer: its rebound could vanish."""
    blocks = list(zip(offers["provider"], offers["block"], strict=True))
    broken = defaultdict(list)
    for position in sorted(reasons):
        if blocks[position][1]:
            broken[blocks[position]].append(table.rows[position])
    for position, (provider, block) in enumerate(blocks if broken else ()):
        # A row without its provider may belong to any block of that name.
        if rows := broken.get((provider, block)) or broken.get(("", block)):
            reasons.setdefault(position, (f"row {rows[0]} of its block {quoted(block)} is invalid", None))


def _drop_whole_resources(
    offers: pd.DataFrame, reasons: dict[int, tuple[str, str | None]], tied: Collection[str]
) -> None:
    """A resource's offers depend on each other as a block's do."""
    providers = offers["provider"].tolist()
    broken = {providers[position]: offers["row"][position] for position in sorted(reasons, reverse=True)}
    for position, provider in enumerate(providers):
        if provider in tied and provider in broken:
            reasons.setdefault(position, (f"row {broken[provider]} of the same resource is invalid", None))


def _report(
    reasons: Mapping[int, tuple[str, str | None]], offers: pd.DataFrame, rules: OfferRules, table: Table
) -> None:
    none_valid = 0 < len(offers) == len(reasons)
    severity: Severity = "error" if none_valid or rules.on_invalid == "reject" else "warning"
    # A submitter knows whose offers these are, and that one fault is enough to refuse them.
    is_refusal = severity == "error" and table.findings.submitter is not None
    most = 20 if none_valid and not is_refusal else _REASONS_KEPT
    outcome = "is invalid" if severity == "error" else "is left out"
    problems = []
    for position in sorted(reasons)[:most]:
        reason, column = reasons[position]
        message = f"the offer of {offers['provider'][position][:MAX_NAME_LENGTH]!r} {outcome}: {reason}"
        problems.append(
            Problem(severity, reason if is_refusal else message, table.file, int(table.rows[position]), column)
        )
    if none_valid and not is_refusal:
        problems.append(Problem("error", f"none of the {len(offers):,} offers is valid", table.file))
    elif len(reasons) > _REASONS_KEPT:
        problems.append(Problem(severity, f"{len(reasons) - _REASONS_KEPT:,} more offers are invalid", table.file))
    if problems and severity == "error":
        raise InputRejected(problems)
    table.findings.problems.extend(problems)
    table.findings.faulty_providers += [offers["provider"][position][:MAX_NAME_LENGTH] for position in sorted(reasons)]


def _warn_of_large_offers(offers: pd.DataFrame, places: Places, table: Table, header: str | None) -> None:
    suite = table.suite()
    if places.rating_kw:
        largest = offers.sort_values("p_max_kw", ascending=False, kind="stable").drop_duplicates(["provider", "bus"])
        power, rating = largest["p_max_kw"].to_numpy(), largest["bus"].map(places.rating_kw).to_numpy(dtype=float)
        suite.on("largest_times_rating", power / rating, largest["row"].to_numpy(), header).between(
            None, SUSPECT_TIMES_RATING, lambda i: _above_rating(power[i], rating[i]), "warning"
        )
    same = offers.groupby([name for name in offers if name not in ("row", "trafo_bus")]).ngroup()
    suite.on("offer", same, offers["row"].to_numpy()).unique(
        lambda i: "the same offer stands in another row too; both count, as steps of a ladder", "warning"
    )
    suite.run()

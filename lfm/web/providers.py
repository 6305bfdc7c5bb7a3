"""The pages of all providers and of one. Only a day's current run counts, as in the history."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from fastapi import APIRouter, HTTPException, Request
from fastapi.responses import HTMLResponse

from lfm.errors import LfmError
from lfm.inputs.area import Area as AreaFile
from lfm.inputs.venue import registered_names, venue_of
from lfm.report.blocks import Block, Cell, Notice, Table, Tile
from lfm.store import RunRecord, Store
from lfm.store.provider_days import delivered_totals, provider_days
from lfm.web.areas import Area
from lfm.web.history import PAGE_ROWS, Scope
from lfm.web.links import day_link, provider_link, reasons_link, statement_link
from lfm.web.parameters import Page, Scoped
from lfm.web.rendering import Paging, render
from lfm.words import ABSENT, counted, local_time, number, some_of
from lfm.workday.access import Access, Account

_FIGURES = {
    "bid_offered_kwh": ("Offered", "kWh", 0),
    "bid_accepted_kwh": ("Bought", "kWh", 0),
    "delivered_kwh": ("Delivered", "kWh", 0),
    "payment_eur": ("Cost", "EUR", 2),
    "paid_eur": ("Paid", "EUR", 2),
}
_COLUMNS = [f">{title} ({unit})" for title, unit, _ in _FIGURES.values()]
_NOTE = (
    "Bought and cost are as cleared, approved or not. Delivered and paid are as settled: "
    "delivered includes unpaid rebound, and paid is after penalties."
)


@dataclass(frozen=True)
class _Known:
    """All that is known of the providers in a scope. `registered` are names by area, and `sums` by both."""

    registered: dict[str, Collection[str]]
    sums: pd.DataFrame
    accounts: dict[str, Account]
    runs: dict[str, RunRecord]
    faults: list[Notice]

    @property
    def areas_by_provider(self) -> dict[str, list[str]]:
        areas: dict[str, set[str]] = defaultdict(set)
        for area, providers in self.registered.items():
            for provider in providers:
                areas[provider].add(area)
        for area, provider in zip(self.sums["area"], self.sums["provider"], strict=True):
            areas[provider].add(area)
        return {provider: sorted(own) for provider, own in areas.items()}


def provider_routes(store: Store, states: Callable[[dt.date | None], list[Area]]) -> APIRouter:
    pages = APIRouter(include_in_schema=False)

    @pages.get("/providers")
    def providers(request: Request, scope: Scoped, name: str = "", find: str = "", page: Page = 1) -> HTMLResponse:
        areas, area_files = states(None), request.app.state.area_files
        known = _known(store, areas, area_files, scope)
        names = sorted(area.name for area in areas)
        common: dict[str, Any] = {"scope": scope, "names": names, "notices": known.faults}
        if not name:
            rows = _all(known, scope, find)
            table = Table("", ("Provider", "Areas", "Access", *_COLUMNS), _page_of(rows, page), _NOTE)
            paging = Paging(page, PAGE_ROWS, len(rows))
            return render(request, "providers.html", table=table, paging=paging, find=find, **common)

        ever = _known(store, areas, area_files, Scope()) if scope.query else known
        if (own_areas := ever.areas_by_provider.get(name)) is None:
            raise HTTPException(404, f"no provider “{name}” is registered or has offered")
        registered_in = [area for area in areas if name in known.registered.get(area.name, ())]
        rows = _days(store, known, name)
        return render(
            request,
            "provider.html",
            provider=name,
            access=_access_in_words(known.accounts.get(name), own_areas),
            tiles=_tiles(known.sums[known.sums["provider"] == name]),
            registration=_registration(store, registered_in, area_files, name),
            table=Table("", ("Day", "Area", "Orders", *_COLUMNS, "More"), _page_of(rows, page), _NOTE),
            paging=Paging(page, PAGE_ROWS, len(rows)),
            **common,
        )

    return pages


def _page_of(rows: Sequence[Sequence[str | Cell]], page: int) -> Sequence[Sequence[str | Cell]]:
    return rows[(page - 1) * PAGE_ROWS : page * PAGE_ROWS]


def _known(store: Store, areas: list[Area], area_files: Mapping[str, AreaFile], scope: Scope) -> _Known:
    registered, faults = {}, []
    for area in (area for area in areas if scope.area in (None, area.name)):
        try:
            registered[area.name] = _registered(store, area, area_files.get(area.name))
        except (LfmError, OSError) as error:
            faults.append(_unreadable(area, error))
    runs = {run.run_id: run for run in store.runs(*scope.arguments) if run.current}
    delivered = delivered_totals(store.home, store.index(), set(runs))
    sums = store.provider_totals(*scope.arguments).merge(delivered, how="left", on=["area", "provider"])
    sums["paid_eur"] = sums["paid_eur"].where(sums["delivered_kwh"].notna())  # not settled is not the same as zero
    accounts = {account.name: account for account in Access(store.home).accounts("provider")}
    return _Known(registered, sums, accounts, runs, faults)


def _registered(store: Store, area: Area, area_file: AreaFile | None) -> Collection[str]:
    if area_file:  # the names alone need no network
        return registered_names(area_file, area.day.date)
    register = _register(store, area, None)
    return () if register is None else set(register["provider"])


def _register(store: Store, area: Area, area_file: AreaFile | None) -> pd.DataFrame | None:
    """As it is now; without the area's file, as the run of the latest day read it."""
    if area_file:
        return venue_of(area_file, area.day.date).register
    current = [entry for entry in store.index().current_entries() if entry.summary.area == area.name]
    if not current:
        return None
    with store.open(max(current, key=lambda entry: str(entry.summary.date)).run_id) as view:
        return view.table("register")


def _numbers(figures: Mapping[str, float]) -> list[str | Cell]:
    *others, paid = (number(figures.get(key), digits) for key, (_, _, digits) in _FIGURES.items())
    return [*others, Cell(paid, detail="not final" if figures.get("unsettled_kwh", 0) > 0 else "")]


def _all(known: _Known, scope: Scope, find: str) -> list[tuple[str | Cell, ...]]:
    """The highest cost first."""
    sums = known.sums.groupby("provider")[[*_FIGURES, "unsettled_kwh"]].sum(min_count=1).to_dict("index")
    areas = {name: own for name, own in known.areas_by_provider.items() if find.strip().casefold() in name.casefold()}
    return [
        (
            Cell(name, href=provider_link(name, scope.query)),
            some_of(areas[name][:3], len(areas[name])),
            _access(known.accounts.get(name), areas[name]),
            *_numbers(sums.get(name, {})),
        )
        for name in sorted(areas, key=lambda name: (-sums.get(name, {}).get("payment_eur", 0), name))
    ]


def _access(account: Account | None, areas: list[str]) -> Cell:
    open_to_it = [area for area in areas if account and account.may_see(area)]
    if not open_to_it:
        return Cell("No")
    return Cell("Yes", "good") if open_to_it == areas else Cell("In part", "warning")


def _access_in_words(account: Account | None, areas: list[str]) -> Notice:
    closed = [area for area in areas if not (account and account.may_see(area))]
    if account is None or closed == areas:
        return Notice(
            "neutral", "It has no access to the portal. lfm access add NAME --role provider gives it a token."
        )
    channels = [words for words, given in (("e-mail", account.email), ("webhook", account.webhook)) if given]
    told = f"is told of its orders by {' and '.join(channels)}" if channels else "gets no notice of its orders"
    words = f"It has had access to the portal since {local_time(account.added_at, None)}, and {told}."
    return Notice("warning", f"{words} It has none in {', '.join(closed)}.") if closed else Notice("good", words)


def _tiles(sums: pd.DataFrame) -> list[Tile]:
    figures = sums[list(_FIGURES)].sum(min_count=1)
    unsettled_kwh = sums["unsettled_kwh"].sum()
    details = {
        "bid_accepted_kwh": f"on {counted(int(sums['days_activated'].sum()), 'day')}",
        "payment_eur": "as cleared, approved or not",
        "paid_eur": f"{number(unsettled_kwh)} kWh are not settled yet" if unsettled_kwh else "",
    }
    return [
        Tile(title, number(figures[key], digits), unit, details.get(key, ""))
        for key, (title, unit, digits) in _FIGURES.items()
    ]


def _registration(store: Store, areas: list[Area], area_files: Mapping[str, AreaFile], provider: str) -> list[Block]:
    rows: list[tuple[str, ...]] = []
    faults = []
    for area in sorted(areas, key=lambda area: area.name):
        try:
            register = _register(store, area, area_files.get(area.name))
        except (LfmError, OSError) as error:
            faults.append(_unreadable(area, error))
            continue
        for row in () if register is None else register[register["provider"] == provider].itertuples():
            limits = (number(row.max_up_kw, 1), number(row.max_down_kw, 1))
            rows.append((area.name, str(row.bus), *limits, row.baseline or ABSENT))
    table = Table("", ("Area", "Bus", ">Most up (kW)", ">Most down (kW)", "Baseline"), rows)
    return [*faults, table] if rows else [*faults]


def _unreadable(area: Area, error: Exception) -> Notice:
    return Notice("warning", f"The register of {area.name} cannot be read: {error}")


def _days(store: Store, known: _Known, provider: str) -> list[tuple[str | Cell, ...]]:
    """The latest first."""
    rows = []
    for run_id, figures in provider_days(store.home, store.index(), provider, set(known.runs)).items():
        run = known.runs[run_id]
        area, date = run.summary.area, run.summary.date
        assert date
        if "paid_cents" in figures:
            figures["paid_eur"] = figures["paid_cents"] / 100
        standing = _standing(run, figures, statement_link(f"{date:%Y-%m}", provider))
        reasons = Cell("Reasons", href=reasons_link(run_id, provider))
        rows.append((date, (Cell(str(date), href=day_link(area, date)), area, standing, *_numbers(figures), reasons)))
    return [cells for _, cells in sorted(rows, key=lambda row: row[0], reverse=True)]


def _standing(run: RunRecord, figures: Mapping[str, float], statement: str) -> Cell:
    if "open_orders" in figures:
        return Cell("Not final", "warning", statement) if figures["open_orders"] else Cell("Settled", "good", statement)
    if not figures["accepted_kwh"]:
        return Cell("None")
    return Cell("Not settled", href=statement) if run.approved else Cell("Not approved")

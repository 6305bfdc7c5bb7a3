"""The tables of one area's day: its runs, what each provider has done, and the published needs."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from lfm.day import DeliveryDay
from lfm.errors import LfmError
from lfm.report.blocks import Block, Cell, Notice, Section, Table, Tile
from lfm.report.reading import Reading
from lfm.settlement.settle import Account, accounts_of
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import RunRecord, Store, database
from lfm.store.journal import Receipt
from lfm.web.history import role
from lfm.web.links import provider_link, reasons_link
from lfm.web.overview import AreaDay
from lfm.words import ABSENT, chance, clock_labels, counted, number, periods
from lfm.workday.acknowledgements import Acknowledgement, acknowledgements
from lfm.workday.day_state import link
from lfm.workday.needs import LEVELS, MEANINGS, published_needs
from lfm.workday.turnout import Turnout
from lfm.workday.verdict import URGENCY, verdict_of


def notices(shown: AreaDay) -> list[Notice]:
    """Without the one that repeats the verdict. One that leads to this page leads to its providers."""
    others = (notice for notice in shown.notices if not (notice.href or "").endswith("#verdict"))
    return [replace(notice, href="#providers") if notice.href == shown.href else notice for notice in others]


def figures(shown: AreaDay) -> list[Tile]:
    day = shown.area.day
    tiles = []
    if deadline := shown.deadline_words:
        missed = shown.progress.next_deadline and shown.progress.next_deadline.missed
        tiles.append(Tile("Next deadline", deadline[0], "", deadline[1], "bad" if missed else None))
    if day.run and day.cleared:
        summary = day.run.summary
        tiles.append(Tile("Cost", number(summary.payments_eur, 2), "EUR", "as cleared"))
        tiles.append(Tile("Bought", number(summary.activated_kwh), "kWh"))
        if day.risk:
            tiles.append(Tile("Risk", chance(day.risk.probability), "", "of an exceeded limit, in the worst step"))
        if day.run.paid_eur is not None:
            tiles.append(Tile("Paid", number(day.run.paid_eur, 2), "EUR", "not final" * bool(day.run.unsettled_orders)))
    return tiles


def sections(store: Store, shown: AreaDay) -> Iterator[Section]:
    """A part that cannot be read says so, and leaves the others."""
    parts: tuple[tuple[str, str, Callable[[Store, AreaDay], Block | None]], ...] = (
        ("runs", "Runs and studies", _runs),
        ("providers", "Providers", _providers),
        ("needs", "Published needs", _needs),
    )
    for anchor, title, make in parts:
        try:
            block = make(store, shown)
        except (LfmError, OSError) as error:
            block = Notice("bad", f"This cannot be read: {error}")
        if block:
            yield Section(anchor, title, [block])


def _runs(store: Store, shown: AreaDay) -> Block:
    area, date = shown.area, shown.area.day.date
    if not (runs := store.runs(area.name, date, date)):
        if area.settings:
            start, deadline = area.settings.schedule.run_at, area.settings.schedule.deadline
            advice = f"It is scheduled for {start:%H:%M} on the day before, with a deadline of {deadline:%H:%M}."
        else:
            advice = f"Clear it with lfm run AREA.toml --date {date}, or schedule it with lfm serve."
        return Notice("neutral", f"No run has ended for this day. {advice}")
    rows = [
        (
            Cell(f"{shown.clock(run.finished_at)}, run {run.run_id[-8:]}", href=link(run)),
            Cell(verdict.label, verdict.tone),
            role(run),
            run.summary.method,
            number(run.summary.activated_kwh),
            number(run.summary.payments_eur, 2),
            run.started_by,
        )
        for run in runs
        for verdict in [verdict_of(run.summary)]
    ]
    return Table("", ("Ended", "Status", "Role", "Method", ">Bought (kWh)", ">Cost (EUR)", "Started by"), rows)


def _providers(store: Store, shown: AreaDay) -> Block | None:
    name, day = shown.area.name, shown.area.day
    run = day.run if day.cleared else None
    in_run = _offers_in_run(store, run) if run else {}
    turnout = {each.provider: each for each in shown.facts.turnout}
    owed = {each.provider: each for each in acknowledgements(store, name, day.date)}
    sent = store.journal(name, day.date).standing("readings")
    settled = _settled_accounts(store, run) if run and run.approved else {}

    rows = []
    for provider in sorted({*turnout, *in_run, *owed}):
        offered_kwh, bought_kwh = in_run.get(provider, (None, None))
        cells = (
            Cell(provider, href=provider_link(provider)),
            _offer_cell(shown, turnout.get(provider), offered_kwh),
            number(offered_kwh),
            Cell(number(bought_kwh), href=reasons_link(run.run_id, provider) if run and offered_kwh else None),
            _acknowledgement_cell(shown, owed.get(provider)),
            _readings_cell(shown, owed.get(provider), sent.get(provider), settled.get(provider)),
        )
        urgency = min(URGENCY[cell.tone or "good"] for cell in cells if isinstance(cell, Cell))
        rows.append((urgency, -(bought_kwh or 0), cells))
    if not rows:
        return None
    rows.sort(key=lambda row: row[:2])
    columns = ("Provider", "Offers", ">Offered (kWh)", ">Bought (kWh)", "Orders acknowledged", "Readings")
    note = "Those who are waited for come first." + (" A volume bought leads to the reasons." if run else "")
    return _without_empty_columns(Table("", columns, [cells for *_, cells in rows], note))


def _without_empty_columns(table: Table) -> Table:
    """Early in the day, most have nothing to say yet."""
    kept = [
        nth for nth in range(len(table.columns)) if any(row[nth] not in (ABSENT, Cell(ABSENT)) for row in table.rows)
    ]
    rows = [[row[nth] for nth in kept] for row in table.rows]
    return replace(table, columns=[table.columns[nth] for nth in kept], rows=rows)


def _offers_in_run(store: Store, run: RunRecord) -> dict[str, tuple[float, float]]:
    """The kWh offered and bought of each provider, those in the run's register included."""
    with store.open(run.run_id) as view:
        volumes = Reading(view).providers[["provider", "offered_kwh", "accepted_kwh"]].to_numpy()
        registered = view.table("register")["provider"]
    return dict.fromkeys(registered, (0.0, 0.0)) | {
        provider: (offered, bought) for provider, offered, bought in volumes
    }


def _settled_accounts(store: Store, run: RunRecord) -> dict[str, Account]:
    if not (versions := versions_of(store, run.run_id)):
        return {}
    with database.connect() as connection:
        lines = read_lines(store, versions[-1], connection)
    return {each.provider: each for each in accounts_of(lines, store.index().runs[run.run_id].step_minutes or 60)}


def _offer_cell(shown: AreaDay, turnout: Turnout | None, offered_kwh: float | None) -> Cell:
    if turnout is None:
        return Cell("Offered", "good") if offered_kwh else Cell("No offer", "neutral")
    when = f" {shown.clock(turnout.at)}" if turnout.at else ""
    if turnout.state == "offered":
        return Cell(f"Offered{when}", "good")
    if turnout.state == "faulty":
        return Cell(f"Faulty{when}", "warning")
    return Cell(f"Withdrawn{when}" if turnout.state == "withdrawn" else "No offer", "neutral")


def _acknowledgement_cell(shown: AreaDay, owed: Acknowledgement | None) -> Cell:
    if owed is None:
        return Cell(ABSENT)
    if owed.acknowledged_at:
        return Cell(shown.clock(owed.acknowledged_at), "good")
    if owed not in shown.facts.acknowledgements:
        return Cell("Has no access")
    if any(each.provider == owed.provider for each in shown.area.day.unacknowledged):
        return Cell("Overdue", "warning")
    return Cell("Not acknowledged", "neutral")


def _readings_cell(shown: AreaDay, owed: Acknowledgement | None, sent: Receipt | None, settled: Account | None) -> Cell:
    if settled and not settled.missing:
        return Cell(f"In, for {number(settled.net_cents / 100, 2)} EUR", "good")
    if settled and settled.ordered_kwh and (settled.delivered_kwh or settled.deficiency_kwh):
        return Cell(f"Missing for {counted(settled.missing, 'order')}", "warning")
    if sent:
        return Cell(f"Sent {shown.clock(sent.received_at)}", "good")
    is_waited_for = shown.progress.stages[-1].status in ("open", "overdue")
    return Cell("Not in", "neutral") if owed and owed.orders and is_waited_for else Cell(ABSENT)


def _needs(store: Store, shown: AreaDay) -> Block | None:
    if (needs := published_needs(store, shown.area.name, shown.area.day.date)) is None:
        return None
    published = f"Published {shown.clock(needs.published_at)}."
    if not needs.rows:
        return Notice("neutral", f"{published} No flexibility is wanted.")
    labels = clock_labels(DeliveryDay(needs.date, needs.timezone, needs.step_minutes).times.to_pydatetime())
    levels = LEVELS[::-1]
    rows = [
        (zone, direction, *(periods(own["step"][own["need"] == level].tolist(), labels, 12) for level in levels))
        for (zone, direction), own in needs.table.groupby(["zone", "direction"])
    ]
    rows.sort(key=lambda row: [not cell for cell in row[2:]])
    meanings = " ".join(f"{level.capitalize()}: {MEANINGS[level]}." for level in levels)
    return Table("", ("Zone", "Direction", *map(str.capitalize, levels)), rows, f"{published} {meanings}")

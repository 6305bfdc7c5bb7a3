"""The auditor's views of a run: approvals, settlements, and the results of a diff or a replay."""

from collections.abc import Iterable, Iterator

from lfm.audit import Diff, Replay
from lfm.audit.changes import Change, TableChange
from lfm.report.blocks import Block, Cell, Notice, Section, Table
from lfm.settlement.versions import read_lines, versions_of
from lfm.store import RunRecord, Store, StoreError, database
from lfm.store.entries import Approval
from lfm.words import ABSENT, counted, local_time, number

_LISTED = 500


def approval(store: Store, run: RunRecord) -> Section:
    summary = run.summary
    if run.approved:
        state = Notice("good", "This run is approved: its orders are binding.")
    elif run.superseded:
        state = Notice("warning", "This run was approved and then superseded: its orders no longer bind.")
    elif summary.cleared:
        state = Notice("neutral", f"This run is not approved. To make it binding: lfm approve {run.run_id}")
    else:
        state = Notice("neutral", "This run has no dispatch to approve.")
    rows = [
        (Cell(e.run_id, href=f"/runs/{e.run_id}"), local_time(e.at, run.timezone), e.by, _reason(e))
        for e in (store.approvals(summary.area, summary.date) if summary.date else ())
    ]
    history = [Table("Approvals for this day", ("Run", "When", "By", "Reason"), rows)]
    return Section("approval", "Approval", [state, *history * bool(rows)])


def _reason(approval: Approval) -> Cell:
    return Cell(
        approval.reason or ABSENT, detail=f"Approved despite the verdict: {approval.despite}" * bool(approval.despite)
    )


def settlement(store: Store, run: RunRecord) -> Section:
    return Section("settlement", "Settlement", tuple(_settlement(store, run)))


def _settlement(store: Store, run: RunRecord) -> Iterator[Block]:
    if not (versions := versions_of(store, run.run_id)):
        how = f" Once the meter readings are in: lfm settle {run.run_id} METERED.csv" if run.approved else ""
        yield Notice("neutral", f"This run is not settled.{how}")
        return
    latest = versions[-1]
    if latest.missing:
        lacking = counted(latest.missing, "order has", "orders have")
        yield Notice("warning", f"{lacking} no reading and no settlement yet. Settle again with the whole file.")
    if latest.provisional:
        yield Notice("warning", "This settlement is provisional: its readings were given before delivery.")
    if latest.closed:
        yield Notice("neutral", "The day is closed: an order without a reading counts as not delivered.")
    rows = [
        (
            str(entry.version),
            local_time(entry.at, run.timezone),
            entry.by,
            entry.reason or ABSENT,
            number(entry.penalty_eur_per_mwh, 2),
            number(entry.missing),
            number(entry.net_cents / 100, 2),
        )
        for entry in versions
    ]
    yield Table("Versions", ("Version", "When", "By", "Reason", ">Penalty (EUR/MWh)", ">Missing", ">Net (EUR)"), rows)
    try:
        with database.connect() as connection:
            lines = read_lines(store, latest, connection)
    except StoreError as error:
        yield Notice("bad", str(error))
        return
    hours = (store.index().runs[run.run_id].step_minutes or 60) / 60
    summed = ["ordered_kw", "delivered_kw", "deficiency_kw", "missing", "payment_cents", "penalty_cents", "net_cents"]
    accounts = lines.assign(missing=lines["status"] == "missing").groupby("provider", as_index=False)[summed].sum()
    paid: list[tuple[str | Cell, ...]] = [
        (
            row.provider,
            *(number(kw * hours, 1) for kw in (row.ordered_kw, row.delivered_kw, row.deficiency_kw)),
            Cell(number(row.missing), "warning" if row.missing else None),
            *(number(cents / 100, 2) for cents in (row.payment_cents, row.penalty_cents, row.net_cents)),
        )
        for row in accounts.nlargest(_LISTED, "ordered_kw").itertuples()
    ]
    volumes = (">Ordered (kWh)", ">Delivered (kWh)", ">Short (kWh)", ">Missing")
    columns = ("Provider", *volumes, ">Payment (EUR)", ">Penalty (EUR)", ">Net (EUR)")
    yield Table(f"By provider, version {latest.version}", columns, paid, total=len(accounts))


def differences(diff: Diff) -> list[Block]:
    sides = ("Before", "After")
    parts = [
        _values("Input files", diff.files, sides),
        _tables("Input values", diff.inputs, sides),
        _values("Starting temperatures", diff.starting_temperatures, sides),
        _values("Settings", diff.settings, sides),
        _values("Versions", diff.versions, sides),
        _values("Figures", diff.figures, sides),
        _tables("Results", diff.results, sides),
    ]
    same = ", ".join(table.title.lower() for table in parts if not table.rows)
    return [*[Notice("good", f"No difference in {same}.")] * bool(same), *(table for table in parts if table.rows)]


def replayed(replay: Replay) -> Iterator[Block]:
    agreement = "differs from" if replay.figures or replay.tables else "agrees with"
    text = f"{'Passed' if replay.passed else 'Failed'}: the replay {agreement} the stored run."
    yield Notice("good" if replay.passed else "bad", text)
    if not replay.intact:
        yield Notice("bad", "The run's file was changed after it was sealed. Run lfm audit verify.")
    yield from (Notice("bad", error) for error in replay.errors)
    yield from (Notice("warning", f"Corrected since this run: {words}.") for words in replay.corrections)
    sides = ("Stored", "Replayed")
    parts = (
        _values("Figures", replay.figures, sides),
        _tables("Tables", replay.tables, sides),
        _values("Versions", replay.versions, sides),
    )
    yield from (table for table in parts if table.rows)
    limits = (f"{limit:g} for {f'*{unit}' if unit else 'the rest'}" for unit, limit in replay.tolerances.items())
    yield Notice("neutral", f"Tolerances: {', '.join(limits)}.")


def _pair(change: Change) -> list[str]:
    pair = (change.before, change.after)
    shown = [f"{value:z.7g}" if isinstance(value, float) else ABSENT if value is None else str(value) for value in pair]
    return [str(value) for value in pair] if shown[0] == shown[1] else shown


def _values(title: str, changes: Iterable[Change], sides: tuple[str, str]) -> Table:
    return Table(title, ("What", *sides), [(change.name, *_pair(change)) for change in changes])


def _tables(title: str, changes: Iterable[TableChange], sides: tuple[str, str]) -> Table:
    rows: list[tuple[str, ...]] = []
    for change in changes:
        if change.added:
            rows.append((change.table, number(change.added), change.first_added[0], ABSENT, "added"))
        if change.removed:
            rows.append((change.table, number(change.removed), change.first_removed[0], "removed", ABSENT))
        for column in change.columns:
            largest = column.largest[0]
            rows.append((f"{change.table}.{column.column}", number(column.rows), largest.name, *_pair(largest)))
    return Table(title, ("What", ">Rows", "Largest or first at", *sides), rows)

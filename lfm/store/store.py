"""The store as the rest of lfm sees it."""

import datetime as dt
import os
import secrets
from contextlib import AbstractContextManager, suppress
from functools import lru_cache
from pathlib import Path

import pandas as pd
import pyarrow as pa

from lfm.store import drafts, files, names, totals
from lfm.store.entries import Actuals, Approval, Entry, RunEntry, Settlement, now, whoami
from lfm.store.errors import AlreadyApproved, RunNotFound, StoreError
from lfm.store.journal import Journal
from lfm.store.ledger import Ledger
from lfm.store.provider_totals import provider_totals
from lfm.store.records import Index, RunRecord, failed, interrupted
from lfm.store.sql import as_frame, run_query
from lfm.store.view import RunView
from lfm.store.writer import RunWriter


class Store:
    """All runs under one folder: `home`, else `$LFM_HOME`, else `./.lfm`.

    Any number of processes and threads may read and write at once. Reading takes no lock and needs no right to write.
    """

    def __init__(self, home: Path | str | None = None) -> None:
        self.home = Path(home or os.environ.get("LFM_HOME") or ".lfm").expanduser().resolve()
        self.ledger = Ledger(self.home)
        self._indexed: tuple[tuple[Entry, ...], Index] = ((), Index())

    def __reduce__(self) -> tuple[type["Store"], tuple[Path]]:
        return Store, (self.home,)

    def begin(self, area: str, date: dt.date | None, method: str, *, study: bool) -> RunWriter:
        """Start a run. A study becomes a day's current run only by approval."""
        self._seal_interrupted()
        taken = self.index().runs
        while (run_id := f"{date or 'undated'}-{files.slug(area)}-{secrets.token_hex(4)}") in taken:
            pass
        entry = RunEntry(run_id=run_id, started_at=now(), study=study, summary=failed(run_id, area, date, method))
        return RunWriter(self.ledger, entry, self._on_sealed)

    def area_lock(self, area: str) -> AbstractContextManager[object]:
        """Waits until no other process or thread holds this area."""
        return files.lock(self.home, f"area-{files.distinct_name(area)}")

    def runs(
        self,
        area: str | None = None,
        date_from: dt.date | None = None,
        date_to: dt.date | None = None,
        status: str | None = None,
    ) -> list[RunRecord]:
        """The runs that have ended, newest first. The dates are delivery days, both included."""
        index, entries = self.ended(area)
        return [
            index.record(entry, self.home)
            for entry in entries
            if status in (None, entry.summary.status) and _within(entry.summary.date, date_from, date_to)
        ]

    def find(self, run_id: str) -> RunRecord:
        """The run with this id, or the only one whose id starts so or ends in these eight digits.

        `latest` is the run that ended last. `AREA/DATE` is that day's current run, else its latest attempt.
        """
        if run_id in (index := self.index()).runs:  # without putting all runs in order
            return index.record(index.runs[run_id], self.home)
        index, entries = self.ended()
        if (entry := names.named(run_id, index, entries, now())) is None:
            raise RunNotFound(f"there is no run {run_id!r} in {self.home}; `lfm runs` lists them")
        return index.record(entry, self.home)

    def current_run(self, area: str, date: dt.date) -> RunRecord | None:
        """The approved run, else the latest that cleared and is no study."""
        index = self.index()
        run_id = index.current.get((area, date))
        return index.record(index.runs[run_id], self.home) if run_id in index.runs else None

    def open(self, run_id: str) -> RunView:
        record = self.find(run_id)
        if not record.sealed:
            raise StoreError(f"run {record.run_id} was cut short and has no stored tables")
        path = self.home / self.index().runs[record.run_id].database
        return RunView.of_file(path, record.timezone, record.summary.report)

    def file(self, run_id: str, name: str) -> Path:
        """The path of one of a run's `files`, such as `report.html`. No other name gives a path."""
        record = self.find(run_id)
        if name not in record.files:
            raise StoreError(f"run {record.run_id} has no file {name!r}")
        return self.home / self.index().runs[record.run_id].folder / name

    def sql(self, query: str) -> pd.DataFrame:
        """One query over all runs, with times in UTC. It can change nothing, and reach no file or network."""
        return as_frame(self.sql_arrow(query))

    def sql_arrow(self, query: str) -> pa.Table:
        """As `sql`, with DuckDB's types kept exactly."""
        return run_query(self.home, *self.ended(), query)

    def provider_totals(
        self, area: str | None = None, date_from: dt.date | None = None, date_to: dt.date | None = None
    ) -> pd.DataFrame:
        """`area`, `provider`, `payment_eur`, `accepted_kwh`, `offered_kwh`, `days_activated` of the current runs, as
        cleared. `bid_offered_kwh` and `bid_accepted_kwh` leave out unpaid rebound. `paid_eur` is the net of the
        approved runs' latest settlements, and `unsettled_kwh` what those runs ordered and has not been settled."""
        index = self.index()
        in_area = (entry for entry in index.current_entries() if area in (None, entry.summary.area))
        chosen = {entry.run_id for entry in in_area if _within(entry.summary.date, date_from, date_to)}
        return provider_totals(self.home, index, chosen)

    def asset_totals(
        self, area: str | None = None, date_from: dt.date | None = None, date_to: dt.date | None = None
    ) -> pd.DataFrame:
        """`area`, `element`, `element_index`, `name`, `kind`, `loss_of_life_hours`, `aging_cost_eur`, and the `hours`
        that they cover, from the validated states of the current runs. The most aged asset is first."""
        return self._total(totals.ASSETS, area, date_from, date_to)

    def approve(
        self, run_id: str, supersede: str | None = None, by: str | None = None, *, despite: str | None = None
    ) -> RunRecord:
        """Make a run binding for its day. Replacing an approved run takes a reason, in `supersede`.

        `despite` is the unsafe verdict that the person has confirmed.
        """
        summary = self.find(run_id).summary
        if not summary.cleared or summary.date is None:
            raise StoreError(f"run {summary.run_id} has status {summary.status}, so there is nothing to approve")
        names.require_beyond_doubt(run_id, self.index().runs[summary.run_id], self.index())
        self.require_intact(summary.run_id)
        reason = (supersede or "").strip() or None
        with self.ledger.lock():
            binding = self.index().approved.get((summary.area, summary.date))
            if binding != summary.run_id:
                if binding and not reason:
                    raise AlreadyApproved(
                        f"run {binding} is already approved for {summary.area} on {summary.date}; "
                        "to replace it, give a reason with --supersede"
                    )
                self.ledger.append(
                    Approval(
                        by=by or whoami(),
                        run_id=summary.run_id,
                        area=summary.area,
                        date=summary.date,
                        supersedes=binding,
                        reason=reason,
                        despite=despite,
                    )
                )
        return self._on_sealed(self.index().runs[summary.run_id])

    def approvals(self, area: str | None = None, date: dt.date | None = None) -> list[Approval]:
        """Oldest first, superseded ones included."""
        index = self.index()
        in_area = index.approvals if area is None else index.approvals_by_area.get(area, ())
        return [entry for entry in in_area if date in (None, entry.date)]

    def actuals(
        self, area: str | None = None, date_from: dt.date | None = None, date_to: dt.date | None = None
    ) -> list[Actuals]:
        """The latest version for each measured day, the earliest day first."""
        latest = (versions[-1] for versions in self.index().actuals.values())
        chosen = [entry for entry in latest if area in (None, entry.area) and _within(entry.date, date_from, date_to)]
        return sorted(chosen, key=lambda entry: (entry.date, entry.area))

    def journal(self, area: str, date: dt.date) -> Journal:
        """What providers have sent for the day."""
        return Journal(self.ledger, area, date)

    def require_intact(self, run_id: str) -> None:
        """Raises unless the run's DuckDB file and ledger lines are as written. Called before money depends on it."""
        self.checked_path(self.index().runs[run_id])

    def checked_path(self, entry: RunEntry | Settlement | Actuals) -> Path:
        self.ledger.require_unedited(entry.run_id)
        path = self.home / entry.database
        if not path.is_file() or files.remembered_sha256_of(path) != entry.files.get(path.name):
            raise StoreError(f"{path} is missing or was changed after it was sealed; run `lfm audit verify`")
        return path

    def index(self) -> Index:
        entries = self.ledger.entries()
        known, index = self._indexed
        if known is not entries:
            # After an edit the ledger parses all lines again, so it then has none of the same objects.
            has_grown = 0 < len(known) <= len(entries) and entries[len(known) - 1] is known[-1]
            index = index.extended(entries[len(known) :]) if has_grown else Index.of(entries)
            self._indexed = (entries, index)
        return index

    def ended(self, area: str | None = None) -> tuple[Index, list[RunEntry]]:
        """The index, and the entries of sealed and interrupted runs, newest first."""
        dead = [marker for marker in drafts.markers(self.home) if not marker.alive]
        index = self.index()
        cut_short = (interrupted(marker) for marker in dead if marker.draft_id not in index.runs)
        unsealed = [entry for entry in cut_short if entry and area in (None, entry.summary.area)]
        sealed = list(index.runs.values()) if area is None else index.runs_by_area.get(area, [])
        return index, sorted([*unsealed, *reversed(sealed)], key=lambda entry: entry.at, reverse=True)

    def _total(
        self, what: totals.Totals, area: str | None, first: dt.date | None, last: dt.date | None
    ) -> pd.DataFrame:
        current = [entry for entry in self.index().current_entries() if area in (None, entry.summary.area)]
        chosen = {entry.run_id for entry in current if _within(entry.summary.date, first, last)}
        return totals.total(self.home, what, current, chosen)

    def _on_sealed(self, entry: RunEntry) -> RunRecord:
        """Brings the cache of totals up to date, so that no reader has to."""
        record = self.index().record(entry, self.home)
        if record.current:
            area = entry.summary.area
            # The run is in the ledger by now. Whatever is wrong with the cache must not make it look failed.
            with suppress(Exception), files.lock(self.home, f"totals-{files.distinct_name(area)}"):
                index = self.index()
                current = (index.runs.get(run_id) for day, run_id in index.current.items() if day[0] == area)
                month = totals.by_month(filter(None, current))[totals.month_of(entry)]
                for what in (totals.PROVIDERS, totals.ASSETS):
                    totals.month_table(self.home, what, month)
        return record

    def _seal_interrupted(self) -> None:
        """Put runs whose process died into the ledger as failed, and clear away what they left."""
        with self.ledger.lock():
            for marker in sorted(drafts.markers(self.home), key=lambda marker: marker.touched):
                if marker.alive:
                    continue
                entry = interrupted(marker)
                # With the disk still full this fails, and the marker waits for the next run.
                with suppress(StoreError, OSError):
                    if entry and entry.run_id not in self.index().runs:
                        RunWriter(self.ledger, entry, self._on_sealed).seal(entry.summary, at=entry.at)
                    else:
                        draft = drafts.Draft(self.ledger, marker.draft_id, marker.note)
                        draft.clear()
                        draft.finish()


def shared_store(home: Path | str | None = None) -> Store:
    """The same store for all tasks of a process, so that its ledger is parsed once and not for each of them."""
    return _store_at(Store(home).home)


@lru_cache(maxsize=1)
def _store_at(home: Path) -> Store:
    return Store(home)


def _within(date: dt.date | None, first: dt.date | None, last: dt.date | None) -> bool:
    if date is None:
        return first is None and last is None
    return (first or date) <= date <= (last or date)

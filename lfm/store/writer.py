"""Writing one run, and sealing it."""

import datetime as dt
import functools
import json
import platform
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa

from lfm.corrections import corrections_json
from lfm.errors import Problem
from lfm.store import database, packing
from lfm.store.backlog import Backlog
from lfm.store.drafts import Draft
from lfm.store.entries import RunEntry, now, to_json
from lfm.store.errors import StoreError
from lfm.store.ledger import Ledger
from lfm.store.records import REPORT, RunRecord, failed, run_row, with_outcome
from lfm.store.schema import FORMAT_VERSION, RUN_FILE, TABLES
from lfm.store.view import RunView
from lfm.summary import Summary

_PACKAGES = "lfm-pipeline duckdb great-expectations highspy numpy pandapower pandas prefect pyomo scipy"
_NOTES = ("timezone", "step_minutes", "previous_run_id", "prefect_flow_run_id", "prefect_url")
_UNSEALED, _UNSEALED_LARGE = "database.partial", "large.partial"
_DISK_ERRORS = (OSError, duckdb.IOException, duckdb.FatalException, duckdb.TransactionException)


@functools.cache
def package_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES.split():
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions


class RunWriter:
    """A run under way; `Store.begin` makes it. Any thread may call it, one at a time.

    A writer that is dropped or killed before `seal` leaves a run that shows as failed.
    """

    def __init__(self, ledger: Ledger, entry: RunEntry, on_sealed: Callable[[RunEntry], RunRecord]) -> None:
        self.run_id = entry.run_id
        self.started_at = entry.started_at
        self._entry = entry
        self._on_sealed = on_sealed
        self._settings_json: str | None = None
        self._connection: database.Connection | None = None
        self._record: RunRecord | None = None
        self._ended_at: dt.datetime | None = None
        self._closed = False
        self._backlog = Backlog()
        self._draft = Draft(ledger, entry.run_id, to_json(entry))
        self.output_dir: Path = self._draft.folder
        self.report_path: Path = ledger.home / entry.folder / REPORT
        try:
            self._start_file()
        except _DISK_ERRORS as error:
            self._abandon()
            raise self._cannot_write(error) from error

    def append(self, table: str, frame: pd.DataFrame, *, wait: bool = True) -> None:
        """Add rows. Columns go by name, without `run_id`; those left out, and NaN, become NULL.

        The physical values of a large table are rounded, as `packing` says. Without `wait`, the frame's values must
        stay as they are, and it is the next call that waits, such as `view` or `seal`, which raises any error.
        """
        if table not in TABLES:
            raise ValueError(f"a run has no table {table!r}")
        self._open_connection()
        frame = frame.copy(deep=False)  # pandas rearranges a frame even as it is read, so the threads share none

        def write() -> None:
            rows = database.as_arrow(frame)
            if packing.is_large(frame):
                self._use_large_blocks()
                rows = packing.rounded(table, rows)
            database.insert(self._open_connection(), table, self.run_id, rows)

        self._backlog.add(write)
        if wait:
            try:
                self._backlog.finish()
            except _DISK_ERRORS as error:
                raise self._cannot_write(error) from error

    def annotate(self, **fields: Any) -> None:
        """Record `settings_json`, `started_by`, `timezone`, `step_minutes`, `previous_run_id`, `prefect_flow_run_id`
        or `prefect_url`."""
        self._open_connection()
        if unknown := fields.keys() - {"settings_json", "started_by", *_NOTES}:
            raise ValueError(f"a run has no field {', '.join(sorted(unknown))}")
        self._settings_json = fields.pop("settings_json", self._settings_json)
        fields["by"] = fields.pop("started_by", None) or self._entry.by
        self._entry = RunEntry.model_validate(dict(self._entry) | fields)
        self._draft.note(to_json(self._entry))

    def view(self, summary: Summary) -> RunView:
        """What is written so far, as it would read if sealed with this summary."""
        try:
            self._describe(summary)
        except _DISK_ERRORS as error:
            raise self._cannot_write(error) from error
        return RunView(self._open_connection().cursor(), self._entry.timezone, str(self.report_path))

    def seal(self, summary: Summary, *, at: dt.datetime | None = None) -> RunRecord:
        """Make the run part of the store. The record has the whole summary, with the report's final path.

        `at` is when the run ended, if not now. If the files cannot be written they are given up.
        A run that cleared then counts as failed, and this raises.
        """
        if self._record and not self._record.summary.cleared and not summary.cleared:
            return self._record
        self._open_connection()
        self._ended_at = at
        try:
            return self._commit(summary)
        except _DISK_ERRORS as error:
            refusal = self._cannot_write(error)
            problems = (*summary.problems, Problem("error", str(refusal)))
            fallback = failed(self.run_id, summary.area, summary.date, summary.method, *problems)
            record = self._commit_bare(fallback)
            if record is None or summary.cleared:
                raise refusal from error
            return record

    def _commit(self, summary: Summary) -> RunRecord:
        entry = self._describe(summary)
        database.finish(self._open_connection())
        self._unsealed.rename(self.output_dir / f"{self.run_id}.duckdb")
        entry = self._draft.commit(entry)
        self._closed = True
        record = self._on_sealed(entry)
        self._record = replace(record, summary=summary.model_copy(update={"report": record.summary.report}))
        return self._record

    def _commit_bare(self, summary: Summary) -> RunRecord | None:
        """Seal a failure without the tables, in the room that removing them makes."""
        if self._closed:
            return None
        try:
            self._start_file()
            return self._commit(summary)
        except _DISK_ERRORS:
            self._abandon()
            return None

    def _describe(self, summary: Summary) -> RunEntry:
        if summary.run_id != self.run_id:
            raise ValueError(f"the summary of run {summary.run_id} cannot seal run {self.run_id}")
        self._backlog.finish()
        entry = with_outcome(self._entry, summary, self._ended_at or now())
        summary_json = to_json(summary.model_copy(update={"report": None}))
        provenance = {
            "format_version": FORMAT_VERSION,
            "settings_json": self._settings_json,
            "versions_json": json.dumps(package_versions()),
            "summary_json": summary_json.decode(),
            "corrections_json": corrections_json(),
        }
        # By way of JSON, which has mended any file name that is not valid Unicode.
        problems = [asdict(problem) for problem in Summary.model_validate_json(summary_json).problems]
        row = run_row(RunEntry.model_validate_json(to_json(entry)))
        connection = self._open_connection()
        database.use_all_cores(connection)
        for table, rows in (("runs", [row]), ("provenance", [provenance]), ("problems", problems)):
            connection.execute(f"CREATE OR REPLACE TABLE {table} (run_id VARCHAR, {RUN_FILE[table]})")
            database.insert(connection, table, self.run_id, pa.Table.from_pylist(rows))
        return entry

    def _start_file(self) -> None:
        self._drop_files()
        self.output_dir.mkdir()
        self._unsealed = self.output_dir / _UNSEALED
        self._connection = database.create(self._unsealed, RUN_FILE)
        database.leave_a_core(self._connection)

    def _use_large_blocks(self) -> None:
        small, large = self._open_connection(), self.output_dir / _UNSEALED_LARGE
        if self._unsealed == large:
            return
        try:
            self._connection = database.copy_to_large_blocks(small, large, RUN_FILE)
        except _DISK_ERRORS:
            large.unlink(missing_ok=True)
            raise
        small.close()
        self._unsealed.unlink()
        self._unsealed = large

    def _drop_files(self) -> None:
        if self._connection:
            with suppress(duckdb.Error):
                self._connection.close()
        self._draft.clear()

    def _abandon(self) -> None:
        self._closed = True
        with suppress(OSError):
            self._drop_files()
        self._draft.release()

    def _open_connection(self) -> database.Connection:
        if self._closed or self._connection is None:
            raise StoreError(f"run {self.run_id} has ended and cannot be written to")
        return self._connection

    def _cannot_write(self, error: Exception) -> StoreError:
        return StoreError(f"the store could not keep run {self.run_id}; check its disk's space and rights ({error})")

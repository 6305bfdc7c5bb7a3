"""Runs as the ledger knows them, and which of them counts for a day."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from lfm.errors import Problem
from lfm.store.drafts import Marker
from lfm.store.entries import Actuals, Approval, Entry, RunEntry, Settlement
from lfm.store.schema import RUN_FIGURES
from lfm.summary import Summary

REPORT = "report.html"
INTERRUPTED = "the run was cut short before it was stored: its process was stopped, or the disk was full"
_LISTED = 5
_MESSAGE_LENGTH = 500
_RUN_ID = re.compile(r"(?:(\d{4}-\d\d-\d\d)|undated)-([a-z0-9-]+)-[0-9a-f]{8}")

Day = tuple[str, dt.date | None]


@dataclass(frozen=True)
class RunRecord:
    """A run in a list. Its summary has only the first few problems and violations; the counts are of all.

    `approved` means binding now, `superseded` that it once was. A run that is not `sealed` was cut short and has no
    files yet; the next run seals it as failed. `paid_eur` is the net of the binding run's latest settlement, and
    `unsettled_orders` counts the orders that it left open or provisional; both are None for any other run.
    """

    summary: Summary
    started_at: dt.datetime
    finished_at: dt.datetime
    started_by: str
    study: bool
    approved: bool = False
    current: bool = False
    timezone: str | None = None
    prefect_url: str | None = None
    previous_run_id: str | None = None
    superseded: bool = False
    sealed: bool = True
    error_count: int = 0
    warning_count: int = 0
    problem_count: int = 0
    remaining_count: int = 0
    files: tuple[str, ...] = ()
    paid_eur: float | None = None
    unsettled_orders: int | None = None

    @property
    def run_id(self) -> str:
        return self.summary.run_id


@dataclass
class Index:
    """What the entries add up to. Every mapping is oldest first."""

    runs: dict[str, RunEntry] = field(default_factory=dict)
    approvals: list[Approval] = field(default_factory=list)
    approved: dict[Day, str] = field(default_factory=dict)
    once_approved: set[str] = field(default_factory=set)
    current: dict[Day, str] = field(default_factory=dict)
    settlements: dict[str, list[Settlement]] = field(default_factory=dict)
    actuals: dict[Day, list[Actuals]] = field(default_factory=dict)
    # The latest run that cleared and is no study. `current` is this, unless the day has an approved run.
    cleared: dict[Day, str] = field(default_factory=dict)

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> "Index":
        return cls().extended(entries)

    def extended(self, entries: Iterable[Entry]) -> "Index":
        """With later entries. This index stays as it is, since other threads may be reading it."""
        index = Index(**{each.name: getattr(self, each.name).copy() for each in fields(self)})
        for entry in entries:
            if isinstance(entry, RunEntry):
                index.runs[entry.run_id] = entry
                if entry.summary.cleared and not entry.study:
                    index.cleared[entry.summary.area, entry.summary.date] = entry.run_id
            elif isinstance(entry, Approval):
                index.approvals.append(entry)
                index.approved[entry.area, entry.date] = entry.run_id
                index.once_approved.add(entry.run_id)
            elif isinstance(entry, Actuals):
                day = entry.area, entry.date
                index.actuals[day] = [*index.actuals.get(day, ()), entry]
            else:
                index.settlements[entry.run_id] = [*index.settlements.get(entry.run_id, ()), entry]
        index.current = index.cleared | index.approved
        return index

    @cached_property
    def runs_by_area(self) -> dict[str, list[RunEntry]]:
        found: dict[str, list[RunEntry]] = {}
        for entry in self.runs.values():
            found.setdefault(entry.summary.area, []).append(entry)
        return found

    @cached_property
    def approvals_by_area(self) -> dict[str, list[Approval]]:
        found: dict[str, list[Approval]] = {}
        for entry in self.approvals:
            found.setdefault(entry.area, []).append(entry)
        return found

    def settled(self) -> set[str]:
        """The runs with a settlement that is not provisional."""
        return {run_id for run_id, versions in self.settlements.items() if not versions[-1].provisional}

    def current_entries(self) -> list[RunEntry]:
        return [self.runs[run_id] for run_id in self.current.values() if run_id in self.runs]

    def record(self, entry: RunEntry, home: Path) -> RunRecord:
        day = (entry.summary.area, entry.summary.date)
        approved = self.approved.get(day) == entry.run_id
        report = f"{home}/{entry.folder}/{REPORT}" if REPORT in entry.files else None
        settled = self.settlements[entry.run_id][-1] if approved and entry.run_id in self.settlements else None
        return RunRecord(
            summary=entry.summary.model_copy(update={"report": report}),
            started_at=entry.started_at,
            finished_at=entry.at,
            started_by=entry.by,
            study=entry.study,
            approved=approved,
            current=self.current.get(day) == entry.run_id,
            timezone=entry.timezone,
            prefect_url=entry.prefect_url,
            previous_run_id=entry.previous_run_id,
            superseded=not approved and entry.run_id in self.once_approved,
            sealed=entry.run_id in self.runs,
            error_count=entry.error_count,
            warning_count=entry.warning_count,
            problem_count=entry.problem_count,
            remaining_count=entry.remaining_count,
            files=tuple(entry.files),
            paid_eur=None if settled is None else settled.net_cents / 100,
            unsettled_orders=None if settled is None else settled.missing + settled.early,
        )


def with_outcome(entry: RunEntry, summary: Summary, at: dt.datetime) -> RunEntry:
    """The entry for a run that ended so, cut to the size that the ledger keeps."""
    worst_first = sorted(summary.problems, key=lambda problem: ("error", "warning", "info").index(problem.severity))
    listed = tuple(replace(problem, message=problem.message[:_MESSAGE_LENGTH]) for problem in worst_first[:_LISTED])
    short = summary.model_copy(update={"problems": listed, "remaining": summary.remaining[:_LISTED], "report": None})
    return entry.model_copy(
        update={
            "at": at,
            "summary": short,
            "error_count": sum(problem.severity == "error" for problem in summary.problems),
            "warning_count": sum(problem.severity == "warning" for problem in summary.problems),
            "problem_count": len(summary.problems),
            "remaining_count": len(summary.remaining),
        }
    )


def failed(run_id: str, area: str, date: dt.date | None, method: str, *problems: Problem) -> Summary:
    return Summary(run_id=run_id, area=area, date=date, method=method, status="failed", problems=problems)


def interrupted(marker: Marker) -> RunEntry | None:
    """The failed run that a dead process left behind; None if the draft was no run."""
    if not (parts := _RUN_ID.fullmatch(marker.draft_id)):
        return None
    touched = dt.datetime.fromtimestamp(marker.touched, dt.UTC)
    try:
        entry = RunEntry.model_validate_json(marker.note)
    except ValidationError:
        date = dt.date.fromisoformat(parts[1]) if parts[1] else None
        unknown = failed(marker.draft_id, parts[2], date, "unknown")
        entry = RunEntry(run_id=marker.draft_id, by="unknown", started_at=touched, study=False, summary=unknown)
    known = entry.summary
    problems = known.problems or (Problem("error", INTERRUPTED),)
    summary = failed(marker.draft_id, known.area, known.date, known.method, *problems)
    entry = entry.model_copy(update={"run_id": marker.draft_id, "files": {}})
    return with_outcome(entry, summary, max(touched, entry.started_at))


def run_row(entry: RunEntry) -> dict[str, Any]:
    """The run's row of the `runs` table, without `run_id`."""
    summary = entry.summary
    noted = ("study", "started_at", "timezone", "step_minutes", "previous_run_id", "prefect_flow_run_id", "prefect_url")
    return (
        {name: getattr(summary, name) for name in ("area", "date", "method", "status", "steps", *RUN_FIGURES)}
        | {name: getattr(summary.validated, name, None) for name in ("vm_min_pu", "vm_max_pu")}
        | {name: getattr(entry, name) for name in noted}
        | {"finished_at": entry.at, "started_by": entry.by}
    )

"""How far a run can be trusted: the quality of its clearing, the findings, and what it was made from."""

import json

from lfm.report.blocks import Block, Cell, Notice, Section, Table, Tone
from lfm.report.reading import Reading
from lfm.store import RunView
from lfm.summary import Summary
from lfm.words import counted, local_time, number, significant

_SEVERITIES: dict[str, Tone] = {"error": "bad", "warning": "warning", "info": "neutral"}
_LISTED = 500


def clearing(run: Reading) -> Section:
    summary = run.summary
    facts: list[tuple[str, str | Cell, str]] = [("Method", summary.method, "")]
    if summary.rounds is not None:
        facts.append(("Rounds", str(summary.rounds), "Times that the market was cleared"))
    if summary.settled is not None:
        converged = Cell("yes", "good") if summary.settled else Cell("no", "warning")
        facts.append(
            ("Converged", converged, f"Limit reached: {summary.limit_reached}" if summary.limit_reached else "")
        )
    if summary.gap_eur is not None:
        facts.append(
            ("Gap", f"{number(summary.gap_eur, 2)} EUR", "The most that the last linearised problem could gain")
        )
    if summary.voltage_error_pu is not None:
        error = f"{significant(summary.voltage_error_pu)} pu"
        facts.append(("Voltage error", error, "The largest difference between prediction and AC power flow"))
    blocks = [Table("Outcome", ("", "", ""), facts, wide=False)]
    rows = [
        (
            Cell(f"{row.round}, chosen", "good") if row.chosen else str(row.round),
            number(row.predicted_objective_eur, 2),
            number(row.objective_eur, 2),
            significant(row.voltage_error_pu),
        )
        for row in run.query("FROM rounds ORDER BY round").itertuples()
    ]
    if rows:
        columns = ("Round", ">Predicted (EUR)", ">By AC (EUR)", ">Voltage error (pu)")
        blocks.append(Table("Objective by round", columns, rows, wide=False))
    return Section("clearing", "Clearing", blocks)


def findings(summary: Summary, view: RunView | None) -> Section:
    """A run that was cut short has no `view`."""
    lead = ""
    if view is not None:
        checks, passed = view.query("SELECT count(*), count(*) FILTER (passed) FROM checks").iloc[0]
        lead = f"{passed:,} of {counted(checks, 'check')} of the inputs passed." if checks else ""
    if not summary.problems:
        return Section("findings", "Findings", [Notice("good", "Nothing to note.")], lead)
    worst_first = sorted(summary.problems, key=lambda problem: list(_SEVERITIES).index(problem.severity))
    rows = [
        (Cell(p.severity, _SEVERITIES[p.severity]), p.message, p.file or "", str(p.row or ""), p.column or "")
        for p in worst_first[:_LISTED]
    ]
    note = f"lfm show {summary.run_id} --json lists all." if len(worst_first) > _LISTED else ""
    table = Table("", ("Severity", "Finding", "File", ">Row", "Column"), rows, note, len(worst_first))
    return Section("findings", "Findings", [table], lead)


def provenance(view: RunView) -> Section:
    info = view.info
    facts = [
        ("Run", view.summary.run_id),
        ("Started", f"{local_time(info['started_at'], info['timezone'])} by {info['started_by']}"),
    ]
    if view.summary.cleared:
        start = info["previous_run_id"]
        facts.append(("Temperatures", f"carried over from run {start}" if start else "started from steady state"))
    versions = json.loads(info["versions_json"] or "{}")
    facts.append(("Versions", ", ".join(f"{name} {version}" for name, version in versions.items())))
    blocks: list[Block] = [Table("This run", ("", ""), facts, wide=False)]
    sources = view.query("SELECT role, name, left(sha256, 12) FROM sources").fillna("")
    if len(sources):
        blocks.append(
            Table("Input files", ("Role", "File", "SHA-256 starts with"), sources.to_numpy().tolist(), wide=False)
        )
    return Section("record", "Record", blocks)

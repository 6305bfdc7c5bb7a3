"""Computing a stored run again, from the store alone."""

import json
import tempfile
from dataclasses import dataclass

from lfm.audit.changes import (
    INPUT_TABLES,
    RESULT_TABLES,
    Change,
    TableChange,
    changed_figures,
    changed_tables,
    changed_values,
)
from lfm.corrections import made_since
from lfm.store import Store, StoreError

# By the unit that a name ends in. The first match counts.
TOLERANCES = {
    "_eur_per_mwh": 0.01,
    "_eur": 0.005,
    "_kw": 0.01,
    "_kwh": 0.01,
    "_mw": 1e-5,
    "loading_pu": 1e-5,  # as its percentage
    "_pu": 1e-6,
    "_percent": 1e-3,
    "_c": 1e-3,
    "_k": 1e-3,
    "probability": 1e-3,  # a sample on the very limit may fall either way
    "": 1e-4,
}


@dataclass(frozen=True)
class Replay:
    """In each change `before` is stored and `after` is computed again. Other `versions` alone do not fail a replay.

    `corrections` were made since the run, and may account for the differences.
    """

    run_id: str
    passed: bool
    intact: bool
    figures: tuple[Change, ...]
    tables: tuple[TableChange, ...]
    versions: tuple[Change, ...]
    errors: tuple[str, ...]
    tolerances: dict[str, float]
    corrections: tuple[str, ...] = ()


def tolerance(name: str) -> float:
    """How far a figure may move.

    >>> tolerance("benefit_eur.mv_losses"), tolerance("validated.vm_min_pu"), tolerance("faa")
    (0.005, 1e-06, 0.0001)
    """
    return next(limit for unit, limit in TOLERANCES.items() if any(part.endswith(unit) for part in name.split(".")))


def replay(store: Store, run_id: str) -> Replay:
    """Takes as long as the run did. Nothing is written to `store`."""
    from lfm.pipeline.recorded import recompute  # slow to import, and the rest of the audit works without it

    record = store.find(run_id)
    if not record.summary.cleared:
        raise StoreError(f"run {record.run_id} has status {record.summary.status}, so it has no result to replay")
    try:
        store.require_intact(record.run_id)
        intact = True
    except StoreError:
        intact = False
    with tempfile.TemporaryDirectory(prefix="lfm-replay-") as folder:
        scratch = Store(folder)
        again = recompute(store, record.run_id, scratch)
        with store.open(record.run_id) as old, scratch.open(again.run_id) as new:
            figures = changed_figures(old, new, tolerance)
            tables = changed_tables(old, new, INPUT_TABLES | RESULT_TABLES, tolerance) if again.cleared else ()
            versions = changed_values(json.loads(old.info["versions_json"]), json.loads(new.info["versions_json"]))
            since = made_since(old.info["corrections_json"])
    errors = () if again.cleared else tuple(str(problem) for problem in again.problems if problem.severity == "error")
    passed = intact and not figures and not tables
    differing = {change.table for change in tables}
    named = tuple(each.words for each in since if each.tables and (errors or differing & set(each.tables)))
    return Replay(record.run_id, passed, intact, figures, tables, versions, errors, dict(TOLERANCES), named)

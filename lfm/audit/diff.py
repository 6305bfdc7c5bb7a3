"""What changed from one run to another."""

import json
from dataclasses import dataclass

from lfm.audit import changes
from lfm.audit.changes import Change, TableChange, changed_tables, changed_values
from lfm.store import RunView, Store


@dataclass(frozen=True)
class Diff:
    """`files` has each input whose bytes differ, by role; `inputs` has the values read from them that differ."""

    before: str
    after: str
    files: tuple[Change, ...]
    inputs: tuple[TableChange, ...]
    starting_temperatures: tuple[Change, ...]
    settings: tuple[Change, ...]
    versions: tuple[Change, ...]
    figures: tuple[Change, ...]
    results: tuple[TableChange, ...]


def diff(store: Store, before: str, after: str) -> Diff:
    with store.open(before) as old, store.open(after) as new:
        for view in (old, new):
            store.require_intact(view.summary.run_id)
        origins = [{"from_run": view.info["previous_run_id"]} for view in (old, new)]
        versions = [json.loads(view.info["versions_json"]) for view in (old, new)]
        # Steps are compared, not clock times, so that two days can be set side by side.
        return Diff(
            before=old.summary.run_id,
            after=new.summary.run_id,
            files=_changed_files(old, new),
            inputs=changed_tables(old, new, changes.INPUT_TABLES, _noise, skip=["time"]),
            starting_temperatures=changed_values(origins[0], origins[1]),
            settings=changed_values(old.settings, new.settings),
            versions=changed_values(versions[0], versions[1]),
            figures=changes.changed_figures(old, new, _noise),
            results=changed_tables(old, new, changes.RESULT_TABLES, _noise, skip=["time"]),
        )


def _noise(_column: str) -> float:
    return 1e-9


def _changed_files(before: RunView, after: RunView) -> tuple[Change, ...]:
    """Files pair up by role, since a name may hold the date; where a role has several, by their names too."""
    sources = [view.query("SELECT role, name, sha256(content) FROM sources") for view in (before, after)]
    several = {role for table in sources for role in table["role"][table["role"].duplicated()]}
    old, new = (
        {f"{role} {name}" if role in several else role: (name, digest) for role, name, digest in table.to_numpy()}
        for table in sources
    )
    keys = [key for key in old | new if key not in old or key not in new or old[key][1] != new[key][1]]
    return tuple(Change(key, _described(old.get(key)), _described(new.get(key))) for key in keys)


def _described(file: tuple[str, str] | None) -> str | None:
    return f"{file[0]} (SHA-256 {file[1][:12]})" if file else None

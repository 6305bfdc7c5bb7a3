"""How a run's own tables were written, which its meter files follow."""

import json
from collections.abc import Sequence
from typing import Any

import pandas as pd
from pydantic import ValidationError

from lfm.errors import InputRejected, Problem
from lfm.inputs.area import apply_override, setting_keys
from lfm.inputs.model import Reading
from lfm.inputs.offers import Places
from lfm.inputs.tables.headers import parse_header
from lfm.inputs.tables.layout import counts_hours
from lfm.settings import PORTAL, Files
from lfm.store import RunView


def files_of(view: RunView, overrides: Sequence[str]) -> Files:
    """The run's `[files]`, with overrides for this one meter file."""
    stored = view.settings.get("files") or {}
    values: dict[str, Any] = {"files": {key: value for key, value in stored.items() if key in Files.model_fields}}
    allowed = [key for key in setting_keys(Files, "files.") if key.count(".") == 1 or ".metering." in key]
    for override in overrides:
        key = override.partition("=")[0].strip()
        if ".".join(key.split(".")[:3]) not in allowed:
            message = f"{key} cannot be set here, since the run's own settings hold; use {', '.join(allowed)}"
            raise InputRejected([Problem("error", message)])
        apply_override(values, override)
    try:
        return Files.model_validate(values["files"])
    except ValidationError as error:
        faults = (f"files.{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
        raise InputRejected(Problem("error", fault) for fault in faults) from None


def places_of(view: RunView, offers: pd.DataFrame) -> Places:
    """A metering file may name a place in any way that the offers could."""

    def pairs(query: str) -> dict[Any, int]:
        return dict(view.query(query).itertuples(index=False))

    only_one = "GROUP BY name HAVING count(*) = 1 AND name <> ''"
    return Places(
        buses=set(offers.bus),
        trafo_buses=pairs("SELECT element_index, to_bus FROM links WHERE element = 'trafo'"),
        bus_names=pairs(f"SELECT name, min(bus) FROM buses {only_one}"),
        trafo_names=pairs(f"SELECT name, min(element_index) FROM assets WHERE element = 'trafo' {only_one}"),
    )


def readings_of(view: RunView) -> list[Reading]:
    """As much of each table's reading as a meter file may follow. How a provider wrote its submission has no say."""
    stored = view.table("table_readings")
    if stored.empty:
        return _counted_from_one(view)
    submitted = view.query("SELECT name FROM sources WHERE role LIKE ?", [f"%.{PORTAL}"])["name"]
    stored = stored[~stored["file"].isin(submitted)]
    kept = stored[["role", "file", "stamps", "count_from", "step_minutes", "hours"]].astype(object)
    rows = kept.where(pd.notna(kept), None).to_dict("records")
    return [
        Reading(columns=json.loads(columns), **row) for row, columns in zip(rows, stored["columns_json"], strict=True)
    ]


def _counted_from_one(view: RunView) -> list[Reading]:
    """A run from before readings were stored has a finding for each such table."""
    found = view.query(
        'SELECT role, file, "column" FROM problems JOIN sources ON file = name '
        "WHERE message LIKE 'the numbers run from 1%'"
    )
    return [
        Reading(role, file, {"hour" if counts_hours(parse_header(header)) else "step": header}, count_from=1)
        for role, file, header in found.itertuples(index=False)
    ]

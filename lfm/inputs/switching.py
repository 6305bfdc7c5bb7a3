"""Planned switching, outages, tap positions and slack voltages."""

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.inputs.assets import REFERENCE_NAMES, References, read_references
from lfm.inputs.findings import Findings, listed, quoted
from lfm.inputs.model import Source
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.network.regulators import tap_fault
from lfm.inputs.tables import numbers
from lfm.inputs.tables.headers import names, words
from lfm.inputs.tables.spans import expand, read_plan
from lfm.inputs.tables.table import Table, Texts, read_table
from lfm.inputs.tables.times import TIME_NAMES, time_columns

SWITCHING_COLUMNS = {
    "step": "int64",
    "element": "object",
    "element_index": "int64",
    "attribute": "object",
    "value": "float64",
}
_ATTRIBUTES = {
    "switch": ("closed",),
    "line": ("in_service",),
    "trafo": ("in_service", "tap_pos"),
    "trafo3w": ("in_service", "tap_pos"),
    "ext_grid": ("vm_pu",),
}
_COLUMNS = ("closed", "in_service", "tap_pos", "vm_pu")
_STATES = dict.fromkeys(("true", "yes", "on", "closed", "wahr"), 1.0) | dict.fromkeys(
    ("false", "no", "off", "open", "falsch"), 0.0
)


def read_switching(source: Source, day: DeliveryDay, grid: GridModel, findings: Findings) -> pd.DataFrame:
    """Each row sets an element's attributes for a span: in columns of their own, or as `attribute` and `value`."""
    table = read_table(
        source, findings, REFERENCE_NAMES | TIME_NAMES | names(*_COLUMNS, "attribute", "value"), grid.known_names
    )
    at = {name: table.find(names(name)) for name in (*_COLUMNS, "attribute", "value")}
    keys = sum(
        (table.text(position) + "\n" for position, header in enumerate(table.headers) if header.named(REFERENCE_NAMES)),
        table.text(at["attribute"]),
    )
    plan = read_plan(table, day, pd.factorize(keys)[0])
    table, suite = plan.table, table.suite()
    references = read_references(table, grid, tuple(_ATTRIBUTES), suite)
    table.refuse_unknown({*references.columns, *at.values(), *time_columns(table)}, at)
    suite.on("time_fault", plan.fault, table.rows, plan.header).absent(lambda i: plan.fault[i])
    changes = _changes(table, at)
    suite.on("values_set", np.bincount(changes["position"], minlength=len(table.rows)), table.rows).between(
        1, None, lambda i: f"the row sets nothing; fill in one of {listed(_COLUMNS)}"
    )
    suite.run()

    position = changes["position"].to_numpy()
    changes = changes.assign(
        element=references.elements[position], element_index=references.indices[position], row=table.rows[position]
    )
    faults = np.array(
        [
            _fault(grid, references, *change)
            for change in changes[["position", "attribute", "value", "text"]].to_numpy()
        ],
        dtype=object,
    )
    spanned, step = expand(plan.start[position], plan.length[position], day)
    steps = changes.iloc[spanned].assign(step=step)
    keys = ["step", "element", "element_index", "attribute"]
    steps = steps.drop_duplicates([*keys, "value"]).sort_values(keys, ignore_index=True)
    suite = table.suite()
    suite.on("value_fault", faults, changes["row"], changes["header"]).absent(lambda i: faults[i])
    suite.on("setting", steps.groupby(keys).ngroup(), steps["row"], steps["header"]).unique(
        lambda i: f"another row sets {references.label(steps['position'][i])} differently at the same time"
    )
    suite.run()
    return steps[list(SWITCHING_COLUMNS)].astype(SWITCHING_COLUMNS)


def _changes(table: Table, at: dict[str, int | None]) -> pd.DataFrame:
    """One row for each value that is filled in."""
    attributes: dict[str, Texts | str] = {name: name for name in _COLUMNS}
    attributes["value"] = np.array([words(text) for text in table.text(at["attribute"])], dtype=object)
    parts = [
        pd.DataFrame(
            {
                "position": np.arange(len(table.rows)),
                "attribute": attribute,
                "text": table.text(at[name]),
                "value": _values(table, at[name]),
                "header": table.header(at[name]),
            }
        )
        for name, attribute in attributes.items()
    ]
    changes = pd.concat(parts)
    return changes[changes["text"] != ""].reset_index(drop=True)


def _values(table: Table, position: int | None) -> Floats:
    values = numbers.column(table, position)
    return np.array(
        [_STATES.get(text.lower(), value) for text, value in zip(table.text(position), values, strict=True)],
        dtype=float,
    )


def _fault(
    grid: GridModel, references: References, position: int, attribute: str, value: float, text: str
) -> str | None:
    element, index = references.elements[position], int(references.indices[position])
    if attribute not in _ATTRIBUTES[element]:
        return f"a {element} takes {' or '.join(_ATTRIBUTES[element])}, not {quoted(attribute)}"
    if attribute == "vm_pu":
        return None if 0.8 <= value <= 1.2 else f"{quoted(text)} is not a voltage from 0.8 to 1.2 pu"
    if attribute != "tap_pos":
        return None if value in (0, 1) else f"{quoted(text)} is neither true nor false"
    if fault := tap_fault(grid.net, element, index):
        return fault
    low, high = sorted(grid.net[element].loc[index, ["tap_min", "tap_max"]])
    return None if low <= value <= high and value % 1 == 0 else f"{quoted(text)} is not a tap from {low:g} to {high:g}"

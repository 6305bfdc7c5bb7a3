"""Planned switching, outages, tap positions and slack voltages."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.day import DeliveryDay
from lfm.inputs.elements import REFERENCE_NAMES, References, read_references
from lfm.inputs.findings import Findings, listed, quoted
from lfm.inputs.model import Source
from lfm.inputs.network.faults import faults as value_faults
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.network.regulators import tap_fault
from lfm.inputs.network.stand_ins import with_stand_ins
from lfm.inputs.network.tap_steps import tap_range, tap_table
from lfm.inputs.tables import numbers
from lfm.inputs.tables.headers import Header, names, parse_header, words
from lfm.inputs.tables.layout import TIME_NAMES, Layout
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.spans import Spans, expand, read_plan
from lfm.inputs.tables.table import Table, Texts

SWITCHING_COLUMNS = {
    "step": "int64",
    "element": "object",
    "element_index": "int64",
    "attribute": "object",
    "value": "float64",
    "planned": "bool",
}
_ATTRIBUTES = {
    "switch": ("closed",),
    "line": ("in_service",),
    "trafo": ("in_service", "tap_pos"),
    "trafo3w": ("in_service", "tap_pos"),
    "ext_grid": ("vm_pu",),
}
_COLUMNS = ("closed", "in_service", "tap_pos", "vm_pu")
_SPELLINGS = {
    "closed": names("closed"),
    "in_service": names("in_service"),
    "tap_pos": names("tap_pos", "tap", "tap_position"),
    "vm_pu": names("vm_pu", "voltage_pu", "slack_vm_pu", "slack_voltage_pu"),
    "attribute": names("attribute", "variable", "parameter", "column"),
    "value": names("value", "state", "status"),
    "planned": names("planned", "planned_outage"),
}
_WIDE = re.compile(
    r"(?:(tap|tap_pos)_)?((?:switch|line|trafo|trafo3w|ext_grid)[ _]\d+)(?:[ _.:]+(\w.*))?", re.IGNORECASE
)
_EXAMPLE = "hour,element,index,closed,in_service,tap_pos,vm_pu"
_STATES = dict.fromkeys(("true", "yes", "on", "closed", "wahr"), 1.0) | dict.fromkeys(
    ("false", "no", "off", "open", "falsch"), 0.0
)


def read_switching(source: Source, day: DeliveryDay, grid: GridModel, findings: Findings) -> pd.DataFrame:
    """Each row sets an element's attributes for a span: in columns of their own, or as `attribute` and `value`.

    A wide table has a column for each element instead, as a forecast has.
    """
    known = REFERENCE_NAMES.union(TIME_NAMES, *_SPELLINGS.values())
    table = read_table(source, findings, lambda header: header.named(known) or _is_wide(header), grid.known_names)
    table = replace(table, used=_meanings(table))
    keys = sum(
        (table.text(position) + "\n" for position, header in enumerate(table.headers) if header.named(REFERENCE_NAMES)),
        table.text(table.find(_SPELLINGS["attribute"])),
    )
    plan = read_plan(table, day, pd.factorize(keys)[0])
    has_ends = plan.layout.end is not None or plan.layout.duration is not None
    if any(map(_is_wide, table.headers)):
        plan = _lengthened(plan)
    table, suite = replace(plan.table, used={}), table.suite()
    at = {name: table.find(spellings) for name, spellings in _SPELLINGS.items()}
    references = read_references(table, grid, tuple(_ATTRIBUTES), suite, _EXAMPLE)
    table.refuse_unknown({*references.meanings.values(), *at.values(), *plan.layout.positions}, at)
    suite.on("time_fault", plan.fault, table.rows, plan.header).absent(lambda i: plan.fault[i])
    changes = _changes(table, at, references)
    suite.on("values_set", np.bincount(changes["position"], minlength=len(table.rows)), table.rows).between(
        1, None, lambda i: f"the row sets nothing; fill in one of {listed(_COLUMNS)}"
    )
    planned = np.nan_to_num(_values(table, at["planned"]), nan=0.0, posinf=np.inf)
    unclear = [None if mark in (0, 1) else "unclear" for mark in planned]
    suite.on("planned_fault", np.array(unclear, dtype=object), table.rows, table.header(at["planned"])).absent(
        lambda i: f"{quoted(table.text(at['planned'])[i])} is neither true nor false"
    )
    suite.run()

    position = changes["position"].to_numpy()
    changes = changes.assign(
        element=references.elements[position],
        element_index=references.indices[position],
        row=table.rows[position],
        planned=planned[position] == 1,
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
    steps = steps.sort_values("planned", ascending=False, kind="stable").drop_duplicates([*keys, "value"])
    steps = steps.sort_values(keys, ignore_index=True)
    suite = table.suite()
    suite.on("value_fault", faults, changes["row"], changes["header"]).absent(lambda i: faults[i])
    suite.on("setting", steps.groupby(keys).ngroup(), steps["row"], steps["header"]).unique(
        lambda i: f"another row sets {references.label(steps['position'][i])} differently at the same time"
    )
    suite.run()
    if not has_ends:
        _warn_of_events(steps, grid, day, table)
    return with_stand_ins(steps[list(SWITCHING_COLUMNS)].astype(SWITCHING_COLUMNS), grid.net)


def _meanings(table: Table) -> dict[int, str]:
    """The columns that say what is switched and how, and so hold no times."""
    meanings = {at: "element" for at, header in enumerate(table.headers) if header.named(REFERENCE_NAMES)}
    meanings |= {at: "value" for at, header in enumerate(table.headers) if _is_wide(header)}
    return meanings | {at: name for name, spellings in _SPELLINGS.items() if (at := table.find(spellings)) is not None}


def _is_wide(header: Header) -> bool:
    return bool(_WIDE.fullmatch(header.text))


def _lengthened(plan: Spans) -> Spans:
    """A wide table with a row for each cell that is filled in."""
    table = replace(plan.table, used={})
    wide = {at: match for at, header in enumerate(table.headers) if (match := _WIDE.fullmatch(header.text))}
    planned = table.find(_SPELLINGS["planned"])
    table.refuse_unknown(
        {*wide, planned, *plan.layout.positions}, ("switch_<index>", "line_<index>", "trafo_<index>_tap_pos")
    )
    texts = {at: table.text(at) for at in wide}
    filled = [(i, at) for i in range(len(table.rows)) for at in wide if texts[at][i]]
    marks = table.text(planned)
    cells = [(wide[at][2], wide[at][1] or wide[at][3] or "", table.cells[i, at], marks[i]) for i, at in filled]
    position = np.array([i for i, _ in filled], dtype=np.int64)
    long = replace(
        table.take(position),
        headers=tuple(map(parse_header, ("element", "attribute", "value", "planned"))),
        cells=np.array(cells, dtype=object).reshape(-1, 4),
    )
    return Spans(long, plan.start[position], plan.length[position], plan.fault[position], plan.header, Layout())


def _warn_of_events(steps: pd.DataFrame, grid: GridModel, day: DeliveryDay, table: Table) -> None:
    """A row that only puts the network's own value back suggests that the one before was meant to last until then."""
    for (element, index, attribute), own in steps.groupby(["element", "element_index", "attribute"]):
        normal = own["value"] == float(grid.net[element].at[int(index), attribute])
        for row in own[normal & ~normal.shift(fill_value=True) & (own["step"].diff() > 1)].head(1).itertuples():
            message = (
                f"{element} {index:.0f} is set back in {day.describe(row.step)}, but the row before holds for its own "
                "time only; if it should last until then, add a column `end` or a row for each step"
            )
            table.findings.add("warning", message, table.file, int(row.row))


def _attribute(text: str, element: str) -> str:
    """An element that takes only one attribute need not name it."""
    if not text and len(own := _ATTRIBUTES.get(element, ())) == 1:
        return own[0]
    return next((name for name in _COLUMNS if names(text) <= _SPELLINGS[name]), words(text))


def _changes(table: Table, at: dict[str, int | None], references: References) -> pd.DataFrame:
    """One row for each value that is filled in."""
    attributes: dict[str, Texts | str] = {name: name for name in _COLUMNS}
    attributes["value"] = np.array([*map(_attribute, table.text(at["attribute"]), references.elements)], dtype=object)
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


def _idle_fault(grid: GridModel, element: str, index: int) -> str | None:
    """The network's review passes over what is out of service."""
    branch = grid.net[element].loc[[index]]
    return next(map(str, value_faults(grid.net, element, branch[~branch["in_service"]])), None)


def _fault(
    grid: GridModel, references: References, position: int, attribute: str, value: float, text: str
) -> str | None:
    element, index = references.elements[position], int(references.indices[position])
    if attribute not in _ATTRIBUTES[element]:
        takes = f"a {element} takes {' or '.join(_ATTRIBUTES[element])}"
        return f"{takes}, not {quoted(attribute)}" if attribute else f"{takes}; say which is meant"
    if attribute == "vm_pu":
        return None if 0.8 <= value <= 1.2 else f"{quoted(text)} is not a voltage from 0.8 to 1.2 pu"
    if attribute == "in_service" and value == 1 and (fault := _idle_fault(grid, element, index)):
        return fault
    if attribute != "tap_pos":
        return None if value in (0, 1) else f"{quoted(text)} is neither true nor false"
    if fault := tap_fault(grid.net, element, index):
        return fault
    if (table := tap_table(grid.net, element, index)) is not None and value not in set(table["step"]):
        return f"{quoted(text)} is not a step of the tap table of {element} {index}"
    low, high = tap_range(grid.net, element, index)
    return None if low <= value <= high and value % 1 == 0 else f"{quoted(text)} is not a tap from {low:g} to {high:g}"

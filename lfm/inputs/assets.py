"""The table of assets that differ from the area's defaults."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from lfm.errors import InputRejected, Problem
from lfm.inputs.area import describe_fault
from lfm.inputs.curves import CURVE_KEYS, read_curve
from lfm.inputs.elements import REFERENCE_NAMES, read_references
from lfm.inputs.findings import Findings, refuse
from lfm.inputs.model import Inverter, Regulator, Source
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.network.inverters import CURVE_EXAMPLES, INVERTER_ELEMENTS, doubt
from lfm.inputs.network.regulators import SET_POINT_RANGE_PU, default_dead_band_pu, regulation_fault
from lfm.inputs.network.tap_steps import tap_step_pu
from lfm.inputs.tables import numbers
from lfm.inputs.tables.headers import names, words
from lfm.inputs.tables.locate import read_table
from lfm.inputs.tables.reading import note_reading
from lfm.inputs.tables.table import Table
from lfm.inputs.tables.units import ask_about_currency
from lfm.settings import Cables, Losses, Section, Transformers


class _Priced(Section):
    replacement_cost_eur: float | None = Field(default=None, ge=0)
    max_loading_percent: float | None = Field(default=None, ge=5)
    emergency_percent: float | None = Field(default=None, ge=100)
    allow_new: bool | None = None


class _Transformer(Transformers, Losses, _Priced):
    set_point_pu: float | None = Field(default=None, ge=SET_POINT_RANGE_PU[0], le=SET_POINT_RANGE_PU[1])
    dead_band_pu: float | None = Field(default=None, gt=0, le=0.2)
    regulated_bus: int | None = None


class _Line(Cables, _Priced):
    pass


class _Inverter(Section):
    q_u_curve: str | None = None
    cos_phi_p_curve: str | None = None
    sn_mva: float | None = Field(default=None, gt=0, le=10_000)


_MODELS: dict[str, type[Section]] = {"trafo": _Transformer, "trafo3w": _Transformer, "line": _Line}
_BRANCHES = tuple(_MODELS)
_MODELS |= dict.fromkeys(INVERTER_ELEMENTS, _Inverter)
ASSET_KEYS = tuple(dict.fromkeys([*_Transformer.model_fields, *_Line.model_fields, *CURVE_KEYS]))
_WORDS = ("paper", "secondary_loading", "lv_reference", "allow_new")
_REGULATION = ("set_point_pu", "dead_band_pu", "regulated_bus")
_SECTIONS = ("transformers", "cables", "losses", "overload")
_SPELLINGS = {key: names(key, *(f"{section}.{key}" for section in _SECTIONS)) for key in ASSET_KEYS}
_SPELLINGS["set_point_pu"] |= names("vm_set_pu")  # as in pandapower's controllers
_EXAMPLE = "element,index,paper,life_hours"

Overrides = Mapping[tuple[str, int], Mapping[str, float | str]]


def read_assets(
    source: Source, grid: GridModel, findings: Findings
) -> tuple[Overrides, tuple[Regulator, ...], tuple[Inverter, ...]]:
    """Each asset's own values, and the network's regulators and inverters with this table's over them."""
    table = read_table(source, findings, REFERENCE_NAMES.union(*_SPELLINGS.values()), grid.known_names)
    suite = table.suite()
    at = _value_columns(table)
    # In a table without curves, a plant that shares a transformer's name leaves no doubt about which is meant.
    if not (has_curves := at.keys() & CURVE_EXAMPLES.keys()):
        at.pop("sn_mva", None)
    references = read_references(table, grid, tuple(_MODELS) if has_curves else _BRANCHES, suite, _EXAMPLE)
    known = [key for key in ASSET_KEYS if has_curves or key != "sn_mva"]
    findings.attempt(table.refuse_unknown, {*references.meanings.values(), *at.values()}, known)
    labels = [references.label(i) if references.indices[i] >= 0 else None for i in range(len(table.rows))]
    suite.on("asset", np.array(labels, dtype=object), table.rows).unique(lambda i: f"{labels[i]} has more than one row")
    suite.run()

    table = table.using({**at, **references.meanings})
    if any("_eur" in key for key in at):
        ask_about_currency(table)
    note_reading(table)

    cells = {key: _values(table, key, position) for key, position in at.items()}
    overrides, problems = {}, []
    regulators = {(regulator.element, regulator.element_index): regulator for regulator in grid.regulators}
    inverters = {inverter.key: inverter for inverter in grid.inverters}
    for i, row in enumerate(table.rows.tolist()):
        asset = references.elements[i], int(references.indices[i])
        given = {key: values[i] for key, values in cells.items() if values[i] is not None}
        faults = _faults(asset[0], given)
        curve = {key: given.pop(key) for key in CURVE_KEYS if key in given}
        if curve and not faults:
            inverter, faults = read_curve(grid.net, *asset, curve)
            if inverter:
                inverters[asset] = inverter
                if message := doubt(inverter):
                    findings.add("warning", message, table.file, row)
        regulation = {key: given.pop(key) for key in _REGULATION if key in given}
        if regulation and not faults:
            if fault := _regulation_fault(grid.net, asset, regulation, asset in regulators):
                faults[next(iter(regulation))] = fault
            else:
                regulators[asset] = _regulator(grid.net, asset, regulation, regulators.get(asset))
                if regulators[asset].dead_band_pu < tap_step_pu(grid.net, *asset):
                    findings.add(
                        "warning",
                        "the dead band is narrower than one tap, so no tap may lie within it",
                        table.file,
                        row,
                    )
        problems += [Problem("error", fault, table.file, row, table.header(at[key])) for key, fault in faults.items()]
        if given:
            overrides[asset] = given
    if problems:
        raise InputRejected(problems[:100])
    return overrides, tuple(regulators[key] for key in sorted(regulators)), tuple(inverters.values())


def _value_columns(table: Table) -> dict[str, int]:
    """By the whole name: a unit in brackets must not pass for the key's own."""
    at: dict[str, int] = {}
    for position, header in enumerate(table.headers):
        for key in (key for key, spellings in _SPELLINGS.items() if header.whole in spellings):
            if at.setdefault(key, position) != position:
                message = f"there are two columns for {key}; one serves transformers and lines alike"
                refuse(message, table.file, table.header_row, header.text)
    return at


def _values(table: Table, key: str, position: int) -> list[Any]:
    """None for an empty cell. Text that is no number stays, for the message."""
    texts = table.text(position)
    if key in CURVE_EXAMPLES:
        return [text or None for text in texts]
    if key in _WORDS:
        return [words(text) or None for text in texts]
    values = numbers.column(table, position).tolist()
    return [
        None if np.isnan(value) else f"<{text}>" if np.isinf(value) else value
        for value, text in zip(values, texts, strict=True)
    ]


def _faults(element: str, given: Mapping[str, Any]) -> dict[str, str]:
    """The same ranges hold as in the area file."""
    try:
        _MODELS[element].model_validate(given)
    except ValidationError as invalid:
        return {
            (key := str(fault["loc"][0])): f"{key} does not apply to a {element}"
            if fault["type"] == "extra_forbidden"
            else describe_fault(key, fault)
            for fault in invalid.errors()
        }
    return {}


def _regulation_fault(
    net: Any, asset: tuple[str, int], values: Mapping[str, float], has_controller: bool
) -> str | None:
    if "set_point_pu" not in values and not has_controller:
        return "set_point_pu is missing, and the network has no tap controller for this transformer"
    if "regulated_bus" in values and values["regulated_bus"] not in net.bus.index:
        return f"the network has no bus {values['regulated_bus']:g}"
    return regulation_fault(net, *asset)


def _regulator(net: Any, asset: tuple[str, int], values: Mapping[str, float], stored: Regulator | None) -> Regulator:
    element, index = asset
    side = "lv" if element == "trafo" or net[element].at[index, "tap_side"] == "lv" else "mv"
    own_bus = int(net[element].at[index, f"{side}_bus"])
    base = stored or Regulator(element, index, own_bus, 1.0, default_dead_band_pu(net, element, index))
    return replace(
        base,
        bus=int(values.get("regulated_bus", base.bus)),
        set_point_pu=values.get("set_point_pu", base.set_point_pu),
        dead_band_pu=values.get("dead_band_pu", base.dead_band_pu),
    )

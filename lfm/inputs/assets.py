"""The table of assets that differ from the area's defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field, ValidationError

from lfm.arrays import Floats
from lfm.errors import InputRejected, Problem
from lfm.inputs.area import describe_fault
from lfm.inputs.findings import Findings, listed, quoted
from lfm.inputs.model import Regulator, Source
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.network.regulators import SET_POINT_RANGE_PU, default_dead_band_pu, regulation_fault, tap_step_pu
from lfm.inputs.references import resolve
from lfm.inputs.settings import Cables, Losses, Section, Transformers
from lfm.inputs.suite import Suite
from lfm.inputs.tables import numbers
from lfm.inputs.tables.headers import names, words
from lfm.inputs.tables.table import Table, Texts, read_table


class _Priced(Section):
    replacement_cost_eur: float | None = Field(default=None, ge=0)
    max_loading_percent: float | None = Field(default=None, ge=5)


class _Transformer(Transformers, Losses, _Priced):
    set_point_pu: float | None = Field(default=None, ge=SET_POINT_RANGE_PU[0], le=SET_POINT_RANGE_PU[1])
    dead_band_pu: float | None = Field(default=None, gt=0, le=0.2)
    regulated_bus: int | None = None


class _Line(Cables, _Priced):
    pass


_MODELS: dict[str, type[Section]] = {"trafo": _Transformer, "trafo3w": _Transformer, "line": _Line}
ASSET_KEYS = tuple(dict.fromkeys([*_Transformer.model_fields, *_Line.model_fields]))
_WORDS = ("paper", "secondary_loading", "lv_reference")
_REGULATION = ("set_point_pu", "dead_band_pu", "regulated_bus")
_SYNONYMS = {"transformer": "trafo", "cable": "line", "external_grid": "ext_grid"}
_ELEMENT, _INDEX, _NAME = names("element"), names("element_index", "index"), names("name")
REFERENCE_NAMES = _ELEMENT | _INDEX | _NAME


@dataclass(frozen=True)
class References:
    """The element that each row is about, and the columns that say so."""

    elements: Texts
    indices: Floats
    columns: tuple[int | None, ...]

    def label(self, position: int) -> str:
        return f"{self.elements[position]} {self.indices[position]:.0f}"


def read_references(table: Table, grid: GridModel, allowed: Sequence[str], suite: Suite) -> References:
    """From `element`, with `index` or `name`. Where a row has both, they must agree."""
    element, index, name = table.find(_ELEMENT), table.find(_INDEX), table.find(_NAME)
    table.require({"element": element, "index or name": name if index is None else index})
    elements = np.array([_SYNONYMS.get(words(text), words(text)) for text in table.text(element)], dtype=object)
    index_text, name_text = table.text(index), table.text(name)
    indices, differs = np.zeros(len(elements)), np.zeros(len(elements), dtype=int)
    for kind in set(elements) & set(allowed):
        own, named, known = elements == kind, grid.index_of_name(kind), grid.names(kind)
        by_index = resolve(index_text[own], kind, {at: at for at in known.index}, named)
        indices[own] = np.where(index_text[own] == "", [named.get(text, np.nan) for text in name_text[own]], by_index)
        # A spreadsheet keeps a name such as "=A1" as text by a leading apostrophe.
        differs[own] = [
            bool(text and known.get(at)) and known[at] not in (text, text.removeprefix("'"))
            for at, text in zip(indices[own], name_text[own], strict=True)
        ]
    references = References(elements, indices, (element, index, name))
    suite.on("element", elements, table.rows, table.header(element)).among(
        allowed, lambda i: f"the element {quoted(elements[i])} is not one of {listed(allowed)}"
    )
    suite.on("element_index", indices, table.rows, table.header(name if index is None else index)).present(
        lambda i: (
            f"the network has no {elements[i]} {quoted(index_text[i] or name_text[i])}, or more than one of that name"
        )
    )
    suite.on("other_name", differs, table.rows, table.header(name)).between(
        0,
        0,
        lambda i: f"{references.label(i)} is not called {quoted(name_text[i])} in the network; has it been renumbered?",
    )
    return references


Overrides = Mapping[tuple[str, int], Mapping[str, float | str]]


def read_assets(source: Source, grid: GridModel, findings: Findings) -> tuple[Overrides, tuple[Regulator, ...]]:
    """Each asset's own values, and the network's regulators with this table's set points over them."""
    table = read_table(source, findings, REFERENCE_NAMES | names(*ASSET_KEYS), grid.known_names)
    suite = table.suite()
    references = read_references(table, grid, tuple(_MODELS), suite)
    wholes = {header.whole: position for position, header in enumerate(table.headers)}
    at = {key: wholes[whole] for key in ASSET_KEYS for whole in names(key) if whole in wholes}
    findings.attempt(table.refuse_unknown, {*references.columns, *at.values()}, ASSET_KEYS)
    labels = [references.label(i) if references.indices[i] >= 0 else None for i in range(len(table.rows))]
    suite.on("asset", np.array(labels, dtype=object), table.rows).unique(lambda i: f"{labels[i]} has more than one row")
    suite.run()

    cells = {key: _values(table, key, position) for key, position in at.items()}
    overrides, problems = {}, []
    regulators = {(regulator.element, regulator.element_index): regulator for regulator in grid.regulators}
    for i, row in enumerate(table.rows.tolist()):
        asset = references.elements[i], int(references.indices[i])
        given = {key: values[i] for key, values in cells.items() if values[i] is not None}
        faults = _faults(asset[0], given)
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
    return overrides, tuple(regulators[key] for key in sorted(regulators))


def _values(table: Table, key: str, position: int) -> list[Any]:
    """None for an empty cell. Text that is no number stays, for the message."""
    texts = table.text(position)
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

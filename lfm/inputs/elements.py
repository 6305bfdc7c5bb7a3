"""Which element of the network each row of a table is about."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lfm.arrays import Floats
from lfm.inputs.findings import listed, quoted, refuse
from lfm.inputs.network.grid_model import GridModel
from lfm.inputs.references import resolve
from lfm.inputs.suite import Suite
from lfm.inputs.tables.headers import names, words
from lfm.inputs.tables.table import Table, Texts

_SYNONYMS = {"transformer": "trafo", "cable": "line", "external_grid": "ext_grid", "slack": "ext_grid"}
_ELEMENT = names("element", "element_type", "asset", "asset_type", "type")
_INDEX = names("element_index", "index", "idx", "id", "element_id", "asset_index")
_NAME = names("name", "element_name", "asset_name")
_KIND_COLUMNS = {
    kind: names(*(f"{word}{end}" for word in (kind, *also) for end in ("", "_index", "_idx")), f"pandapower_{kind}_idx")
    for kind in ("trafo", "trafo3w", "line", "switch", "ext_grid", "sgen", "storage")
    for also in [[word for word, meaning in _SYNONYMS.items() if meaning == kind]]
}
REFERENCE_NAMES = _ELEMENT.union(_INDEX, _NAME, *_KIND_COLUMNS.values())
_LABEL = re.compile(r"([a-z_]+?|trafo3w)_(\d{1,15})")


@dataclass(frozen=True)
class References:
    """The element that each row is about, and the columns that say so."""

    elements: Texts
    indices: Floats
    meanings: Mapping[str, int | None]

    def label(self, position: int) -> str:
        return f"{self.elements[position]} {self.indices[position]:.0f}"


def read_references(table: Table, grid: GridModel, allowed: Sequence[str], suite: Suite, example: str) -> References:
    """From `element` with `index` or `name`, a label such as `trafo_7`, a column `trafo`, or a name alone.

    Where a row has an index and a name, they must agree. `example` is a header that would do.
    """
    element, index, name = table.find(_ELEMENT), table.find(_INDEX), table.find(_NAME)
    by_kind = {kind: at for kind in allowed if (at := table.find(_KIND_COLUMNS[kind])) is not None}
    first = next((at for at in (element, *by_kind.values(), name) if at is not None), None)
    table.require({"element": first}, example)
    named = {kind: grid.index_of_name(kind) for kind in allowed}
    name_text = table.text(name)
    elements, index_text = _elements(table, table.text(element), table.text(index), name_text, by_kind, named)
    indices, differs = np.zeros(len(elements)), np.zeros(len(elements), dtype=int)
    for kind in set(elements) & set(allowed):
        own, known = elements == kind, grid.names(kind)
        by_index = resolve(index_text[own], kind, {at: at for at in known.index}, named[kind])
        by_name = [named[kind].get(text, np.nan) for text in name_text[own]]
        indices[own] = np.where(index_text[own] == "", by_name, by_index)
        # A spreadsheet keeps a name such as "=A1" as text by a leading apostrophe.
        differs[own] = [
            bool(text and known.get(at)) and known[at] not in (text, text.removeprefix("'"))
            for at, text in zip(indices[own], name_text[own], strict=True)
        ]
    references = References(elements, indices, {"element": element, "index": index, "name": name, **by_kind})
    suite.on("element", elements, table.rows, table.header(first)).among(
        allowed,
        lambda i: (
            f"the element {quoted(elements[i] or name_text[i])} is not one of {listed(allowed)}, "
            "nor the name of exactly one of them"
        ),
    )
    place = next((at for at in (index, *by_kind.values(), name) if at is not None), first)
    suite.on("element_index", indices, table.rows, table.header(place)).present(
        lambda i: (
            f"the network has no {elements[i]} {quoted(text)}, or more than one of that name"
            if (text := index_text[i] or name_text[i])
            else f"the row does not say which {elements[i]}; give its `index` or `name`"
        )
    )
    suite.on("other_name", differs, table.rows, table.header(name)).between(
        0,
        0,
        lambda i: f"{references.label(i)} is not called {quoted(name_text[i])} in the network; has it been renumbered?",
    )
    return references


def _elements(
    table: Table,
    written: Texts,
    index_text: Texts,
    name_text: Texts,
    by_kind: Mapping[str, int],
    named: Mapping[str, Mapping[str, int]],
) -> tuple[Texts, Texts]:
    """Each row's kind of element and its index as text, however the row gives them."""
    kinds = np.array([_SYNONYMS.get(words(text), words(text)) for text in written], dtype=object)
    for kind, position in by_kind.items():
        own = table.text(position) != ""
        if (twice := own & (((kinds != "") & (kinds != kind)) | (index_text != ""))).any():
            message = "the row names more than one element; give each a row of its own"
            refuse(message, table.file, int(table.rows[twice][0]), table.header(position))
        kinds[own], index_text[own] = kind, table.text(position)[own]
    for i in np.flatnonzero(~np.isin(kinds, list(named)) & (index_text == "")):
        text = written[i] or name_text[i]
        meanings = {(kind, named[kind][text]) for kind in named if text in named[kind]}
        label = _LABEL.fullmatch(kinds[i])
        # "Line 3" is often the name of another line than line_3.
        if label and (text == label[0] or not meanings):
            meanings = {(_SYNONYMS.get(label[1], label[1]), int(label[2]))}
        if len(meanings) == 1:
            kinds[i], index_text[i] = map(str, meanings.pop())
    return kinds, index_text

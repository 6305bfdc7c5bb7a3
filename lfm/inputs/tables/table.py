"""A table's headers, cells and titles, and the questions that it may raise."""

import datetime as dt
import difflib
import json
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lfm.arrays import Flags, Ints
from lfm.inputs import limits
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.suite import Suite
from lfm.inputs.tables.headers import Header, names, parse_header, words
from lfm.inputs.tables.sheets import Row
from lfm.settings import TableRules

Texts = NDArray[np.object_]
OVERLONG = "the row has more cells than the header; quote values that hold the separator, such as decimal commas"
REMARKS = names("", "name", "note", "notes", "comment", "comments", "remark", "remarks", "description", "reason")
REMARKS |= names("bemerkung", "kommentar", "anmerkung", "opmerking", "commentaire", "remarque", "observaciones")


@dataclass(frozen=True)
class Title:
    """A line above or below the table, or a comment in it."""

    row: int
    cells: tuple[str, ...]

    @property
    def text(self) -> str:
        return "; ".join(filter(None, self.cells))[:500]


@dataclass(frozen=True)
class Table:
    role: str
    file: str
    headers: tuple[Header, ...]
    header_row: int
    # Text, or numbers and times where the format has them. An empty cell is "".
    cells: Texts
    rows: Ints
    overlong: Flags
    delimiter: str | None
    findings: Findings
    # The time zone that the file's format implies.
    zone: dt.tzinfo | None = None
    titles: tuple[Title, ...] = ()
    # The columns that the reader takes, and as what. All others have yet to be accounted for.
    used: Mapping[int, str] = field(default_factory=dict)
    # The headers of the columns that the area file says to ignore.
    dropped: tuple[str, ...] = ()

    @property
    def rules(self) -> TableRules:
        return self.findings.files.of(self.role)

    def using(self, columns: Mapping[str, int | None]) -> "Table":
        return replace(self, used={**self.used, **{at: name for name, at in columns.items() if at is not None}})

    def setting(self, key: str, value: object) -> str:
        """The line of the area file that states a part of this table's reading."""
        if isinstance(value, dict):
            text = "{" + ", ".join(f"{_toml(name)} = {_toml(item)}" for name, item in value.items()) + "}"
        else:
            text = _toml(value)
        return f"`files.{self.role}.{key} = {text}`"

    def ignoring(self, text: str) -> str:
        return self.setting("ignore", [*self.rules.ignore, text])

    def ask(self, message: str, position: int | None = None, row: int | None = None) -> None:
        """Refuse the table until the area file answers. With `files.on_question = "warn"` the reader goes on."""
        place = self.file, int(row or self.header_row) or None, self.header(position)
        if self.findings.files.on_question == "reject":
            refuse(message, *place)
        self.findings.add("warning", message, *place)

    def find(self, names: frozenset[str]) -> int | None:
        """The position of the column with one of these names."""
        found = [position for position, header in enumerate(self.headers) if header.named(names)]
        found = [position for position in found if self.headers[position].stated] or found
        if len(found) > 1:
            both = " and ".join(quoted(self.header(position)) for position in found[:2])
            refuse(
                f"the columns {both} say the same thing; keep one, or set {self.ignoring(self.headers[found[1]].text)}",
                self.file,
                self.header_row,
            )
        return found[0] if found else None

    def require(self, columns: Mapping[str, int | None], example: str = "") -> list[int]:
        """The positions of columns that must be there, by the names that a message should use beside `example`."""
        wanted, has = list(columns), listed(quoted(header.text) for header in self.headers if header.text)
        has += f". Expected is a header such as `{example}`" if example else ""
        positions = np.array(list(columns.values()), dtype=float)
        suite = self.suite()
        subject = suite.on("required_column", positions, [self.header_row] * len(wanted))
        subject.present(lambda i: f"the column {wanted[i]} is missing; the table has {has}. {self._naming(wanted[i])}")
        suite.run()
        return positions.astype(int).tolist()

    def _naming(self, wanted: str) -> str:
        return f"If it has another header, set {self.setting(f'columns.{wanted.split()[0]}', 'its header')}"

    def header(self, position: int | None) -> str | None:
        return None if position is None else self.headers[position].text

    def text(self, position: int | None) -> Texts:
        """A column as text, in which a whole number has no decimals. An absent column is empty."""
        if position is None:
            return np.full(len(self.rows), "", dtype=object)
        codes, distinct = pd.factorize(self.cells[:, position], use_na_sentinel=False)
        return np.array([as_text(cell) for cell in distinct], dtype=object)[codes]

    def take(self, chosen: Flags | Ints) -> "Table":
        return replace(self, cells=self.cells[chosen], rows=self.rows[chosen], overlong=self.overlong[chosen])

    def suite(self) -> Suite:
        return Suite(self.findings, self.role, self.file)

    def unused(self, used: Collection[int | None] = ()) -> list[int]:
        return sorted(set(range(len(self.headers))).difference(used, self.used))

    def refuse_unknown(self, used: Collection[int | None], known: Collection[str]) -> None:
        """In a table of settings, a misspelt column would leave a default in force unnoticed."""
        unknown = [self.headers[at].text for at in self.unused(used) if not self.headers[at].named(REMARKS)]
        nearest = [difflib.get_close_matches(words(text), known, 1) for text in unknown]
        hints = [f"did you mean {near[0]}?" if near else f"the known ones are {', '.join(known)}." for near in nearest]
        suite = self.suite()
        suite.on("column", unknown, [self.header_row] * len(unknown), unknown).among(
            known,
            lambda i: f"unknown column; {hints[i]} Remarks go in a column `note`, or set {self.ignoring(unknown[i])}",
        )
        suite.run()


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def as_text(cell: Any) -> str:
    if type(cell) is str and cell.isascii():  # nearly always, and a large grid has 100,000 names and headers
        return cell.strip()
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").replace("\xa0", " ").strip()


def table_of(source: Source, findings: Findings, titles: Sequence[str], records: Sequence[Row]) -> Table:
    """A table from a document that has no rows to point to."""
    limits.check_shape(len(records), len(titles), source.name)
    cells = np.array(records, dtype=object).reshape(len(records), len(titles))
    rows = np.zeros(len(records), dtype=np.int64)
    return Table(source.role, source.name, tuple(map(parse_header, titles)), 0, cells, rows, rows > 0, None, findings)

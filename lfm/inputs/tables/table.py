"""A table as found in a file: its header among titles and notes, and its cells with their row numbers."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lfm.arrays import Flags, Ints
from lfm.inputs import limits
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.suite import Suite
from lfm.inputs.tables.headers import UNITS, Header, names, parse_header, unit_name, words
from lfm.inputs.tables.sheets import HEADER_WITHIN_ROWS, Row, read_sheet

Texts = NDArray[np.object_]
T = TypeVar("T")
OVERLONG = "the row has more cells than the header; quote values that hold the separator, such as decimal commas"
_TOTALS = frozenset({"total", "totals", "grand_total", "sum", "summe", "gesamt", "average", "mean"})
_REMARKS = names("", "name", "note", "notes", "comment", "comments", "remark", "remarks", "description", "reason")
_NUMBER_START = re.compile(r"\s*[-+]?\d")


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
    zone: str | None = None

    def find(self, names: frozenset[str]) -> int | None:
        """The position of the column with one of these names."""
        found = [position for position, header in enumerate(self.headers) if header.named(names)]
        if len(found) > 1:
            both = " and ".join(quoted(self.header(position)) for position in found[:2])
            refuse(f"the columns {both} say the same thing; keep one", self.file, self.header_row)
        return found[0] if found else None

    def require(self, columns: Mapping[str, int | None], example: str = "") -> list[int]:
        """The positions of columns that must be there, by the names that a message should use beside `example`."""
        wanted, has = list(columns), listed(quoted(header.text) for header in self.headers)
        has += f". Expected is a header such as `{example}`" if example else ""
        positions = np.array(list(columns.values()), dtype=float)
        suite = self.suite()
        subject = suite.on("required_column", positions, [self.header_row] * len(wanted))
        subject.present(lambda i: f"the column {wanted[i]} is missing; the table has {has}")
        suite.run()
        return positions.astype(int).tolist()

    def header(self, position: int | None) -> str | None:
        return None if position is None else self.headers[position].text

    def text(self, position: int | None) -> Texts:
        """A column as text, in which a whole number has no decimals. An absent column is empty."""
        if position is None:
            return np.full(len(self.rows), "", dtype=object)
        codes, distinct = pd.factorize(self.cells[:, position], use_na_sentinel=False)
        return np.array([as_text(cell) for cell in distinct], dtype=object)[codes]

    def unit(self, position: int, units: Mapping[str, T], default: str) -> T:
        unit = self.headers[position].unit or default
        if unit not in units:
            message = f"the unit {quoted(unit)} does not fit this column; give it in {default}"
            refuse(message.replace("_per_", "/"), self.file, self.header_row, self.header(position))
        return units[unit]

    def take(self, chosen: Flags | Ints) -> "Table":
        return replace(self, cells=self.cells[chosen], rows=self.rows[chosen], overlong=self.overlong[chosen])

    def suite(self) -> Suite:
        return Suite(self.findings, self.role, self.file)

    def unused(self, used: Collection[int | None]) -> list[int]:
        return [position for position in range(len(self.headers)) if position not in used]

    def refuse_unknown(self, used: Collection[int | None], known: Collection[str]) -> None:
        """In a table of settings, a misspelt column would leave a default in force unnoticed."""
        unknown = [self.headers[at].text for at in self.unused(used) if not self.headers[at].named(_REMARKS)]
        nearest = [difflib.get_close_matches(words(text), known, 1) for text in unknown]
        hints = [f"did you mean {near[0]}?" if near else f"the known ones are {', '.join(known)}." for near in nearest]
        suite = self.suite()
        suite.on("column", unknown, [self.header_row] * len(unknown), unknown).among(
            known, lambda i: f"unknown column; {hints[i]} Remarks go in a column `note`"
        )
        suite.run()


def as_text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return unicodedata.normalize("NFC", str(cell)).replace("\u200b", "").replace("\xa0", " ").strip()


def read_table(
    source: Source,
    findings: Findings,
    expected: frozenset[str] | Callable[[Header], bool],
    known_names: Collection[str] = (),
    keep_overlong: bool = False,
) -> Table:
    """Read CSV, TSV, xlsx or Parquet. The header is the row with the most `expected` names."""
    knows = expected if callable(expected) else lambda header: header.named(expected)

    def score(row: Row) -> int:
        texts = {cell for cell in row[:40] if isinstance(cell, str) and cell and len(cell) < 200}
        return sum(knows(parse_header(text)) for text in texts if not text.startswith("# "))

    sheet = read_sheet(source, findings, score, known_names)
    kept = [index for index, row in enumerate(sheet.rows) if _has_content(row)]
    if not kept:
        refuse("the file is empty; it needs at least a header row", source.name)
    top = max(kept[:HEADER_WITHIN_ROWS], key=lambda index: score(sheet.rows[index]))
    titles = [as_text(cell) for cell in sheet.rows[top]]
    body = [index for index in kept if index > top and sheet.rows[index] != sheet.rows[top]]
    if body and _is_unit_row(sheet.rows[body[0]]):
        for position, unit in enumerate(sheet.rows[body.pop(0)][: len(titles)]):
            own = parse_header(titles[position]).unit
            titles[position] += f" [{unit.strip(' []()')}]" if unit_name(unit) in UNITS - {own} else ""
    # Under `provider` or `name`, a row that starts with "Total" is data.
    has_totals = not re.search("provider|bidder|name|id$", words(next(filter(None, titles), "")))
    while len(body) > 1 and len(titles) > 1 and _is_footer(sheet.rows[body[-1]], has_totals):
        findings.add("info", "the row is a note or a total, and is not read", source.name, sheet.numbers[body.pop()])

    width = max([len(titles), *(len(sheet.rows[index]) for index in body)])
    limits.check_shape(len(body), width, source.name)
    cells = np.empty((len(body), width), dtype=object)
    if body:
        cells[:] = [
            row if len(row := sheet.rows[index]) == width else (*row, *[""] * (width - len(row))) for index in body
        ]
    rows = np.array([sheet.numbers[index] for index in body], dtype=np.int64)
    named = max((position + 1 for position, title in enumerate(titles) if title), default=0)
    overlong = np.zeros(len(body), dtype=bool)
    if sheet.delimiter:
        for position in range(named, width):
            overlong |= np.array([bool(cell.strip()) for cell in cells[:, position]], dtype=bool)
    if overlong.any() and not keep_overlong:
        refuse(OVERLONG, source.name, int(rows[overlong][0]))
    titles += [""] * (width - len(titles))
    used = [at for at in range(named if sheet.delimiter else width) if titles[at] or any(map(as_text, cells[:, at]))]
    headers = tuple(parse_header(titles[position]) for position in used)
    return Table(
        source.role, source.name, headers, sheet.numbers[top], cells[:, used], rows, overlong, sheet.delimiter, findings
    )


def table_of(source: Source, findings: Findings, titles: Sequence[str], records: Sequence[Row]) -> Table:
    """A table from a document that has no rows to point to."""
    limits.check_shape(len(records), len(titles), source.name)
    cells = np.array(records, dtype=object).reshape(len(records), len(titles))
    rows = np.zeros(len(records), dtype=np.int64)
    return Table(source.role, source.name, tuple(map(parse_header, titles)), 0, cells, rows, rows > 0, None, findings)


def _has_content(row: Row) -> bool:
    for cell in row:
        if not isinstance(cell, str):
            return True
        if cell.strip():
            return not (cell.startswith("# ") or (cell.startswith("#") and not any(row[1:])))
    return False


def _is_unit_row(row: Row) -> bool:
    if any(not isinstance(cell, str) or _NUMBER_START.match(cell) for cell in row):
        return False
    return all(unit_name(cell) in UNITS | {"", "h", "eur", "pu", "hh_mm", "unit", "units"} for cell in row)


def _starts_with_number(row: Row) -> bool:
    return bool(_NUMBER_START.match(next(filter(None, map(as_text, row)), "")))


def _is_footer(row: Row, has_totals: bool) -> bool:
    first, *others = list(filter(None, map(as_text, row))) or [""]
    is_note = not others and " " in first
    return not _starts_with_number(row) and (is_note or (has_totals and words(first) in _TOTALS))

"""Finding a file's table: its header among titles and notes, and its cells with their row numbers."""

import itertools
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from lfm.inputs import limits
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.suite import always
from lfm.inputs.tables.headers import UNITS, Header, names, parse_header, squash, unit_name, words
from lfm.inputs.tables.json_rows import is_json, json_table
from lfm.inputs.tables.mentions import units_in, zones_in
from lfm.inputs.tables.sheets import HEADER_WITHIN_ROWS, Row, Score, Sheet, read_sheet
from lfm.inputs.tables.table import OVERLONG, Table, Texts, Title, as_text

PROVIDER = names("provider", "bidder")
_AS_JSON_TOO = ("offers", "resources")
_TOTALS = frozenset({"total", "totals", "grand_total", "sum", "summe", "gesamt", "average", "mean"})
_NUMBER_START = re.compile(r"\s*[-+]?\d")
# What pandas calls a column without a header when a file is read and saved again.
_UNNAMED = re.compile(r"Unnamed: \d+")


def read_table(
    source: Source,
    findings: Findings,
    expected: frozenset[str] | Callable[[Header], bool],
    known_names: Collection[str] = (),
    keep_overlong: bool = False,
) -> Table:
    """Read CSV, TSV, xlsx or Parquet. The header is the row with the most `expected` or stated names.

    A submission, see `Findings.of_submission`, may be JSON, and always comes back with a column `provider`.
    """
    knows = expected if callable(expected) else lambda header: header.named(expected)
    stated = names(*findings.files.of(source.role).columns.values())

    @cache
    def is_expected(text: str) -> bool:
        header = parse_header(text)
        return knows(header) or header.whole in stated

    def score(row: Row) -> int:
        texts = {cell for cell in row[:40] if isinstance(cell, str) and cell and len(cell) < 200}
        return sum(is_expected(text) for text in texts if not text.startswith("# "))

    limits.check_bytes(len(source.content), limits.size_for(findings).file_bytes, source.name)
    submitter = findings.submitter
    if (submitter is not None or source.role in _AS_JSON_TOO) and is_json(source):
        table = _renamed(_without_ignored(json_table(source, findings)))
    else:
        sheet = read_sheet(source, findings, score, known_names if submitter is None else [submitter])
        table = table_in(sheet, source, findings, score, keep_overlong)
    return table if submitter is None else _of_submitter(table, submitter)


def _of_submitter(table: Table, submitter: str) -> Table:
    """With the submitter in every row. The words are the same for any other name, so they give nobody away."""
    position = table.find(PROVIDER)
    written = table.text(position)
    suite = table.suite()
    suite.on("submitter", written, table.rows, table.header(position)).among(
        ("", submitter),
        always(f"the row names another provider than {quoted(submitter)}; write that name, or leave the column out"),
    )
    suite.run()
    if position is None:
        position = len(table.headers)
        cells = np.column_stack([table.cells, written])
        table = replace(table, headers=(*table.headers, replace(parse_header("provider"), text="")), cells=cells)
    table.cells[:, position] = submitter
    return table


def table_in(sheet: Sheet, source: Source, findings: Findings, score: Score, keep_overlong: bool = False) -> Table:
    kept = [index for index, row in enumerate(sheet.rows) if _has_content(row)]
    if not kept:
        refuse("the file is empty; it needs at least a header row", source.name)
    top = _header_index(sheet, kept, score)
    texts = [_UNNAMED.sub("", as_text(cell)).removeprefix("# ") for cell in sheet.rows[top]]
    body = [index for index in kept if index > top and sheet.rows[index] != sheet.rows[top]]
    table_rows = {top, *(index for index in kept if index > top)}
    if body and _is_unit_row(sheet.rows[body[0]]):
        texts = _with_units(texts, sheet.rows[body.pop(0)])
    # Under `provider` or `name`, a row that starts with "Total" is data.
    has_totals = not re.search("provider|bidder|name|id$", words(next(filter(None, texts), "")))
    while len(body) > 1 and len(texts) > 1 and _is_footer(sheet.rows[body[-1]], has_totals):
        table_rows.discard(body[-1])
        findings.add("info", "the row is a note or a total, and is not read", source.name, sheet.numbers[body.pop()])
    titles = [
        Title(sheet.numbers[index], tuple(map(as_text, row[:40])))
        for index, row in enumerate(sheet.rows)
        if index not in table_rows and any(row)
    ]

    cells = _cells([sheet.rows[index] for index in body], len(texts), source.name, limits.size_for(findings))
    width = cells.shape[1]
    rows = np.array([sheet.numbers[index] for index in body], dtype=np.int64)
    named = max((position + 1 for position, text in enumerate(texts) if text), default=0)
    overlong = np.zeros(len(body), dtype=bool)
    if sheet.delimiter:
        for position in range(named, width):
            overlong |= np.array([bool(cell.strip()) for cell in cells[:, position]], dtype=bool)
    if overlong.any() and not keep_overlong:
        refuse(OVERLONG, source.name, int(rows[overlong][0]))
    texts += [""] * (width - len(texts))
    filled = [at for at in range(named if sheet.delimiter else width) if texts[at] or any(map(as_text, cells[:, at]))]
    table = Table(
        role=source.role,
        file=source.name,
        headers=tuple(parse_header(texts[position]) for position in filled),
        header_row=sheet.numbers[top],
        cells=cells if len(filled) == width else cells[:, filled],
        rows=rows,
        overlong=overlong,
        delimiter=sheet.delimiter,
        findings=findings,
        titles=tuple(titles[:200]),
    )
    return _renamed(_without_ignored(table))


def _header_index(sheet: Sheet, kept: Sequence[int], score: Score) -> int:
    """The row with the most known names. In an unknown language, the one that stands right above the values."""
    candidates = kept[:HEADER_WITHIN_ROWS]
    scores = [score(sheet.rows[index]) for index in candidates]
    best = [index for index, own in zip(candidates, scores, strict=True) if own == max(scores)]
    following = dict(itertools.pairwise(kept[: HEADER_WITHIN_ROWS + 1]))

    def heads_values(index: int) -> bool:
        row, below = sheet.rows[index], sheet.rows[following.get(index, index)]
        return len(row) > 1 and len(row) == len(below) and (_has_numbers(below) or _is_unit_row(below))

    top = next(filter(heads_values, best), best[0])
    is_values = all(_NUMBER_START.match(text) for text in map(as_text, sheet.rows[top]))
    if is_values and top and len(sheet.rows[top - 1]) == len(sheet.rows[top]):
        return top - 1  # the header is written as a comment
    return top


def _cells(rows: Sequence[Row], least_width: int, file: str, size: limits.Size) -> Texts:
    width = max([least_width, *map(len, rows)])
    limits.check_shape(len(rows), width, file, size)
    cells = np.empty((len(rows), width), dtype=object)
    if rows:
        cells[:] = [row if len(row) == width else (*row, *[""] * (width - len(row))) for row in rows]
    return cells


def _without_ignored(table: Table) -> Table:
    ignored = names(*table.rules.ignore)
    if not ignored:
        return table
    kept = [at for at, header in enumerate(table.headers) if header.whole not in ignored]
    phrases = ignored - {"", *(header.whole for header in table.headers)}
    return replace(
        table,
        headers=tuple(table.headers[at] for at in kept),
        cells=table.cells[:, kept],
        titles=tuple(title for title in table.titles if not any(part in squash(title.text) for part in phrases)),
        dropped=tuple(header.text for header in table.headers if header.whole in ignored),
    )


def _renamed(table: Table) -> Table:
    """The columns that the area file names answer to our names. They keep their text, and the unit in it."""
    headers = list(table.headers)
    for name, text in table.rules.columns.items():
        found = [at for at, header in enumerate(table.headers) if header.text == text.strip()]
        found = found or [at for at, header in enumerate(table.headers) if header.whole == squash(text)]
        if len(found) != 1 or headers[found[0]].stated:
            has = listed(quoted(header.text) for header in table.headers)
            message = f"{table.setting(f'columns.{name}', text)} must name one column of its own; the table has {has}"
            refuse(message, table.file, table.header_row)
        own, ours = headers[found[0]], parse_header(name)
        # In another language, brackets may hold anything.
        headers[found[0]] = Header(own.text, ours.whole, ours.stem, own.unit if own.unit in UNITS else ours.unit, True)
    return replace(table, headers=tuple(headers))


def _has_content(row: Row) -> bool:
    for cell in row:
        if not isinstance(cell, str):
            return True
        if cell.strip():
            return not (cell.startswith("# ") or (cell.startswith("#") and not any(row[1:])))
    return False


def _has_numbers(row: Row) -> bool:
    return any(not isinstance(cell, str) or _NUMBER_START.match(cell) for cell in row)


def _is_unit_row(row: Row) -> bool:
    def is_unit(cell: str) -> bool:
        plain = unit_name(cell) in UNITS | {"", "h", "eur", "pu", "hh_mm", "unit", "units"}
        return plain or bool(units_in(cell) or zones_in(cell))

    return not _has_numbers(row) and all(map(is_unit, row))


def _with_units(texts: list[str], units: Row) -> list[str]:
    """The headers, each with what the row below says of its column."""
    texts = texts.copy()
    for position, cell in enumerate(units[: len(texts)]):
        if unit_name(cell) in UNITS - {parse_header(texts[position]).unit}:
            texts[position] += f" [{cell.strip(' []()')}]"
        elif unit_name(cell) not in UNITS | {"eur"} and (mentions := units_in(cell)):
            texts[position] += f" [{mentions[0].text}]"
        elif zones_in(cell):
            texts[position] += f" [{cell.strip(' []()')}]"
    return texts


def _is_footer(row: Row, has_totals: bool) -> bool:
    first, *others = list(filter(None, map(as_text, row))) or [""]
    is_note = not others and " " in first
    return not _NUMBER_START.match(first) and (is_note or (has_totals and words(first) in _TOTALS))

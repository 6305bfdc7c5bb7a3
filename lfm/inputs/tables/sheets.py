"""From a file's bytes to rows of cells. The format is told by the content, never by the name."""

import csv
import io
import itertools
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq

from lfm.errors import InputRejected
from lfm.inputs import limits
from lfm.inputs.findings import Findings, listed, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.tables.headers import squash
from lfm.inputs.text import decode

Row = Sequence[Any]
# How many cells of a row are names that the reader expects.
Score = Callable[[Row], int]
_DELIMITERS = ";\t,|"
HEADER_WITHIN_ROWS = 50
ZIP, PARQUET, OLD_EXCEL = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    numbers: Sequence[int]
    delimiter: str | None = None


def starts_with(source: Source, characters: str) -> bool:
    """Whether the text opens with one of these ASCII characters, in any Unicode encoding."""
    first = source.content[:1000].lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n")[:1]
    return bool(first) and first in characters.encode()


def read_sheet(source: Source, findings: Findings, score: Score, known_names: Collection[str]) -> Sheet:
    size = limits.size_for(findings)
    if source.content.startswith(OLD_EXCEL):
        refuse("this is an old or password-protected Excel file; save it as xlsx or CSV", source.name)
    if source.content.startswith(ZIP):
        return _choose_sheet(source, read_workbook(source, visible_only=True, size=size), score)
    if source.content.startswith(PARQUET):
        if findings.submitter is not None:
            refuse("a Parquet file cannot be submitted; save it as CSV, xlsx or JSON", source.name)
        return _read_parquet(source)
    text = decode(source, findings, known_names, gives_names=score(["provider", "zone"]) > 0)
    if findings.submitter is not None and re.search(r'^[ \t[]*\{\s*"', text[:1000], re.MULTILINE):
        refuse("this looks like JSON with other text before it; JSON has no comments or titles", source.name)
    if re.match(r'\s*(\[\s*)?\{\s*"', text):
        refuse("this is JSON, which is not read as a table; save it as CSV, xlsx or Parquet", source.name)
    return _read_delimited(source.name, text, score, size)


def read_workbook(
    source: Source,
    visible_only: bool = False,
    skip: Callable[[str], bool] | None = None,
    size: limits.Size | None = None,
) -> dict[str, list[Row]]:
    """Each sheet's rows, with the stored results of formulas."""
    archive = limits.open_archive(source.content, source.name, size)
    if "[Content_Types].xml" not in archive.namelist():
        refuse("this archive is not an xlsx workbook; unpack it, or save it as xlsx or CSV", source.name)
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(source.content), read_only=True, data_only=True, keep_links=False)
            sheets = [
                sheet
                for sheet in book.worksheets
                if not (visible_only and sheet.sheet_state != "visible") and not (skip and skip(sheet.title))
            ]
            if size is limits.SUBMISSION and len(sheets) > limits.MAX_SUBMITTED_SHEETS:
                refuse(f"the workbook has more than the limit of {limits.MAX_SUBMITTED_SHEETS} sheets", source.name)
            return {sheet.title: _sheet_rows(sheet, source.name, size) for sheet in sheets}
    except InputRejected:
        raise
    except Exception as error:  # openpyxl has no error family of its own
        refuse(f"the workbook cannot be read ({quoted(error.__cause__ or error)}); save it again", source.name)


def _sheet_rows(sheet: Any, name: str, size: limits.Size | None) -> list[Row]:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows: list[Row] = []
    cells = width = 0
    for row in sheet.iter_rows(values_only=True):
        used = len(row)
        cells += used
        while used and row[used - 1] is None:
            used -= 1
        rows.append(["" if cell is None else cell for cell in row[:used]])
        width = max(width, used)
        limits.check_shape(len(rows), max(width if used else 0, cells // len(rows)), name, size)
    return rows


def _best_score(rows: Iterable[Row], score: Score) -> int:
    return max(map(score, itertools.islice(rows, HEADER_WITHIN_ROWS)), default=0)


def _choose_sheet(source: Source, sheets: dict[str, list[Row]], score: Score) -> Sheet:
    # Two known names make a table; more do not make it the right one.
    scores = {title: min(_best_score(rows, score), 2) for title, rows in sheets.items() if any(rows)}
    fitting = [title for title in scores if scores[title] == max(scores.values())]
    fitting = [title for title in fitting if squash(title) == squash(source.role)] or fitting
    if len(fitting) > 1 and scores[fitting[0]]:
        titles = listed(map(quoted, fitting))
        refuse(f"the sheets {titles} all look like this table; name the right one {source.role!r}", source.name)
    rows = sheets[fitting[0]] if fitting else []
    return Sheet(rows, range(1, len(rows) + 1))


def _read_parquet(source: Source) -> Sheet:
    try:
        file = pq.ParquetFile(io.BytesIO(source.content))
        layout = file.metadata
        limits.check_shape(layout.num_rows, layout.num_columns, source.name)
        unpacked = sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
        limits.check_bytes(unpacked, limits.MAX_UNPACKED_BYTES, source.name, "unpacked, the file")
        if nested := [field.name for field in file.schema_arrow if pa.types.is_nested(field.type)]:
            refuse("the column holds lists or records, not single values", source.name, column=nested[0])
        # Read as dictionaries, a long text that every row repeats is held once.
        table = pq.read_table(io.BytesIO(source.content), read_dictionary=file.schema_arrow.names, use_threads=False)
        columns = [_parquet_cells(column) for column in table.columns]
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        refuse(f"the Parquet file cannot be read ({quoted(error)})", source.name)
    header = ["" if name.startswith("__index_level_") else name for name in table.column_names]
    # pandas keeps an index that counts up in the file's notes, not as a column.
    if counted := _range_index(table):
        header, columns = [counted[0], *header], [counted[1], *columns]
    return Sheet([header, *zip(*columns, strict=True)], range(1, table.num_rows + 2))


def _range_index(table: Any) -> tuple[str, range] | None:
    with suppress(KeyError, TypeError, ValueError, OverflowError):
        (index,) = table.schema.pandas_metadata["index_columns"]
        values = range(index["start"], index["stop"], index["step"])
        if index["name"] and len(values) == table.num_rows:
            return str(index["name"]), values
    return None


def _parquet_cells(column: Any) -> Any:
    if pa.types.is_float32(column.type):
        column = column.cast(pa.string()).cast(pa.float64())  # 83.22, not 83.22000122
    values = column.to_pandas()
    cells = values.to_numpy(dtype=object, copy=True)
    cells[values.isna().to_numpy()] = ""
    return cells


def _read_delimited(name: str, text: str, score: Score, size: limits.Size) -> Sheet:
    lines = max(text.count("\n"), text.count("\r"))
    limits.check_shape(lines, 1, name, size)
    stated = re.match(r'"?sep=(.)"?\s*[\r\n]', text, re.IGNORECASE)
    delimiter = stated[1] if stated else _likeliest_delimiter(text, score)
    limits.check_shape(max(lines, 1), text.count(delimiter) // max(lines, 1), name, size)
    return _split(text, delimiter) or _parsed(name, text, delimiter)


def _split(text: str, delimiter: str) -> Sheet | None:
    """The quick way, for text with nothing that `csv` would treat specially."""
    if "\r" in text:
        text = text.replace("\r\n", "\n")
    if not text or '"' in text or "\r" in text or _may_have_overlong_cell(text, delimiter):
        return None
    if " " in text and (delimiter == " " or text.startswith(" ") or "\n " in text or f"{delimiter} " in text):
        return None  # `csv` drops the spaces at the start of a cell
    lines = text.removesuffix("\n").split("\n")
    rows: list[Row] = [tuple(line.split(delimiter)) if line else () for line in lines]
    return Sheet(rows, list(range(1, len(rows) + 1)), delimiter)


def _may_have_overlong_cell(text: str, delimiter: str) -> bool:
    """A cell that is too long for `csv` would hold one of these stretches whole."""
    stretch = csv.field_size_limit() // 2
    return any(text.find(delimiter, at, at + stretch) < 0 for at in range(0, len(text) - stretch + 1, stretch))


def _parsed(name: str, text: str, delimiter: str) -> Sheet:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    numbers = [1]
    try:
        for row in reader:
            rows.append(tuple(row))  # tuples of text leave the garbage collector's books
            numbers.append(reader.line_num + 1)
    except csv.Error:
        refuse("a cell is too long; is a closing quote missing?", name, numbers[-1])
    if len(rows) < reader.line_num:
        _refuse_swallowed_rows(rows, numbers, delimiter, name)
    return Sheet(rows, numbers[:-1], delimiter)


def _refuse_swallowed_rows(rows: list[Row], numbers: list[int], delimiter: str, name: str) -> None:
    """A cell may hold a line break, but one that holds whole rows comes from a stray quote."""
    separators = max(max(map(len, rows)) - 1, 1)
    for row, first, following in zip(rows, numbers, numbers[1:], strict=False):
        if following - first > 1 and any("\n" in cell and cell.count(delimiter) >= separators for cell in row):
            refuse("a quote opens here and is not closed in this row", name, first)


def _likeliest_delimiter(text: str, score: Score) -> str:
    head = list(itertools.islice(io.StringIO(text[:3_000_000], newline=""), 200))
    present = [candidate for candidate in _DELIMITERS if any(candidate in line for line in head)]
    if len(present) == 1:
        return present[0]
    return max(_DELIMITERS, key=lambda candidate: _fit(head, candidate, score))


def _fit(head: Sequence[str], delimiter: str, score: Score) -> tuple[int, int]:
    lines = [line for line in head if delimiter in line]
    try:
        rows = list(csv.reader(lines[:HEADER_WITHIN_ROWS], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return -1, 0
    return _best_score(rows, score), len(lines)

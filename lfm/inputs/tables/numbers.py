"""Numbers as people write them: decimal commas, thousands separators, typographic signs."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lfm.arrays import Floats
from lfm.inputs.findings import quoted, refuse
from lfm.inputs.tables.table import Table, Texts

# An empty cell reads as NaN and anything else that is no number as infinity, so that a suite can tell them apart.
UNREADABLE = math.inf
LARGEST = 1e15
MISSING = frozenset({"", "-", "--", "n/a", "#n/a", "n/e", "na", "nan", "null", "none"})
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# As accountants and ERP systems write it.
_NEGATIVE = re.compile(r"\((\d.*)\)|(\d.*)-|- +(\d.*)")
_SIGNS = str.maketrans({"−": "-", "–": "-", "’": "'", "€": None, "\u200b": None})
_BARE_NUMBERS = b"0123456789.eE+-\n"
_ARROW_FROM_CHARACTERS = 10_000


def _spelling(point: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
    return re.compile(rf"[-+]?(?=[.,]?\d){whole}(?:[{point}]\d*)?(?:[eE][-+]?\d+)?")


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def numbers(table: Table, positions: Sequence[int], whole: Table | None = None) -> Floats:
    """The columns as floats. `whole` is the table that these rows were taken from, as evidence of its habits."""
    cells = table.cells.take(positions, axis=1)
    values = _plain(cells)
    if values is None:
        table_mark = cache(lambda: _table_mark(whole or table))
        values = np.empty(cells.shape)
        for at, position in enumerate(positions):
            plain = _plain(cells[:, at])
            values[:, at] = _column(table, position, table_mark) if plain is None else plain
    values[(values > LARGEST) | (values < -LARGEST)] = UNREADABLE
    return values


def column(table: Table, position: int | None) -> Floats:
    """One column as floats. An absent column is empty."""
    return np.full(len(table.rows), np.nan) if position is None else numbers(table, [position])[:, 0]


def _plain(cells: Texts) -> Floats | None:
    """The quick way, for cells that all follow one convention without thousands separators."""
    flat = cells.ravel().tolist()
    try:
        if not (flat and isinstance(flat[0], str)) and set(map(type, flat)) <= {float, int}:
            return cells.astype(float)
        text = "\n".join([cell or "nan" for cell in flat] if "" in flat else flat)
        marks = [mark for mark in ".," if mark in text]
        if len(marks) > 1 or "_" in text:
            return None
        if marks and not any(_marks_shown(cell) == marks for cell in flat[:2_000]):
            return None
        return _floats(text.replace(",", ".")).reshape(cells.shape)
    except (TypeError, ValueError, OverflowError):
        return None


def _floats(lines: str) -> Floats:
    """One number a line, as `float` reads it. Arrow is faster, and agrees where there are only digits and signs."""
    if len(lines) > _ARROW_FROM_CHARACTERS and lines.isascii() and not lines.encode().translate(None, _BARE_NUMBERS):
        with suppress(pa.ArrowInvalid):
            cells = pc.split_pattern(pa.array([lines], pa.large_string()), "\n").flatten()
            return np.array(cells.cast(pa.float64()))
    return np.array(lines.split("\n"), dtype=float)


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip().removeprefix("'")
    if negative := _NEGATIVE.fullmatch(text):
        return "-" + "".join(negative.groups(""))
    return text


def _marks_shown(cell: Any) -> list[str]:
    """The one decimal mark under which the cell is a number, if it is no number under the other."""
    if not isinstance(cell, str) or ("." not in cell and "," not in cell):
        return []
    text = _tidy(cell)
    marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
    return marks if len(marks) == 1 else []


def _table_mark(table: Table) -> set[str]:
    return {mark for cell in table.cells.ravel()[:200_000] for mark in _marks_shown(cell)}


def _column(table: Table, position: int, table_marks: Callable[[], set[str]]) -> Floats:
    cells = table.cells[:, position].tolist()
    distinct = set(cells)

    @cache
    def shown() -> set[str]:
        return {mark for cell in distinct for mark in _marks_shown(cell)} or table_marks()

    def settle(cell: str, text: str) -> str:
        if table.headers[position].whole.endswith("pu"):  # never a thousand
            return text[-4]
        if len(shown()) == 1:
            return next(iter(shown()))
        if table.findings.files.decimal:
            return table.findings.files.decimal
        if shown() or (table.delimiter, text[-4]) not in ((",", "."), (";", ",")):
            message = (
                f"{quoted(cell)} may have a decimal mark or a thousands separator, and the file does not show which; "
                'set files.decimal to "." or ","'
            )
            refuse(message, table.file, int(table.rows[cells.index(cell)]), table.header(position))
        return text[-4]

    values = {cell: _number(cell, settle) for cell in dict.fromkeys(cells)}
    return np.array([values[cell] for cell in cells], dtype=float)


def _number(cell: Any, settle: Callable[[str, str], str]) -> float:
    if not isinstance(cell, str):
        is_number = isinstance(cell, int | float | Decimal) and not isinstance(cell, bool)
        return float(cell) if is_number and abs(cell) <= LARGEST else UNREADABLE
    text = _tidy(cell)
    if text.lower() in MISSING:
        return math.nan
    for mark in settle(cell, text) if _EITHER_WAY.fullmatch(text) else ".,":
        if _SPELLINGS[mark].fullmatch(text):
            return float(re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", "."))
    return UNREADABLE

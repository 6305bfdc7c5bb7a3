"""A table written as JSON: a list of row objects, or an object that holds one such list."""

import json
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from lfm.inputs import limits
from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.model import Source
from lfm.inputs.tables.table import Table, table_of
from lfm.inputs.text import decode

_OPENING = re.compile(rb'\[\s*[]{]|\{\s*["}]')
_NOT_TEXT = re.compile("[\x00\ud800-\udfff]")
_FORM = 'a table in JSON is a list with an object for each row, as in [{"name": value, ...}, ...]'


def is_json(source: Source) -> bool:
    """In any Unicode encoding. A CSV file may open with a bracket too, as in `[kW]`."""
    return bool(_OPENING.match(source.content[:1000].replace(b"\x00", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")))


def json_table(source: Source, findings: Findings) -> Table:
    """Rows count from 1. A member that a row lacks is an empty cell."""
    rows, common = _rows(_parsed(source, findings), source.name)
    titles = list(dict.fromkeys(name for row in (*rows, common) for name in row))
    limits.check_shape(len(rows), len(titles), source.name, limits.size_for(findings))
    if any(map(_NOT_TEXT.search, titles)):
        refuse("a name holds an escape that is no character", source.name)
    records = [
        [_cell(row.get(title, common.get(title)), source.name, number, title) for title in titles]
        for number, row in enumerate(rows, 1)
    ]
    return replace(table_of(source, findings, titles, records), rows=np.arange(1, len(rows) + 1))


def _parsed(source: Source, findings: Findings) -> Any:
    def members(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            ((twice, _),) = Counter(name for name, _ in pairs).most_common(1)
            refuse(f"an object has {quoted(twice)} twice", source.name)
        return found

    try:
        return json.loads(decode(source, findings, gives_names=True), object_pairs_hook=members, parse_constant=str)
    except json.JSONDecodeError as error:
        refuse(f"the JSON is damaged at line {error.lineno}, character {error.colno}: {error.msg}", source.name)
    except (ValueError, RecursionError):
        refuse(f"the JSON is nested too deeply or holds too long a number; {_FORM}", source.name)


def _rows(document: Any, file: str) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The rows, and what holds for all of them: a `timezone` or `unit` beside the list must not be lost."""
    common: dict[str, Any] = {}
    if isinstance(document, dict):
        lists = [value for value in document.values() if isinstance(value, list)]
        if len(lists) > 1:
            refuse(f"the object holds several lists; {_FORM}", file)
        common = {name: value for name, value in document.items() if not isinstance(value, list)}
        document = lists[0] if lists else [{}] if common else []
    if not document:
        refuse(f"the JSON holds no rows; {_FORM}", file)
    for number, row in enumerate(document, 1):
        if not isinstance(row, dict):
            refuse(f"the row is not an object; {_FORM}", file, number)
        if clash := next((name for name in row if name in common and row[name] != common[name]), None):
            refuse(f"{quoted(clash)} stands beside the list too, with another value; keep one", file, number)
    return document, common


def _cell(value: Any, file: str, row: int, title: str) -> Any:
    if isinstance(value, list | dict):
        refuse("the value is a list or an object, not a single value", file, row, title)
    if isinstance(value, str) and _NOT_TEXT.search(value):
        refuse("the text holds an escape that is no character", file, row, title)
    if isinstance(value, bool):
        return json.dumps(value)
    return "" if value is None else value

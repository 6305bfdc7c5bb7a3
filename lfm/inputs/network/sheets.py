"""pandapower's workbook and SQLite file, which hold the same tables, read as data."""

import json
import sqlite3
from contextlib import closing
from typing import Any

import pandas as pd

from lfm.inputs.model import Source
from lfm.inputs.network import serialised
from lfm.inputs.network.serialised import with_dtypes
from lfm.inputs.tables.sheets import read_workbook

SQLITE = b"SQLite format 3\0"


def workbook_entries(source: Source) -> dict[str, Any]:
    return _entries(read_workbook(source, skip=_is_unused), source.name)


def sqlite_entries(source: Source) -> dict[str, Any]:
    """pandapower's own reader would build the objects that the file names."""
    sheets = {}
    with closing(sqlite3.connect(":memory:")) as database:
        # Bytes 18 and 19 may ask for a write-ahead log, which a database in memory cannot have.
        database.deserialize(source.content[:18] + b"\1\1" + source.content[20:])
        for (title,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            if not _is_unused(title):
                rows = database.execute('SELECT * FROM "{}"'.format(title.replace('"', '""')))
                sheets[title] = [[column[0] for column in rows.description], *rows]
    return _entries(sheets, source.name)


def _is_unused(title: str) -> bool:
    return title.startswith("res_") or title.endswith(("_profiles", "_std_types"))


def _entries(sheets: dict[str, Any], file: str) -> dict[str, Any]:
    frames = {}
    for title, (header, *rows) in ((title, rows) for title, rows in sheets.items() if rows):
        cells = [[_cell(cell, file) for cell in (*row, *[""] * len(header))[: len(header)]] for row in rows if row]
        frame = pd.DataFrame(cells, columns=["index", *header[1:]], dtype=object)
        frames[title] = frame.iloc[:, 1:].set_axis(frame.iloc[:, 0].to_numpy())
    dtypes: dict[str, dict[str, str]] = {}
    for element, column, dtype in frames.pop("dtypes", pd.DataFrame()).to_numpy():
        dtypes.setdefault(element, {})[column] = dtype
    entries: dict[str, Any] = {title: with_dtypes(frame, dtypes.get(title, {})) for title, frame in frames.items()}
    if "user_pf_options" in entries:
        entries["user_pf_options"] = frames["user_pf_options"].iloc[0].to_dict()
    if "parameters" in frames:
        parameters = frames["parameters"]
        entries |= (parameters["parameter"] if "parameter" in parameters else parameters.iloc[0]).dropna().to_dict()
    for frame in entries.values():
        if isinstance(frame, pd.DataFrame) and "geo" in frame:
            frame["geo"] = [_geo(cell) for cell in frame["geo"]]
    return entries


def _cell(cell: Any, file: str) -> Any:
    if isinstance(cell, str) and "_module" in cell and cell.lstrip().startswith(("{", "[", '"')):
        return serialised.load(cell, file)
    return None if cell == "" else cell


def _geo(cell: Any) -> str | None:
    """A workbook holds the GeoJSON text encoded once more."""
    value = json.loads(cell) if isinstance(cell, str) else None
    return json.dumps(value) if isinstance(value, dict) else value if isinstance(value, str) else None

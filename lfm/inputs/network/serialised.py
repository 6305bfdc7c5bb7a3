"""pandapower's serialised values, read as data. Nothing that a file names is imported, opened or built.

pandapower's own reader imports a module before it checks the class, and opens a table that is given as a path.
"""

import json
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandapower.control
import pandapower.protection.protection_devices.fuse
import pandapower.protection.protection_devices.ocrelay
import pandapower.timeseries
import pandas as pd

from lfm.arrays import Floats
from lfm.inputs.findings import quoted, refuse

_NET = ("pandapower.auxiliary", "pandapowerNet")
_FRAMES = {("pandas.core.frame", "DataFrame"), ("pandas", "DataFrame")}
_NUMPY = ("array", "bool", "bool_", "float32", "float64", "str_", "intc", "longlong")
_VALUES = {
    _NET,
    *(("numpy", name) for name in _NUMPY),
    *(("numpy", f"{kind}{bits}") for kind in ("int", "uint") for bits in (8, 16, 32, 64)),
    *(("builtins", name) for name in ("tuple", "set", "frozenset")),
}
_UNUSED = {
    ("builtins", "complex"),
    ("pandas", "Series"),
    ("pandas.core.series", "Series"),
    *((module, name) for module in ("pandas", "pandas.core.indexes.base") for name in ("Index", "RangeIndex")),
    ("pandas.core.indexes.range", "RangeIndex"),
    ("pandas.core.indexes.numeric", "Int64Index"),
    ("geopandas.geodataframe", "GeoDataFrame"),
    ("networkx", "MultiGraph"),
    *(("shapely", name) for name in ("Point", "LineString", "Polygon")),
}


@dataclass(frozen=True)
class Described:
    """An object that the file describes, such as a controller: its class's name and its attributes."""

    kind: str
    attributes: Any


@dataclass(frozen=True)
class PackedFrame:
    """A table that is unpacked only if it is needed; a year of profiles is not."""

    content: Any
    orient: str
    dtypes: Any

    def unpack(self) -> pd.DataFrame:
        content = json.loads(self.content) if isinstance(self.content, str) else self.content
        if self.orient == "split":
            frame = pd.DataFrame(content["data"], index=content["index"], columns=content["columns"], dtype=object)
        else:
            frame = pd.DataFrame(content, dtype=object)
            frame = frame.T if self.orient == "index" else frame
        return with_dtypes(frame, self.dtypes if isinstance(self.dtypes, dict) else {})


def with_dtypes(frame: pd.DataFrame, dtypes: dict[str, Any]) -> pd.DataFrame:
    """Columns of objects get their stated types where the values allow; the review names those that do not."""
    columns = {}
    for name, column in frame.items():
        stated = str(dtypes.get(name, "")).lower()
        values = _with_none(column)
        if stated.startswith("bool") and values.isin((True, False)).all():
            values = values.astype(bool)
        elif stated.startswith(("float", "int", "uint")):
            try:
                values = values.astype(float)
            except (TypeError, ValueError):
                pass
            else:
                if "int" in stated and _is_whole(values.to_numpy()):
                    values = values.astype("Int64" if values.hasnans else "int64")
        elif not stated:
            values = values.infer_objects()
        columns[name] = values.array
    try:
        index = frame.index.astype("int64")
    except (TypeError, ValueError):
        index = frame.index
    return pd.DataFrame(columns, index=index)


def _is_whole(values: Floats) -> bool:
    given = values[~np.isnan(values)]
    return bool(np.isfinite(given).all() and (given == np.round(given)).all())


def _with_none(column: pd.Series) -> pd.Series:
    """Every kind of missing value as None."""
    if column.dtype != object:
        return column.where(column.notna(), None)
    cells = column.to_numpy(copy=True)
    cells[pd.isna(cells)] = None
    return pd.Series(cells, dtype=object, copy=False)


@cache
def _object_classes() -> frozenset[tuple[str, str]]:
    """pandapower's own controllers, characteristics, data sources and protection devices."""
    found, pending = set(), [pandapower.io_utils.JSONSerializableClass]
    while pending:
        kind = pending.pop()
        pending += kind.__subclasses__()
        if kind.__module__.startswith("pandapower."):
            found.add((kind.__module__, kind.__name__))
    return frozenset(found)


def load(text: str, file: str) -> Any:
    """Parse JSON, with the JSON inside its strings. Refuses any module and class outside the allowed pairs."""

    def inner(value: Any) -> Any:
        return load(value, file) if isinstance(value, str) and value.lstrip().startswith(("{", "[")) else value

    def hook(entry: dict[str, Any]) -> Any:
        if "_module" not in entry:
            return entry
        pair, content = (str(entry["_module"]), str(entry.get("_class"))), entry.get("_object", entry.get("_state"))
        if pair in _FRAMES:
            if not isinstance(content, str) or not content.lstrip().startswith("{"):
                refuse(f"a table is given as the path {quoted(content)}; tables must be inside the file", file)
            may_hold_objects = "_module" in content or "\\u00" in content
            return PackedFrame(
                inner(content) if may_hold_objects else content, entry.get("orient", "columns"), entry.get("dtype")
            )
        if pair in _VALUES:
            return _value(pair[1], inner(content))
        if pair not in _UNUSED and pair not in _object_classes():
            refuse(f"the file names {quoted('.'.join(pair))}, which is not on the allowed list; remove it", file)
        attributes = inner(content)
        # pandapower 2.1 wraps an object twice.
        return attributes if isinstance(attributes, Described) else Described(pair[1], attributes)

    value = json.loads(text, object_hook=hook)
    if text.count("_module") > text.count('"_module"'):
        _scan_strings(value, file)
    return value


def _value(kind: str, content: Any) -> Any:
    if kind.startswith("bool"):
        return content in (True, "true", "True")
    return float(content) if kind.startswith("float") else content


def _scan_strings(value: Any, file: str) -> None:
    """An object inside an ordinary text cell is never built either, but its file is refused all the same."""
    if isinstance(value, str) and "_module" in value:
        with suppress(ValueError):
            load(value, file)
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _scan_strings(item, file)

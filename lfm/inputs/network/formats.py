"""From a file in any supported format to a pandapower network and the descriptions of its controllers."""

import copy
import json
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import pandapower as pp
import pandas as pd

from lfm.errors import InputRejected
from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.limits import open_archive
from lfm.inputs.model import Source
from lfm.inputs.network import serialised
from lfm.inputs.network.serialised import Described, PackedFrame, with_dtypes
from lfm.inputs.tables.sheets import ZIP, read_workbook
from lfm.inputs.text import decode

_SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version", "sn_kva", "user_pf_options")
_OLD_TABLES = ("bus_geodata", "line_geodata")
_LOOKUP_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table")
# Tables that play no part in a power flow.
_DROPPED = ("group", "measurement", "poly_cost", "pwl_cost", "characteristic", "controller")


def load_network(source: Source, findings: Findings) -> tuple[Any, list[Described]]:
    """The network without results or objects, and its controllers in service."""
    if source.content.startswith(b"\x80") or source.name.lower().endswith((".p", ".pkl", ".pickle")):
        refuse("a pickle can run code, so it is never read; save the network with pandapower.to_json", source.name)
    try:
        with _quiet():
            return _assemble(_entries(source, findings), source.name)
    except InputRejected:
        raise
    except json.JSONDecodeError as error:
        refuse(f"the network is not valid JSON ({error.msg}), nor xlsx, nor a CGMES zip", source.name, error.lineno)
    except Exception as error:  # the converters raise whatever a damaged file runs into
        refuse(f"the network cannot be read: {type(error).__name__} {quoted(error)}", source.name)


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def _entries(source: Source, findings: Findings) -> Any:
    if not source.content.startswith(ZIP):
        return serialised.load(decode(source, findings), source.name)
    if "[Content_Types].xml" in open_archive(source.content, source.name).namelist():
        return _workbook_entries(source)
    from lfm.inputs.network.cgmes import convert_cgmes  # the converter is slow to import

    return convert_cgmes(source, findings)


def _workbook_entries(source: Source) -> dict[str, Any]:
    sheets = read_workbook(
        source, skip=lambda title: title.startswith("res_") or title.endswith(("_profiles", "_std_types"))
    )
    frames = {}
    for title, (header, *rows) in ((title, rows) for title, rows in sheets.items() if rows):
        cells = [
            [_cell(cell, source.name) for cell in (*row, *[""] * len(header))[: len(header)]] for row in rows if row
        ]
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


@cache
def _empty_network() -> Any:
    return pp.create_empty_network()


def _assemble(entries: Any, file: str) -> tuple[Any, list[Described]]:
    if not isinstance(entries, dict) or not isinstance(entries.get("bus"), PackedFrame | pd.DataFrame | dict):
        refuse("this is not a pandapower network: it has no bus table; save one with pandapower.to_json", file)
    if isinstance(entries.get("parameters"), dict):  # pandapower 1.4 and 1.5
        entries = entries | entries["parameters"]["parameter"]
    net = copy.deepcopy(_empty_network())
    net.update({key: entries[key] for key in _SCALARS if entries.get(key) is not None})
    # The conversion from pandapower 1 needs the columns of empty tables too.
    in_kilowatts = str(net.version).startswith(("0.", "1."))
    for key, entry in entries.items():
        known = isinstance(net.get(key), pd.DataFrame) or key in (*_OLD_TABLES, *_LOOKUP_TABLES)
        wanted = known and not key.startswith(("_", "res_")) and key not in _DROPPED
        frame = _frame(entry, in_kilowatts) if wanted else None
        if frame is not None and (len(frame) or in_kilowatts):
            net[key] = frame
    if isinstance(entries.get("std_types"), dict):
        net.std_types = net.std_types | entries["std_types"]
    for key in set(_OLD_TABLES) & set(net):
        if not {"x", "coords"} & set(net[key]):
            del net[key]
    pp.convert_format(net, drop_invalid_geodata=True)
    for key in ("bus", "line"):
        if "geo" in net[key]:
            net[key]["geo"] = [json.dumps(geo) if isinstance(geo, dict) else geo for geo in net[key]["geo"]]
    controllers = _frame(entries.get("controller"))
    if controllers is None or not len(controllers):
        return net, []
    objects = controllers["object" if "object" in controllers else "controller"]
    return net, [item for item in objects[controllers["in_service"].astype(bool)] if isinstance(item, Described)]


def _frame(entry: Any, even_empty: bool = False) -> pd.DataFrame | None:
    if isinstance(entry, dict):  # before pandapower 2
        entry = PackedFrame(entry, "columns", {})
    if isinstance(entry, PackedFrame):
        empty = isinstance(entry.content, str) and entry.content.endswith('"data":[]}')
        return None if empty and not even_empty else entry.unpack()
    return entry if isinstance(entry, pd.DataFrame) else None

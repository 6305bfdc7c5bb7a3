"""From a file in any supported format to a pandapower network and the descriptions of its controllers."""

import json
import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pandapower as pp
import pandas as pd

from lfm.errors import InputRejected
from lfm.inputs.findings import Findings, quoted, refuse
from lfm.inputs.limits import open_archive
from lfm.inputs.model import Source
from lfm.inputs.network import serialised
from lfm.inputs.network.columns import BUSES, FLAGS, NUMBERS
from lfm.inputs.network.empty import empty_network
from lfm.inputs.network.serialised import Described, PackedFrame
from lfm.inputs.network.sheets import SQLITE, sqlite_entries, workbook_entries
from lfm.inputs.network.tap_curves import tabulate_tap_curves
from lfm.inputs.tables.sheets import ZIP
from lfm.inputs.text import decode

_TEXT_FORMATS = {".xml": rb"\A<", ".m": rb"\bmpc\.bus\s*=", ".dss": rb"\bnew\s+(object\s*=\s*)?.?circuit\."}
_SCALARS = ("name", "f_hz", "sn_mva", "version", "format_version", "sn_kva", "user_pf_options")
_OLD_TABLES = ("bus_geodata", "line_geodata")
_LOOKUP_TABLES = ("trafo_characteristic_table", "shunt_characteristic_table")
# Tables that play no part in a power flow.
_DROPPED = ("group", "measurement", "poly_cost", "pwl_cost", "characteristic", "controller")


def load_network(source: Source, findings: Findings, slack: Sequence[str] = ()) -> tuple[Any, list[Described]]:
    """The network without results or objects, and its controllers in service."""
    if source.content.startswith(b"\x80") or source.name.lower().endswith((".p", ".pkl", ".pickle")):
        refuse("a pickle can run code, so it is never read; save the network with pandapower.to_json", source.name)
    try:
        with _quiet():
            return _assemble(_entries(source, findings, slack), source.name)
    except InputRejected:
        raise
    except json.JSONDecodeError as error:
        others = "xlsx, SQLite, CGMES, MATPOWER or OpenDSS"
        refuse(f"the network is not valid JSON ({error.msg}), nor {others}", source.name, error.lineno)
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


def format_of(source: Source) -> str:
    """The usual suffix of the file's format, told from its content."""
    content = source.content
    if content.startswith(ZIP):
        return ".xlsx" if "[Content_Types].xml" in open_archive(content, source.name).namelist() else ".zip"
    if content.startswith((SQLITE, b"MATLAB")):
        return ".sqlite" if content.startswith(SQLITE) else ".mat"
    # Without marks and zeros, ASCII reads the same in UTF-8, UTF-16 and UTF-32.
    text = content.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if text.startswith((b"{", b"[")):
        return ".json"
    return next((suffix for suffix, mark in _TEXT_FORMATS.items() if re.search(mark, text, re.IGNORECASE)), ".json")


def _entries(source: Source, findings: Findings, slack: Sequence[str]) -> Any:
    """The converters are slow to import, so each waits until it is needed."""
    suffix = format_of(source)
    if suffix in (".xlsx", ".sqlite"):
        return workbook_entries(source) if suffix == ".xlsx" else sqlite_entries(source)
    if suffix in (".zip", ".xml"):
        from lfm.inputs.network.cgmes.convert import convert_cgmes

        return convert_cgmes(source, findings, slack)
    if suffix in (".m", ".mat"):
        from lfm.inputs.network.matpower import convert_matpower

        return convert_matpower(source, decode(source, findings) if suffix == ".m" else None)
    if suffix == ".dss":
        from lfm.inputs.network.opendss import convert_opendss

        return convert_opendss(decode(source, findings), source.name, findings)
    return serialised.load(decode(source, findings), source.name)


def _assemble(entries: Any, file: str) -> tuple[Any, list[Described]]:
    if not isinstance(entries, dict) or not isinstance(entries.get("bus"), PackedFrame | pd.DataFrame | dict):
        refuse("this is not a pandapower network: it has no bus table; save one with pandapower.to_json", file)
    if isinstance(entries.get("parameters"), dict):  # pandapower 1.4 and 1.5
        entries = entries | entries["parameters"]["parameter"]
    net = empty_network()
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
    _convert_format(net)
    curves = _frame(entries.get("characteristic"))
    tabulate_tap_curves(net, {} if curves is None else dict(curves.get("object", {})), file)
    for key in ("bus", "line"):
        if "geo" in net[key]:
            net[key]["geo"] = [json.dumps(geo) if isinstance(geo, dict) else geo for geo in net[key]["geo"]]
    controllers = _frame(entries.get("controller"))
    if controllers is None or not len(controllers):
        return net, []
    objects = controllers["object" if "object" in controllers else "controller"]
    acting = [item for item in objects[controllers["in_service"].astype(bool)] if isinstance(item, Described)]
    for values in (item.attributes for item in acting if item.kind == "CharacteristicControl"):
        if curves is not None and isinstance(values, dict):
            values["characteristic"] = curves["object"].get(values.get("characteristic_index"))
    return net, acting


def _convert_format(net: Any) -> None:
    """pandapower casts columns to their usual types, which would turn text into true and wrap large bus numbers."""
    given = {element: net[element].copy() for element in NUMBERS}
    pp.convert_format(net, drop_invalid_geodata=True)
    for element, frame in given.items():
        checked = [*NUMBERS[element], *BUSES.get(element, ()), *FLAGS, "element"]
        for column in frame.columns.intersection(checked).intersection(net[element].columns):
            if net[element][column].dtype.kind in "biu" and frame.index.equals(net[element].index):
                net[element][column] = frame[column]


def _frame(entry: Any, even_empty: bool = False) -> pd.DataFrame | None:
    if isinstance(entry, dict):  # before pandapower 2
        entry = PackedFrame(entry, "columns", {})
    if isinstance(entry, PackedFrame):
        empty = isinstance(entry.content, str) and entry.content.endswith('"data":[]}')
        return None if empty and not even_empty else entry.unpack()
    return entry if isinstance(entry, pd.DataFrame) else None

"""From a delivery to the entries of a pandapower network."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import pandas as pd
from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
from pandapower.converter.cim.cim_classes import CimParser
from pandapower.converter.cim.cim_tools import get_cim_schema

from lfm.inputs.findings import Findings
from lfm.inputs.model import Source
from lfm.inputs.network.cgmes.controls import choose_slacks, tap_controllers, warn_of_other_controls
from lfm.inputs.network.cgmes.documents import read_documents
from lfm.inputs.network.cgmes.equipment import Converted, complete
from lfm.inputs.network.cgmes.model import Item, Model
from lfm.inputs.network.cgmes.repairs import is_whole, repair
from lfm.inputs.network.cgmes.skipped import name_skipped

_VERSION = "2.4.15"
# The converter joins these profiles' rows to the equipment, and needs one for each.
_ROWS_OF = {"ssh": "eq"}


def convert_cgmes(source: Source, findings: Findings, slack: Sequence[str] = ()) -> dict[str, Any]:
    """The converted network's entries, with its controllers as descriptions."""
    model = Model(read_documents(source, findings), source.name)
    repair(model, slack)
    parser = _filled_parser(model)
    net = from_cim_dict(parser, cim_version=_VERSION, ignore_errors=False, create_tap_controller=False)
    reports = net.report_container.get_logs()
    for message in dict.fromkeys(report.message for report in reports if report.level.name in ("WARNING", "ERROR")):
        findings.add("warning", f"pandapower's CGMES converter says: {message[:300]}", source.name)
    converted = Converted(model, net, findings)
    complete(converted)
    if not slack:
        choose_slacks(converted)
    warn_of_other_controls(converted)
    name_skipped(converted, {kind for tables in parser.cim.values() for kind in tables})
    controllers = list(tap_controllers(converted))
    return dict(net) | {"controller": pd.DataFrame({"object": controllers, "in_service": True})}


def _filled_parser(model: Model) -> CimParser:
    parser, schema = CimParser(cgmes_version=_VERSION), get_cim_schema(_VERSION)
    members = defaultdict(list)
    for item in model.items.values():
        if is_whole(model, item):
            for profile in item.profiles:
                members[profile, item.kind].append(item)
    # Results of several hours may be delivered together. A second voltage for a node would double its infeed.
    voltages = {item.values.get("TopologicalNode"): item for item in reversed(members["sv", "SvVoltage"])}
    members["sv", "SvVoltage"] = list(voltages.values())
    for profile, tables in parser.cim.items():
        for kind, empty in tables.items():
            fields = schema.get(profile, {}).get(kind, {}).get("fields", {})
            types = {column: fields.get(column, {}).get("data_type_prim") for column in empty.columns}
            rows = [
                [_cell(item, column, types[column]) for column in types]
                for item in members[_ROWS_OF.get(profile, profile), kind]
            ]
            if rows:
                tables[kind] = pd.DataFrame(rows, columns=empty.columns, dtype=object)
    return parser.set_cim_data_types()


def _cell(item: Item, column: str, data_type: str | None) -> object:
    if column == "rdfId":
        return item.key
    if column not in item.values:
        return float("nan")
    if data_type == "Boolean":
        return item.flag(column, False)
    return item.number(column) if data_type in ("Float", "Integer") else item.values[column]

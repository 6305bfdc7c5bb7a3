"""Every class of a CGMES model that did not reach the network, by name."""

from collections import Counter, defaultdict
from collections.abc import Set

import pandas as pd

from lfm.inputs.network.cgmes.equipment import INVERTER_UNITS, Converted
from lfm.inputs.network.cgmes.repairs import OTHER_SWITCHES, TAP_CHANGERS

_PARTS_OF_A_BUS = ("BusbarSection", "Junction")
_READ_HERE = {*OTHER_SWITCHES, *INVERTER_UNITS, "PowerElectronicsConnection", "LoadResponseCharacteristic"}
_ORIGINS = ["origin_id", "tapchanger_id", "tapchanger2_id"]


def name_skipped(converted: Converted, converter_classes: Set[str]) -> None:
    model = converted.model
    tables = [table for table in converted.net.values() if isinstance(table, pd.DataFrame)]
    present = {key for table in tables for column in table.columns.intersection(_ORIGINS) for key in table[column]}
    equipment = defaultdict(list)
    others: Counter[str] = Counter()
    for item in model.items.values():
        if item.key in present or item.kind in _PARTS_OF_A_BUS:
            continue
        if model.terminals(item) or item.kind in TAP_CHANGERS:
            equipment[item.kind].append(item)
        elif item.kind not in converter_classes and item.kind not in _READ_HERE:
            others[item.kind] += 1
    for kind, items in sorted(equipment.items()):
        converted.warn(f"{len(items):,} of the class {kind} cannot be converted, and the power flow lacks them", items)
    if others:
        kinds = ", ".join(f"{kind} ({count:,})" for kind, count in sorted(others.items()))
        converted.findings.add("info", f"these classes have no terminals, and are skipped: {kinds}", model.file)

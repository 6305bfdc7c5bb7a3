"""Tap changers that pandapower would get wrong as the network's file has them."""

from typing import Any

import pandas as pd

from lfm.inputs.network.tap_steps import tap_table


def mend_taps(net: Any) -> None:
    _separate_tables(net)
    if "tap_step_degree" in net.trafo3w:  # a tap at the star point does nothing if its angle is empty
        net.trafo3w["tap_step_degree"] = net.trafo3w["tap_step_degree"].astype(float).fillna(0.0)


def _separate_tables(net: Any) -> None:
    """pandapower looks a ratio up by the table's number alone, so transformers that share one would share a tap."""
    if "trafo_characteristic_table" not in net:
        return
    tables = {
        (element, index): table
        for element in ("trafo", "trafo3w")
        for index in net[element].index
        if (table := tap_table(net, element, index)) is not None
    }
    for number, (element, index) in enumerate(tables):
        net[element].at[index, "id_characteristic_table"] = number
    if tables:
        copies = [table.assign(id_characteristic=number) for number, table in enumerate(tables.values())]
        net["trafo_characteristic_table"] = pd.concat(copies, ignore_index=True)

"""Small indices for the time of a power flow: pandapower sizes its look-ups by the largest index of a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from lfm.arrays import Ints

_LARGEST_PLAIN_INDEX = 200_000
_LOOKED_UP = ("bus", "gen", "ext_grid", "xward", "sgen")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")


def _is_sparse(index: pd.Index) -> bool:
    return len(index) > 0 and index.max() > _LARGEST_PLAIN_INDEX


def inner_numbers(index: pd.Index, own: Any) -> Ints:
    """What pandapower's look-ups know these members of a table by. Ranks keep the order of the user's numbers."""
    numbers = np.asarray(own, dtype=np.int64)
    return np.searchsorted(np.sort(index), numbers) if _is_sparse(index) else numbers


@contextmanager
def small_indices(net: Any) -> Iterator[None]:
    """Afterwards the network and its results have the user's numbers again; its look-ups need `inner_numbers`."""
    own = {table: net[table].index for table in _LOOKED_UP if _is_sparse(net[table].index)}
    references = [(table, *reference) for table in own for reference in _references(net, table)]
    for table, holder, column, rows in references:
        values = net[holder][column].to_numpy(dtype=np.int64)
        net[holder][column] = np.where(rows, inner_numbers(own[table], values), values)
    for table, index in own.items():
        _relabel(net, table, pd.Index(inner_numbers(index, index)))
    try:
        yield
    finally:
        for table, index in own.items():
            _relabel(net, table, index)
        for table, holder, column, rows in references:
            values = net[holder][column].to_numpy(dtype=np.int64, copy=True)
            values[rows] = np.sort(own[table])[values[rows]]
            net[holder][column] = values


def _relabel(net: Any, table: str, index: pd.Index) -> None:
    for name in (table, f"res_{table}"):
        if len(net[name]) == len(index):
            net[name].index = index


def _references(net: Any, table: str) -> Iterator[tuple[str, str, Any]]:
    """The table, the column and the rows of everything that refers to a member of `table`."""
    if table != "bus":
        yield "poly_cost", "element", (net.poly_cost["et"] == table).to_numpy()
        return
    yield "switch", "element", (net.switch["et"] == "b").to_numpy()
    for holder, frame in net.items():
        if isinstance(frame, pd.DataFrame) and len(frame) and not holder.startswith(("_", "res_")):
            for column in frame.columns.intersection(_BUS_COLUMNS):
                yield holder, column, frame[column].isin(net.bus.index).to_numpy()

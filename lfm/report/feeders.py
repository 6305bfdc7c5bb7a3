"""The feeder of each bus, from a run's stored `buses` and `links`.

A feeder starts with a line or a secondary transformer that leaves a primary substation, and takes its name. In a meshed
grid a bus belongs to the feeder whose start is the fewest links away.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Mapping

import pandas as pd

Head = tuple[str, int]  # a feeder's first element and its index
_JOINS_BUSBARS = ("switch", "impedance")
_Links = Mapping[int, list[tuple[Head, int]]]  # from each bus: the element, and the bus at its far end


def feeder_heads(links: pd.DataFrame, slack_buses: Iterable[int]) -> dict[int, Head | None]:
    """By bus; None at the substation itself. `links` has the store's columns, and `is_primary` for transformers."""
    closed = links[~links["is_open"]]
    primaries = closed[closed["is_primary"]]
    by_bus = _by_bus(closed)
    station = _station({*slack_buses, *primaries["from_bus"], *primaries["to_bus"]}, by_bus)
    heads: dict[int, Head | None] = dict.fromkeys(sorted(station))
    _spread(heads, by_bus)
    if links["is_open"].any() and not heads.keys() >= {*links["from_bus"].tolist(), *links["to_bus"].tolist()}:
        _spread(heads, _by_bus(links))  # what only planned switching supplies
    return heads


def _by_bus(links: pd.DataFrame) -> _Links:
    by_bus = defaultdict(list)
    columns = (links[name].tolist() for name in ("element", "element_index", "from_bus", "to_bus"))
    for element, index, from_bus, to_bus in zip(*columns, strict=True):
        by_bus[from_bus].append(((element, index), to_bus))
        by_bus[to_bus].append(((element, index), from_bus))
    return by_bus


def _station(supply: set[int], by_bus: _Links) -> set[int]:
    """The supply's busbars. A single trunk counts as part of them, up to its first fork."""
    station = set(supply)
    while True:
        leaving = [(element, far) for bus in station for (element, _), far in by_bus[bus] if far not in station]
        coupled = {far for element, far in leaving if element in _JOINS_BUSBARS}
        next_buses = {far for _, far in leaving}
        if not coupled and len(next_buses) != 1:
            return station
        station |= coupled or next_buses


def _spread(heads: dict[int, Head | None], by_bus: _Links) -> None:
    """Outwards from the buses that have a head, breadth first."""
    waiting = deque(heads)
    while waiting:
        bus = waiting.popleft()
        for link, far_bus in by_bus[bus]:
            if far_bus not in heads:
                heads[far_bus] = heads[bus] or link
                waiting.append(far_bus)

"""The checked network, with what the other inputs need to refer to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lfm.inputs.findings import Findings
from lfm.inputs.model import Inverter, Regulator, Source
from lfm.inputs.network.formats import load_network
from lfm.inputs.network.inverters import inverters_of
from lfm.inputs.network.powers import FORECAST_ELEMENTS, OPTIONAL_ELEMENTS, own_power
from lfm.inputs.network.ratings import Ratings, rate
from lfm.inputs.network.regulators import from_controllers
from lfm.inputs.network.review import in_service, review
from lfm.inputs.offers import Places
from lfm.inputs.tables.table import as_text


@dataclass(frozen=True)
class GridModel:
    net: Any
    regulators: tuple[Regulator, ...]
    inverters: tuple[Inverter, ...] = ()
    # The (element, index) of the generators, motors and asymmetric elements that count among `elements`.
    optional: frozenset[tuple[str, int]] = frozenset()

    def including(self, elements: pd.DataFrame | None = None) -> "GridModel":
        """With the optional ones among these elements, or with all. A slack's power is no input."""
        if elements is None:
            keys = {(element, index) for element in OPTIONAL_ELEMENTS for index in self.net[element].index}
            keys -= {("gen", index) for index in self.net.gen.index[self.net.gen["slack"].astype(bool)]}
        else:
            chosen = elements[elements["element"].isin(OPTIONAL_ELEMENTS)]
            keys = set(zip(chosen["element"], chosen["element_index"], strict=True))
        return self if keys == self.optional else replace(self, optional=frozenset(keys))

    @cached_property
    def ratings(self) -> Ratings:
        return rate(self.net)

    @cached_property
    def elements(self) -> pd.DataFrame:
        """Every load, sgen and storage, then the `optional`, in service or not, with the network's own power."""
        parts = []
        included = {element for element, _ in self.optional}
        for element in (*FORECAST_ELEMENTS, *(element for element in OPTIONAL_ELEMENTS if element in included)):
            frame = self.net[element]
            p_mw, q_mvar = own_power(self.net, element)
            columns = {
                "element": np.full(len(frame), element, dtype=object),
                "element_index": frame.index.to_numpy(dtype=np.int64),
                "bus": frame["bus"].to_numpy(dtype=np.int64),
                "label": np.array([f"{element}_{index}" for index in frame.index], dtype=object),
                "name": self.names(element).to_numpy(),
                "in_service": frame["in_service"].to_numpy(dtype=bool),
                "p_mw": p_mw,
                "q_mvar": q_mvar,
            }
            wanted = [element not in included or (element, index) in self.optional for index in frame.index]
            parts.append(pd.DataFrame(columns)[np.array(wanted, dtype=bool)])
        return pd.concat(parts, ignore_index=True)

    def names(self, element: str) -> pd.Series:
        """Each element's name as text; "" where it has none."""
        names = self.net[element]["name"]
        return pd.Series(["" if pd.isna(name) is True else as_text(name) for name in names], names.index, dtype=object)

    @cached_property
    def known_names(self) -> list[str]:
        """Names that a table may use, by which its code page can be told."""
        return [name for element in ("trafo", "trafo3w", "line", "switch", "bus") for name in self.names(element)]

    def index_of_name(self, element: str) -> dict[str, int]:
        """Only names that one element has."""
        names = self.names(element)
        return {name: int(index) for index, name in names[~names.duplicated(keep=False)].items() if name}

    def places(self) -> Places:
        buses = frozenset(in_service(self.net, "bus").index.tolist())
        trafo_buses = {int(index): int(bus) for index, bus in self.net.trafo["lv_bus"].items() if bus in buses}
        rating_kw = np.minimum(self.ratings.bus_mva, self.ratings.section_mva) * 1000
        return Places(buses, trafo_buses, rating_kw.to_dict(), self.index_of_name("bus"), self.index_of_name("trafo"))


def read_network(source: Source, findings: Findings, slack: Sequence[str] = ()) -> GridModel:
    """`slack` is the setting `grid.slack`."""
    net, controllers = load_network(source, findings, slack)
    review(net, source.name, findings, slack)
    regulators = from_controllers(net, controllers, source.name, findings)
    return GridModel(net, regulators, inverters_of(net, controllers, source.name, findings))

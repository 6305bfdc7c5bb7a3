"""The checked network, with what the other inputs need to refer to it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from lfm.inputs.findings import Findings
from lfm.inputs.model import Regulator, Source
from lfm.inputs.network.formats import load_network
from lfm.inputs.network.ratings import Ratings, rate
from lfm.inputs.network.regulators import from_controllers
from lfm.inputs.network.review import in_service, review
from lfm.inputs.offers import Places
from lfm.inputs.tables.table import as_text

FORECAST_ELEMENTS = ("load", "sgen", "storage")


@dataclass(frozen=True)
class GridModel:
    net: Any
    regulators: tuple[Regulator, ...]

    @cached_property
    def ratings(self) -> Ratings:
        return rate(self.net)

    @cached_property
    def elements(self) -> pd.DataFrame:
        """Every load, sgen and storage, in service or not, with the network's own power in pandapower's signs."""
        parts = []
        for element in FORECAST_ELEMENTS:
            frame = self.net[element]
            p_mw, q_mvar, scaling = (
                pd.to_numeric(frame[name], errors="coerce").to_numpy(dtype=float)
                for name in ("p_mw", "q_mvar", "scaling")
            )
            columns = {
                "element": np.full(len(frame), element, dtype=object),
                "element_index": frame.index.to_numpy(dtype=np.int64),
                "bus": frame["bus"].to_numpy(dtype=np.int64),
                "label": np.array([f"{element}_{index}" for index in frame.index], dtype=object),
                "name": self.names(element).to_numpy(),
                "in_service": frame["in_service"].to_numpy(dtype=bool),
                "p_mw": p_mw * scaling,
                "q_mvar": q_mvar * scaling,
            }
            parts.append(pd.DataFrame(columns))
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
    return GridModel(net, from_controllers(net, controllers, source.name, findings))

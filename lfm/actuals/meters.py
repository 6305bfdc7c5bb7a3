"""Which meters hold the flexibility that was delivered at a bus, and the loads as they would have been without it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lfm.arrays import Floats, Ints
from lfm.inputs.model import DayInputs

# Below this share of its peak, an element's forecast says little about its power factor.
_SMALL_SHARE = 0.05


@dataclass(frozen=True)
class Loads:
    """Injections by (step, element). The forecast stands in where nothing was measured.

    `unmetered` has `step`, `bus` and `mw` of the flexibility that no element's meter can hold.
    """

    as_it_was_mw: Floats
    flexibility_mw: Floats
    mvar: Floats
    unmetered: pd.DataFrame

    @property
    def without_flexibility_mw(self) -> Floats:
        return self.as_it_was_mw - self.flexibility_mw


class Meters:
    """From a run's `buses` and `links`, and the bus of each element. Closed switches make several buses one node."""

    def __init__(self, buses: pd.DataFrame, links: pd.DataFrame, element_buses: pd.Series) -> None:
        index = pd.Index(buses["bus"])
        closed = links[~links["is_open"] & links["from_bus"].isin(index) & links["to_bus"].isin(index)]
        ends = np.stack([index.get_indexer(closed[end]) for end in ("from_bus", "to_bus")])
        self._node = pd.Series(_parts(len(index), ends[:, (closed["element"] == "switch").to_numpy()]), index)
        self._ends = self._node.to_numpy()[ends]
        self._slacks = self._node.to_numpy()[buses["is_slack"].to_numpy(dtype=bool)]
        self._element_node = self._node.reindex(element_buses, fill_value=-1).to_numpy()

    def behind(self, bus: int) -> Ints:
        """The elements at the bus, or else those that get their supply only through it."""
        node = self._node[bus]
        if (here := self._element_node == node).any():
            return np.flatnonzero(here)
        whole = _parts(len(self._node), self._ends)
        cut = _parts(len(self._node), self._ends[:, (self._ends != node).all(axis=0)])
        loses_supply = (whole == whole[node]) & ~np.isin(cut, cut[self._slacks])
        return np.flatnonzero(loses_supply[self._element_node] & (self._element_node >= 0))


def loads_of(inputs: DayInputs, measured_mw: Floats, delivered: pd.DataFrame, meters: Meters) -> Loads:
    """`measured_mw` is NaN where it is unknown. `delivered` has `step`, `bus` and `mw`."""
    forecast_mw = inputs.injection_mw
    deviation_mw = np.nan_to_num(measured_mw - forecast_mw)
    flexibility_mw = np.zeros_like(forecast_mw)
    unmetered = []
    for bus, orders in delivered.groupby("bus"):
        if not len(elements := meters.behind(bus)):
            unmetered.append(bus)
            continue
        total_mw = np.bincount(orders["step"], orders["mw"], minlength=inputs.day.steps).astype(float)
        unexplained_mw = (deviation_mw - flexibility_mw)[:, elements]
        flexibility_mw[:, elements] += _shared_out(total_mw, unexplained_mw, forecast_mw[:, elements])
    as_it_was_mw = np.where(np.isnan(measured_mw), forecast_mw + flexibility_mw, measured_mw)
    mvar = _reactive_mvar(inputs, as_it_was_mw - flexibility_mw)
    return Loads(as_it_was_mw, flexibility_mw, mvar, delivered[delivered["bus"].isin(unmetered)])


def _shared_out(total_mw: Floats, deviation_mw: Floats, forecast_mw: Floats) -> Floats:
    """First among the elements that left their forecast in that direction, then among all by their size.

    >>> _shared_out(np.array([-0.6]), np.array([[0.0, -0.2]]), np.array([[-1.0, 3.0]])).round(9).tolist()
    [[-0.1, -0.5]]
    """
    sign, size_mw = np.sign(total_mw)[:, None], np.abs(total_mw)[:, None]
    moved_mw = np.maximum(sign * deviation_mw, 0)
    seen_mw = np.minimum(moved_mw.sum(axis=1, keepdims=True), size_mw)
    return sign * (seen_mw * _shares(moved_mw) + (size_mw - seen_mw) * _shares(np.abs(forecast_mw)))


def _shares(weights: Floats) -> Floats:
    total = weights.sum(axis=1, keepdims=True)
    return np.divide(weights, total, out=np.full_like(weights, 1 / weights.shape[1]), where=total > 0)


def _reactive_mvar(inputs: DayInputs, without_flexibility_mw: Floats) -> Floats:
    """Each element keeps its forecast's power factor. Flexibility is active power alone, as in the clearing."""
    p_mw, q_mvar = inputs.injection_mw, inputs.injection_mvar
    squares = (p_mw**2).sum(axis=0)
    over_the_day = np.divide((p_mw * q_mvar).sum(axis=0), squares, out=np.zeros_like(squares), where=squares > 0)
    telling = np.abs(p_mw) > _SMALL_SHARE * np.abs(p_mw).max(axis=0)
    tan_phi = np.divide(q_mvar, p_mw, out=np.tile(over_the_day, (len(p_mw), 1)), where=telling)
    return q_mvar + (without_flexibility_mw - p_mw) * tan_phi


def _parts(size: int, ends: Ints) -> Ints:
    graph = sparse.coo_array((np.ones(ends.shape[1]), tuple(ends)), (size, size))
    return connected_components(graph, directed=False)[1]

"""Tap changers that hold a voltage: one step at a time, until it is inside the dead band."""

from typing import Any

import numpy as np
import pandas as pd

from lfm.arrays import Floats
from lfm.grid.reference import Configuration
from lfm.inputs.model import DayInputs, Regulator
from lfm.inputs.network.tap_steps import tap_direction, tap_range


class TapChangers:
    def __init__(self, inputs: DayInputs) -> None:
        regulators, net = inputs.regulators, inputs.net
        self.keys = [(regulator.element, regulator.element_index, "tap_pos") for regulator in regulators]
        rows = [net[regulator.element].loc[regulator.element_index] for regulator in regulators]
        self.start = np.array([row.tap_neutral if pd.isna(row.tap_pos) else row.tap_pos for row in rows], dtype=float)
        ranges = [tap_range(net, element, index) for element, index, _ in self.keys]
        self._lowest, self._highest = np.array(ranges, dtype=float).reshape(-1, 2).T
        self._raises_voltage = np.array([_raises_voltage(net, regulator) for regulator in regulators])
        self.bus_positions = net.bus.index.get_indexer([regulator.bus for regulator in regulators])
        self._set_point_pu = np.array([regulator.set_point_pu for regulator in regulators])
        self._half_band_pu = np.array([regulator.dead_band_pu / 2 for regulator in regulators])

    def configure(self, planned: Configuration, positions: Floats) -> tuple[Configuration, Floats]:
        """The plan with the taps added, and the taps' positions. A planned position holds its tap for the step."""
        values = dict(zip(self.keys, positions.tolist(), strict=True)) | {row[:3]: row[3] for row in planned}
        configuration = tuple(sorted((*key, value) for key, value in values.items()))
        return configuration, np.array([values[key] for key in self.keys], dtype=float)

    def leeway_pu(self, readings_pu: list[Floats]) -> Floats:
        """By (fall or rise, changer): the change that would take any of a step's readings over an edge of the band."""
        edges_pu = self._set_point_pu + np.array([-1, 1])[:, None, None] * self._half_band_pu
        to_edge_pu = (edges_pu - np.array(readings_pu)).reshape(2 * len(readings_pu), len(self.keys))
        return np.stack([np.where(side * to_edge_pu >= 0, side * to_edge_pu, np.inf).min(axis=0) for side in (-1, 1)])

    def moved(self, planned: Configuration, positions: Floats, vm_pu: Floats, energised: np.ndarray) -> Floats:
        """The positions after each changer has reacted once to the voltage at its bus."""
        return self.configure(planned, positions + self.moves(positions, vm_pu, energised))[1]

    def moves(self, positions: Floats, vm_pu: Floats, free: np.ndarray) -> Floats:
        """−1, 0 or 1 for each changer, which is the last axis."""
        error_pu = np.nan_to_num(self._set_point_pu - vm_pu)
        move = np.sign(error_pu) * (np.abs(error_pu) > self._half_band_pu) * self._raises_voltage * free
        blocked = (positions + move < self._lowest) & (move < 0) | (positions + move > self._highest) & (move > 0)
        return np.where(blocked, 0.0, move)

    def held(self, planned: Configuration) -> np.ndarray:
        in_plan = {row[:3] for row in planned}
        return np.array([key in in_plan for key in self.keys], dtype=bool)

    def towards_middle(self, positions: Floats) -> Floats:
        return np.where(positions > (self._lowest + self._highest) / 2, -1.0, 1.0)


def _raises_voltage(net: Any, regulator: Regulator) -> int:
    """1 if a higher position raises the regulated voltage, else −1."""
    row = net[regulator.element].loc[regulator.element_index]
    regulated_kv, hv_kv, lv_kv = net.bus["vn_kv"].loc[[regulator.bus, row.hv_bus, row.lv_bus]]
    on_hv_side = regulator.bus == row.hv_bus or regulated_kv >= hv_kv > lv_kv
    direction = tap_direction(net, regulator.element, regulator.element_index)
    return direction if (row.tap_side == "hv") == on_hv_side else -direction

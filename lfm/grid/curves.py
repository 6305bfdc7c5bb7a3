"""Inverters' reactive power, as a function of a voltage or of their own active power."""

import numpy as np

from lfm.arrays import Floats
from lfm.inputs.model import DayInputs, Inverter

# cos φ leaves 1 with an infinite slope of Q, so the slope is a secant over this share of the curve's last power.
_SECANT_SHARE = 1e-4


class _Polylines:
    """One curve for each inverter, which is the last axis: straight between its points, and level beyond them."""

    def __init__(self, inverters: list[Inverter]) -> None:
        points = max((len(inverter.x) for inverter in inverters), default=1)
        x, y = np.zeros((2, len(inverters), points))
        for row, inverter in enumerate(inverters):
            x[row], y[row] = (np.pad(axis, (0, points - len(axis)), mode="edge") for axis in (inverter.x, inverter.y))
        self.reach = np.abs(x).max(axis=1)
        self._first, self._starts, self._widths = y[:, 0], x[:, :-1], np.diff(x)
        self._slopes = np.diff(y) / np.where(self._widths > 0, self._widths, 1)

    def value(self, x: Floats) -> Floats:
        return self._first + (self._slopes * np.clip(x[..., None] - self._starts, 0, self._widths)).sum(axis=-1)

    def slope(self, x: Floats) -> Floats:
        along = x[..., None] - self._starts
        return (self._slopes * ((along >= 0) & (along < self._widths))).sum(axis=-1)


class Curves:
    """`by_voltage` and `by_power` are the positions of the inverters among the elements of the forecast."""

    def __init__(self, inputs: DayInputs) -> None:
        keys = zip(inputs.elements["element"], inputs.elements["element_index"], strict=True)
        position = {key: at for at, key in enumerate(keys)}
        present = [inverter for inverter in inputs.inverters if inverter.key in position]
        of_voltage = [inverter for inverter in present if inverter.curve == "q_of_u"]
        of_power = [inverter for inverter in present if inverter.curve != "q_of_u"]
        self.by_voltage, self.by_power = (
            np.array([position[inverter.key] for inverter in group], dtype=np.int64) for group in (of_voltage, of_power)
        )
        self.measured_positions = inputs.net.bus.index.get_indexer([inverter.bus for inverter in of_voltage])
        self._of_voltage, self._of_power = _Polylines(of_voltage), _Polylines(of_power)
        self._is_cos_phi = np.array([inverter.curve == "cos_phi_of_p" for inverter in of_power], dtype=bool)

    def mvar_at_voltage(self, vm_pu: Floats) -> Floats:
        """Nothing where the measured bus has no supply, which is NaN."""
        return np.nan_to_num(self._of_voltage.value(vm_pu))

    def mvar_per_pu(self, vm_pu: Floats) -> Floats:
        return self._of_voltage.slope(vm_pu)

    def mvar_at_power(self, mw: Floats) -> Floats:
        value = self._of_power.value(mw)
        cos_phi = np.where(self._is_cos_phi, 1 - np.abs(value), 1.0)
        return np.where(self._is_cos_phi, np.sign(value) * np.tan(np.arccos(cos_phi)) * np.maximum(mw, 0), value)

    def mvar_per_mw(self, mw: Floats) -> Floats:
        half_mw = _SECANT_SHARE / 2 * np.maximum(self._of_power.reach, 1e-3)
        return (self.mvar_at_power(mw + half_mw) - self.mvar_at_power(mw - half_mw)) / (2 * half_mw)

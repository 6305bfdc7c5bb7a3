"""What answers to the voltage within a step: voltage-dependent loads, inverters, and generators at a reactive limit.

pandapower scales all power at a bus by the mean of its loads' voltage shares, generation included, and never lets a
generator leave a limit again. So these are modelled here, element by element.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lfm.arrays import Complexes, Flags, Floats, Ints
from lfm.grid.curves import Curves
from lfm.inputs.model import DayInputs

AT_SET_POINT_PU = 1e-10


@dataclass(frozen=True)
class LimitedGenerators:
    """The generators in service that hold a voltage within reactive limits. A limit that is not given is infinite."""

    index: pd.Index
    bus_positions: Ints
    set_point_pu: Floats
    min_mvar: Floats
    max_mvar: Floats

    def at_limit(self, vm_pu: Floats) -> tuple[Flags, Floats]:
        """Which of them are at a limit, given the voltages by bus, and the Mvar of those."""
        error_pu = np.nan_to_num(self.set_point_pu - vm_pu[self.bus_positions])
        limited = (np.abs(error_pu) > AT_SET_POINT_PU) | (self.min_mvar == self.max_mvar)
        return limited, np.where(limited, np.where(error_pu > 0, self.max_mvar, self.min_mvar), 0.0)


class Controls:
    """Arrays run over the elements of the forecast. A share is of P in its real part, and of Q in its imaginary."""

    def __init__(self, inputs: DayInputs) -> None:
        self.curves = Curves(inputs)
        self.generators = _limited_generators(inputs.net)
        self.current_share, self.impedance_share = _shares(inputs, "i"), _shares(inputs, "z")
        self.bus_positions = inputs.net.bus.index.get_indexer(inputs.elements["bus"])
        self.has_dependent_loads = bool(self.current_share.any() or self.impedance_share.any())
        self.has_curves = bool(len(self.curves.by_voltage) or len(self.curves.by_power))
        self.follow_voltage = bool(
            self.has_dependent_loads or len(self.curves.by_voltage) or len(self.generators.index)
        )

    def nominal_mva(self, forecast_mva: Complexes) -> Complexes:
        """By (case, element): the power at 1 pu, without what Q(U) adds. A curve replaces the forecast of Q."""
        if not self.has_curves:
            return forecast_mva
        curves, mva = self.curves, forecast_mva.copy()
        mva.imag[..., curves.by_voltage] = 0
        mva.imag[..., curves.by_power] = curves.mvar_at_power(mva.real[..., curves.by_power])
        return mva

    def actual_mva(self, forecast_mva: Complexes, vm_pu: Floats) -> Complexes:
        """Each element's power at these voltages by bus."""
        curves = self.curves
        mva = scaled(self.nominal_mva(forecast_mva), self._scale(vm_pu))
        mva.imag[curves.by_voltage] = curves.mvar_at_voltage(vm_pu[curves.measured_positions])
        return mva

    def per_forecast(self, forecast_mva: Complexes, vm_pu: Floats) -> tuple[Complexes, Floats]:
        """The slopes of `actual_mva`: of P + jQ to the forecast of P, and of Q to the forecast of Q."""
        curves, scale = self.curves, self._scale(vm_pu)
        per_mw, per_mvar = scale.real.astype(complex), scale.imag.copy()
        per_mw.imag[curves.by_power] = curves.mvar_per_mw(forecast_mva.real[curves.by_power])
        per_mvar[curves.by_voltage] = per_mvar[curves.by_power] = 0
        return per_mw, per_mvar

    def _scale(self, vm_pu: Floats) -> Complexes:
        vm = np.nan_to_num(vm_pu[self.bus_positions], nan=1.0)
        return (1 + 1j) + self.current_share * (vm - 1) + self.impedance_share * (vm**2 - 1)


def scaled(power: Complexes, scale: Complexes) -> Complexes:
    """P and Q, each times its own factor."""
    return np.asarray(power.real * scale.real + 1j * power.imag * scale.imag, dtype=complex)


def _column(table: pd.DataFrame, name: str, default: float) -> Floats:
    if name not in table:
        return np.full(len(table), default)
    return pd.to_numeric(table[name], errors="coerce").astype(float).fillna(default).to_numpy()


def _shares(inputs: DayInputs, kind: str) -> Complexes:
    is_load, load = (inputs.elements["element"] == "load").to_numpy(), inputs.net.load
    percent = _column(load, f"const_{kind}_p_percent", 0.0) + 1j * _column(load, f"const_{kind}_q_percent", 0.0)
    shares = np.zeros(len(is_load), dtype=complex)
    shares[is_load] = percent[load.index.get_indexer(inputs.elements["element_index"][is_load])] / 100
    return shares


def _limited_generators(net: Any) -> LimitedGenerators:
    gen = net.gen[net.gen["in_service"].to_numpy(dtype=bool) & ~net.gen["slack"].to_numpy(dtype=bool)]
    min_mvar, max_mvar = _column(gen, "min_q_mvar", -np.inf), _column(gen, "max_q_mvar", np.inf)
    limited = np.isfinite(min_mvar) | np.isfinite(max_mvar)
    return LimitedGenerators(
        index=gen.index[limited],
        bus_positions=net.bus.index.get_indexer(gen["bus"][limited]),
        set_point_pu=gen["vm_pu"].to_numpy(dtype=float)[limited],
        min_mvar=min_mvar[limited],
        max_mvar=max_mvar[limited],
    )

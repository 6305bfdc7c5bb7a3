"""Every limit of the day in one array by (step, limit), with what exceeding it costs."""

import copy
from collections.abc import Sequence
from typing import Literal, Self, get_args

import numpy as np
import pandas as pd

from lfm.aging.gradient import ultimate_k_per_pu
from lfm.aging.thermal import Aging, ThermalDay
from lfm.arrays import Flags, Floats, Ints
from lfm.corrections import COUPLED_BUSES
from lfm.dso.bounds import RATING_PERCENT, Bounds, by_step_and_bus
from lfm.grid.powerflow import Grid
from lfm.grid.state import GridState, SolvedStep, by_topology
from lfm.grid.taps import TapChangers

# In the order of the array. Each has one limit for every bus or asset, but `top_oil` only for the transformers.
Kind = Literal["undervoltage", "overvoltage", "loading", "new_overload", "temperature", "top_oil"]
KINDS: tuple[Kind, ...] = get_args(Kind)

VOLTAGE_TOLERANCE_PU = 1e-4
LOADING_TOLERANCE_PU = 1e-4
TEMPERATURE_TOLERANCE_K = 0.05
_BAND_MARGIN_PU = 1e-5
_BAND_EUR_PER_PU = 1e8
# Above any bid or penalty, so that the market takes `new_overload` as a constraint. It is never counted as money.
_FORBIDDING_EUR_PER_MWH = 1e7


class SoftLimits:
    """A limit's excess is its value less its bound, in pu or K. An undervoltage limit has both negated."""

    def __init__(self, grid: Grid, bounds: Bounds, thermal: ThermalDay, baseline: GridState) -> None:
        self.bounds, self._grid, self._thermal = bounds, grid, thermal
        assets, buses = np.arange(len(grid.assets)), np.arange(len(grid.buses))
        self._transformers = np.flatnonzero(grid.assets["element"] != "line")
        positions = (buses, buses, assets, assets, assets, self._transformers)
        ends = np.cumsum([0, *map(len, positions)]).tolist()
        self.span: dict[Kind, slice] = dict(zip(KINDS, map(slice, ends, ends[1:]), strict=False))
        self.position: Ints = np.concatenate(positions)  # each limit's bus or asset
        self.tolerance = self.spread(VOLTAGE_TOLERANCE_PU, LOADING_TOLERANCE_PU, TEMPERATURE_TOLERANCE_K)

        rating_percent = np.where(np.isfinite(bounds.max_loading_percent), bounds.max_loading_percent, RATING_PERCENT)
        rating_pu = np.minimum(rating_percent, bounds.loading_limit_percent) / 100
        # Where all steps have the same limits, the first stands for them: a large grid has 50,000 in each.
        steps = 1 if _same_all_day(grid, baseline, rating_pu) else grid.inputs.day.steps
        by_kind = (
            -bounds.min_pu[:steps],
            bounds.max_pu[:steps],
            bounds.loading_limit_percent / 100,
            np.where(bounds.allows_new_overload, np.inf, np.maximum(baseline.current_pu[:steps], rating_pu)),
            bounds.max_temperature_c,
            bounds.max_top_oil_c[self._transformers],
        )
        self.bound = self._filled(np.empty((steps, len(self.position))), by_kind)
        self.eur_per_unit = self._eur_per_unit_hour(steps)
        self.eur_per_unit *= grid.inputs.day.step_hours
        if COUPLED_BUSES not in grid.inputs.uncorrected:
            self._count_coupled_buses_once(baseline.steps[:steps])
        whole_day = (grid.inputs.day.steps, len(self.position))
        self.bound = np.broadcast_to(self.bound, whole_day)
        self.eur_per_unit = np.broadcast_to(self.eur_per_unit, whole_day)

    def joined(self, *by_kind: Floats | float) -> Floats:
        """One array by (step, limit), from a value or array for each of `KINDS`."""
        return self._filled(np.empty((self._grid.inputs.day.steps, len(self.position))), by_kind)

    def in_one_step(self, *by_kind: Floats | float) -> Floats:
        """As `joined`, by limit alone."""
        return self._filled(np.empty(len(self.position)), by_kind)

    def _filled(self, array: Floats, by_kind: tuple[Floats | float, ...]) -> Floats:
        for span, part in zip(self.span.values(), by_kind, strict=True):
            array[..., span] = part
        return array

    def spread(self, voltage: float, loading: float, temperature: float) -> Floats:
        """A figure for each limit, by what it limits."""
        sizes = [span.stop - span.start for span in self.span.values()]
        return np.repeat([voltage, loading, temperature], 2).repeat(sizes)

    def spanning(self, first: Kind, last: Kind) -> slice:
        return slice(self.span[first].start, self.span[last].stop)

    def top_oil_c(self, aging: Aging) -> Floats:
        """By (step, transformer)."""
        return self._thermal.outside_c[:, self._transformers] + aging.rise_k[:, 0, self._transformers]

    def of_grid(self, vm_pu: Floats, current_pu: Floats) -> Floats:
        """Changes of voltages and currents by (case, bus or asset), as changes of excess by (case, limit)."""
        no_heat = np.zeros((len(vm_pu), len(self.position) - self.span["temperature"].start))
        return np.hstack([-vm_pu, vm_pu, current_pu, current_pu, no_heat])

    def tightened(self, margin: Floats) -> Self:
        tight = copy.copy(self)
        tight.bound = self.bound - margin
        return tight

    def excess(self, state: GridState, aging: Aging) -> Floats:
        """Positive beyond the limit; -inf where there is no limit or no supply."""
        vm_pu, current_pu = state.vm_pu, state.current_pu
        excess = self.joined(vm_pu, vm_pu, current_pu, current_pu, aging.temperature_c, self.top_oil_c(aging))
        excess[:, self.span["undervoltage"]] *= -1
        excess -= self.bound
        return np.fmax(excess, -np.inf, out=excess)

    def penalties_eur(self, excess: Floats) -> tuple[Floats, Floats]:
        """By step: those of voltage, and those of loading and temperature."""
        eur = {kind: np.zeros(len(excess)) for kind in KINDS}
        for kind, span in self.span.items():
            if kind != "new_overload" and (excess[:, span] > 0).any():
                eur[kind] = (np.maximum(excess[:, span], 0) * self.eur_per_unit[:, span]).sum(axis=1)
        return eur["undervoltage"] + eur["overvoltage"], eur["loading"] + eur["temperature"] + eur["top_oil"]

    def new_overload_pu(self, excess: Floats) -> float:
        return float(excess[:, self.span["new_overload"]].max(initial=0))

    def holding_taps(self, changers: TapChangers, state: GridState) -> Self:
        """A copy that also keeps each regulated voltage where the taps act as they do in this state."""
        held = copy.copy(self)
        held.bound, held.eur_per_unit = self.bound.copy(), self.eur_per_unit.copy()
        leeway_pu = np.maximum(np.stack([step.tap_leeway_pu for step in state.steps]) - _BAND_MARGIN_PU, 0)
        for bus, (fall_pu, rise_pu) in zip(changers.bus_positions, leeway_pu.T, strict=True):
            vm_pu = state.vm_pu[:, bus]
            for kind, edge_pu in zip(KINDS, (fall_pu - vm_pu, vm_pu + rise_pu), strict=False):
                limit = self.span[kind].start + bus
                binds = edge_pu < held.bound[:, limit]
                held.bound[binds, limit], held.eur_per_unit[binds, limit] = edge_pu[binds], _BAND_EUR_PER_PU
        return held

    def exceeded(self, excess: Floats) -> Flags:
        """Beyond the tolerance. An overload that exceeds its own limit does not count again as a new one."""
        flags = excess > self.tolerance
        flags[:, self.span["new_overload"]] &= ~flags[:, self.span["loading"]]
        return flags

    def described(self, step: Ints, limit: Ints) -> pd.DataFrame:
        """`step`, `element`, `element_index`, `quantity` and `limit` of these limits, in pu, percent or °C."""
        grid, position = self._grid, self.position[limit]
        kind = np.array(KINDS)[np.searchsorted([span.stop for span in self.span.values()], limit, side="right")]
        at_bus = limit < self.span["loading"].start
        among_all = np.where(at_bus, position, len(grid.buses) + position)
        element = np.concatenate([np.full(len(grid.buses), "bus"), grid.assets["element"]])[among_all]
        heat = np.where(element == "line", "core", "hot_spot")
        return pd.DataFrame(
            {
                "step": step,
                "element": element,
                "element_index": np.concatenate([grid.buses, grid.assets["element_index"]])[among_all],
                "quantity": np.select([at_bus, kind == "temperature"], ["voltage", heat], kind).astype(object),
                "limit": self.as_shown(limit, self.bound[step, limit]),
            }
        )

    def as_shown(self, limit: Ints, values: Floats) -> Floats:
        sign = np.where(limit < self.span["overvoltage"].start, -1, 1)
        return (sign * self.spread(1, 100, 1)[limit] * values).round(12)

    def _eur_per_unit_hour(self, steps: int) -> Floats:
        """A temperature's penalty is such that curing one step's excess in that step earns the overload penalty."""
        inputs, thermal = self._grid.inputs, self._thermal
        voltage = inputs.settings.voltage

        def of_voltage(column: str) -> Floats:
            own = getattr(voltage, column)
            return by_step_and_bus(inputs, column, voltage.penalty_eur_per_pu_hour if own is None else own)[:steps]

        rating_mva = self._grid.assets["rating_mva"].fillna(0).to_numpy()
        eur_per_pu = inputs.settings.overload.penalty_eur_per_mwh * rating_mva
        slow_k_per_pu, fast_k_per_pu = thermal.response * ultimate_k_per_pu(thermal.model, np.ones(len(rating_mva)))
        by_kind = (
            of_voltage("under_penalty_eur_per_pu_hour"),
            of_voltage("over_penalty_eur_per_pu_hour"),
            eur_per_pu,
            _FORBIDDING_EUR_PER_MWH * rating_mva,
            eur_per_pu / (slow_k_per_pu + fast_k_per_pu),
            (eur_per_pu / slow_k_per_pu)[self._transformers],
        )
        return self._filled(np.empty((steps, len(self.position))), by_kind)

    def _count_coupled_buses_once(self, solved: Sequence[SolvedStep]) -> None:
        """Buses joined by closed switches have one voltage. The tightest limit stands for all, at the top penalty."""
        has_customer = np.isin(self._grid.buses, self._grid.inputs.elements["bus"])
        for topology, steps in by_topology(solved):
            node = topology.node_of_bus
            (coupled,) = np.nonzero((node >= 0) & (np.bincount(node + 1)[node + 1] > 1))
            if not len(coupled):
                continue
            coupled = coupled[np.lexsort((~has_customer[coupled], node[coupled]))]
            starts = np.flatnonzero(np.diff(node[coupled], prepend=-1))
            sizes = np.diff(starts, append=len(coupled))
            for kind in KINDS[:2]:
                at = np.ix_(steps, self.span[kind].start + coupled)
                bound = self.bound[at]
                tightest = bound == np.minimum.reduceat(bound, starts, axis=1).repeat(sizes, axis=1)
                order = np.where(tightest, np.arange(len(coupled)), len(coupled))
                stands = order == np.minimum.reduceat(order, starts, axis=1).repeat(sizes, axis=1)
                self.bound[at] = np.where(stands, bound, np.inf)
                self.eur_per_unit[at] = np.maximum.reduceat(self.eur_per_unit[at], starts, axis=1).repeat(sizes, axis=1)


def _same_all_day(grid: Grid, baseline: GridState, rating_pu: Floats) -> bool:
    """A table of voltage limits, switching that couples buses, and a baseline above its rating set limits by step."""
    one_topology = len(list(by_topology(baseline.steps))) == 1
    return grid.inputs.voltage_limits.empty and one_topology and bool((baseline.current_pu <= rating_pu).all())

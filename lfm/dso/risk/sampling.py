"""The chance that a limit is exceeded, by step.

Only limits that errors can reach are sampled. Each takes one transposed solve, after which a sample costs a dot
product. AC power flows at the samples nearest to a limit then correct for the grid's curvature.
"""

from dataclasses import dataclass

import numpy as np

from lfm.arrays import Flags, Floats, Ints
from lfm.dso.limits import SoftLimits
from lfm.dso.risk.errors import Errors
from lfm.dso.risk.heat import SampledHeat
from lfm.dso.risk.spread import Spread
from lfm.dso.risk.taps import SampledTaps
from lfm.dso.valuation import Judgement, Valuer
from lfm.grid.sensitivities import Sensitivities, Weights
from lfm.grid.variants import with_errors

_REACH = 4.5  # deviations
_MOST_ROWS = 128  # limits in a step, the likeliest first
_MOST_HOT_ASSETS = 32
_AC_SAMPLES = 4
_MOST_APART_SHARE = 0.9
_SMALLEST_DEVIATION = 1e-9


@dataclass(frozen=True)
class Sampled:
    """`worst` is each sample's largest excess in deviations, by (step, sample): above zero it exceeds a limit.

    `tightest` is the mean excess in deviations of each step's nearest limit. Both leave out the limits that were set
    apart; `apart` tells where one of those is exceeded. The last three have an entry for each step and limit at risk.
    """

    worst: Floats
    tightest: Floats
    apart: Flags
    step: Ints
    limit: Ints
    probability: Floats

    @property
    def exceeded(self) -> Flags:
        return (self.worst > 0) | self.apart

    def has_room(self, chance: float) -> Flags:
        return np.asarray(self.apart.mean(axis=1) < _MOST_APART_SHARE * chance)

    def excess_at(self, chance: float) -> Floats:
        """By step: the deviations that the limits must gain for the risk to be `chance`. NaN if none is near.

        Where those set apart take nearly all of that chance, no gain will do. The others then get it for themselves.
        """
        worst = np.where(self.apart & self.has_room(chance)[:, None], np.inf, self.worst)
        quantile = np.quantile(worst, 1 - chance, axis=1, method="inverted_cdf")
        return np.where(np.isfinite(self.tightest), quantile, np.nan)


def sample(
    valuer: Valuer,
    judged: Judgement,
    sensitivities: Sensitivities,
    spread: Spread,
    errors: Errors,
    apart: Flags | None = None,
) -> Sampled:
    """`apart` is by (step, limit)."""
    sampler, steps = _Sampler(valuer, judged, sensitivities, spread, errors), len(judged.excess)
    worst, tightest = np.full((steps, errors.count), -np.inf), np.full(steps, -np.inf)
    exceeded_apart, counts = np.zeros(worst.shape, dtype=bool), np.zeros(judged.excess.shape, dtype=np.int32)
    for step in range(steps):
        near, distance, deviations = sampler.advance(step)
        is_apart = np.zeros(len(near), dtype=bool) if apart is None else apart[step, near]
        worst[step] = deviations[~is_apart].max(axis=0, initial=-np.inf)
        tightest[step] = distance[~is_apart].max(initial=-np.inf)
        exceeded_apart[step], counts[step, near] = (deviations[is_apart] > 0).any(axis=0), (deviations > 0).sum(axis=1)
    step_at_risk, limit = np.nonzero(counts)
    return Sampled(worst, tightest, exceeded_apart, step_at_risk, limit, counts[step_at_risk, limit] / errors.count)


class _Sampler:
    """Takes the steps in order, since taps and temperatures carry over. A distance is a mean excess in deviations."""

    def __init__(
        self, valuer: Valuer, judged: Judgement, sensitivities: Sensitivities, spread: Spread, errors: Errors
    ) -> None:
        self._grid, self._limits = valuer.grid, valuer.limits
        self._sensitivities, self._errors = sensitivities, errors
        limits = valuer.limits
        self._judged, self._spread = judged, spread
        self._of_heat = np.arange(len(limits.position)) >= limits.span["temperature"].start

        heat_distance = np.stack([self._distance(step)[self._of_heat] for step in range(len(judged.excess))])
        hot_assets = _hot_assets(limits.position[self._of_heat], heat_distance)
        self._left_out = self._of_heat & ~np.isin(limits.position, hot_assets)
        is_hot = (heat_distance[:, ~self._left_out[self._of_heat]] > -_REACH).any(axis=1)
        self._last_hot_step = np.flatnonzero(is_hot).max(initial=-1)
        self._heat = SampledHeat(valuer.thermal, hot_assets, errors.count)
        self._taps = SampledTaps(valuer.grid, sensitivities, errors)

    def advance(self, step: int) -> tuple[Ints, Floats, Floats]:
        """The limits within reach, their distance, and their excess in deviations by (limit, sample)."""
        if step <= self._last_hot_step:
            self._heat.advance(step, _loading_pu(self._sensitivities, self._errors, step, self._heat.assets))
        distance, deviation = self._distance(step), self._deviation(step)
        distance[self._left_out] = -np.inf
        off, per_tap = np.zeros((self._errors.count, 0)), np.zeros((0, len(distance)))
        if moved := self._taps.advance(step):
            off, per_tap = moved[0], self._limits.of_grid(moved[1], moved[2])
        by_taps = np.maximum(off.max(axis=0)[:, None] * per_tap, off.min(axis=0)[:, None] * per_tap).sum(axis=0)
        (near,) = np.nonzero(distance + by_taps / deviation > -_REACH)
        if not len(near):
            return near, distance[near], np.empty((0, self._errors.count))
        near = np.sort(near[np.argsort(-distance[near], kind="stable")[:_MOST_ROWS]])
        electric, thermal = near[~self._of_heat[near]], near[self._of_heat[near]]
        excess = [self._of_voltage_and_loading(step, electric, per_tap[:, electric].T @ off.T)]
        if len(thermal):
            excess.append(self._of_temperature(step, thermal))
        return near, distance[near], np.vstack(excess) / deviation[near, None]

    def _distance(self, step: int) -> Floats:
        return (self._excess(step) + self._spread.shift.in_step(step)) / self._deviation(step)

    def _excess(self, step: int) -> Floats:
        excess = self._judged.excess[step] - self._limits.tolerance
        excess[self._limits.span["new_overload"]] = -np.inf
        return excess

    def _deviation(self, step: int) -> Floats:
        return np.maximum(self._spread.deviation.in_step(step), _SMALLEST_DEVIATION)

    def _of_voltage_and_loading(self, step: int, chosen: Ints, by_taps: Floats) -> Floats:
        state = self._sensitivities.state
        change = _change(self._limits, self._sensitivities, self._errors, step, chosen)
        excess = self._excess(step)[chosen, None] + change + by_taps
        if len(doubtful := _nearest_to_a_limit(excess / self._deviation(step)[chosen, None])):
            solved = with_errors(self._grid, state.steps[step], self._errors.mva(step, doubtful))
            by_ac = self._limits.of_grid(solved.vm_pu - state.vm_pu[step], solved.current_pu - state.current_pu[step])
            curvature = by_ac[:, chosen].T - change[:, doubtful]
            if (converged := np.isfinite(curvature).all(axis=0)).any():
                excess += curvature[:, converged].mean(axis=1, keepdims=True)
        return excess

    def _of_temperature(self, step: int, chosen: Ints) -> Floats:
        limits = self._limits
        temperature_c = self._heat.temperature_c(step, limits.position[chosen], chosen >= limits.span["top_oil"].start)
        return temperature_c - (limits.bound[step] + limits.tolerance)[chosen, None]


def _hot_assets(asset_of_limit: Ints, distance: Floats) -> Ints:
    nearest = distance.max(axis=0)
    order = np.argsort(-nearest, kind="stable")[: np.count_nonzero(nearest > -_REACH)]
    return np.sort(list(dict.fromkeys(asset_of_limit[order].tolist()))[:_MOST_HOT_ASSETS]).astype(np.int64)


def _loading_pu(sensitivities: Sensitivities, errors: Errors, step: int, assets: Ints) -> Floats:
    forecast_pu = sensitivities.state.loading_pu[step]
    weights = Weights(loading_pu=1.0 * (assets[:, None] == np.arange(len(forecast_pu))))
    return forecast_pu[assets, None] + errors.effect(step, sensitivities.by_element(step, weights))


def _change(limits: SoftLimits, sensitivities: Sensitivities, errors: Errors, step: int, chosen: Ints) -> Floats:
    """Of the chosen voltage and loading limits, in rising order, by (limit, sample)."""
    state, position = sensitivities.state, limits.position[chosen, None]
    at_bus = chosen < limits.span["loading"].start
    sign = np.where(chosen < limits.span["overvoltage"].start, -1.0, 1.0)[:, None]
    per_mva = []
    if at_bus.any():
        weights = sign[at_bus] * (position[at_bus] == np.arange(state.vm_pu.shape[1]))
        per_mva.append(sensitivities.by_element(step, Weights(vm_pu=weights)))
    if not at_bus.all():
        weights = 1.0 * (position[~at_bus] == np.arange(state.current_pu.shape[1]))
        per_mva.append(sensitivities.by_element(step, Weights(current_pu=weights)))
    return errors.effect(step, np.concatenate(per_mva)) if per_mva else np.empty((0, errors.count))


def _nearest_to_a_limit(deviations: Floats) -> Ints:
    """The samples whose outcome the curvature could change. None where next to all fall on one side."""
    worst = deviations.max(axis=0, initial=-np.inf)
    if min((worst > 0).sum(), (worst <= 0).sum()) < _AC_SAMPLES:
        return np.empty(0, dtype=np.int64)
    return np.argsort(np.abs(worst), kind="stable")[:_AC_SAMPLES]

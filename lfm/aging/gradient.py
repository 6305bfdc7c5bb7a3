"""What one more pu of loading costs in aging, by one backward pass through the thermal lags."""

from dataclasses import dataclass, replace

import numpy as np

from lfm.aging.thermal import Aging, ThermalDay, ThermalModel, aging_growth_per_k, lagged_rise_k, power
from lfm.arrays import Floats, Ints

_ASSETS_AT_ONCE = 1_000


@dataclass(frozen=True)
class AgingGradient:
    """`eur_per_pu` is d(the day's aging cost) / d(loading); `later_eur_per_pu` is its part in later steps."""

    day: ThermalDay
    eur_per_k: Floats  # of a step's own cost
    ultimate_k_per_pu: Floats  # (step, slow or fast, asset)
    eur_per_pu: Floats
    later_eur_per_pu: Floats

    def change_eur(self, change_pu: Floats) -> Floats:
        """The tangent of each step's cost, by (step, asset)."""
        from_cold = replace(self.day, start_rise_k=np.zeros_like(self.day.start_rise_k))
        return self.eur_per_k * lagged_rise_k(from_cold, self.ultimate_k_per_pu * change_pu[:, None]).sum(axis=1)

    def of_steps(self, steps: Ints, assets: Ints) -> Floats:
        """d(an asset's cost in one step) / d(its loading in each step), by (pair, step)."""
        age = (steps[:, None] - np.arange(len(self.eur_per_k)))[:, None, :]
        response = self.day.response.T[assets, :, None]
        memory = response * (1 - response) ** np.maximum(age, 0) * (age >= 0)
        k_per_pu = (memory * self.ultimate_k_per_pu[:, :, assets].T).sum(axis=1)
        return self.eur_per_k[steps, assets, None] * k_per_pu


def ultimate_k_per_pu(model: ThermalModel, loading_pu: Floats) -> Floats:
    """The slopes of `ultimate_rise_k`."""
    squared = np.maximum(loading_pu**2, 1e-30)
    heat = model.load_loss_share * squared + (1 - model.load_loss_share)
    slow = model.slow_rise_k * model.slow_exponent * model.load_loss_share * power(heat, model.slow_exponent - 1)
    fast = model.fast_rise_k * model.fast_exponent * power(squared, model.fast_exponent - 1)
    slow *= 2 * loading_pu
    fast *= 2 * loading_pu
    return np.stack([slow, fast], axis=-2)


def aging_gradient(day: ThermalDay, loading_pu: Floats, aging: Aging) -> AgingGradient:
    eur_per_k = aging.cost_eur * aging_growth_per_k(day.model, aging.temperature_c)
    ultimate = ultimate_k_per_pu(day.model, loading_pu)
    ultimate *= day.energised[:, None]

    response = day.response
    retained = 1 - response
    later_eur_per_k = np.zeros_like(aging.rise_k)
    for step in range(len(loading_pu) - 2, -1, -1):
        later_eur_per_k[step] = retained * (eur_per_k[step + 1] + later_eur_per_k[step + 1])

    # Summed over the slow and the fast rise r, for each step t and asset a.
    later = np.einsum("tra,ra,tra->ta", ultimate, response, later_eur_per_k)
    own = np.einsum("tra,ra,ta->ta", ultimate, response, eur_per_k)
    return AgingGradient(day, eur_per_k, ultimate, own + later, later)


def marginal_eur_per_pu(day: ThermalDay, loading_pu: Floats, aging: Aging) -> tuple[Floats, Floats]:
    """The gradient's `eur_per_pu` and `later_eur_per_pu` alone, in a fraction of its memory."""
    whole, later = np.empty_like(loading_pu), np.empty_like(loading_pu)
    for first in range(0, loading_pu.shape[1], _ASSETS_AT_ONCE):
        assets = slice(first, first + _ASSETS_AT_ONCE)
        gradient = aging_gradient(day.take(assets), loading_pu[:, assets], aging.take(assets))
        whole[:, assets], later[:, assets] = gradient.eur_per_pu, gradient.later_eur_per_pu
    return whole, later

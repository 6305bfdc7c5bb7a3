"""What one more pu of loading costs in aging, by one backward pass through the thermal lags."""

from dataclasses import dataclass

import numpy as np

from lfm.aging.thermal import NORMAL_PAPER_DOUBLING_K, ZERO_C_IN_K, Aging, ThermalDay
from lfm.arrays import Floats


@dataclass(frozen=True)
class AgingGradient:
    """d(the day's aging cost) / d(loading), by step and asset, and the part of it that falls in later steps."""

    eur_per_pu: Floats
    later_eur_per_pu: Floats


def aging_gradient(day: ThermalDay, loading_pu: Floats, aging: Aging) -> AgingGradient:
    model = day.model
    growth_per_k = np.where(
        model.normal_paper,
        np.log(2) / NORMAL_PAPER_DOUBLING_K,
        model.aging_constant_k / (aging.temperature_c + ZERO_C_IN_K) ** 2,
    )
    now_eur_per_k = aging.cost_eur * growth_per_k

    response = day.response
    retained = 1 - response
    later_eur_per_k = np.zeros_like(aging.rise_k)
    for step in range(len(loading_pu) - 2, -1, -1):
        later_eur_per_k[step] = retained * (now_eur_per_k[step + 1] + later_eur_per_k[step + 1])

    squared = np.maximum(loading_pu**2, 1e-30)
    heat = model.load_loss_share * squared + (1 - model.load_loss_share)
    twice = 2 * loading_pu * day.energised
    slow = response[0] * model.slow_rise_k * model.slow_exponent * model.load_loss_share
    slow_k_per_pu = twice * slow * heat ** (model.slow_exponent - 1)
    fast = response[1] * model.fast_rise_k * model.fast_exponent
    fast_k_per_pu = twice * fast * squared ** (model.fast_exponent - 1)

    later = slow_k_per_pu * later_eur_per_k[:, 0] + fast_k_per_pu * later_eur_per_k[:, 1]
    return AgingGradient(later + (slow_k_per_pu + fast_k_per_pu) * now_eur_per_k, later)

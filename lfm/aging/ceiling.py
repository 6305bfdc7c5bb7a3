"""The highest loading, step by step, that keeps an asset within its temperature limits."""

import numpy as np

from lfm.aging.thermal import ThermalDay, ultimate_rise_k
from lfm.arrays import Floats

_HALVINGS = 24


def bearable_loading_pu(day: ThermalDay, loading_pu: Floats, max_c: Floats, max_slow_c: Floats) -> Floats:
    """The loading, cut as late and as little as will do. Zero where even no load leaves the asset too hot.

    `max_c` limits the hot spot or core, and `max_slow_c` the top oil; both run over (step, asset).
    """
    bearable_pu, rise_k, response = loading_pu.copy(), day.start_rise_k, day.response

    def risen_k(step: int, at_pu: Floats) -> Floats:
        return rise_k + (ultimate_rise_k(day.model, at_pu) * day.energised[step] - rise_k) * response

    def too_hot(step: int, at_pu: Floats) -> np.ndarray:
        slow_k, fast_k = risen_k(step, at_pu)
        slow_c = day.outside_c[step] + slow_k
        return (slow_c + fast_k > max_c[step]) | (slow_c > max_slow_c[step])

    for step, wanted_pu in enumerate(loading_pu):
        if (hot := too_hot(step, wanted_pu)).any():
            low_pu, high_pu = np.zeros_like(wanted_pu), wanted_pu
            for _ in range(_HALVINGS):
                middle_pu = (low_pu + high_pu) / 2
                over = too_hot(step, middle_pu)
                low_pu, high_pu = np.where(over, low_pu, middle_pu), np.where(over, middle_pu, high_pu)
            bearable_pu[step] = np.where(hot, low_pu, wanted_pu)
        rise_k = risen_k(step, bearable_pu[step])
    return bearable_pu

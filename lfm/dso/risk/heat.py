"""The temperatures of a few assets in every sample, step by step."""

from dataclasses import fields

import numpy as np

from lfm.aging.thermal import ThermalDay, ThermalModel, ultimate_rise_k
from lfm.arrays import Floats, Ints


class SampledHeat:
    def __init__(self, day: ThermalDay, assets: Ints, samples: int) -> None:
        self.assets = assets
        self._day = day = day.take(assets)
        # Single precision takes a quarter of the time, and is good to a thousandth of a kelvin.
        constants = {field.name: getattr(day.model, field.name).astype(np.float32) for field in fields(ThermalModel)}
        self._model = ThermalModel(**constants)
        self._response = day.response.astype(np.float32)
        self._rise_k = np.tile(day.start_rise_k.astype(np.float32), (samples, 1, 1))

    def advance(self, step: int, loading_pu: Floats) -> None:
        """`loading_pu` is by (asset, sample)."""
        ultimate_k = ultimate_rise_k(self._model, loading_pu.T.astype(np.float32)) * self._day.energised[step]
        self._rise_k += (ultimate_k - self._rise_k) * self._response

    def temperature_c(self, step: int, assets: Ints, is_top_oil: np.ndarray) -> Floats:
        """By (asset, sample), at the end of the step last advanced."""
        own = np.searchsorted(self.assets, assets)
        slow_k, fast_k = self._rise_k[:, 0, own], self._rise_k[:, 1, own]
        return (self._day.outside_c[step, own] + slow_k + fast_k * ~is_top_oil).T

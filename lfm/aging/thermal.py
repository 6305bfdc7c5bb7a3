"""The exact thermal model, after IEEE C57.91 for transformers and Arrhenius for cables.

Both have the same form: the outside temperature plus a slow and a fast rise, each lagging behind its ultimate value.
For a transformer these are the top oil and the hot spot; for a cable, the surface and the core. Arrays run over
(step, asset), and a pair of rises over (step, slow or fast, asset).
"""

from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from lfm.arrays import Flags, Floats, Ints, stepwise

ZERO_C_IN_K = 273.0  # as the standard rounds it
NORMAL_PAPER_REFERENCE_C = 98.0
NORMAL_PAPER_DOUBLING_K = 6.0
_LARGEST_EXPONENT = 200.0  # keeps the aging of an absurd trial dispatch finite


@dataclass(frozen=True)
class ThermalModel:
    """Constants, one value per asset. A cable has a `load_loss_share` and both exponents of 1."""

    slow_rise_k: Floats
    fast_rise_k: Floats
    slow_tau_hours: Floats
    fast_tau_hours: Floats
    load_loss_share: Floats  # R / (R + 1)
    slow_exponent: Floats  # n
    fast_exponent: Floats  # m
    aging_constant_k: Floats  # B
    reference_c: Floats
    normal_paper: Flags
    cost_eur_per_hour: Floats  # replacement cost / life
    knee_c: Floats  # above it the aging factor goes on along its tangent; infinite for most

    def take(self, assets: Ints | slice) -> "ThermalModel":
        return ThermalModel(**{field.name: getattr(self, field.name)[assets] for field in fields(self)})


@dataclass(frozen=True)
class ThermalDay:
    """Assets on one day: all that their aging depends on, but the loading."""

    model: ThermalModel
    outside_c: Floats
    start_rise_k: Floats  # (slow or fast, asset)
    energised: Flags
    step_hours: float

    def take(self, assets: Ints | slice) -> "ThermalDay":
        return ThermalDay(
            self.model.take(assets),
            self.outside_c[:, assets],
            self.start_rise_k[:, assets],
            self.energised[:, assets],
            self.step_hours,
        )

    @property
    def response(self) -> Floats:
        """α = 1 − exp(−Δt / τ), slow and fast."""
        return -np.expm1(-self.step_hours / np.stack([self.model.slow_tau_hours, self.model.fast_tau_hours]))


@dataclass(frozen=True)
class Aging:
    rise_k: Floats
    temperature_c: Floats
    faa: Floats
    cost_eur: Floats

    def take(self, assets: Ints | slice) -> "Aging":
        return Aging(**{field.name: getattr(self, field.name)[..., assets] for field in fields(self)})


def power(base: Floats, exponent: Floats) -> Floats:
    """`base ** exponent` with an exponent for each asset. Most are cables, whose exponents of 1 need no slow `pow`."""
    (fractional,) = np.nonzero((exponent != 0) & (exponent != 1))
    raised = np.where(exponent == 0, 1.0, base)
    raised[..., fractional] = raised[..., fractional] ** exponent[fractional]
    return raised


def ultimate_slow_rise_k(model: ThermalModel, loading_pu: Floats) -> Floats:
    """Rated rise × f1 = ((K²R + 1) / (R + 1))ⁿ; for a cable, f3 = K²."""
    heat = model.load_loss_share * loading_pu**2 + 1 - model.load_loss_share
    return model.slow_rise_k * power(heat, model.slow_exponent)


def ultimate_fast_rise_k(model: ThermalModel, loading_pu: Floats) -> Floats:
    """Rated rise × f2 = K²ᵐ; for a cable, f3 = K²."""
    return model.fast_rise_k * power(loading_pu**2, model.fast_exponent)


def ultimate_rise_k(model: ThermalModel, loading_pu: Floats) -> Floats:
    """Both rises in steady state."""
    return np.stack([ultimate_slow_rise_k(model, loading_pu), ultimate_fast_rise_k(model, loading_pu)], axis=-2)


def lagged_rise_k(day: ThermalDay, ultimate_k: Floats) -> Floats:
    """Δθₜ = Δθₜ₋₁ + (Δθᵁₜ − Δθₜ₋₁)·α. An asset without voltage only cools."""
    return _lag_in_place(day, np.array(ultimate_k, dtype=float))


def _lag_in_place(day: ThermalDay, rise_k: Floats) -> Floats:
    response = day.response
    retained = 1 - response
    rise_k *= response
    rise_k *= day.energised[:, None, :]
    previous_k = day.start_rise_k
    for step_k in rise_k:
        step_k += retained * previous_k
        previous_k = step_k
    return rise_k


def aging_factor(model: ThermalModel, temperature_c: Floats) -> Floats:
    """FAA = exp(B / (θref + 273) − B / (θ + 273)), or 2^((θ − 98) / 6) for normal paper."""
    if not np.isinf(model.knee_c).all():
        curve_c = np.minimum(temperature_c, model.knee_c)
        return _curve(model, curve_c) * (1 + _curve_growth_per_k(model, curve_c) * (temperature_c - curve_c))
    return _curve(model, temperature_c)


def aging_growth_per_k(model: ThermalModel, temperature_c: Floats) -> Floats:
    """d(ln FAA) / dθ."""
    if np.isinf(model.knee_c).all():
        return _curve_growth_per_k(model, temperature_c)
    curve_c = np.minimum(temperature_c, model.knee_c)
    growth_per_k = _curve_growth_per_k(model, curve_c)
    return growth_per_k / (1 + growth_per_k * (temperature_c - curve_c))


def _curve(model: ThermalModel, temperature_c: Floats) -> Floats:
    exponent = model.aging_constant_k * (1 / (model.reference_c + ZERO_C_IN_K) - 1 / (temperature_c + ZERO_C_IN_K))
    if model.normal_paper.any():
        doublings = (temperature_c - NORMAL_PAPER_REFERENCE_C) / NORMAL_PAPER_DOUBLING_K
        exponent = np.where(model.normal_paper, np.log(2) * doublings, exponent)
    return np.exp(np.minimum(exponent, _LARGEST_EXPONENT))


def _curve_growth_per_k(model: ThermalModel, temperature_c: Floats) -> Floats:
    arrhenius = model.aging_constant_k / (temperature_c + ZERO_C_IN_K) ** 2
    return np.where(model.normal_paper, np.log(2) / NORMAL_PAPER_DOUBLING_K, arrhenius)


def aging_cost_eur(day: ThermalDay, faa: Floats) -> Floats:
    """C = replacement cost × FAA × Δt / life."""
    return day.model.cost_eur_per_hour * day.step_hours * faa


def simulate(day: ThermalDay, loading_pu: Floats) -> Aging:
    """Temperatures at the end of each step, and what the aging costs."""
    rise_k = _lag_in_place(day, stepwise(partial(ultimate_rise_k, day.model), loading_pu))
    temperature_c = day.outside_c + rise_k[:, 0] + rise_k[:, 1]
    faa = stepwise(partial(aging_factor, day.model), temperature_c)
    return Aging(rise_k, temperature_c, faa, aging_cost_eur(day, faa))

"""No asset can lose more than its whole life, however hot it runs."""

from dataclasses import replace

import numpy as np

from lfm.aging.thermal import Aging, ThermalDay, aging_factor, simulate, ultimate_rise_k
from lfm.arrays import Floats

_HALVINGS = 40


def with_knees(day: ThermalDay, loading_pu: Floats, life_hours: Floats) -> ThermalDay:
    """Give each asset that would outlive itself at this loading the highest knee at which it does not.

    Cutting the cost off instead would make the first kW of relief worthless, and the clearing no longer convex.
    """
    if _far_from_spent(day, loading_pu, life_hours):
        return day
    aging = simulate(day, loading_pu)
    (spent,) = np.nonzero(aging.faa.sum(axis=0) * day.step_hours > life_hours)
    if not len(spent):
        return day
    model, temperature_c = day.model.take(spent), aging.temperature_c[:, spent]
    low_c, high_c = temperature_c.min(axis=0), temperature_c.max(axis=0)
    low_c = np.minimum(low_c, model.reference_c)
    for _ in range(_HALVINGS):
        middle_c = (low_c + high_c) / 2
        lost_hours = aging_factor(replace(model, knee_c=middle_c), temperature_c).sum(axis=0) * day.step_hours
        too_high = lost_hours > life_hours[spent]
        low_c, high_c = np.where(too_high, low_c, middle_c), np.where(too_high, middle_c, high_c)
    knee_c = day.model.knee_c.copy()
    knee_c[spent] = low_c
    return replace(day, model=replace(day.model, knee_c=knee_c))


def _far_from_spent(day: ThermalDay, loading_pu: Floats, life_hours: Floats) -> bool:
    """No rise gets above both its start and its steady state at the peak loading. That bound is quick to judge."""
    rise_k = np.maximum(day.start_rise_k, ultimate_rise_k(day.model, np.abs(loading_pu).max(axis=0)))
    hottest_c = day.outside_c.max(axis=0) + rise_k.sum(axis=0)
    return bool((aging_factor(day.model, hottest_c) * len(loading_pu) * day.step_hours < life_hours).all())


def within_life(day: ThermalDay, aging: Aging, life_hours: Floats) -> Aging:
    """For a loading that is higher still than the one which set the knees."""
    lost_hours = aging.faa.sum(axis=0) * day.step_hours
    if (lost_hours <= life_hours).all():
        return aging
    share = np.minimum(life_hours / np.maximum(lost_hours, 1e-30), 1)
    return replace(aging, faa=aging.faa * share, cost_eur=aging.cost_eur * share)

"""Providers' constraints, defined once in Pyomo for every method. Volumes are in kW and energies in kWh."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from lfm.arrays import Ints
from lfm.market.book import Book
from lfm.market.offers import Resource


def define_offers(model: Any, book: Book, offers: Ints, *, lean: bool = False) -> None:
    """0 ≤ accepted ≤ offered for these offers, and every constraint. They must include all constrained offers.

    A `lean` model leaves the minimum volumes of `Book.lone_minimum` to the caller, and has a tighter relaxation.
    """
    model.accepted_kw = pyo.Var(offers.tolist(), bounds=lambda _, offer: (0, float(book.max_kw[offer])))
    define_blocks(model, book, lean)
    define_one_direction(model, book)
    model.resources = pyo.Block(range(len(book.resources)))
    for number, resource in enumerate(book.resources):
        own = np.flatnonzero(book.offers["provider"] == resource.provider)
        if len(own):
            up_kwh, down_kwh = (_energy_kwh(model, book, own[book.sign[own] == sign]) for sign in (1, -1))
            block = model.resources[number]
            define_energy_limit(block, _in_whole_offers(resource, book, own) if lean else resource, up_kwh, down_kwh)
            if resource.kind == "shiftable":
                define_payback(block, resource, up_kwh, down_kwh, book.day.step_hours)
            if resource.kind == "battery":
                define_battery(block, resource, up_kwh, down_kwh)


def define_blocks(model: Any, book: Book, lean: bool = False) -> None:
    """A block's rows are accepted in one ratio r; a row outside any block is a block of its own.

    With a minimum volume or in an exclusive group, a block is taken or not: r_min·u ≤ r ≤ u, and Σu ≤ 1 over a group.
    """
    offers = book.offers
    blocks = [rows for rows in _blocks(offers) if not (lean and book.lone_minimum[rows[0]])]
    offered_kw, least_kw, group = (offers[name].to_numpy() for name in ("p_max_kw", "p_min_kw", "exclusive_group"))
    provider = offers["provider"].to_numpy()
    model.ratio = pyo.Var(range(len(blocks)), bounds=(0, 1))
    model.taken = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary)
    model.one_ratio, model.min_volume, model.exclusive = (pyo.ConstraintList() for _ in range(3))
    groups: dict[tuple[str, str], list[Any]] = {}
    for number, rows in enumerate(blocks):
        ratio = model.ratio[number]
        for row in rows:
            model.one_ratio.add(model.accepted_kw[row] == float(offered_kw[row]) * ratio)
        least_ratio = max((least_kw[row] / offered_kw[row] for row in rows if offered_kw[row] > 0), default=0.0)
        names = sorted(set(group[rows]) - {""})
        if least_ratio > 0 or names:
            model.min_volume.add(ratio <= model.taken[number])
            model.min_volume.add(ratio >= float(least_ratio) * model.taken[number])
        for name in names:
            groups.setdefault((provider[rows[0]], name), []).append(model.taken[number])
    for members in groups.values():
        model.exclusive.add(sum(members) <= 1)


def define_one_direction(model: Any, book: Book) -> None:
    """up ≤ offered·d and down ≤ offered·(1 − d), with one binary d for a resource's step."""
    model.runs_up = pyo.Var(pyo.Any, dense=False, domain=pyo.Binary)
    model.one_direction = pyo.ConstraintList()
    for offer in np.flatnonzero(book.one_way_sets >= 0).tolist():
        runs_up = model.runs_up[int(book.one_way_sets[offer])]
        allowed = runs_up if book.sign[offer] > 0 else 1 - runs_up
        model.one_direction.add(model.accepted_kw[offer] <= float(book.max_kw[offer]) * allowed)


def define_energy_limit(block: Any, resource: Resource, up_kwh: list[Any], down_kwh: list[Any]) -> None:
    """Σₜ activated ≤ the day's limit. Payback and recharging do not count."""
    if resource.energy_kwh is not None:
        block.used_kwh = pyo.Var(bounds=(0, resource.energy_kwh))
        counted = up_kwh + down_kwh if resource.kind == "energy" else up_kwh
        block.energy_limit = pyo.Constraint(expr=block.used_kwh == sum(counted))


def define_payback(block: Any, resource: Resource, up_kwh: list[Any], down_kwh: list[Any], step_hours: float) -> None:
    """owedₜ = owedₜ₋₁ + ratio·upₜ − downₜ ≥ 0. Only the last window's `up` may be owed, and nothing at the end."""
    steps, window = range(len(up_kwh)), int(resource.payback_hours / step_hours + 1e-9)
    block.owed_kwh = pyo.Var(steps, bounds=lambda _, step: (0, 0 if step == steps[-1] else None))
    block.payback = pyo.ConstraintList()
    for step in steps:
        before = block.owed_kwh[step - 1] if step else 0
        block.payback.add(block.owed_kwh[step] == before + resource.payback_ratio * up_kwh[step] - down_kwh[step])
        recent_kwh = sum(up_kwh[max(step - window + 1, 0) : step + 1])
        block.payback.add(block.owed_kwh[step] <= resource.payback_ratio * recent_kwh)


def define_battery(block: Any, resource: Resource, up_kwh: list[Any], down_kwh: list[Any]) -> None:
    """chargeₜ = chargeₜ₋₁ + η·downₜ − upₜ/η, within the capacity, and at least the final charge at the day's end.

    A final charge above the starting one binds only if the battery is used, so that no provider can force a purchase.
    """
    steps = range(len(up_kwh))
    block.charge_kwh = pyo.Var(steps, bounds=(0, resource.capacity_kwh))
    block.battery = pyo.ConstraintList()
    for step in steps:
        before = block.charge_kwh[step - 1] if step else resource.initial_kwh
        change = resource.efficiency * down_kwh[step] - up_kwh[step] / resource.efficiency
        block.battery.add(block.charge_kwh[step] == before + change)
    if resource.final_kwh <= resource.initial_kwh:
        block.battery.add(block.charge_kwh[steps[-1]] >= resource.final_kwh)
        return
    block.used = pyo.Var(domain=pyo.Binary)
    block.battery.add(block.charge_kwh[steps[-1]] >= resource.final_kwh * block.used)
    for step in steps:
        block.battery.add(up_kwh[step] + down_kwh[step] <= resource.capacity_kwh / resource.efficiency * block.used)


def _in_whole_offers(resource: Resource, book: Book, own: Ints) -> Resource:
    """Indivisible offers of 12 kWh each can use only 60 of 70 kWh. A relaxation that knows it has truer prices."""
    counted = own[((book.sign[own] > 0) | (resource.kind == "energy")) & (book.max_kw[own] > 0)]
    watts = 1000 * book.max_kw[counted]
    is_whole = np.allclose(watts, watts.round(), rtol=0, atol=1e-7) and watts.round().all()
    divisible = book.offers["p_min_kw"].to_numpy()[counted] < book.max_kw[counted]
    if resource.energy_kwh is None or not len(counted) or divisible.any() or not is_whole:
        return resource
    unit_kwh = np.gcd.reduce(watts.round().astype(np.int64)) / 1000 * book.day.step_hours
    return replace(resource, energy_kwh=float(np.floor(resource.energy_kwh / unit_kwh + 1e-6) * unit_kwh))


def _energy_kwh(model: Any, book: Book, offers: Ints) -> list[Any]:
    by_step: list[Any] = [0] * book.day.steps
    for offer in offers.tolist():
        by_step[book.step[offer]] += book.day.step_hours * model.accepted_kw[offer]
    return by_step


def _blocks(offers: pd.DataFrame) -> Iterator[list[int]]:
    in_block = offers["block"] != ""
    for _, rows in offers[in_block].groupby(["provider", "block"]):
        yield rows.index.tolist()
    for row in offers.index[~in_block & ((offers["p_min_kw"] > 0) | (offers["exclusive_group"] != ""))].tolist():
        yield [row]

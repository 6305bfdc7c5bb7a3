"""Random offers with providers' constraints, an independent check of those constraints, and brute force."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from lfm.market.offers import OFFER_COLUMNS, Resource
from tests.cases.days import offer, random_case, with_settings
from tests.cases.oracle import Oracle

TOLERANCE = 1e-3


def with_offers(inputs, rows, resources=()):
    return replace(inputs, offers=pd.DataFrame(rows).astype(OFFER_COLUMNS), resources=tuple(resources))


def discrete_case(seed):
    """Indivisible offers, two of them exclusive, and an indivisible block that rebounds in the next step."""
    inputs, random = random_case(seed), np.random.default_rng(seed)
    rows = inputs.offers.assign(p_min_kw=inputs.offers.p_max_kw).to_dict("records")
    rows[0] |= {"provider": "either", "exclusive_group": "g"}
    rows[1] |= {"provider": "either", "exclusive_group": "g"}
    step, kw = rows[0]["step"], round(random.uniform(60, 150))
    helps, hurts = ("down", "up") if step < 16 else ("up", "down")
    rows.append(offer(step + 1, 7, kw, 25.0, helps, "shifter", kw, "b"))
    rows.append(offer(step + 2, 7, kw / 2, 0.0, hurts, "shifter", kw / 2, "b"))
    return with_offers(inputs, rows)


def minimum_volume_case(seed):
    inputs = random_case(seed, offers=3)
    return replace(inputs, offers=inputs.offers.assign(p_min_kw=0.6 * inputs.offers.p_max_kw))


def resource_case(seed, kind):
    inputs, random = random_case(seed, offers=1), np.random.default_rng(seed)
    step = inputs.offers.step[0]
    if kind == "energy":
        rows = [offer(step + k, 7, 150, 10.0 + k, "down" if step < 16 else "up", "r") for k in range(2)]
        resource = Resource("r", "energy", energy_kwh=round(random.uniform(40, 160)))
    elif kind == "shiftable":
        rows = [offer(step + k, 7, 120, 5.0, "up", "r") for k in (-1, 1)]
        rows += [offer(step + k, 7, 120, 0.0, "down", "r") for k in (0, 3)]
        resource = Resource("r", "shiftable", payback_hours=2, payback_ratio=1.1)
    else:
        rows = [offer(step + k, 7, 120, -4.0, way, "r") for k in (-2, 1) for way in ("up", "down")]
        resource = Resource("r", "battery", capacity_kwh=150, efficiency=0.9, initial_kwh=60, final_kwh=50)
    return with_offers(inputs, [*inputs.offers.to_dict("records"), *rows], [resource])


CROWDS = ("indivisible", "mixed", "blocks", "energy", "battery", "hot")


def crowded_case(seed, shape, count=36):
    """Too many offers for brute force, over four steps. `shape` says what else there is beside indivisible ones."""
    inputs, random = random_case(seed), np.random.default_rng(seed)
    sunny = inputs.offers.step[0] < 16
    first, helps, hurts = (11, "down", "up") if sunny else (17, "up", "down")
    rows, resources = [], []
    for number in range(count):
        kw, price = round(random.uniform(15, 70)), round(random.uniform(5, 30) * (1 if sunny else 4), 2)
        share = random.choice([0, 0.5, 1]) if shape == "mixed" else 1
        way = helps if random.random() < 0.85 else hurts
        provider = number // 4
        rows.append(offer(first + number % 4, 3 + 2 * (provider % 3), kw, price, way, f"p{provider}", share * kw))
    if shape == "mixed":
        rows.append(rows[0] | {"offer_id": "back", "direction": hurts, "price_eur_per_mwh": 1.0})
    if shape == "blocks":
        for number, row in enumerate(rows[:12]):
            row |= {"block": f"b{number // 2}", "exclusive_group": "g" if number < 4 else ""}
    if shape == "energy":
        for row in rows[:4]:
            row |= {"p_max_kw": 30, "p_min_kw": 30}
        resources = [Resource(f"p{k}", "energy", energy_kwh=round(random.uniform(40, 110))) for k in range(4)]
    if shape == "battery":
        rows += [offer(first + k, 7, 60, 8.0, "up", "b") for k in range(4)]
        resources = [
            Resource("b", "battery", capacity_kwh=120, efficiency=0.9, initial_kwh=60, final_kwh=60, rebound_kw=40),
            Resource("p0", "shiftable", payback_hours=3, rebound_kw=50),
        ]
    if shape == "hot":  # aging and a temperature limit tie the steps together
        inputs = with_settings(replace(inputs, ambient_c=inputs.ambient_c + 15), transformers={"max_hot_spot_c": 110})
    return with_offers(inputs, rows, resources)


def resource_margins(offers, accepted_kw, resources, day):
    """Values that are negative where a resource's limit is passed."""
    margins = [1.0]
    for resource in resources:
        own = (offers.provider == resource.provider).to_numpy()
        up, down = (
            day.step_hours * np.bincount(offers.step, accepted_kw * own * (offers.direction == way), day.steps)
            for way in ("up", "down")
        )
        if resource.energy_kwh is not None:
            margins.append(resource.energy_kwh - up.sum() - down.sum() * (resource.kind == "energy"))
        if resource.kind == "shiftable":
            shifted, paid = resource.payback_ratio * up.cumsum(), down.cumsum()
            due = np.minimum(np.arange(day.steps) + round(resource.payback_hours / day.step_hours), day.steps - 1)
            margins += [*(shifted - paid), *(paid[due] - shifted)]
        if resource.kind == "battery":
            charge = resource.initial_kwh + (resource.efficiency * down - up / resource.efficiency).cumsum()
            margins += [*charge, *(resource.capacity_kwh - charge)]
            if (up + down).any() or resource.final_kwh <= resource.initial_kwh:
                margins.append(charge[-1] - resource.final_kwh)
    return margins


def broken_constraints(offers, accepted_kw, resources, day):
    table = offers.assign(kw=accepted_kw, ratio=accepted_kw / offers.p_max_kw)
    running = table[table.kw > TOLERANCE]
    grouped = running[running.exclusive_group != ""]
    choice = grouped.block.where(grouped.block != "", grouped.index.to_series())
    checks = {
        "volume": table.ratio.between(0, 1).all(),
        "minimum": (running.kw >= running.p_min_kw - TOLERANCE).all(),
        "block": (table[table.block != ""].groupby(["provider", "block"]).ratio.agg(np.ptp) < 1e-6).all(),
        "group": (choice.groupby([grouped.provider, grouped.exclusive_group]).nunique() <= 1).all(),
        "direction": (running.groupby(["provider", "step"]).direction.nunique() <= 1).all(),
        "resource": min(resource_margins(offers, accepted_kw, resources, day)) > -TOLERANCE,
    }
    return [name for name, holds in checks.items() if not holds]


def brute_force_eur(inputs, offers):
    """Every on-or-off choice that the constraints allow, with SLSQP for whatever stays continuous."""
    oracle = Oracle(inputs, offers)
    two_way = offers.groupby(["provider", "step"]).direction.transform("nunique") > 1
    chosen = (offers.p_min_kw > 0) | two_way
    unit = offers.block.where(offers.block != "", offers.index.astype(str))
    units, least = unit[chosen].unique(), offers.p_min_kw / offers.p_max_kw

    def rules(accepted_kw):
        return resource_margins(offers, accepted_kw, inputs.resources, inputs.day)

    best = -np.inf
    for pattern in itertools.product([0, 1], repeat=len(units)):
        on = unit.map(dict(zip(units, pattern, strict=True))).fillna(1)
        if not set(broken_constraints(offers, (on * offers.p_max_kw).to_numpy(), (), inputs.day)):
            bounds = list(zip(on * least, on, strict=True))
            best = max(best, oracle.optimum_eur(bounds, rules if inputs.resources else None))
    return best

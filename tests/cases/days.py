"""Small days built in memory, and the computing stages run on them without files or a store."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandapower as pp
import pandas as pd

from lfm.day import DeliveryDay
from lfm.inputs.model import DayInputs
from lfm.market.offers import OFFER_COLUMNS
from lfm.pipeline import stages
from lfm.settings import Settings

PATHS = dict.fromkeys(["network", "load_p", "prices", "offers"], "unused")
EVENING = np.array([0.5] * 16 + [0.7, 0.9, 1.0, 1.0, 0.9, 0.7, 0.6, 0.5])
SUN = np.clip(np.sin((np.arange(24) - 6) / 12 * np.pi), 0, None)


def offer(step, bus, p_max_kw, price, direction="up", provider=None, p_min_kw=0.0, block="", group=""):
    provider = provider or f"bus {bus}"
    row = [f"{direction}-{bus}-{price}", step, provider, bus, direction, p_max_kw, p_min_kw, price, block, group]
    return dict(zip(OFFER_COLUMNS, row, strict=True))


def day_inputs(net, offers=(), load=EVENING, sun=SUN, price=150.0, settings=None, date=None, **fields):
    """The network's own powers, times a profile for its loads and one for its generation."""
    settings = Settings(name="case", timezone="Europe/Berlin", inputs=PATHS, **(settings or {}))
    day = DeliveryDay(date or dt.date(2026, 7, 1), settings.timezone, settings.step_minutes)

    def by_step(hourly):
        return np.broadcast_to(hourly, 24)[day.times.hour].astype(float)

    elements, power = [], []
    for element, sign, profile in (("load", -1, load), ("sgen", 1, sun), ("storage", -1, 1.0)):
        table = net[element][net[element].in_service]
        elements += [(element, index, bus) for index, bus in table.bus.items()]
        power.append(sign * np.outer(by_step(profile), (table.p_mw + 1j * table.q_mvar) * table.scaling))
    power = np.hstack(power)
    limits = ["step", "bus", "min_pu", "max_pu", "under_penalty_eur_per_pu_hour", "over_penalty_eur_per_pu_hour"]
    inputs = DayInputs(
        settings=settings,
        day=day,
        net=net,
        elements=pd.DataFrame(elements, columns=["element", "element_index", "bus"]),
        injection_mw=power.real,
        injection_mvar=power.imag,
        price_eur_per_mwh=by_step(price),
        ambient_c=by_step(30.0),
        soil_c=by_step(20.0),
        offers=pd.DataFrame(offers, columns=list(OFFER_COLUMNS)).astype(OFFER_COLUMNS),
        resources=(),
        asset_overrides={},
        voltage_limits=pd.DataFrame(columns=limits, dtype=float),
        zones={},
        switching=switching([]),
        regulators=(),
        problems=(),
        checks=(),
        sources=(),
    )
    return replace(inputs, **fields)


def switching(rows):
    return pd.DataFrame(rows, columns=["step", "element", "element_index", "attribute", "value"])


def with_settings(inputs, **sections):
    merged = inputs.settings.model_dump()
    return replace(inputs, settings=Settings(**merged | {key: merged[key] | new for key, new in sections.items()}))


def without_thermal_limits(inputs):
    return with_settings(
        inputs,
        transformers={"max_hot_spot_c": None, "max_top_oil_c": None},
        cables={"max_core_c": None},
        overload={"emergency_percent": None, "allow_new": True},
    )


def feeder(substations=3, km=13.0, load_mw=0.42, pv_mw=0.0, meshed=False):
    """A 20 kV feeder with a 400 kVA substation at each node, whose LV buses are 3, 5, 7 and so on.

    As it comes, bus 7 falls to 0.888 pu at the evening peak.
    """
    net = pp.create_empty_network()
    slack, busbar = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, slack, vm_pu=1.0)
    pp.create_transformer_from_parameters(net, slack, busbar, 4, 110, 20, 0.6, 10, 5, 0.1, shift_degree=150)
    previous = busbar
    for number in range(substations):
        mv, lv = pp.create_bus(net, 20), pp.create_bus(net, 0.4)
        pp.create_line_from_parameters(net, previous, mv, km, 0.9, 0.4, 100, 0.045, type="cs")
        pp.create_transformer_from_parameters(net, mv, lv, 0.4, 20, 0.4, 1.2, 4, 0.9, 0.3, shift_degree=150)
        mw = np.broadcast_to(load_mw, substations)[number]
        pp.create_load(net, lv, mw, 0.25 * mw)
        if sunny_mw := np.broadcast_to(pv_mw, substations)[number]:
            pp.create_sgen(net, lv, sunny_mw)
        previous = mv
    if meshed:
        pp.create_line_from_parameters(net, busbar, previous, 3.5 * km, 0.6, 0.5, 100, 0.04, type="cs")
    return net


def random_case(seed, offers=6):
    """By `seed` modulo 4: radial or meshed, with an evening peak or a sunny noon at negative prices."""
    random = np.random.default_rng(seed)
    meshed, sunny = seed % 2 == 1, seed % 4 >= 2
    loads, pv = random.uniform(0.3, 0.5, 3), random.uniform(0.4, 0.62, 3) * sunny
    net = feeder(km=random.uniform(7, 12), load_mw=loads, pv_mw=pv, meshed=meshed)
    steps = [12, 13] if sunny else [18, 19]
    rows = [
        offer(
            steps[number % 2],
            3 + 2 * int(random.integers(3)),
            round(random.uniform(40, 200)),
            round(random.uniform(5, 40) if sunny else random.uniform(30, 150), 2),
            "down" if (random.random() < 0.8) == sunny else "up",
            provider=f"p{number}",
        )
        for number in range(offers)
    ]
    voltage = {
        "min_pu": round(random.uniform(0.87, 0.91) + 0.045 * meshed, 3),
        "max_pu": round(random.uniform(1.03, 1.06) - 0.02 * meshed, 3),
    }
    overload = {"trafo_percent": 105.0, "line_percent": 95.0} if seed % 3 == 0 else {}
    price = np.where(SUN > 0.9, random.uniform(-60, 30), 180.0) if sunny else random.uniform(80, 250)
    return day_inputs(net, rows, price=price, settings={"voltage": voltage, "overload": overload})


@dataclass
class Solved:
    base: stages.Baseline
    linear: stages.Linearisation
    valuer: object
    outcome: object
    figures: dict
    tables: dict
    problems: tuple

    @property
    def dispatch(self):
        return self.tables["dispatch"]

    @property
    def objective_eur(self):
        return self.figures["objective_eur"]


def solve(inputs, method="iterated", carried=None):
    base, first = stages.baseline(with_settings(inputs, clearing={"method": method}))
    linear, _ = stages.sensitivities(base)
    valuer, third = stages.aging(base, carried)
    outcome, fourth = stages.clearing(base, linear, valuer)
    judged, fifth = stages.validation(base, valuer, outcome)
    last = stages.conclusions(base, valuer, outcome, judged)
    outcome = replace(outcome, state=outcome.state or base.grid.solve(base.book.dispatch_mw(outcome.accepted_kw)))
    problems = first.problems + fourth.problems + last.problems
    tables = fourth.tables | fifth.tables | last.tables
    return Solved(base, linear, valuer, outcome, third.figures | last.figures, tables, problems)

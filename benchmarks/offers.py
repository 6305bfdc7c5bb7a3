"""Clearing time with ten times the offers, as a ratio to the example's own in the same run.

    python benchmarks/offers.py [EXAMPLE]

Each offer is split in ten: once into a price ladder, and once over ten LV buses with loads.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from peers import clearing_seconds, read_day

from lfm.examples import write_example
from lfm.inputs.model import DayInputs

PARTS = 10


def split(inputs: DayInputs, over_buses: bool) -> DayInputs:
    offers, net, random = inputs.offers, inputs.net, np.random.default_rng(0)
    lv_buses = net.load.bus[net.bus.vn_kv[net.load.bus].to_numpy() < 1].unique()
    place, buses = pd.factorize(offers.bus)
    parts = [
        offers.assign(
            offer_id=offers.offer_id + f"/{part}",
            bus=random.choice(lv_buses, len(buses))[place] if over_buses else offers.bus,
            p_max_kw=offers.p_max_kw / PARTS,
            price_eur_per_mwh=offers.price_eur_per_mwh * (0.8 + 0.4 * part / (PARTS - 1)),
        )
        for part in range(PARTS)
    ]
    return replace(inputs, offers=pd.concat(parts, ignore_index=True))


def main(example: str = "simbench:1-MVLV-urban-all-0-sw") -> None:
    with tempfile.TemporaryDirectory() as folder:
        inputs = read_day(write_example(example, Path(folder) / "area"))
    cases = {"as written": inputs, "ladders": split(inputs, False), "more buses": split(inputs, True)}
    seconds = {name: clearing_seconds(case) for name, case in cases.items()}
    for name, case in cases.items():
        size = f"{len(case.offers):>8,} offers at {case.offers.bus.nunique():>5,} buses"
        print(f"{name:<12}{size} {seconds[name]:7.2f} s {seconds[name] / seconds['as written']:6.2f} x")


if __name__ == "__main__":
    main(*sys.argv[1:])

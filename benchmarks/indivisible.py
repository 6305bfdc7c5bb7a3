"""The seven stages with all-or-nothing offers, against a plain `runpp` loop over the same steps.

    python benchmarks/indivisible.py [CASE...] [--example NAME] [--repeat N]

It exits with 1 if the example, as it is or with its lower voltage limit raised, takes more than 4 times the loop or
leaves a gap of 0.1 % of the objective. The other cases show how far that carries. Imports are not timed.
"""

import argparse
import importlib
import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from peers import read_day, runpp_seconds

from lfm import run_day
from lfm.examples import write_example
from lfm.inputs.area import read_area
from lfm.summary import Summary

MOST_RATIO = 4.0
MOST_GAP_PERCENT = 0.1
JUDGED = ("indivisible", "tighter")
BATTERY = {"kind": "battery", "capacity_kwh": 100, "efficiency": 0.95, "initial_kwh": 50, "rebound_kw": 50}


def every(offers: pd.DataFrame, nth: int) -> np.ndarray:
    """The offers of every nth provider."""
    return pd.factorize(offers.provider)[0] % nth == 0


def divisible(nth: int) -> Callable[[pd.DataFrame], pd.DataFrame]:
    return lambda offers: offers.assign(p_min_kw=offers.p_min_kw.mask(every(offers, nth), 0))


def in_blocks(offers: pd.DataFrame) -> pd.DataFrame:
    return offers.assign(block=(offers.direction + (offers.step // 4).astype(str)).where(every(offers, 3), ""))


@dataclass(frozen=True)
class Case:
    """What differs from the example with every offer indivisible."""

    change: Callable[[pd.DataFrame], pd.DataFrame] = lambda offers: offers
    resource: dict | None = None  # of every tenth provider
    raised_pu: float = 0.0
    overrides: tuple[str, ...] = ()


CASES = {
    "indivisible": Case(),
    "tighter": Case(raised_pu=0.01),
    "half-divisible": Case(divisible(2)),
    "minimum-volumes": Case(lambda offers: offers.assign(p_min_kw=offers.p_max_kw / 2)),
    "blocks": Case(in_blocks),
    "energy-limits": Case(resource={"kind": "energy", "energy_kwh": 50}),
    "batteries": Case(divisible(10), resource=BATTERY),
    "confidence": Case(overrides=("risk.confidence=0.95",)),
}


def write_case(example: str, case: Case, folder: Path) -> tuple[Path, list[str]]:
    """The area file and the settings to override."""
    area_file = write_example(example, folder)
    offers = pd.read_csv(folder / "offers.csv")
    case.change(offers.assign(p_min_kw=offers.p_max_kw)).to_csv(folder / "offers.csv", index=False)
    min_pu = read_area(area_file, ()).settings.voltage.min_pu + case.raised_pu
    overrides = [*case.overrides, f"voltage.min_pu={min_pu:.4f}"]
    if case.resource:
        providers = offers.provider[every(offers, 10)].unique()
        pd.DataFrame({"provider": providers} | case.resource).to_csv(folder / "resources.csv", index=False)
        overrides.append(f"inputs.resources={folder / 'resources.csv'}")
    return area_file, overrides


def measure(example: str, name: str) -> tuple[Summary, float, float]:
    """The run, and the seconds of its seven stages and of the plain loop."""
    importlib.import_module("great_expectations")  # else ingest would import it, on the clock
    with tempfile.TemporaryDirectory() as folder:
        area_file, overrides = write_case(example, CASES[name], Path(folder) / "area")
        summary = run_day(area_file, overrides=overrides, home=Path(folder) / "store")
        if not summary.cleared:
            raise SystemExit(f"{name}: {summary.status}: {summary.problems[0]}")
        return summary, sum(summary.seconds.values()), runpp_seconds(read_day(area_file, overrides))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--example", default="oberrhein")
    parser.add_argument("--repeat", type=int, default=1, help="show the run with the median ratio")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(sorted(unknown))}")
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    print(f"{'':<16}  stages s  loop s   ratio  rounds  objective EUR  gap EUR   gap %")
    missed = []
    for name in arguments.cases:
        results = [fresh.submit(measure, arguments.example, name).result() for _ in range(arguments.repeat)]
        summary, stages, plain = sorted(results, key=lambda result: result[1] / result[2])[len(results) // 2]
        gap_percent = 100 * summary.gap_eur / max(summary.objective_eur, 0.01)
        print(
            f"{name:<16}{stages:10.2f}{plain:8.2f}{stages / plain:8.2f}{summary.rounds:8}{summary.objective_eur:15,.2f}"
            f"{summary.gap_eur:9.2f}{gap_percent:8.3f}{'' if summary.settled else '  not converged'}",
            flush=True,
        )
        if name in JUDGED and (stages > MOST_RATIO * plain or gap_percent >= MOST_GAP_PERCENT):
            missed.append(name)
    if missed:
        raise SystemExit(f"slower than {MOST_RATIO:g} times the loop, or too wide a gap: {', '.join(missed)}")


if __name__ == "__main__":
    main()

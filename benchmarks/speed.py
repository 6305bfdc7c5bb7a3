"""The seven stages against the least that anyone would do instead: a plain `runpp` loop over the same steps.

    python benchmarks/speed.py [EXAMPLE...] [--runopp] [--set KEY=VALUE]... [--repeat N]

Each example runs in a process of its own, so that its peak memory is its own. Imports are not timed.
"""

import argparse
import copy
import importlib
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from peers import batch_seconds, clearing_seconds, read_day, runpp_seconds

from lfm import run_day
from lfm.examples import write_example

SMALL = ["cigre-pv", "oberrhein"]
LARGE = ["simbench:1-MVLV-rural-all-0-sw", "simbench:1-MVLV-urban-all-0-sw"]


def measure(area_file: Path, overrides: list[str], with_runopp: bool) -> dict:
    home = Path(tempfile.mkdtemp(dir=area_file.parent))
    importlib.import_module("great_expectations")  # else ingest would import it, on the clock
    started = time.perf_counter()
    summary = run_day(area_file, overrides=overrides, home=home)
    whole = time.perf_counter() - started
    if not summary.cleared:
        raise SystemExit(f"{area_file}: {summary.status}: {summary.problems[0]}")
    peak_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    inputs = read_day(area_file, overrides)
    return {
        "summary": summary,
        "whole": whole,
        "buses": len(inputs.net.bus),
        "offers": len(inputs.offers),
        "peak_mb": peak_bytes / 1e6,
        "store_mb": sum(file.stat().st_size for file in home.rglob("*") if file.is_file()) / 1e6,
        "runpp": runpp_seconds(copy.deepcopy(inputs)),
        "batch": batch_seconds(inputs),
        "runopp": clearing_seconds(read_day(area_file, [*overrides, "clearing.method=ac-opf"]))
        if with_runopp
        else None,
    }


def ratio(result: dict) -> float:
    return sum(result["summary"].seconds.values()) / result["runpp"]


def show(name: str, result: dict) -> None:
    summary, plain = result["summary"], result["runpp"]
    stages = sum(summary.seconds.values())
    print(f"\n{name}: {result['buses']:,} buses, {summary.steps} steps, {result['offers']:,} offers")
    print(f"  {summary.status} in {summary.rounds} rounds, gap {summary.gap_eur:.3f} EUR")
    print("  " + ", ".join(f"{stage} {seconds:.2f}" for stage, seconds in summary.seconds.items()))
    rows = {
        "plain runpp loop": plain,
        "seven stages": stages,
        "with sealing the run": result["whole"],
        "power-grid-model batch": result["batch"],
        "runopp, step by step": result["runopp"],
    }
    for label, seconds in rows.items():
        if seconds is not None:
            print(f"  {label:<24}{seconds:8.2f} s {seconds / plain:8.3f} x")
    print(f"  peak memory {result['peak_mb']:,.0f} MB, store {result['store_mb']:.1f} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", nargs="*", default=SMALL + LARGE)
    parser.add_argument("--set", action="append", default=[], dest="overrides")
    parser.add_argument("--runopp", action="store_true", help="also time pandapower's OPF; it takes minutes")
    parser.add_argument("--repeat", type=int, default=5, help="show the run with the median ratio")
    arguments = parser.parse_args()
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    for name in arguments.examples:
        with tempfile.TemporaryDirectory() as folder:
            area_file = fresh.submit(write_example, name, Path(folder) / "area").result()
            job = (measure, area_file, arguments.overrides, arguments.runopp)
            results = sorted((fresh.submit(*job).result() for _ in range(arguments.repeat)), key=ratio)
            show(name, results[len(results) // 2])
            print(f"  seven stages in each run: {', '.join(f'{ratio(each):.2f}' for each in results)} x", flush=True)


if __name__ == "__main__":
    main()

"""`lfm backfill` of 100 area-days on a local Dask cluster, and what that means for 1,000 areas a day.

    python benchmarks/backfill.py [--example oberrhein] [--areas 10] [--days 10] [--workers 2]

The command is timed from its start to its end, with Prefect's temporary server and the cluster. Every area is the
example under another name, with the same inputs each day; the temperatures carry over. The peers are a plain `runpp`
loop over one day, and one area's first days in this process, without Prefect and Dask. Exits 1 unless every day clears,
those days agree, and the store passes its audit.
"""

import argparse
import datetime as dt
import importlib
import math
import os
import statistics
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from ledger import write_areas
from peers import read_day, runpp_seconds
from startup import LFM, private_env

from lfm import Store, run_day
from lfm.audit import verify
from lfm.collector import lasting
from lfm.examples import write_example
from lfm.inputs.area import read_area

PEER_DAYS = 3
AREAS_A_DAY, WINDOW_MINUTES = 1_000, 30


@dataclass(frozen=True)
class Backfill:
    """`cpu_seconds` is of all its processes. `worker_gb` is the most memory that any one of them held."""

    seconds: float
    cpu_seconds: float
    worker_gb: float
    all_gb: float


def children_cpu_seconds() -> float:
    times = os.times()
    return times.children_user + times.children_system


def run_backfill(arguments: list[object], env: dict[str, str], log: Path) -> Backfill:
    worker_bytes = all_bytes = 0
    started, cpu_before_s = time.perf_counter(), children_cpu_seconds()
    with log.open("w") as said:
        command = psutil.Popen([*LFM, "backfill", *map(str, arguments)], env=env, stdout=said, stderr=said)
        while command.poll() is None:
            with suppress(psutil.Error):  # one has just ended
                held = [process.memory_info().rss for process in (command, *command.children(recursive=True))]
                worker_bytes, all_bytes = max(worker_bytes, *held), max(all_bytes, sum(held))
            time.sleep(0.25)
    if command.returncode:
        raise SystemExit(f"the backfill failed:\n{log.read_text()}")
    cpu_s = children_cpu_seconds() - cpu_before_s
    return Backfill(time.perf_counter() - started, cpu_s, worker_bytes / 1e9, all_bytes / 1e9)


def one_by_one(area_file: Path, dates: list[dt.date], home: Path) -> tuple[float, list[float | None]]:
    """The median seconds of a day, sealing included, and the days' objectives."""
    with lasting():
        importlib.import_module("great_expectations")
    seconds, objectives_eur = [], []
    for date in dates:
        started = time.perf_counter()
        objectives_eur.append(run_day(area_file, date, home=home).objective_eur)
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), objectives_eur


def show(backfill: Backfill, store: Store, workers: int, plain_s: float, alone_s: float) -> None:
    runs = store.runs()
    busy_s = (max(run.finished_at for run in runs) - min(run.started_at for run in runs)).total_seconds()
    day_s = busy_s * workers / len(runs)
    run_mb = sum(file.stat().st_size for file in store.home.rglob("*") if file.is_file()) / 1e6 / len(runs)
    print(f"{len(runs)} area-days on {workers} workers in {backfill.seconds:.0f} s")
    print(f"  {backfill.seconds - busy_s:.0f} s of that is starting and stopping Prefect, Dask and the workers")
    rows = {
        "plain runpp loop": plain_s,
        "without Prefect and Dask": alone_s,
        "on a worker: seven stages": statistics.mean(sum(run.summary.seconds.values()) for run in runs),
        "on a worker: all told": day_s,
        "with starting and stopping": backfill.seconds * workers / len(runs),
        "CPU time of all processes": backfill.cpu_seconds / len(runs),
    }
    print(f"  {'An area-day':<28}{'s':>7}{'× loop':>9}{'× without':>11}")
    for label, seconds in rows.items():
        print(f"  {label:<28}{seconds:7.2f}{seconds / plain_s:9.2f}{seconds / alone_s:11.2f}")
    print(f"  peak memory {backfill.worker_gb:.1f} GB a worker, {backfill.all_gb:.1f} GB in all; {run_mb:.1f} MB a run")
    needed = math.ceil(AREAS_A_DAY * day_s / (60 * WINDOW_MINUTES))
    print(
        f"At this rate {AREAS_A_DAY:,} areas take {AREAS_A_DAY * day_s / 3600:.1f} h of workers' time: "
        f"{needed} workers with {needed * backfill.worker_gb:.0f} GB for {WINDOW_MINUTES} minutes. "
        f"They store {AREAS_A_DAY * run_mb / 1e3:.0f} GB a day."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--example", default="oberrhein")
    parser.add_argument("--areas", type=int, default=10)
    parser.add_argument("--days", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    workers = min(options.workers, options.areas)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        store, example = Store(folder / "store"), write_example(options.example, folder / "area")
        area_files, first = write_areas(example, options.areas), read_area(example).settings.default_date
        dates = [first + dt.timedelta(days=offset) for offset in range(options.days)]
        plain_s = runpp_seconds(read_day(example))
        alone_s, expected_eur = one_by_one(area_files[0], dates[:PEER_DAYS], folder / "alone")

        arguments = [*area_files, "--from", first, "--to", dates[-1], "--workers", workers, "--home", store.home]
        backfill = run_backfill(arguments, private_env(folder), folder / "log")
        show(backfill, store, workers, plain_s, alone_s)

        objectives_eur = [store.current_run("Area 0", date).summary.objective_eur for date in dates[:PEER_DAYS]]
        if objectives_eur != expected_eur:
            raise SystemExit(f"the objectives are {objectives_eur} EUR on Dask, but {expected_eur} EUR without it")
        if findings := verify(store).findings:
            raise SystemExit(f"the store fails its audit: {findings[0]}")


if __name__ == "__main__":
    main()

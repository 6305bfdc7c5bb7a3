"""What a run, an approval, the overview and `lfm audit verify` cost in a store with 100,000 entries in its ledger.

    python benchmarks/ledger.py [--areas 100] [--entries 100000]

Every area has a run and an approval for each day until tomorrow. They are copies of one real run, with hard links to
its DuckDB file, so the disk cache serves every read. Each figure stands beside the same in a store with three days of
one area. The peer is parsing the ledger with `json`.

The cache of totals is made for one month only, since it needs each run's file opened. The audit opens those runs again,
so that cost is given by the run.
"""

import argparse
import datetime as dt
import hashlib
import json
import multiprocessing
import re
import resource
import shutil
import statistics
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from dashboard import seconds, time_pages
from startup import LFM, command_seconds, private_env

from lfm import Store
from lfm.collector import collector_paused, lasting
from lfm.examples import write_example
from lfm.pipeline.jobs import AreaJob
from lfm.pipeline.recorded import run_job
from lfm.store import totals
from lfm.store.entries import Approval, Entry, to_json
from lfm.store.ledger import GENESIS

DAY = dt.timedelta(days=1)
TOMORROW = dt.date.today() + DAY
LINKS_TO_ONE_FILE = 30_000  # file systems have a limit


def fill(home: Path, original: Store, areas: int, days: int) -> None:
    """The ledger is written whole, since each `append` would wait for the disk."""
    (model,) = original.index().runs.values()
    store, head = Store(home), GENESIS
    home.mkdir()

    def write(entry: Entry, number: int) -> str:
        body = to_json(entry.model_copy(update={"number": number, "previous": head}))
        digest = hashlib.sha256(body).hexdigest()
        ledger.write(b'{"hash":"%s",%s\n' % (digest.encode(), body[1:]))
        return digest

    with store.ledger.path.open("wb") as ledger:
        for count in range(areas * days):
            day, area = divmod(count, areas)
            date = TOMORROW - (days - 1 - day) * DAY
            run_id = f"{date}-area-{area}-{count:08x}"
            summary = model.summary.model_copy(update={"run_id": run_id, "area": f"Area {area}", "date": date})
            files = {f"{run_id}.duckdb": model.files[Path(model.database).name]}
            run = model.model_copy(update={"run_id": run_id, "summary": summary, "files": files})
            (home / run.folder).mkdir(parents=True)
            if count % LINKS_TO_ONE_FILE == 0:
                linked = shutil.copyfile(original.home / model.database, home / run.database)
            else:
                (home / run.database).hardlink_to(linked)
            head = write(run, 2 * count + 1)
            head = write(Approval(run_id=run_id, area=summary.area, date=date), 2 * count + 2)
    store.ledger.head_path.write_text(f"{head}\n")


def write_areas(example: Path, count: int) -> list[Path]:
    paths = [example.with_name(f"area-{area}.toml") for area in range(count)]
    for area, path in enumerate(paths):
        path.write_text(re.sub(r"(?m)^name = .*", f'name = "Area {area}"', example.read_text(), count=1))
    return paths


def in_one_process(home: Path, area_file: Path) -> dict[str, float]:
    """As on a worker or in the console, which have read the ledger before. Also makes the cache of totals."""
    with lasting():
        import great_expectations  # noqa: F401
    store, runs, approvals = Store(home), [], []
    with collector_paused():
        lines = store.ledger.content().splitlines()
        peer_s = seconds(lambda: list(map(json.loads, lines)))
    read_s = seconds(store.index)
    for date in (TOMORROW + ahead * DAY for ahead in range(1, 5)):
        runs.append(seconds(lambda date=date: run_job(store, AreaJob(area_file, date))))
        run_id = store.current_run("Area 0", date).run_id
        approvals.append(seconds(lambda run_id=run_id: store.approve(run_id)))
    month = totals.by_month(store.index().current_entries())["Area 0", f"{date:%Y-%m}"]
    cache_s = seconds(lambda: [totals.is_faithful(home, what, month) for what in (totals.PROVIDERS, totals.ASSETS)])
    return {
        "peer": peer_s,
        "reading the ledger": read_s,
        "a run, once it is read": statistics.median(runs[1:]),
        "an approval, once it is read": statistics.median(approvals[1:]),
        "auditing one run's totals": cache_s / len(month),
    }


def measure(home: Path, area_files: list[Path], env: dict[str, str]) -> dict[str, float]:
    def command(*words: object) -> float:
        return command_seconds([*LFM, *map(str, words), "--home", str(home)], env)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        found = fresh.submit(in_one_process, home, area_files[0]).result()
    date = TOMORROW + 5 * DAY
    found["lfm run"] = command("run", area_files[0], "--date", date)
    found["lfm approve"] = command("approve", f"Area 0/{date}")
    found["the overview"] = statistics.median(time_pages(Store(home), area_files, ["/"])["/"][1:])
    found["lfm audit verify"] = command("audit", "verify")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--areas", type=int, default=100)
    parser.add_argument("--entries", type=int, default=100_000)
    options = parser.parse_args()
    days = max(options.entries // (2 * options.areas), 1)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        env, original = private_env(folder), Store(folder / "original")
        example = write_example("cigre", folder / "area")
        area_files = write_areas(example, options.areas)
        # This also makes Prefect's database.
        command_seconds([*LFM, "run", str(example), "--home", str(original.home)], env)
        fill(folder / "small", original, 1, 3)
        fill(folder / "large", original, options.areas, days)
        ledger_mb = Store(folder / "large").ledger.path.stat().st_size / 1e6
        files_gb = options.areas * days * next(original.home.rglob("*.duckdb")).stat().st_size / 1e9
        small = measure(folder / "small", area_files[:1], env)
        large = measure(folder / "large", area_files, env)
    peer_s = large.pop("peer")
    print(f"\n{2 * options.areas * days:,} entries in {ledger_mb:,.0f} MB: {options.areas} areas, {days} days")
    print(f"{'':<32}{'small (s)':>10}{'large (s)':>11}{'added / peer':>14}   peer: {peer_s:.2f} s")
    for label, large_s in large.items():
        print(f"{label:<32}{small[label]:>10.2f}{large_s:>11.2f}{(large_s - small[label]) / peer_s:>z14.2f}")
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"The largest process took {peak / 1e9:.1f} GB. The audit hashed {files_gb:.1f} GB of runs.")


if __name__ == "__main__":
    main()

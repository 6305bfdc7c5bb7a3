"""How fast the dashboard answers with 3,650 stored runs and 256 open files, and whether SQL spans them all.

    python benchmarks/dashboard.py [--areas 10] [--days 365] [--example cigre]

One real run is entered in the ledger for every area and day, each with a hard link to its file: reading costs the same
as with distinct files, apart from the disk cache. The peer is parsing the ledger with `json`, the least that a list of
runs could cost. Exits 1 if the overview or the history takes a second or more.
"""

import argparse
import datetime as dt
import hashlib
import json
import re
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import httpx

from lfm import Store, run_day
from lfm.examples import write_example
from lfm.store.entries import to_json
from lfm.store.ledger import GENESIS
from lfm.workday.access import Access

OPEN_FILES = 256
LFM = [sys.executable, "-m", "flows.cli"]


def fill(store: Store, original: Store, areas: int, days: int) -> str:
    """Returns the last run's id. The ledger is written whole, since each `append` would wait for the disk."""
    (model,) = original.index().runs.values()
    tomorrow = dt.date.today() + dt.timedelta(days=1)
    lines, previous = [], GENESIS
    for number in range(1, areas * days + 1):
        day, area = divmod(number - 1, areas)
        date = tomorrow - dt.timedelta(days=days - 1 - day)
        run_id = f"{date}-area-{area}-{number:08x}"
        summary = model.summary.model_copy(update={"run_id": run_id, "area": f"Area {area}", "date": date})
        files = {f"{run_id}.duckdb": model.files[Path(model.database).name]}
        changed = {"number": number, "previous": previous, "run_id": run_id, "summary": summary, "files": files}
        entry = model.model_copy(update=changed)
        (store.home / entry.folder).mkdir(parents=True)
        (store.home / entry.database).hardlink_to(original.home / model.database)
        previous = hashlib.sha256(body := to_json(entry)).hexdigest()
        lines.append(b'{"hash":"%s",%s\n' % (previous.encode(), body[1:]))
    store.ledger.path.write_bytes(b"".join(lines))
    return run_id


def operate(store: Store, example: Path, areas: int) -> list[Path]:
    """As in daily use: each area has its file, today and tomorrow are approved, and a provider has access."""
    for run in store.runs(date_from=dt.date.today()):
        store.approve(run.run_id)
    Access(store.home).add(store.provider_totals()["provider"].iloc[0], "provider")
    paths = [example.with_name(f"area-{area}.toml") for area in range(areas)]
    for area, path in enumerate(paths):
        path.write_text(re.sub(r"(?m)^name = .*", f'name = "Area {area}"', example.read_text(), count=1))
    return paths


def seconds(action: Callable[[], object]) -> float:
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def time_pages(store: Store, area_files: list[Path], paths: list[str]) -> dict[str, list[float]]:
    command = [*LFM, "dashboard", *map(str, area_files), "--port", "0", "--home", str(store.home)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            (address,) = re.findall(r"http://\S+", server.stdout.readline() if server.stdout else "")
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                start_s = seconds(lambda: client.get("/static/style.css"))
                print(f"The server took {start_s:.1f} s to start; it reads the ledger and the approved orders then.")
                return {p: [seconds(lambda p=p: client.get(p).raise_for_status()) for _ in range(6)] for p in paths}
        finally:
            server.terminate()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--areas", type=int, default=10)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--example", default="cigre")
    options = parser.parse_args()
    runs = options.areas * options.days
    resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, OPEN_FILES))
    with tempfile.TemporaryDirectory() as folder:
        original, store = Store(Path(folder, "original")), Store(Path(folder, "store"))
        example = write_example(options.example, Path(folder, "area"))
        summary = run_day(example, home=original.home)
        last = fill(store, original, options.areas, options.days)
        # In use, sealing a run keeps this cache up to date.
        cache_s = seconds(lambda: (store.provider_totals(), store.asset_totals()))
        print(f"{runs:,} runs, at most {OPEN_FILES} open files. Building the cache of totals took {cache_s:.1f} s.")

        area_files = operate(store, example, options.areas)
        ledger = store.ledger.content().splitlines()
        peer_s = statistics.median(seconds(lambda: list(map(json.loads, ledger))) for _ in range(5))
        paths = ["/", "/history", "/history?area=Area+0", "/metrics", "/api/runs", f"/runs/{last}"]
        paths += [f"/areas/Area 0/{dt.date.today()}", "/providers", "/statements"]
        timings = time_pages(store, area_files, paths)
        print(f"{'Page':<36}{'first (s)':>10}{'median (s)':>12}{'× peer':>8}   peer: {peer_s:.3f} s")
        for path, (first, *later) in timings.items():
            median = statistics.median(later)
            print(f"{path:<36}{first:>10.2f}{median:>12.2f}{median / peer_s:>8.1f}")

        started = time.perf_counter()
        query = [*LFM, "sql", "SELECT sum(payment_eur) FROM dispatch", "--csv", "--home", str(store.home)]
        paid_eur = float(subprocess.run(query, capture_output=True, text=True, check=True).stdout.split()[-1])
        expected_eur = runs * (summary.payments_eur or 0)
        print(f"lfm sql, all runs: {paid_eur:,.2f} of {expected_eur:,.2f} EUR in {time.perf_counter() - started:.1f} s")
    return int(abs(paid_eur - expected_eur) > 0.01 or max(timings["/"] + timings["/history"]) >= 1)


if __name__ == "__main__":
    sys.exit(main())

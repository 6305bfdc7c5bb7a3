"""How long a provider waits for its receipt, when 200 of them send 96 steps each, ten at a time.

    python benchmarks/portal.py [--providers 200] [--at-once 10]

The peer is a bare FastAPI route that syncs the same body to the same disk: no token, no checks, no signature. Exits 1
if the 95th percentile is a second or more, or a submission is missing from the journal.
"""

import argparse
import datetime as dt
import os
import re
import secrets
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
from fastapi import FastAPI, Request
from fastapi.concurrency import run_in_threadpool

from lfm import Store
from lfm.examples import write_example
from lfm.http.serving import listen
from lfm.portal.server import serve
from lfm.workday.access import Access

AREA = "cigre"
BUS = 19
STEPS = 96


def serve_peer(folder: Path) -> None:
    def keep(content: bytes) -> None:
        with (folder / secrets.token_hex(8)).open("wb", buffering=0) as file:
            file.write(content)
            os.fsync(file.fileno())

    app = FastAPI()

    @app.put("/{address:path}")
    async def take(request: Request) -> dict[str, str]:
        await run_in_threadpool(keep, await request.body())
        return {}

    with listen("127.0.0.1", 0) as listener:
        print(f"http://127.0.0.1:{listener.getsockname()[1]}/", flush=True)
        serve(app, listener)


def write_area(folder: Path, providers: list[str]) -> Path:
    """The example's network, in quarter hours, with these providers in its register."""
    write_example("cigre", folder)
    rows = "".join(f"{name},{BUS},10,0\n" for name in providers)
    (folder / "providers.csv").write_text(f"provider,bus,max_up_kw,max_down_kw\n{rows}")
    files = "".join(f'{role} = "{role}.csv"\n' for role in ("load_p", "prices", "providers"))
    (folder / "area.toml").write_text(
        f'name = "{AREA}"\ntimezone = "UTC"\nstep_minutes = 15\n'
        f'[inputs]\nnetwork = "network.json"\noffers = "portal"\n{files}'
    )
    return folder / "area.toml"


@contextmanager
def client_of(command: list[str]) -> Iterator[httpx.Client]:
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            (address,) = re.findall(r"http://\S+", server.stdout.readline() if server.stdout else "")
            with httpx.Client(base_url=address, timeout=120, trust_env=False) as client:
                client.get("/healthz")  # waits for the server to start
                yield client
        finally:
            server.terminate()


def latencies_s(client: httpx.Client, tokens: list[str], date: dt.date, at_once: int) -> list[float]:
    def submit(number: int) -> float:
        times = (f"{date}T{step // 4:02d}:{step % 4 * 15:02d}Z" for step in range(STEPS))
        rows = "".join(f"{start},{BUS},up,5,{number + step / 4}\n" for step, start in enumerate(times))
        content = f"time,bus,direction,p_max_kw,price_eur_per_mwh\n{rows}"
        headers = {"Authorization": f"Bearer {tokens[number]}"}
        started = time.perf_counter()
        client.put(f"/v1/areas/{AREA}/days/{date}/offers", content=content, headers=headers).raise_for_status()
        return time.perf_counter() - started

    with ThreadPoolExecutor(at_once) as senders:
        return list(senders.map(submit, range(len(tokens))))


def percentile_95(values: list[float]) -> float:
    return statistics.quantiles(values, n=20, method="inclusive")[-1]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--providers", type=int, default=200)
    parser.add_argument("--at-once", type=int, default=10)
    parser.add_argument("--serve-peer", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve_peer:
        serve_peer(options.serve_peer)
        return 0
    date = dt.date.today() + dt.timedelta(days=3)
    providers = [f"Provider {number}" for number in range(options.providers)]
    with tempfile.TemporaryDirectory() as folder:
        store, area = Store(Path(folder, "store")), write_area(Path(folder, "area"), providers)
        tokens = [Access(store.home).add(name, "provider")[1] for name in providers]
        commands = {
            "portal": [
                sys.executable,
                "-m",
                "flows.cli",
                "portal",
                str(area),
                "--port",
                "0",
                "--home",
                str(store.home),
            ],
            "peer": [sys.executable, __file__, "--serve-peer", folder],
        }
        timings = {}
        for name, command in commands.items():
            with client_of(command) as client:
                timings[name] = latencies_s(client, tokens, date, options.at_once)
        stored = len(store.journal(AREA, date).standing("offers"))

    print(f"{len(providers)} providers, {STEPS} steps each, {options.at_once} at a time; {stored} are in the journal")
    print(f"{'':<8}{'median (s)':>12}{'95 % (s)':>10}{'most (s)':>10}")
    for name, seconds in timings.items():
        print(f"{name:<8}{statistics.median(seconds):>12.3f}{percentile_95(seconds):>10.3f}{max(seconds):>10.3f}")
    print(f"95th percentile: {percentile_95(timings['portal']) / percentile_95(timings['peer']):.1f} × the peer's")
    return int(percentile_95(timings["portal"]) >= 1 or stored != len(providers))


if __name__ == "__main__":
    sys.exit(main())

"""`lfm check` and `lfm run` on the demo, from the command to its end, against only starting what they stand on.

    python benchmarks/startup.py [--repeat 5]

The peer of `lfm check` imports the libraries that read and check a day. That of `lfm run` also imports the solver, and
runs a Prefect flow that does nothing, on Prefect's own temporary server. The commands take turns, each time in a new
process. A first turn makes Prefect's database and fills the disk cache, and is left out.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import flows  # noqa: F401  turns Prefect's telemetry off for the peers too

DEMO = Path(__file__).parents[1] / "data" / "area.toml"
LFM = [sys.executable, "-m", "flows.cli"]
IMPORTS = "import duckdb, great_expectations, pandapower"
EMPTY_FLOW = "import prefect; prefect.flow(lambda: None, name='empty')()"
COMMANDS = {
    "bare imports": [sys.executable, "-c", IMPORTS],
    "lfm check": [*LFM, "check", str(DEMO)],
    "empty flow": [sys.executable, "-c", EMPTY_FLOW],
    "imports and empty flow": [sys.executable, "-c", f"{IMPORTS}, highspy, pyomo.environ; {EMPTY_FLOW}"],
    "lfm run": [*LFM, "run", str(DEMO)],
}
RATIOS = [("lfm check", "bare imports"), ("lfm run", "imports and empty flow"), ("lfm run", "empty flow")]


def private_env(folder: Path) -> dict[str, str]:
    """No store or Prefect server of the user's is touched."""
    env = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
    homes = {"LFM_HOME": str(folder / "store"), "PREFECT_HOME": str(folder / "prefect")}
    return env | homes | {"PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300"}


def command_seconds(command: list[str], env: dict[str, str]) -> float:
    started = time.perf_counter()
    ended = subprocess.run(command, env=env, capture_output=True, text=True)
    if ended.returncode:
        raise SystemExit(f"{' '.join(command)} failed:\n{ended.stderr}")
    return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeat", type=int, default=5)
    repeat = parser.parse_args().repeat
    with tempfile.TemporaryDirectory() as folder:
        env = private_env(Path(folder))
        _, *turns = ({name: command_seconds(line, env) for name, line in COMMANDS.items()} for _ in range(1 + repeat))
    print(f"Medians of {repeat}")
    for name in COMMANDS:
        print(f"  {name:<36}{statistics.median(turn[name] for turn in turns):6.2f} s")
    for ours, peer in RATIOS:
        print(f"  {f'{ours} / {peer}':<36}{statistics.median(turn[ours] / turn[peer] for turn in turns):6.2f} x")


if __name__ == "__main__":
    main()

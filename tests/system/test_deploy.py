"""prefect.yaml with Prefect's own commands and a process worker, in a network namespace that has only loopback."""

import datetime as dt
import os
import shutil
import subprocess
import sys
from pathlib import Path

from lfm.store import Store

ROOT = Path(__file__).parents[2]
# Making a work pool has the server look for a catalogue on the internet. The PID namespace ends every process.
ISOLATED = ["unshare", "--map-root-user", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
SCRIPT = """
set -e
ip link set lo up
prefect server start --no-ui --analytics-off > server.log 2>&1 &
until python -c 'import socket; socket.create_connection(("127.0.0.1", 4200))' 2> /dev/null
do kill -0 $!; sleep 1; done
prefect work-pool create lfm --type process
prefect --no-prompt deploy --all
prefect deployment run daily/cigre --start-at "2026-02-03 23:30 UTC"
prefect deployment run deadline-check/cigre-deadline
cd /
prefect worker start --pool lfm --run-once
prefect flow-run ls --state Completed --output json
"""


def test_a_worker_clears_the_day_after_the_scheduled_time(tmp_path):
    project = tmp_path / "project"
    for folder in ("flows", "data"):
        shutil.copytree(ROOT / folder, project / folder)
    shutil.copy(ROOT / "prefect.yaml", project)
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin",
        "PWD": str(project),
        "LFM_HOME": str(tmp_path / "store"),
        "PREFECT_HOME": str(tmp_path / "prefect"),
        "PREFECT_API_URL": "http://127.0.0.1:4200/api",
    }
    command = [*ISOLATED, "sh", "-c", SCRIPT]
    done = subprocess.run(command, cwd=project, env=env, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    said = done.stdout + done.stderr
    assert "Traceback" not in said and "for flow 'deadline-check'" in said
    assert said.count('"state_type": "COMPLETED"') >= 3, said
    # It was the 4th in Berlin, and the area's default_date is in July.
    [run] = Store(tmp_path / "store").runs()
    assert (run.summary.status, run.summary.date) == ("cleared", dt.date(2026, 2, 5))
    assert run.prefect_url.startswith("http://127.0.0.1:4200/")

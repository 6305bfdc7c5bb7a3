"""`lfm serve` as a process, and what its Prefect server knows."""

import re
from contextlib import suppress

import httpx
import psutil

from tests.flows.helpers import SECRET_PATH, Program

PASSWORD = "correct: horse"


class Serving(Program):
    def ready(self):
        self.until(lambda: "Serving." in self.stdout)
        found = dict(re.findall(r"(\w+) at (http://127\.0\.0\.1:\d+)/", self.stdout))
        self.dashboard, self.prefect, self.portal = found["Dashboard"], found["Prefect"], found.get("Portal")

    def ask(self, method, url, **options):
        return httpx.request(method, url, auth=("lfm", PASSWORD), timeout=120, **options).raise_for_status()

    def flow_runs(self, area_file, *states, flow="daily"):
        chosen = {"flows": {"name": {"any_": [flow]}}, "flow_runs": {"state": {"type": {"any_": states}}}}
        runs = self.ask("POST", f"{self.prefect}/api/flow_runs/filter", json=chosen).json()
        return [run for run in runs if run["parameters"]["area_file"] == str(area_file)]

    def process_of(self, flow_run):
        for process in psutil.Process(self.process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if process.environ().get("PREFECT__FLOW_RUN_ID") == flow_run["id"]:
                    return process
        return None


def it_stopped_cleanly(service):
    assert service.exit_code() == 0 and service.stdout.endswith("Stopped.\n")
    service.until(lambda: not service.survivors(), or_ended=True)
    assert "Traceback" not in service.stderr, service.stderr
    assert SECRET_PATH not in service.stderr and PASSWORD not in service.stderr
    assert service.hosts == {"127.0.0.1"}

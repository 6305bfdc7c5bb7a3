"""Runs that an operator starts. Each is a process of its own, so the console stays small and quick.

The process gets a folder. It reads its `Order` there, and keeps its `Progress` there. It must end when its standard
input closes.
"""

import datetime as dt
import os
import secrets
import signal
import subprocess
import tempfile
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from pydantic import BaseModel

from lfm.errors import LfmError
from lfm.inputs.what_if import WhatIf

ORDER, PROGRESS = "order.json", "progress.json"
MOST_WAITING = 5
_KEPT = 200
_STOP_SECONDS = 5


class TooManyJobs(LfmError):
    """The queue is full."""


class Order(BaseModel):
    """Either a `what_if`, or the day again from its `area_file`."""

    home: Path
    by: str
    area: str
    date: dt.date
    what_if: WhatIf | None = None
    area_file: Path | None = None


class Progress(BaseModel):
    """The last of the `stages` is under way. At the end there is the stored run, or the `error` that prevented one."""

    stages: list[str] = []
    run_id: str | None = None
    error: str | None = None


@dataclass
class Job:
    order: Order
    job_id: str = field(default_factory=lambda: secrets.token_hex(8))
    folder: Path | None = None  # while it runs
    outcome: Progress | None = None

    @property
    def is_waiting(self) -> bool:
        return self.folder is None and self.outcome is None

    def progress(self) -> Progress:
        written = _written(self.folder) if self.folder else Progress()
        return self.outcome or written


class Jobs:
    """One what-if and one clearing run at a time, so that no day waits behind a queue of studies."""

    def __init__(self, command: Sequence[str]) -> None:
        self._command = command
        self._lock = threading.Lock()
        self._studies, self._clearings = ThreadPoolExecutor(1), ThreadPoolExecutor(1)
        self._jobs: dict[str, Job] = {}
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._stopped = False

    def get(self, job_id: str) -> Job | None:
        return self._jobs.get(job_id)

    def under_way(self) -> list[Job]:
        return [job for job in self._jobs.values() if job.outcome is None]

    def start(self, order: Order) -> Job:
        """A second click finds the job of the first."""
        is_study = order.what_if is not None
        with self._lock:
            alike = [job for job in self.under_way() if (job.order.what_if is not None) == is_study]
            if same := next((job for job in alike if job.order == order), None):
                return same
            if len(alike) > MOST_WAITING:
                raise TooManyJobs(f"{MOST_WAITING} runs are waiting already. Try again when one has ended.")
            job = Job(order)
            self._jobs = dict([*self._jobs.items(), (job.job_id, job)][-_KEPT:])
            (self._studies if is_study else self._clearings).submit(self._run, job)
            return job

    def stop(self) -> None:
        """A run that is cut short is stored as failed."""
        with self._lock:
            self._stopped = True
            processes = list(self._processes)
        for process in processes:
            assert process.stdin
            process.stdin.close()
        for process in processes:
            with suppress(subprocess.TimeoutExpired):
                process.wait(_STOP_SECONDS)
            _kill_group(process)
        for pool in (self._studies, self._clearings):
            pool.shutdown(cancel_futures=True)

    def _run(self, job: Job) -> None:
        try:
            with tempfile.TemporaryDirectory(prefix="lfm-job-", ignore_cleanup_errors=True) as folder:
                job.folder = Path(folder)
                job.outcome = self._outcome(job.order, job.folder)
        except OSError as error:
            job.outcome = Progress(error=f"its process could not be started: {error}")

    def _outcome(self, order: Order, folder: Path) -> Progress:
        (folder / ORDER).write_text(order.model_dump_json(), encoding="utf-8")
        log = folder / "log"
        with self._lock, log.open("wb") as output:
            if self._stopped:
                return Progress(error="the console was stopped")
            # In a group of its own: Ctrl-C reaches only the console, which stops things in order.
            process = subprocess.Popen(
                [*self._command, str(folder)],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
            self._processes.add(process)
        code = process.wait()
        with self._lock, process:
            self._processes.discard(process)
        progress = _written(folder)
        if not progress.run_id and not progress.error:
            said = log.read_text(encoding="utf-8", errors="replace").strip().splitlines()
            progress.error = f"its process ended with code {code}" + (f": {said[-1]}" if said and code > 0 else "")
        return progress


def _written(folder: Path) -> Progress:
    try:
        return Progress.model_validate_json((folder / PROGRESS).read_bytes())
    except (OSError, ValueError):
        return Progress()


def _kill_group(process: subprocess.Popen[bytes]) -> None:
    if process.poll() is None:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

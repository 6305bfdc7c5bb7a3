"""Replays on request. Each runs in a process of its own, one at a time, so the dashboard stays small and quick."""

import datetime as dt
import os
import signal
import subprocess
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from lfm.audit import Replay, replay
from lfm.errors import LfmError
from lfm.store import Store

_RESULT = TypeAdapter(Replay)
_KEPT = 100


@dataclass(frozen=True)
class Finished:
    """Either the `result`, or the `error` that prevented one."""

    at: dt.datetime
    result: Replay | None = None
    error: str = ""


class Replays:
    """Results are kept in memory, since a viewer may start a replay but not write to the store."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None
        self._waiter: threading.Thread | None = None
        self._running: str | None = None
        self.finished: dict[str, Finished] = {}

    @property
    def running(self) -> str | None:
        """The run that is being replayed. One that is out of the asker's sight is not named."""
        run_id = self._running
        return run_id if run_id is None or run_id in self._store.index().runs else "of another area"

    def start(self, run_id: str) -> None:
        """Does nothing while a replay is under way."""
        with self._lock:
            if self._running:
                return
            folder = tempfile.TemporaryDirectory(prefix="lfm-replay-")
            result = Path(folder.name, "result.json")
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(self._store.home), run_id, str(result)],
                env=os.environ | {"TMPDIR": folder.name},  # what a stopped replay leaves goes with the folder
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
            )
            self._running = run_id
            self._waiter = threading.Thread(
                target=self._wait, args=(self._process, run_id, folder, result), daemon=True
            )
            self._waiter.start()

    def stop(self) -> None:
        if self._process and self._waiter:
            self._process.terminate()
            self._waiter.join()

    def _wait(
        self, process: subprocess.Popen[bytes], run_id: str, folder: tempfile.TemporaryDirectory[str], result: Path
    ) -> None:
        with folder:
            said = process.communicate()[1].decode(errors="replace").strip().splitlines()
            now = dt.datetime.now(dt.UTC)
            try:
                outcome = Finished(now, _RESULT.validate_json(result.read_bytes()))
            except (OSError, ValueError):
                stopped = process.returncode < 0 or not said
                outcome = Finished(
                    now, error=f"its process ended with code {process.returncode}" if stopped else said[-1]
                )
        earlier = [item for item in self.finished.items() if item[0] != run_id]
        self.finished = dict([*earlier, (run_id, outcome)][-_KEPT:])
        self._running = None


def _main(home: str, run_id: str, result: str) -> None:
    os.nice(10)  # the day's clearing comes first
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        Path(result).write_bytes(_RESULT.dump_json(replay(Store(home), run_id)))
    except (LfmError, OSError) as error:
        sys.exit(str(error))


if __name__ == "__main__":
    _main(*sys.argv[1:])

"""Helper processes that never outlive the command that started them."""

import os
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import IO


class Child:
    """`python -m module` in a process group of its own: Ctrl-C reaches only the parent, which stops things in order.

    The child's standard input is a pipe from the parent, so it closes when the parent ends, however that happens.
    """

    def __init__(
        self,
        module: str,
        arguments: Sequence[object],
        *,
        env: Mapping[str, str] | None = None,
        descriptors: Sequence[int] = (),
        stderr: IO[bytes] | None = None,
    ) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            # A folder named flows in the working directory must not stand in for ours.
            env={**os.environ, "PYTHONSAFEPATH": "1", **(env or {})},
            pass_fds=descriptors,
            start_new_session=True,
        )
        self._ready = False

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def is_ready(self, wait_seconds: float) -> bool:
        """Whether the child has called `report_ready`. Returns early if it ends instead."""
        assert self._process.stdout
        if not self._ready and select.select([self._process.stdout], [], [], wait_seconds)[0]:
            self._ready = bool(self._process.stdout.readline())
        return self._ready

    def stop(self, grace_seconds: float) -> None:
        """Ask it to end, then kill what is left of its group."""
        assert self._process.stdin and self._process.stdout
        if self._process.stdin.closed:
            return
        self._process.stdin.close()
        try:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(grace_seconds)
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
            self._process.stdout.close()


def attach(on_release: Callable[[], None]) -> Callable[[], None]:
    """The child's side. Calls `on_release` in a thread when the parent lets go, and returns `report_ready`."""
    from_parent, to_parent = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def wait() -> None:
        os.read(from_parent, 1)
        on_release()

    def report_ready() -> None:
        with suppress(BrokenPipeError):
            os.write(to_parent, b"ready\n")

    threading.Thread(target=wait, daemon=True).start()
    return report_ready

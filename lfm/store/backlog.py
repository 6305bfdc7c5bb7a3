"""Writes that go on beside the computation. DuckDB leaves the interpreter free while it packs a table."""

from collections.abc import Callable
from concurrent import futures


class Backlog:
    """One write at a time, in the order given."""

    def __init__(self) -> None:
        self._worker = futures.ThreadPoolExecutor(1, "lfm-store")
        self._writes: list[futures.Future[None]] = []

    def add(self, write: Callable[[], None]) -> None:
        self._writes.append(self._worker.submit(write))

    def finish(self) -> None:
        """Wait for every write, and then raise the error of the first that failed."""
        futures.wait(self._writes)
        writes, self._writes = self._writes, []
        for write in writes:
            write.result()

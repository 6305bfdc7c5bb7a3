"""The threads that read the store and check tables, shared so that no provider can take them all."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from anyio import CapacityLimiter, Semaphore, to_thread
from starlette.exceptions import HTTPException

T = TypeVar("T")

# Threads share one interpreter, so more of them would only make each slower.
_THREADS = 2
_THREADS_FOR_LARGE_TABLES = 1
_LARGE_BYTES = 200_000
_ZIP_START = b"PK"
# A workbook unpacks to about this many times its size.
_PACKING = 10


def is_large(content: bytes) -> bool:
    return len(content) * (_PACKING if content.startswith(_ZIP_START) else 1) > _LARGE_BYTES


class Workers:
    """Used from the event loop only. Whoever waits here holds no thread."""

    def __init__(self, requests_at_once: int) -> None:
        self._requests_at_once = requests_at_once
        self._open: Counter[str] = Counter()
        self._turns: dict[tuple[str, bool], Semaphore] = defaultdict(lambda: Semaphore(1))
        self._threads = {False: CapacityLimiter(_THREADS), True: CapacityLimiter(_THREADS_FOR_LARGE_TABLES)}

    @contextmanager
    def open_request(self, provider: str) -> Iterator[None]:
        """Bounds the bodies that one provider can make the portal hold in memory."""
        if self._open[provider] >= self._requests_at_once:
            message = f"more than {self._requests_at_once} requests at once; wait for an answer"
            raise HTTPException(429, message, {"Retry-After": "1"})
        self._open[provider] += 1
        try:
            yield
        finally:
            self._open[provider] -= 1

    async def run(self, provider: str, work: Callable[..., T], *arguments: object, large: bool = False) -> T:
        """A provider has one thread at a time. `large` tables queue apart, so ordinary ones never wait for them."""
        async with self._turns[provider, large]:
            return await to_thread.run_sync(work, *arguments, limiter=self._threads[large])

"""How much, how often and for how long one provider may ask."""

import math
import time
from dataclasses import dataclass

from limits import RateLimitItem, RateLimitItemPerHour, RateLimitItemPerMinute
from limits.storage import MemoryStorage
from limits.strategies import FixedWindowRateLimiter
from starlette.exceptions import HTTPException

from lfm.inputs.limits import MEGABYTE, SUBMISSION


@dataclass(frozen=True)
class Limits:
    body_bytes: int = SUBMISSION.file_bytes
    body_seconds: float = 60.0
    requests_per_minute: int = 600
    requests_at_once: int = 32
    # Every submission is kept for good, so this bounds how fast one token can fill the disk.
    bytes_per_hour: int = 100 * MEGABYTE
    failed_sign_ins_per_minute: int = 120

    def stated(self) -> list[tuple[str, int]]:
        """Each limit in words, with the status of the answer beyond it."""
        return [
            (f"A body holds at most {self.body_bytes / MEGABYTE:g} MB", 413),
            (f"A body arrives within {self.body_seconds:g} seconds", 408),
            (f"A token makes at most {self.requests_per_minute} requests a minute", 429),
            (f"A token has at most {self.requests_at_once} requests open at once", 429),
            (f"A token sends at most {self.bytes_per_hour / MEGABYTE:g} MB an hour", 429),
            (f"An address tries at most {self.failed_sign_ins_per_minute} wrong tokens a minute", 429),
        ]


class Rates:
    """Counts in memory, so a restart begins anew. Each method raises 429 beyond its limit."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._counter = FixedWindowRateLimiter(MemoryStorage())

    def count_request(self, token_sha256: str) -> None:
        limit = RateLimitItemPerMinute(self._limits.requests_per_minute, namespace="requests")
        self._count(limit, token_sha256, f"more than {limit.amount} requests in a minute")

    def count_bytes(self, token_sha256: str, size: int) -> None:
        limit = RateLimitItemPerHour(self._limits.bytes_per_hour, namespace="bytes")
        self._count(limit, token_sha256, f"more than {limit.amount / MEGABYTE:g} MB in an hour", size)

    def count_failed_sign_in(self, address: str) -> None:
        """Only wrong tokens are counted and refused, so they lock out nobody who shares the address."""
        limit = RateLimitItemPerMinute(self._limits.failed_sign_ins_per_minute, namespace="failures")
        self._count(limit, address, f"more than {limit.amount} wrong tokens in a minute")

    def _count(self, limit: RateLimitItem, key: str, excess: str, cost: int = 1) -> None:
        # Testing first keeps what is refused from using up the allowance.
        if self._counter.test(limit, key, cost=cost) and self._counter.hit(limit, key, cost=cost):
            return
        seconds = max(1, math.ceil(self._counter.get_window_stats(limit, key).reset_time - time.time()))
        raise HTTPException(429, f"{excess}; try again in {seconds} s", {"Retry-After": str(seconds)})

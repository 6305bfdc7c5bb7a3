"""Keeping Python's garbage collector away from work that makes many lasting objects and no garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def lasting() -> Iterator[None]:
    """For imports, which make millions of objects. Scanning them again and again, and at exit, doubles their time.

    Whatever exists at the end is never scanned again, so this is for the start of a process, not for a loop.
    """
    with collector_paused():
        try:
            yield
        finally:
            gc.freeze()

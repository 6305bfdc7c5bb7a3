"""Keeping Python's garbage collector away from work that makes many lasting objects and no garbage."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def collector_paused() -> Iterator[None]:
    if not gc.isenabled():  # whoever paused it, perhaps in another thread, starts it again
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


@contextmanager
def lasting() -> Iterator[None]:
    """For work that makes millions of objects, as imports do. Scanning them again and again would double its time.

    Whatever exists at the end is never scanned again, and any garbage in it stays. So this is not for a loop.
    """
    with collector_paused():
        try:
            yield
        finally:
            gc.freeze()

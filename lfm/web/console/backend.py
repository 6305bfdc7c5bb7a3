"""What the console needs of the flows, which the library may not import. `flows/cli/console.py` hands it in."""

import datetime as dt
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lfm.errors import Problem
from lfm.store import Store


@dataclass(frozen=True)
class Backend:
    """`job_command` runs the job in the folder that is added to it: see `jobs.py`.

    The two functions for alerts are those of the outbox.
    """

    job_command: Sequence[str]
    raised_alerts: Callable[[Path, str], Iterable[Any]]
    acknowledge_alert: Callable[[Path, str, str, str, dt.datetime], Any]
    after_settling: Callable[[Store, str], Iterable[Problem]]

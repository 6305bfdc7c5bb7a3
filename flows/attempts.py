"""Whether a scheduled day's inputs are worth a run now. Looking stores nothing, so waiting leaves no trail of runs."""

import datetime as dt
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from lfm.errors import InputRejected, LfmError
from lfm.inputs.area import Area, files_of, input_files, missing_inputs, read_area
from lfm.inputs.digest import digest_of_files
from lfm.inputs.findings import listed
from lfm.summary import Summary

MOST_RUNS = 5
_SETTLED_SECONDS = 5.0


@dataclass(frozen=True)
class Look:
    """`files` changes whenever the area file or one of the day's files does."""

    state: Literal["late", "invalid", "ready"]
    reason: str = ""
    files: str = ""


@dataclass
class Attempts:
    """One flow run's stored runs that did not clear."""

    made: list[tuple[Look, Summary]] = field(default_factory=list)

    def worth_a_run(self, look: Look, overdue: bool) -> bool:
        """Bad inputs are stored once, and again at the deadline if they have changed. So is their absence."""
        if look.state != "ready":
            seen = [earlier for earlier, _ in self.made]
            return look not in seen if overdue else look.state == "invalid" and not seen
        # The same inputs would fail in the same way, unless it was a feed or the disk that failed.
        tried = any(earlier == look and len(summary.seconds) > 1 for earlier, summary in self.made)
        return not tried and (overdue or len(self.made) < MOST_RUNS)


def look_at(area_file: Path, date: dt.date) -> Look:
    try:
        area = read_area(area_file)
    except InputRejected as rejected:
        return Look("invalid", str(rejected))
    if absent := missing_inputs(area, date):
        return Look("late", f"missing: {listed(absent)}")
    files = _settled(area, date)

    # Late, so that a flow run that waits for files stays small.
    from lfm.inputs.feeds import FeedNotPublished, FeedUnavailable
    from lfm.inputs.ingest import gather_sources, read_inputs
    from tasks.ingest import prefect_secret

    try:
        read_inputs(area.settings, date, gather_sources(area, date, prefect_secret))
    except (FeedNotPublished, FeedUnavailable) as fault:
        return Look("late", str(fault))
    except LfmError as rejected:
        return Look("invalid", str(rejected))
    except Exception:  # the run will meet it too, and store it
        pass
    return Look("ready", files=files)


def _settled(area: Area, date: dt.date) -> str:
    """Waits for files that are still being copied: the first half of the offers is a valid table too."""
    pause_seconds = min(_SETTLED_SECONDS, area.settings.schedule.poll_seconds)
    paths = [file for role, _, path in input_files(area, date) for file in files_of(role, path)]
    before, stamps = None, _stamps(paths)
    for _ in range(60):
        if stamps == before or all(time.time() - changed > pause_seconds for _, changed in stamps):
            break
        time.sleep(pause_seconds)
        before, stamps = stamps, _stamps(paths)
    return digest_of_files(area, date) or ""


def _stamps(paths: list[Path]) -> list[tuple[int, float]]:
    stamps = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            stamps.append((status.st_size, status.st_ctime))
    return stamps

"""Whether a scheduled day's inputs are worth a run now. Looking stores nothing, so waiting leaves no trail of runs."""

import datetime as dt
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from lfm.errors import LfmError
from lfm.inputs.area import Area, files_of, input_files, missing_inputs, read_area
from lfm.inputs.digest import digest_of_files
from lfm.inputs.findings import listed
from lfm.inputs.gathering import offer_files
from lfm.inputs.model import Source
from lfm.store import Store
from lfm.summary import Summary
from lfm.workday import timetable
from lfm.workday.gate import offers_that_count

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


def look_at(area_file: Path, date: dt.date, store: Store | None = None) -> Look:
    """Without a `store`, at the offer files as they are."""

    def offers() -> list[Source]:
        return offers_that_count(store, area, date, timetable.now()) if store else offer_files(area, date)

    try:
        area = read_area(area_file)
        if absent := missing_inputs(area, date, offers()):
            return Look("late", f"missing: {listed(absent)}")
        _wait_for_copies(area, date)
        counting = offers()
    except LfmError as rejected:
        return Look("invalid", str(rejected))
    files = digest_of_files(area, date, counting) or ""

    # Late, so that a flow run that waits for files stays small.
    from lfm.inputs.feeds import FeedNotPublished, FeedUnavailable
    from lfm.inputs.ingest import gather_sources, read_inputs
    from tasks.ingest import prefect_secret

    try:
        read_inputs(area.settings, date, gather_sources(area, date, prefect_secret, counting))
    except (FeedNotPublished, FeedUnavailable) as fault:
        return Look("late", str(fault))
    except LfmError as rejected:
        return Look("invalid", str(rejected))
    except Exception:  # the run will meet it too, and store it
        pass
    return Look("ready", files=files)


def _wait_for_copies(area: Area, date: dt.date) -> None:
    """Waits for files that are still being copied: the first half of the offers is a valid table too."""
    pause_seconds = min(_SETTLED_SECONDS, area.settings.schedule.poll_seconds)
    paths = [file for role, _, path in input_files(area, date) for file in files_of(role, path)]
    before, stamps = None, _stamps(paths)
    for _ in range(60):
        if stamps == before or all(time.time() - changed > pause_seconds for _, changed in stamps):
            break
        time.sleep(pause_seconds)
        before, stamps = stamps, _stamps(paths)


def _stamps(paths: list[Path]) -> list[tuple[int, float]]:
    stamps = []
    for path in paths:
        with suppress(OSError):
            status = path.stat()
            stamps.append((status.st_size, status.st_ctime))
    return stamps

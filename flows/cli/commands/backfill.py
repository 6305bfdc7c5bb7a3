"""`lfm backfill`."""

import datetime as dt
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli.commands.serve import AreaFiles
from flows.cli.common import EXIT_FAILED, EXIT_REJECTED, AsJson, Home, parse_date, printable, stdout_to_stderr
from lfm.errors import InputRejected, Problem

if TYPE_CHECKING:
    from lfm.store import Store

MOST_DAYS = 3660


class _Progress(logging.Handler):
    """A line for each day that was run, or has something to say."""

    def __init__(self, total: int) -> None:
        super().__init__()
        self._total, self._ended = total, 0

    def follow(self, log: logging.Logger) -> None:
        log.handlers, log.propagate = [self], False
        log.setLevel(logging.INFO)

    def emit(self, record: logging.LogRecord) -> None:
        day, self._ended = vars(record)["outcome"], self._ended + 1
        if day.status != "skipped" or day.note:
            print(printable(f"[{self._ended}/{self._total}] {day}"), file=sys.stderr, flush=True)


def backfill(
    area_files: AreaFiles,
    first: Annotated[str, typer.Option("--from", metavar="YYYY-MM-DD", help="The first delivery day.")],
    last: Annotated[str, typer.Option("--to", metavar="YYYY-MM-DD", help="The last one, included.")],
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler.")] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one for each core.")] = None,
    again: Annotated[bool, typer.Option("--again", help="Also run the days that are done, unless approved.")] = False,
    as_json: AsJson = False,
    home: Home = None,
) -> None:
    """Clear many days of many areas on Dask. Skips the days that are done, and goes on after a bad one."""
    start, end = _period(first, last)
    if scheduler and workers:
        raise InputRejected([Problem("error", "--workers sizes the local cluster, so it cannot go with --scheduler")])

    from flows.cli.display import print_json
    from flows.known_areas import distinct_areas
    from flows.service.prefect_session import prefect_session
    from lfm.store import Store

    store = Store(home)
    areas = {area.settings.name: str(path) for path, area in distinct_areas(area_files).items()}

    with stdout_to_stderr(), prefect_session("flows.backfill", home, clears_here=False):
        from flows.backfill import PROGRESS_LOG, backfill_on_dask

        _Progress(len(areas) * ((end - start).days + 1)).follow(logging.getLogger(PROGRESS_LOG))
        count = workers or os.cpu_count() or 1
        days = backfill_on_dask(store, areas, start, end, scheduler=scheduler, workers=count, again=again)
    counts = Counter(day.status for day in days)
    _warn_of_later_days(store, areas, end)
    if as_json:
        print_json({"counts": counts, "days": sorted(days, key=lambda day: (day.area, day.date))})
    else:
        parts = [f"{count:,} {status.replace('_', ' ')}" for status, count in sorted(counts.items())]
        print(f"{start} to {end}: {', '.join(parts)}{' as done' if counts['skipped'] else ''}")
    if counts["failed"] or counts["rejected"]:
        raise typer.Exit(EXIT_FAILED if counts["failed"] else EXIT_REJECTED)


def _period(first: str, last: str) -> tuple[dt.date, dt.date]:
    start, end = parse_date(first), parse_date(last)
    assert start and end
    if end < start:
        fault = f"--to {end} is before --from {start}"
    elif start.year < 1970 or end.year > 2200:
        fault = "delivery days must be between 1970 and 2200"
    elif (end - start).days >= MOST_DAYS:
        fault = f"{start} to {end} is more than {MOST_DAYS:,} days; split it"
    else:
        return start, end
    raise InputRejected([Problem("error", fault)])


def _warn_of_later_days(store: "Store", areas: Iterable[str], end: dt.date) -> None:
    from tasks.backfill import DAY, is_in_step

    for area in areas:
        if (after := store.current_run(area, end + DAY)) and not after.approved and not is_in_step(store, after):
            note = f"{area} {end + DAY} did not start from the temperatures of {end} as they now are; backfill it too"
            print(f"warning: {printable(note)}", file=sys.stderr)


def register(app: typer.Typer) -> None:
    app.command()(backfill)

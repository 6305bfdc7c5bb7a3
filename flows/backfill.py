"""Many areas and days on Dask. Areas run side by side; an area's days run in order, since temperatures carry over."""

import datetime as dt
import logging
import signal
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from multiprocessing import resource_tracker
from queue import SimpleQueue
from typing import Any, Literal

import dask
import distributed
from distributed.comm import get_address_host_port
from prefect import flow
from prefect_dask import DaskTaskRunner

from flows.artifacts import literal, publish
from lfm.errors import LfmError
from lfm.store import Store
from lfm.summary import Status, Summary
from tasks.backfill import DAY, clear_day, done_run, is_in_step

# Gets a record for each day as it ends, with its `outcome`.
PROGRESS_LOG = "lfm-backfill"
_CONNECT_SECONDS = 30
_WORKERS_SECONDS = 300
_LOCAL_WORKERS = {
    # Dask has freed memory go straight back to the system, so every large array would be paged in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # These only feed the dashboard.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
}


@dataclass(frozen=True)
class Outcome:
    """One day of one area. `note` says why it did not clear, or what is special about its starting temperatures."""

    area: str
    date: dt.date
    status: Status | Literal["skipped"]
    run_id: str | None = None
    note: str = ""

    @property
    def is_bad(self) -> bool:
        return self.status in ("rejected", "failed")

    def __str__(self) -> str:
        return f"{self.area} {self.date}: {self.status}" + (self.note and f" ({self.note})")


class DaysNotCleared(LfmError):
    """Fails the flow run, after every day was tried."""

    def __init__(self, outcomes: list[Outcome]) -> None:
        super().__init__(outcomes)
        self.outcomes = outcomes

    def __str__(self) -> str:
        return f"{sum(day.is_bad for day in self.outcomes):,} of {len(self.outcomes):,} days did not clear"


@flow(name="backfill", persist_result=False)
def backfill(areas: dict[str, str], first: dt.date, last: dt.date, home: str, again: bool = False) -> list[Outcome]:
    """`areas` maps each name to its file. Needs a Dask task runner, as `backfill_on_dask` gives it."""
    outcomes = []
    for outcome in _clear_days(Store(home), areas, _dates(first, last), again):
        logging.getLogger(PROGRESS_LOG).info("%s", outcome, extra={"outcome": outcome})
        outcomes.append(outcome)
    _publish(outcomes)
    if any(day.is_bad for day in outcomes):
        raise DaysNotCleared(outcomes)
    return outcomes


def backfill_on_dask(
    store: Store,
    areas: dict[str, str],
    first: dt.date,
    last: dt.date,
    *,
    scheduler: str | None = None,
    workers: int = 1,
    again: bool = False,
) -> list[Outcome]:
    """Without a `scheduler`, starts a local cluster of up to `workers` processes, if there is anything to do."""
    busy = sum(again or not all(done_run(store, area, date) for date in _dates(first, last)) for area in areas)
    with _cluster(scheduler, min(workers, busy)) if busy else nullcontext(scheduler) as address:
        runner: Any = DaskTaskRunner(address=address, client_kwargs={"timeout": _CONNECT_SECONDS})
        try:
            return backfill.with_options(task_runner=runner)(areas, first, last, str(store.home), again)
        except DaysNotCleared as ended:
            return ended.outcomes


def _dates(first: dt.date, last: dt.date) -> list[dt.date]:
    return [first + offset * DAY for offset in range((last - first).days + 1)]


def _clear_days(store: Store, areas: Mapping[str, str], dates: list[dt.date], again: bool) -> Iterator[Outcome]:
    """One task for each area at a time. A day is judged only when the one before has ended."""
    left = {area: iter(dates) for area in areas}
    running: dict[distributed.Future, tuple[str, dt.date, Any]] = {}
    finished: SimpleQueue[distributed.Future] = SimpleQueue()

    def advance(area: str) -> Iterator[Outcome]:
        for date in left[area]:
            current = store.current_run(area, date)
            replacing = current.run_id if again and current else None
            if done := done_run(store, area, date, replacing):
                note = "" if is_in_step(store, done) else "approved, so kept, though the day before has changed since"
                yield Outcome(area, date, "skipped", done.run_id, note)
            else:
                future: Any = clear_day.submit(areas[area], area, date, str(store.home), token, replacing)
                running[future.wrapped_future] = area, date, future
                future.wrapped_future.add_done_callback(finished.put)
                return

    with _token(store) as token:
        for area in areas:
            yield from advance(area)
        while running:
            area, date, future = running.pop(ended := finished.get())
            if ended.status == "cancelled":
                raise LfmError("the Dask scheduler was lost; run the command again, and it goes on from here")
            yield _outcome(store, area, date, future, is_first=date == dates[0])
            yield from advance(area)


def _outcome(store: Store, area: str, date: dt.date, future: Any, is_first: bool) -> Outcome:
    try:
        summary: Summary = future.result()
    except distributed.KilledWorker:
        return Outcome(area, date, "failed", note="every worker that took this day died; is it short of memory?")
    except Exception as error:
        return Outcome(area, date, "failed", note=str(error) or type(error).__name__)
    if not summary.cleared:
        note = next((str(problem) for problem in summary.problems if problem.severity == "error"), "")
    elif not is_first and store.current_run(area, date - DAY) is None:
        note = "started from steady state, since the day before has no cleared run"
    else:
        note = ""
    return Outcome(area, date, summary.status, summary.run_id, note)


def _publish(outcomes: list[Outcome]) -> None:
    counts = Counter(day.status for day in outcomes)
    lines = [f"{status.replace('_', ' ')}: {count:,}" for status, count in counts.items()]
    lines += [f"{literal(day.area)} on {day.date}: {literal(day.note)}" for day in outcomes if day.is_bad][:50]
    publish("backfill", f"Backfill of {len(outcomes):,} days", lines)


@contextmanager
def _cluster(scheduler: str | None, workers: int) -> Iterator[str]:
    """The address of a scheduler that answers and has a worker."""
    with ExitStack() as stack:
        if scheduler is None:
            scheduler = _start_local(stack, workers)
        try:
            get_address_host_port(scheduler)  # a client given a malformed address hangs as it closes
            client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise LfmError(f"the Dask scheduler at {scheduler} cannot be reached: {error}") from None
        with client:
            try:
                client.wait_for_workers(1, timeout=_WORKERS_SECONDS)
            except TimeoutError:
                raise LfmError(f"the Dask scheduler at {scheduler} has no workers") from None
        yield scheduler


def _start_local(stack: ExitStack, workers: int) -> str:
    # Dask always opens HTTP ports. With no routes and on loopback, they serve nothing.
    no_pages: dict[str, list[str]] = {f"distributed.{part}.http.routes": [] for part in ("scheduler", "worker")}
    stack.enter_context(dask.config.set({**no_pages, **_LOCAL_WORKERS}))
    # The workers inherit this mask, so Ctrl-C reaches only this process, which closes them. Starting the tracker
    # later would lift the mask.
    resource_tracker.ensure_running()
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        cluster = distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            local_directory=stack.enter_context(tempfile.TemporaryDirectory(prefix="lfm-dask-")),
            silence_logs=logging.CRITICAL,
        )
        return stack.enter_context(cluster).scheduler_address
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


@contextmanager
def _token(store: Store) -> Iterator[str]:
    """A file by which workers know that they see this store, and not a folder of their own with the same path."""
    (folder := store.home / "service").mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(prefix="backfill-", dir=folder) as file:
        yield file.name

"""One whole day of a backfill, on a Dask worker."""

import datetime as dt
import threading
from functools import cache
from importlib import import_module
from pathlib import Path

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.runtime import flow_run

from lfm.collector import lasting
from lfm.errors import LfmError
from lfm.store import RunRecord, Store
from lfm.store.store import shared_store
from lfm.summary import Summary

DAY = dt.timedelta(days=1)
# Pyomo and Great Expectations keep global state, so a worker with several threads still runs one day at a time.
_ONE_RUN = threading.Lock()


def is_in_step(store: Store, run: RunRecord) -> bool:
    """Whether a run started from the temperatures that it would start from now."""
    assert run.summary.date
    before = store.current_run(run.summary.area, run.summary.date - DAY)
    return run.previous_run_id == (before.run_id if before else None)


def done_run(store: Store, area: str, date: dt.date, replacing: str | None = None) -> RunRecord | None:
    """The day's current run, if it is binding, or in step with the day before and not the one to be replaced."""
    run = store.current_run(area, date)
    return run if run and (run.approved or (run.run_id != replacing and is_in_step(store, run))) else None


@task(cache_policy=NO_CACHE, task_run_name="{date}")
def clear_day(area_file: str, area: str, date: dt.date, home: str, token: str, replacing: str | None) -> Summary:
    # Dask sends this function by value, and what it calls by name.
    return _clear_day(area_file, area, date, home, token, replacing)


@cache
def _import_stages() -> None:
    """On a worker's first day. The process that hands out the days has no need of them."""
    with lasting():
        for module in ("lfm.pipeline.recorded", "great_expectations"):
            import_module(module)


def _clear_day(area_file: str, area: str, date: dt.date, home: str, token: str, replacing: str | None) -> Summary:
    """Dask repeats the task of a worker that died, perhaps after the run was sealed, so this looks first."""
    _import_stages()
    from lfm.pipeline.jobs import AreaJob
    from lfm.pipeline.recorded import all_stages
    from lfm.pipeline.run import Run
    from tasks.ingest import prefect_secret

    for path in (token, area_file):
        if not Path(path).exists():
            raise LfmError(f"a worker cannot see {path}; the store and the areas need the same paths on every worker")
    store = shared_store(home)
    with _ONE_RUN, store.area_lock(area):
        if done := done_run(store, area, date, replacing):
            return done.summary
        job = AreaJob(area_file, date, secrets=prefect_secret)
        with Run(store, job) as run:
            run.writer.annotate(prefect_flow_run_id=flow_run.id)
            all_stages(run, job)
    return run.summary

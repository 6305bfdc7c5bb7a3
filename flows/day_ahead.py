"""The day-ahead flow: seven tasks in order."""

import datetime as dt

from prefect import flow
from prefect.runtime import flow_run

from flows.artifacts import flow_run_link, publish_summary
from lfm.errors import LfmError
from lfm.pipeline.jobs import AreaJob, Job
from lfm.pipeline.run import Run
from lfm.store import Store
from lfm.store.store import shared_store
from lfm.summary import Summary
from tasks.aging import aging
from tasks.baseline import baseline
from tasks.clearing import clearing
from tasks.ingest import ingest, prefect_secret
from tasks.reporting import reporting
from tasks.sensitivities import sensitivities
from tasks.validation import validation


class NotCleared(LfmError):
    """Fails the flow run of a rejected or failed run, which is already stored."""

    def __init__(self, summary: Summary) -> None:
        super().__init__(summary)
        self.summary = summary

    def __str__(self) -> str:
        errors = [str(problem) for problem in self.summary.problems if problem.severity == "error"]
        return f"run {self.summary.run_id} {self.summary.status}: {'; '.join(errors[:3])}"


@flow(name="day-ahead", persist_result=False)
def day_ahead(
    area_file: str,
    date: dt.date | None = None,
    method: str | None = None,
    overrides: list[str] | None = None,
    home: str | None = None,
) -> Summary:
    """Clear one delivery day of one area."""
    return seven_tasks(shared_store(home), AreaJob(area_file, date, method, overrides or (), prefect_secret))


def seven_tasks(store: Store, job: Job) -> Summary:
    """The body of a flow. Raises `NotCleared`."""
    with Run(store, job) as run:
        run.writer.annotate(prefect_flow_run_id=flow_run.id, prefect_url=flow_run_link())
        inputs = ingest(run, job)
        base = baseline(run, inputs)
        linear = sensitivities(run, base)
        valuer = aging(run, job, base)
        outcome = clearing(run, base, linear, valuer)
        summary = validation(run, job, base, valuer, outcome)
        reporting(run, summary)
    publish_summary(run.summary)
    if not run.summary.cleared:
        raise NotCleared(run.summary)
    return run.summary


def run_flow(
    area_file: str,
    date: dt.date | None = None,
    method: str | None = None,
    overrides: list[str] | None = None,
    home: str | None = None,
    timeout_seconds: float | None = None,
) -> Summary:
    """The flow's summary, whether the day cleared or not."""
    try:
        return day_ahead.with_options(timeout_seconds=timeout_seconds)(area_file, date, method, overrides, home)
    except NotCleared as stopped:
        return stopped.summary

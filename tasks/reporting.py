"""The HTML report and the CSV files."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.pipeline import recorded
from lfm.pipeline.run import Run
from lfm.summary import Summary
from tasks.values import Passed


@task(cache_policy=NO_CACHE)
def reporting(run: Run, summary: Passed[Summary]) -> None:
    recorded.reporting(run, summary.value)

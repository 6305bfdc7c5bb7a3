"""The HTML report and the CSV files."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.pipeline.run import Run


@task(cache_policy=NO_CACHE)
def reporting(run: Run) -> None:
    run.reporting()

"""Judge the dispatch by AC power flow and the exact thermal models."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.pipeline.run import Run


@task(cache_policy=NO_CACHE)
def validation(run: Run) -> None:
    run.validation()

"""Issue requests and clear them against the offers."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.pipeline.run import Run


@task(cache_policy=NO_CACHE)
def clearing(run: Run) -> None:
    run.clearing()

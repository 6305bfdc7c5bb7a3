"""The AC power flow of every step, without flexibility."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.pipeline.run import Run


@task(cache_policy=NO_CACHE)
def baseline(run: Run) -> None:
    run.baseline()

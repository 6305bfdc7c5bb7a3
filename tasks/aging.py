"""Thermal constants, starting temperatures and the baseline's costs."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.pipeline.run import Run


@task(cache_policy=NO_CACHE)
def aging(run: Run) -> None:
    run.aging()

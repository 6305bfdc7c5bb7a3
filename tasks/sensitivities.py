"""How voltages, losses and loadings answer to power at each place."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.pipeline.run import Run


@task(cache_policy=NO_CACHE)
def sensitivities(run: Run) -> None:
    run.sensitivities()

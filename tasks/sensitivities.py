"""How voltages, losses and loadings answer to power at each place."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.pipeline import recorded
from lfm.pipeline.run import Run
from lfm.pipeline.stages import Baseline, Linearisation
from tasks.values import Passed


@task(cache_policy=NO_CACHE)
def sensitivities(run: Run, base: Passed[Baseline]) -> Passed[Linearisation]:
    return Passed(recorded.sensitivities(run, base.value))

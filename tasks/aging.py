"""Thermal constants, starting temperatures and the baseline's costs."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.dso.valuation import Valuer
from lfm.pipeline import recorded
from lfm.pipeline.jobs import Job
from lfm.pipeline.run import Run
from lfm.pipeline.stages import Baseline
from tasks.values import Passed


@task(cache_policy=NO_CACHE)
def aging(run: Run, job: Job, base: Passed[Baseline]) -> Passed[Valuer]:
    return Passed(recorded.aging(run, job, base.value))

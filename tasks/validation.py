"""Judge the dispatch by AC power flow and the exact thermal models."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.dso.outcome import Outcome
from lfm.dso.valuation import Valuer
from lfm.pipeline import recorded
from lfm.pipeline.jobs import Job
from lfm.pipeline.run import Run
from lfm.pipeline.stages import Baseline
from lfm.summary import Summary
from tasks.values import Passed


@task(cache_policy=NO_CACHE)
def validation(
    run: Run, job: Job, base: Passed[Baseline], valuer: Passed[Valuer], outcome: Passed[Outcome]
) -> Passed[Summary]:
    return Passed(recorded.validation(run, job, base.value, valuer.value, outcome.value))

"""Issue requests and clear them against the offers."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.dso.outcome import Outcome
from lfm.dso.valuation import Valuer
from lfm.pipeline import recorded
from lfm.pipeline.run import Run
from lfm.pipeline.stages import Baseline, Linearisation
from tasks.values import Passed


@task(cache_policy=NO_CACHE)
def clearing(
    run: Run, base: Passed[Baseline], linear: Passed[Linearisation], valuer: Passed[Valuer]
) -> Passed[Outcome]:
    return Passed(recorded.clearing(run, base.value, linear.value, valuer.value))

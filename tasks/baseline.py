"""The AC power flow of every step, without flexibility."""

from prefect import task
from prefect.cache_policies import NO_CACHE

from lfm.inputs.model import DayInputs
from lfm.pipeline import recorded
from lfm.pipeline.run import Run
from lfm.pipeline.stages import Baseline
from tasks.values import Passed


@task(cache_policy=NO_CACHE)
def baseline(run: Run, inputs: Passed[DayInputs]) -> Passed[Baseline]:
    return Passed(recorded.baseline(run, inputs.value))

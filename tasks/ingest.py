"""Read and check the day's inputs. Only a feed's passing faults are tried again."""

from typing import Any

from prefect import task
from prefect.blocks.system import Secret
from prefect.cache_policies import NO_CACHE

from lfm.inputs.feeds import FeedUnavailable
from lfm.inputs.model import DayInputs
from lfm.pipeline import recorded
from lfm.pipeline.jobs import Job
from lfm.pipeline.run import Run
from tasks.values import Passed


def prefect_secret(name: str) -> str | None:
    """The Secret block of this name, for a token that the environment lacks."""
    try:
        block: Any = Secret.load(name)
    except ValueError:
        return None
    return str(block.get())


def _passing_fault(task: object, task_run: object, state: Any) -> bool:
    return isinstance(state.data, FeedUnavailable)


@task(cache_policy=NO_CACHE, retries=3, retry_delay_seconds=[2, 10, 30], retry_condition_fn=_passing_fault)
def ingest(run: Run, job: Job) -> Passed[DayInputs]:
    return Passed(recorded.ingest(run, job))

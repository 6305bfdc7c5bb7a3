"""The what-if flow: the seven tasks on a stored run's inputs, with a change. Its run is a study."""

from prefect import flow

from flows.day_ahead import seven_tasks
from lfm.inputs.what_if import WhatIf
from lfm.pipeline.what_if import what_if_job
from lfm.store import Store
from lfm.summary import Summary


@flow(name="what-if", persist_result=False)
def what_if(asked: WhatIf, home: str | None = None) -> Summary:
    """Clear a stored run's day again, with other limits, confidence, loads or switches."""
    store = Store(home)
    return seven_tasks(store, what_if_job(store, asked))

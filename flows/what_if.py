"""The what-if flow: the seven tasks on a stored run's inputs, with a change. Its run is a study."""

from prefect import flow
from prefect.runtime import flow_run

from flows.artifacts import flow_run_link, publish_summary
from flows.day_ahead import NotCleared
from lfm.inputs.what_if import WhatIf
from lfm.pipeline.run import Run
from lfm.pipeline.what_if import what_if_job
from lfm.store import Store
from lfm.summary import Summary
from tasks.aging import aging
from tasks.baseline import baseline
from tasks.clearing import clearing
from tasks.ingest import ingest
from tasks.reporting import reporting
from tasks.sensitivities import sensitivities
from tasks.validation import validation


@flow(name="what-if", persist_result=False)
def what_if(asked: WhatIf, home: str | None = None) -> Summary:
    """Clear a stored run's day again, with other limits, confidence, loads or switches."""
    store = Store(home)
    job = what_if_job(store, asked)
    with Run(store, job) as run:
        run.writer.annotate(prefect_flow_run_id=flow_run.id, prefect_url=flow_run_link())
        inputs = ingest(run, job)
        base = baseline(run, inputs)
        linear = sensitivities(run, base)
        valuer = aging(run, job, base)
        outcome = clearing(run, base, linear, valuer)
        summary = validation(run, job, base, valuer, outcome)
        reporting(run, summary)
    publish_summary(run.summary)
    if not run.summary.cleared:
        raise NotCleared(run.summary)
    return run.summary

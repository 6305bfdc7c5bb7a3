"""The seven stages of a run. Each takes the values of earlier ones, is timed and stored, and returns its own."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from lfm.dso.outcome import Outcome
from lfm.dso.recheck import recheck
from lfm.dso.valuation import Valuer
from lfm.inputs.digest import inputs_digest
from lfm.inputs.ingest import read_inputs
from lfm.inputs.model import DayInputs
from lfm.inputs.past_errors import unpack
from lfm.pipeline import stages, tables
from lfm.pipeline.jobs import AreaJob, Job, StoredJob
from lfm.pipeline.run import Run
from lfm.pipeline.stages import Baseline, Linearisation, Record
from lfm.store import Store
from lfm.summary import Summary
from lfm.workday import timetable
from lfm.workday.approval import reasons_to_hold_back
from lfm.workday.gate_findings import reasons_against_approval


def ingest(run: Run, job: Job) -> DayInputs:
    with run.stage("ingest"):
        settings = job.settings()
        run.writer.annotate(
            settings_json=settings.model_dump_json(), timezone=settings.timezone, step_minutes=settings.step_minutes
        )
        sources = job.sources_for_run(run.store)
        run.keep(Record(tables.sources(sources)))  # first, so that a rejected run keeps them too
        assert job.date
        run.note(inputs_digest=inputs_digest(settings, sources), deadline=timetable.deadline(settings, job.date))
        run.note(gate=tuple(reasons_against_approval(sources)))
        inputs = replace(read_inputs(settings, job.date, sources), uncorrected=job.uncorrected)
        run.keep(Record(tables.ingested(inputs), inputs.problems, {"steps": inputs.day.steps}))
        run.keep(Record({}, job.late_nominations(run.store, inputs, run.writer.run_id, run.writer.started_at)))
        history = job.history(run.store, inputs)
        run.keep(Record(tables.sources([history.source]) if history.source else {}, history.problems))
        if history.source:  # from the stored bytes, so that a replay has the very same errors
            inputs = replace(inputs, past_errors=unpack(history.source, inputs))
    return inputs


def baseline(run: Run, inputs: DayInputs) -> Baseline:
    with run.stage("baseline"):
        base, record = stages.baseline(inputs)
        run.keep(record)
    return base


def sensitivities(run: Run, base: Baseline) -> Linearisation:
    with run.stage("sensitivities"):
        linear, record = stages.sensitivities(base)
        run.keep(record)
    return linear


def aging(run: Run, job: Job, base: Baseline) -> Valuer:
    with run.stage("aging"):
        before = job.day_before(run.store, base.grid.inputs)
        run.writer.annotate(previous_run_id=before.run_id)
        run.keep(Record({}, (*before.problems, *before.notes)))
        run.note(stale_inputs=tuple(problem.file for problem in before.problems))
        valuer, record = stages.aging(base, before.rises)
        run.keep(record)
    return valuer


def clearing(run: Run, base: Baseline, linear: Linearisation, valuer: Valuer) -> Outcome:
    with run.stage("clearing"):
        outcome, record = stages.clearing(base, linear, valuer)
        run.keep(record)
    return outcome


def validation(run: Run, job: Job, base: Baseline, valuer: Valuer, outcome: Outcome) -> Summary:
    with run.stage("validation"):
        judged, record = stages.validation(base, valuer, outcome)
        run.keep(record)
        run.keep(stages.conclusions(base, valuer, outcome, judged))
        if earlier := job.earlier_dispatch(run.store):
            run.note(recheck=recheck(valuer, earlier))
        if (approval := job.settings().approval).automatic:
            run.note(held_back=tuple(reasons_to_hold_back(run.summary_so_far(), approval)))
    return run.summary_so_far()


def reporting(run: Run, summary: Summary) -> None:
    with run.stage("reporting"):
        run.write_report(summary)


def all_stages(run: Run, job: Job) -> None:
    """What `flows/day_ahead.py` does, without Prefect."""
    inputs = ingest(run, job)
    base = baseline(run, inputs)
    linear = sensitivities(run, base)
    valuer = aging(run, job, base)
    outcome = clearing(run, base, linear, valuer)
    summary = validation(run, job, base, valuer, outcome)
    reporting(run, summary)


def run_job(store: Store, job: Job) -> Summary:
    with Run(store, job) as run:
        all_stages(run, job)
    return run.summary


def recompute(store: Store, run_id: str, scratch: Store) -> Summary:
    """Run a stored run's stages again, into `scratch`."""
    with store.open(run_id) as view:
        job = StoredJob(view)
    return run_job(scratch, job)


def run_day(
    area_path: Path | str,
    date: dt.date | None = None,
    method: str | None = None,
    overrides: Sequence[str] = (),
    home: Path | str | None = None,
) -> Summary:
    """Clear one delivery day and store the run, as `lfm run` does but without Prefect.

    Bad input and failed solves do not raise: check the summary's `status`. With a `method` or `overrides`
    (`"KEY=VALUE"`) the run is a study.
    """
    return run_job(Store(home), AreaJob(area_path, date, method, overrides))

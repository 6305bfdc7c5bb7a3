"""Judging a day on its measured loads, and storing the result."""

import datetime as dt
import hashlib
import secrets
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from lfm.actuals.delivery import Delivery, delivery_of, standing_of
from lfm.actuals.judgement import JudgedDay
from lfm.actuals.meters import Loads, Meters, loads_of
from lfm.actuals.versions import latest_of, read_table, versions_of
from lfm.arrays import Floats
from lfm.errors import ComputationFailed, LfmError, Problem
from lfm.grid.powerflow import Grid
from lfm.inputs.findings import listed
from lfm.inputs.ingest import read_inputs
from lfm.inputs.measured import ROLE, Measured, read_measured
from lfm.inputs.model import DayInputs, Source
from lfm.market.result import money
from lfm.pipeline import stages, tables
from lfm.pipeline.jobs import StoredJob, temperatures_before
from lfm.settings import Files, Settings
from lfm.store import RunRecord, RunView, Store, StoreError
from lfm.store.entries import Actuals
from lfm.store.realised import ForecastError, Realised, StatedRisk
from lfm.store.schema import ACTUALS_FILE
from lfm.store.sealing import seal_version, source_row
from lfm.summary import COMPONENTS
from lfm.workday.timetable import now

_DECIMALS_OF_MW = 9  # DuckDB packs doubles well only if they are rounded


@dataclass(frozen=True)
class Recorded:
    """`is_new` is False if the latest version, which `entry` then is, already said the same."""

    entry: Actuals
    is_new: bool
    problems: tuple[Problem, ...]


@dataclass(frozen=True)
class MeasuredDay:
    """A day's current run, its inputs, and the loads that were measured."""

    run: RunRecord
    inputs: DayInputs
    source: Source
    files: Files
    measured: Measured

    @property
    def digest(self) -> str:
        read_mw = np.nan_to_num(self.measured.read_mw.round(_DECIMALS_OF_MW) + 0.0, nan=np.inf)
        return hashlib.sha256(read_mw.tobytes()).hexdigest()


def record_actuals(
    store: Store, settings: Settings, date: dt.date, source: Source, reason: str | None = None
) -> Recorded:
    """Store a day's measured loads. Of `settings`, only the name and `[files]` count; the rest is the run's."""
    return store_day(store, read_day(store, settings.name, date, source, settings.files), reason)


def judge_again(store: Store, entry: Actuals, reason: str) -> Recorded:
    """From the file that the version holds, read as it was then."""
    (stored,) = read_table(store, entry, "actual_sources").itertuples()
    source, files = Source(ROLE, stored.name, stored.content), Files.model_validate_json(stored.files_json)
    return store_day(store, read_day(store, entry.area, entry.date, source, files), reason)


def read_day(store: Store, area: str, date: dt.date, source: Source, files: Files) -> MeasuredDay:
    if (run := store.current_run(area, date)) is None:
        raise LfmError(
            f"{area} has no cleared run for {date}, so there is no forecast to compare with; "
            "`lfm run` or `lfm backfill` clears past days too"
        )
    store.require_intact(run.run_id)
    with store.open(run.run_id) as view:
        job = StoredJob(view)
    inputs = read_inputs(job.settings(), date, job.sources())
    return MeasuredDay(run, inputs, source, files, read_measured(source, inputs, files))


def store_day(store: Store, day: MeasuredDay, reason: str | None = None) -> Recorded:
    run, area, date = day.run, day.run.summary.area, day.inputs.day.date
    standing = standing_of(store, run.run_id if run.approved else None)
    realised, frames, problems = _judge(store, day)
    frames["actual_sources"] = source_row(day.source.name, day.source.content).assign(
        files_json=day.files.model_dump_json()
    )
    frames["actual_problems"] = pd.DataFrame(map(asdict, problems))
    content: dict[str, Any] = {
        "run_id": run.run_id,
        "approved": run.approved,
        "settlement_id": standing.settlement_id,
        "loads_digest": day.digest,
        "realised": realised,
    }
    with store.ledger.lock():
        if standing != standing_of(store, store.index().approved.get((area, date))):
            raise StoreError(f"{date} was approved or settled while it was being judged; try again")
        latest = latest_of(store, area, date)
        if latest and all(getattr(latest, name) == value for name, value in content.items()):
            return Recorded(latest, False, problems)
        version = len(versions_of(store, area, date)) + 1
        actuals_id = f"{run.run_id}-a{version}-{secrets.token_hex(2)}"
        entry = Actuals(actuals_id=actuals_id, area=area, date=date, version=version, reason=reason, **content)
        return Recorded(seal_version(store.ledger, entry, ACTUALS_FILE, frames), True, problems)


def _judge(store: Store, day: MeasuredDay) -> tuple[Realised, tables.Tables, tuple[Problem, ...]]:
    inputs, measured, delivery = day.inputs, day.measured, delivery_of(store, day.run)
    with store.open(day.run.run_id) as view:
        meters = Meters(view.table("buses"), view.table("links"), inputs.elements["bus"])
        stated, by_step = _stated_risk(view, day.run)
    loads = loads_of(inputs, measured.trusted_mw, delivery.injections, meters)
    without, as_it_was = _both_ways(store, inputs, loads)
    benefit_eur = without.valuer.benefit_eur(as_it_was.judged)
    steps = _steps(inputs, loads, as_it_was, without).assign(
        stated_probability=by_step, **{f"{name}_eur": eur for name, eur in zip(COMPONENTS, benefit_eur, strict=True)}
    )
    realised = Realised(
        measured_share=float(np.isfinite(measured.trusted_mw).mean()),
        missing_values=int(measured.missing.sum()),
        stuck_values=int(measured.stuck.sum()),
        delivery=delivery.basis,
        delivered_kwh=1000 * delivery.injections["mw"].abs().sum() * inputs.day.step_hours,
        **dict(money(benefit_eur.sum(axis=1), delivery.payments_eur)),
        as_it_was=as_it_was.course(stages.extremes(without.valuer.grid, as_it_was.judged)),
        without_flexibility=without.course(stages.extremes(without.valuer.grid, without.judged)),
        forecast_error=_forecast_error(steps),
        stated_risk=stated,
    )
    frames = {
        "actual_loads": _loads(inputs, measured, loads),
        "actual_steps": steps,
        "actual_assets": pd.concat([as_it_was.assets(), without.assets()]),
        "actual_violations": pd.concat([as_it_was.violations, without.violations]),
    }
    return realised, frames, (*measured.problems, *_doubts(store, day, delivery, loads))


def _both_ways(store: Store, inputs: DayInputs, loads: Loads) -> tuple[JudgedDay, JudgedDay]:
    """The day without its flexibility takes the part of a run's baseline."""
    inputs = replace(inputs, injection_mvar=loads.mvar)
    try:
        base, _ = stages.baseline(replace(inputs, injection_mw=loads.without_flexibility_mw))
        state = base.state
        if loads.flexibility_mw.any() or len(loads.unmetered):
            grid = Grid(replace(inputs, injection_mw=loads.as_it_was_mw))
            dispatch_mw = grid.no_dispatch()
            at = loads.unmetered["step"].to_numpy(), np.searchsorted(grid.places, loads.unmetered["bus"])
            np.add.at(dispatch_mw, at, loads.unmetered["mw"].to_numpy())
            state = grid.solve(dispatch_mw)
            grid.confirm(state, np.flatnonzero(loads.flexibility_mw.any(axis=1) | dispatch_mw.any(axis=1)).tolist())
    except ComputationFailed as failure:
        raise ComputationFailed(f"with the measured loads, {failure}") from None
    valuer, _ = stages.aging(base, temperatures_before(store, inputs.settings.name, inputs.day.date).rises)
    without = JudgedDay("without_flexibility", valuer, valuer.baseline)
    return without, JudgedDay("as_it_was", valuer, valuer.judge(state))


def _stated_risk(view: RunView, run: RunRecord) -> tuple[StatedRisk | None, Floats | float]:
    """A risk that was stated for purchases which nobody ordered cannot come true."""
    risk = run.summary.risk
    if risk is None or (run.summary.activated_kwh and not run.approved):
        return None, np.nan
    by_step = view.query("SELECT probability FROM risk_steps ORDER BY step")["probability"].to_numpy()
    stated = StatedRisk(
        probability=risk.probability,
        day_probability=risk.day_probability,
        expected_steps=by_step.sum(),
        confidence=risk.confidence,
    )
    return stated, by_step


def _steps(inputs: DayInputs, loads: Loads, as_it_was: JudgedDay, without: JudgedDay) -> pd.DataFrame:
    state = as_it_was.judged.state
    return tables.step_table(
        inputs.day,
        forecast_mw=-inputs.injection_mw.sum(axis=1),
        as_it_was_mw=-loads.as_it_was_mw.sum(axis=1) - state.dispatch_mw.sum(axis=1),
        without_flexibility_mw=-loads.without_flexibility_mw.sum(axis=1),
        vm_min_pu=np.nanmin(state.vm_pu, axis=1),
        vm_max_pu=np.nanmax(state.vm_pu, axis=1),
    ).assign(exceeded=as_it_was.exceeded, exceeded_without=without.exceeded)


def _forecast_error(steps: pd.DataFrame) -> ForecastError:
    error_mw = steps["without_flexibility_mw"] - steps["forecast_mw"]
    return ForecastError(
        forecast_peak_mw=steps["forecast_mw"].max(),
        actual_peak_mw=steps["without_flexibility_mw"].max(),
        bias_mw=error_mw.mean(),
        mean_absolute_mw=error_mw.abs().mean(),
    )


def _loads(inputs: DayInputs, measured: Measured, loads: Loads) -> pd.DataFrame:
    powers = {
        "measured_mw": measured.read_mw,
        "flexibility_mw": loads.flexibility_mw,
        "error_mw": measured.trusted_mw - loads.flexibility_mw - inputs.injection_mw,
    }
    rows = tables.long_table(inputs.elements, **{name: mw.round(_DECIMALS_OF_MW) + 0.0 for name, mw in powers.items()})
    quality = (measured.missing + 2 * measured.stuck).ravel()
    return rows.assign(quality=pd.Categorical.from_codes(quality, ["measured", "missing", "stuck"]))


def _doubts(store: Store, day: MeasuredDay, delivery: Delivery, loads: Loads) -> Iterator[Problem]:
    date, summary = day.inputs.day.date, day.run.summary
    yield from delivery.problems
    if len(loads.unmetered):
        buses = listed(sorted(set(loads.unmetered["bus"])))
        yield Problem("info", f"no meter holds the flexibility at bus {buses}, so it is added to the measured loads")
    if now() < day.inputs.day.end_utc:
        yield Problem("warning", f"{date} is not over yet; are these its measurements?", day.source.name)
    if np.allclose(day.measured.read_mw, day.inputs.injection_mw, rtol=0, atol=1e-9):
        yield Problem("warning", "the values are exactly the forecast's; is this the right file?", day.source.name)
    cleared = (run for run in store.runs(summary.area, date, date) if run.summary.cleared and not run.study)
    newest = next(cleared, day.run)
    changed = newest.summary.context.inputs_digest != summary.context.inputs_digest
    if changed and newest.started_at > day.run.started_at:
        message = f"run {newest.run_id} has newer inputs; the grid and the forecast are those of the approved run"
        yield Problem("warning", message)

"""One run: its seven stages in order, and the file in the store that each writes its results to."""

import datetime as dt
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import pandas as pd

from lfm.errors import InputRejected, LfmError, Problem
from lfm.inputs.area import delivery_date, read_area
from lfm.inputs.ingest import gather_sources, read_inputs, stale_inputs
from lfm.inputs.model import Source
from lfm.inputs.settings import Settings
from lfm.pipeline import stages, tables
from lfm.report.files import write_report
from lfm.store import AlreadyApproved, RunView, Store
from lfm.summary import STAGES, Summary

Secrets = Callable[[str], str | None]

_log = logging.getLogger(__name__)


class Run:
    """The handle that passes from stage to stage. Use it as a context manager: leaving it seals the run.

    An error in a stage is not raised past the `with`: it becomes the `summary`'s status and one of its problems.
    """

    summary: Summary

    def __init__(
        self,
        store: Store,
        area_file: Path | str,
        date: dt.date | None = None,
        method: str | None = None,
        overrides: Sequence[str] = (),
        *,
        secrets: Secrets | None = None,
    ) -> None:
        self._store, self._secrets = store, secrets
        self._study = bool(method or overrides)
        self._unreadable: InputRejected | None = None
        self._figures: dict[str, Any] = {"area": Path(area_file).stem, "date": date, "method": method or "iterated"}
        try:
            self._area = read_area(area_file, [*overrides, *([f"clearing.method={method}"] if method else [])])
        except InputRejected as rejected:
            self._unreadable = rejected
        else:
            self._describe(self._area.settings, delivery_date(self._area.settings, date))

    def _describe(self, settings: Settings, date: dt.date) -> None:
        self.settings, self.date = settings, date
        self._figures = {"area": settings.name, "date": date, "method": settings.clearing.method}

    def __enter__(self) -> Self:
        area, date, method = self._figures.values()
        self._problems: list[Problem] = []
        self._seconds: dict[str, float] = {}
        with ExitStack() as held:
            held.enter_context(self._store.area_lock(area))
            self.writer = self._store.begin(area, date, method, study=self._study)
            self._held = held.pop_all()
        return self

    def ingest(self) -> None:
        with self._stage("ingest"):
            if self._unreadable:
                raise self._unreadable
            settings = self.settings
            self.writer.annotate(
                settings_json=settings.model_dump_json(), timezone=settings.timezone, step_minutes=settings.step_minutes
            )
            sources = self._sources()
            self._keep(stages.Record(tables.sources(sources)))
            self._inputs = inputs = read_inputs(settings, self.date, sources)
            self._keep(stages.Record(tables.ingested(inputs), inputs.problems, {"steps": inputs.day.steps}))

    def baseline(self) -> None:
        with self._stage("baseline"):
            self._baseline, record = stages.baseline(self._inputs)
            self._keep(record)

    def sensitivities(self) -> None:
        with self._stage("sensitivities"):
            self._linearisation, record = stages.sensitivities(self._baseline)
            self._keep(record)

    def aging(self) -> None:
        with self._stage("aging"):
            self._valuer, record = stages.aging(self._baseline, self._starting_rises())
            self._keep(record)

    def clearing(self) -> None:
        with self._stage("clearing"):
            self._outcome, record = stages.clearing(self._baseline, self._linearisation, self._valuer)
            self._keep(record)

    def validation(self) -> None:
        with self._stage("validation"):
            self._keep(stages.validation(self._baseline, self._valuer, self._outcome))

    def reporting(self) -> None:
        with self._stage("reporting"):
            self._report(self._summary())

    def all_stages(self) -> None:
        for stage in STAGES:
            getattr(self, stage)()

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        with self._held:
            if error is None and "reporting" not in self._seconds:
                error = LfmError("the run ended before its last stage")
            self.summary = self._seal_cleared() if error is None else self._seal_stopped(error)
        # A stage's matrices must not outlive the run in a process that goes on to the next.
        for name in ("_inputs", "_baseline", "_linearisation", "_valuer", "_outcome"):
            vars(self).pop(name, None)
        return isinstance(error, Exception)

    def _sources(self) -> tuple[Source, ...]:
        return gather_sources(self._area, self.date, self._secrets)

    def _starting_rises(self) -> pd.DataFrame | None:
        """Where the current run of the day before left the temperatures."""
        previous = self._store.current_run(self.settings.name, self.date - dt.timedelta(days=1))
        if previous is None:
            return None
        self._store.require_intact(previous.summary.run_id)
        self.writer.annotate(previous_run_id=previous.summary.run_id)
        with self._store.open(previous.summary.run_id) as view:
            self._problems += stale_inputs(self._inputs, _stored_sources(view))
            return view.table("thermal_states").query("moment == 'end'")

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        self._current_stage, started = name, time.perf_counter()
        _log.info("%s: %s (%d of %d)", self._figures["area"], name, STAGES.index(name) + 1, len(STAGES))
        try:
            yield
        finally:
            self._seconds[name] = time.perf_counter() - started

    def _keep(self, record: stages.Record) -> None:
        for table, frame in record.tables.items():
            if len(frame):
                self.writer.append(table, frame)
        self._problems += record.problems
        self._figures |= record.figures or {}

    def _summary(self) -> Summary:
        return Summary(
            run_id=self.writer.run_id, problems=tuple(self._problems), seconds=self._seconds, **self._figures
        )

    def _report(self, summary: Summary) -> None:
        with self.writer.view(summary) as view:
            write_report(view, self.writer.output_dir)

    def _seal_cleared(self) -> Summary:
        try:
            summary = self.writer.seal(self._summary()).summary
        except LfmError as error:
            return self._summary_of(error)
        if self.settings.approval.automatic and summary.status == "cleared" and not self._study:
            try:
                self._store.approve(summary.run_id, by="approval.automatic")
            except AlreadyApproved as approved:
                _log.warning("%s", approved)
        return summary

    def _summary_of(self, error: BaseException) -> Summary:
        """No figures: a run that stopped has none to rely on."""
        if isinstance(error, InputRejected):
            status, problems = "rejected", error.problems
        else:
            cause = str(error) if isinstance(error, LfmError | OSError) else f"{type(error).__name__}: {error}"
            status, problems = "failed", (Problem("error", f"{getattr(self, '_current_stage', 'start')}: {cause}"),)
        known = {key: self._figures.get(key) for key in ("area", "date", "method", "steps")}
        every = (*problems, *self._problems)
        return Summary.model_validate(
            known | {"run_id": self.writer.run_id, "status": status, "problems": every, "seconds": self._seconds}
        )

    def _seal_stopped(self, error: BaseException) -> Summary:
        if isinstance(error, Exception) and not isinstance(error, LfmError | OSError):
            _log.error("a fault in lfm stopped run %s", self.writer.run_id, exc_info=error)
        summary = self._summary_of(error)
        try:
            self._report(summary)
        except Exception as unwritten:  # the failure matters more than its page
            _log.warning("run %s has no report: %s", summary.run_id, unwritten)
        try:
            return self.writer.seal(summary).summary
        except LfmError:  # an unsealed run shows as failed too
            return summary


def _stored_sources(view: RunView) -> tuple[Source, ...]:
    return tuple(Source(file.role, file.name, bytes(file.content)) for file in view.table("sources").itertuples())


class _Recomputation(Run):
    def __init__(self, store: Store, run_id: str, scratch: Store) -> None:
        self._store, self._study, self._unreadable = scratch, True, None
        with store.open(run_id) as view:
            if not view.info["settings_json"] or view.summary.date is None:
                raise LfmError(f"run {view.summary.run_id} stopped before its settings were read")
            self._describe(Settings.model_validate_json(view.info["settings_json"]), view.summary.date)
            self._stored_sources = _stored_sources(view)
            self._stored_rises = view.table("thermal_states").query("moment == 'start'")

    def _sources(self) -> tuple[Source, ...]:
        return self._stored_sources

    def _starting_rises(self) -> pd.DataFrame | None:
        return self._stored_rises if len(self._stored_rises) else None


def recompute(store: Store, run_id: str, scratch: Store) -> Summary:
    """Run the stages again into `scratch`, from the stored input bytes, settings and starting temperatures alone."""
    with _Recomputation(store, run_id, scratch) as run:
        run.all_stages()
    return run.summary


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
    with Run(Store(home), area_path, date, method, overrides) as run:
        run.all_stages()
    return run.summary

"""What a run is asked to clear, and where its inputs come from: an area's files, or a stored run."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from lfm.actuals.history import History, history_of
from lfm.actuals.versions import final_rises, latest_of
from lfm.corrections import Correction, made_since, settings_of_their_time
from lfm.dso.recheck import EarlierDispatch
from lfm.errors import InputRejected, LfmError, Problem
from lfm.inputs.area import Area, delivery_date, read_area
from lfm.inputs.ingest import gather_sources, stale_inputs
from lfm.inputs.model import DayInputs, Source
from lfm.inputs.past_errors import ROLE as PAST_ERRORS
from lfm.pipeline.order_findings import battery_jumps
from lfm.settings import Settings
from lfm.settlement.nominations import Sighting, findings_of, gate_of, sightings_of, submitters_of
from lfm.store import RunView, Store, StoreError
from lfm.workday import gate, timetable

Secrets = Callable[[str], str | None]


@dataclass(frozen=True)
class DayBefore:
    """`rises` are the temperatures that the day starts from. `problems` name inputs that have not changed since.

    `notes` say where the temperatures are from, if not from that day's run, and which batteries do not follow on.
    """

    run_id: str | None = None
    rises: pd.DataFrame | None = None
    problems: tuple[Problem, ...] = ()
    notes: tuple[Problem, ...] = ()


class Job(ABC):
    """`date` is None only if the area file cannot be read; `settings` then raises `InputRejected`."""

    area: str
    date: dt.date | None
    method: str
    study: bool
    uncorrected: tuple[Correction, ...] = ()

    @abstractmethod
    def settings(self) -> Settings: ...

    @abstractmethod
    def sources(self) -> tuple[Source, ...]: ...

    def sources_for_run(self, store: Store) -> tuple[Source, ...]:
        """With the offers that count by what the store knows of the gate."""
        return self.sources()

    @abstractmethod
    def day_before(self, store: Store, inputs: DayInputs) -> DayBefore: ...

    @abstractmethod
    def history(self, store: Store, inputs: DayInputs) -> History:
        """The area's past errors, as a source."""

    def late_nominations(self, store: Store, inputs: DayInputs, run_id: str, at: dt.datetime) -> tuple[Problem, ...]:
        """Findings on nominations that are not those of gate closure. Settlement judges them again, a study's too."""
        if self.study or inputs.register is None or inputs.nominations is None:
            return ()
        try:
            earlier = sightings_of(store, self.area, inputs.day)
        except StoreError as damage:  # the day must be cleared all the same
            return (Problem("warning", f"the nominations are not compared with those of earlier runs: {damage}"),)
        providers = set(inputs.register["provider"][inputs.register["baseline"] == "nomination"])
        read = (reading.file for reading in inputs.readings if reading.role == "nominations")
        own = Sighting(run_id, at, inputs.nominations, receipted=submitters_of(read))
        return findings_of(providers, [*earlier, own], gate_of(inputs.settings.model_dump(), inputs.day))

    def earlier_dispatch(self, store: Store) -> EarlierDispatch | None:
        """That of the day's current run. A study asks what if, so it passes no judgement on it."""
        current = None if self.study or self.date is None else store.current_run(self.area, self.date)
        if current is None:
            return None
        try:
            store.require_intact(current.run_id)
        except StoreError:  # clearing again is the way out of that; the day then shows as not checked
            return None
        with store.open(current.run_id) as view:
            return EarlierDispatch(current.run_id, current.approved, view.info["step_minutes"], ordered_mw(view))


class AreaJob(Job):
    """A day from an area's files and feeds. With a `method` or `overrides` it is a study."""

    def __init__(
        self,
        area_file: Path | str,
        date: dt.date | None = None,
        method: str | None = None,
        overrides: Sequence[str] = (),
        secrets: Secrets | None = None,
    ) -> None:
        self.study = bool(method or overrides)
        self._secrets = secrets
        self._read: Area | InputRejected
        try:
            self._read = read_area(area_file, [*overrides, *([f"clearing.method={method}"] if method else [])])
        except InputRejected as rejected:  # raised in the first stage, so that the run is stored as rejected
            self._read = rejected
            self.area = Path(area_file).stem
            self.date = date
            self.method = method or "iterated"
        else:
            self.area = self._read.settings.name
            self.date = delivery_date(self._read.settings, date)
            self.method = self._read.settings.clearing.method

    def _area(self) -> Area:
        if isinstance(self._read, InputRejected):
            raise self._read
        return self._read

    def settings(self) -> Settings:
        return self._area().settings

    def sources(self) -> tuple[Source, ...]:
        area = self._area()
        assert self.date
        return gather_sources(area, self.date, self._secrets)

    def sources_for_run(self, store: Store) -> tuple[Source, ...]:
        area = self._area()
        assert self.date
        counting = gate.offers_that_count if self.study else gate.offers_for_run
        return gather_sources(area, self.date, self._secrets, counting(store, area, self.date, timetable.now()))

    def day_before(self, store: Store, inputs: DayInputs) -> DayBefore:
        before = temperatures_before(store, self.area, inputs.day.date)
        if before.run_id is None:
            return before
        with store.open(before.run_id) as view:
            notes = (*before.notes, *battery_jumps(inputs.resources, view))
            return replace(before, problems=tuple(stale_inputs(inputs, stored_sources(view))), notes=notes)

    def history(self, store: Store, inputs: DayInputs) -> History:
        return history_of(store, inputs)


class StoredJob(Job):
    """A stored run again, from its input bytes, settings and starting temperatures alone."""

    study = True

    def __init__(self, view: RunView) -> None:
        if not view.info["settings_json"] or view.summary.date is None:
            raise LfmError(f"run {view.summary.run_id} stopped before its settings were read")
        self._settings = settings_of_their_time(view.info["settings_json"])
        self.uncorrected = made_since(view.info["corrections_json"])
        sources = stored_sources(view)
        self._sources = tuple(source for source in sources if source.role != PAST_ERRORS)
        self._history = History(next((source for source in sources if source.role == PAST_ERRORS), None))
        self._rises = view.table("thermal_states").query("moment == 'start'")
        self.area = self._settings.name
        self.date = view.summary.date
        self.method = self._settings.clearing.method

    def settings(self) -> Settings:
        return self._settings

    def sources(self) -> tuple[Source, ...]:
        return self._sources

    def day_before(self, store: Store, inputs: DayInputs) -> DayBefore:
        return DayBefore(rises=self._rises if len(self._rises) else None)

    def history(self, store: Store, inputs: DayInputs) -> History:
        return self._history


def temperatures_before(store: Store, area: str, date: dt.date) -> DayBefore:
    """Those that the day before really ended with if it was measured, else those that its current run expected."""
    eve = date - dt.timedelta(days=1)
    if (previous := store.current_run(area, eve)) is None:
        return DayBefore()
    store.require_intact(previous.run_id)
    notes: tuple[Problem, ...] = ()
    if measured := latest_of(store, area, eve):
        try:
            note = Problem("info", f"the day starts from the real temperatures of {eve} (version {measured.version})")
            return DayBefore(previous.run_id, final_rises(store, measured), notes=(note,))
        except StoreError as damage:  # the day must be cleared all the same
            notes = (Problem("warning", f"the real temperatures of {eve} are not used: {damage}"),)
    with store.open(previous.run_id) as view:
        return DayBefore(previous.run_id, view.table("thermal_states").query("moment == 'end'"), notes=notes)


def ordered_mw(view: RunView) -> pd.DataFrame:
    """A run's dispatch as injections: `time`, `bus` and `mw`."""
    signed = "if(direction = 'up', accepted_kw, -accepted_kw) / 1000"
    return view.query(f"SELECT time, bus, sum({signed}) AS mw FROM dispatch WHERE accepted_kw > 0 GROUP BY ALL")


def stored_sources(view: RunView) -> tuple[Source, ...]:
    return tuple(Source(file.role, file.name, bytes(file.content)) for file in view.table("sources").itertuples())

"""What a run is asked to clear, and where its inputs come from: an area's files, or a stored run."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from lfm.errors import InputRejected, LfmError, Problem
from lfm.inputs.area import Area, delivery_date, read_area
from lfm.inputs.ingest import gather_sources, stale_inputs
from lfm.inputs.model import DayInputs, Source
from lfm.settings import Settings
from lfm.store import RunView, Store

Secrets = Callable[[str], str | None]


@dataclass(frozen=True)
class DayBefore:
    """`rises` are the temperatures that the day starts from. `problems` name inputs that have not changed since."""

    run_id: str | None = None
    rises: pd.DataFrame | None = None
    problems: tuple[Problem, ...] = ()


class Job(ABC):
    """`date` is None only if the area file cannot be read; `settings` then raises `InputRejected`."""

    area: str
    date: dt.date | None
    method: str
    study: bool

    @abstractmethod
    def settings(self) -> Settings: ...

    @abstractmethod
    def sources(self) -> tuple[Source, ...]: ...

    @abstractmethod
    def day_before(self, store: Store, inputs: DayInputs) -> DayBefore: ...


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

    def day_before(self, store: Store, inputs: DayInputs) -> DayBefore:
        previous = store.current_run(self.area, inputs.day.date - dt.timedelta(days=1))
        if previous is None:
            return DayBefore()
        store.require_intact(previous.run_id)
        with store.open(previous.run_id) as view:
            rises = view.table("thermal_states").query("moment == 'end'")
            return DayBefore(previous.run_id, rises, tuple(stale_inputs(inputs, stored_sources(view))))


class StoredJob(Job):
    """A stored run again, from its input bytes, settings and starting temperatures alone."""

    study = True

    def __init__(self, view: RunView) -> None:
        if not view.info["settings_json"] or view.summary.date is None:
            raise LfmError(f"run {view.summary.run_id} stopped before its settings were read")
        self._settings = Settings.model_validate_json(view.info["settings_json"])
        self._sources = stored_sources(view)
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


def stored_sources(view: RunView) -> tuple[Source, ...]:
    return tuple(Source(file.role, file.name, bytes(file.content)) for file in view.table("sources").itertuples())

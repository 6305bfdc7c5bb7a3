"""A run's readings, from one file or from a folder of them."""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import InputRejected, Problem
from lfm.inputs.findings import listed, quoted, refuse
from lfm.settlement.baselines import metered_places, needs_declared
from lfm.settlement.conventions import files_of, places_of, readings_of
from lfm.settlement.readings import Metering, read_metering
from lfm.store import RunRecord, Store

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".parquet")
_TYPES = {
    "provider": object,
    "bus": float,
    "step": int,
    "baseline_kw": float,
    "metered_kw": float,
    "span_start": int,
    "span_steps": int,
    "names_area": bool,
}


def _typed(readings: pd.DataFrame | None = None) -> pd.DataFrame:
    return (pd.DataFrame(columns=list(_TYPES)) if readings is None else readings).astype(_TYPES)


@dataclass(frozen=True)
class MeterFiles:
    """`sources` are the files' names and bytes. If it `is_whole`, a provider without readings here has none at all."""

    name: str | None = None
    readings: pd.DataFrame = field(default_factory=_typed)
    sources: tuple[tuple[str, bytes], ...] = ()
    problems: tuple[Problem, ...] = ()
    is_whole: bool = False
    hours_in_doubt: bool = False
    # When each provider sent its own.
    sent_at: Mapping[str, dt.datetime] = field(default_factory=dict)

    def only(self, providers: Sequence[str]) -> "MeterFiles":
        present = sorted(set(self.readings.provider))
        if absent := [name for name in providers if name not in present]:
            others = f", only of {listed(map(quoted, present))}" if present else ""
            refuse(f"there is no reading of {quoted(absent[0])} for this day{others}", self.name)
        chosen = self.readings[self.readings.provider.isin(providers)]
        return replace(self, readings=chosen.reset_index(drop=True), is_whole=False)


def read_meter_files(
    store: Store, run: RunRecord, path: Path, overrides: Sequence[str], *, needs_dates: bool = False
) -> MeterFiles:
    """With `needs_dates` the folder serves several days, so each file must say which it is for."""
    store.require_intact(run.run_id)
    area = run.summary.area
    with store.open(run.run_id) as view:
        day = DeliveryDay(view.info["date"], view.info["timezone"], view.info["step_minutes"])
        places = metered_places(view)
        read = partial(
            read_metering,
            day=day,
            places=places,
            files=files_of(view, overrides),
            grid=places_of(view, places),
            run_readings=readings_of(view),
            needs_baseline=needs_declared(view),
            area=area,
            areas={name for name, _ in store.index().current},
        )
    if not path.is_dir():
        one = read(path)
        return MeterFiles(
            path.name,
            _typed(one.readings),
            ((path.name, one.content),),
            one.problems,
            is_whole=True,
            hours_in_doubt=one.hours_in_doubt,
        )
    found, problems = _read_folder(path, day.date, read, needs_dates)
    problems += [problem for one in found.values() for problem in one.problems]
    sources = tuple((name, one.content) for name, one in found.items())
    in_doubt = any(one.hours_in_doubt for one in found.values())
    return MeterFiles(path.name, joined(found, day), sources, tuple(problems), hours_in_doubt=in_doubt)


def _read_folder(
    folder: Path, date: dt.date, read: Callable[..., Metering], needs_dates: bool
) -> tuple[dict[str, Metering], list[Problem]]:
    """The files with readings of the day, by name."""
    found, problems = {}, []
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$")):  # hidden, or a spreadsheet's lock
            continue
        if path.is_dir() or path.suffix.lower() not in _SUFFIXES:
            problems.append(Problem("warning", "this is no CSV, xlsx or Parquet file, and was left out", path.name))
            continue
        named = _dates_in(path.name)
        try:
            one = read(path, is_wanted=partial(_is_wanted, path.name, date, needs_dates))
        except InputRejected as rejected:
            if len(named) != 1 or date in named:
                raise
            message = f"this file is named for another day and was left out, since it cannot be read: {rejected}"
            problems.append(Problem("warning", message, path.name))
            continue
        if len(one.readings):
            found[path.name] = one
    return found, problems


def _is_wanted(name: str, date: dt.date, needs_dates: bool, is_dated: bool, has_the_day: bool) -> bool:
    if is_dated:
        return has_the_day
    named = _dates_in(name)
    if len(named) > 1 or (needs_dates and not named):
        refuse(f"the rows have no date; add a column `date`, or put the one day in the file's name, as {date}", name)
    return named <= {date}


def _dates_in(name: str) -> set[dt.date]:
    dates = set()
    for year, _, month, day in re.findall(r"(?<!\d)(20\d\d)([-_]?)(\d\d)\2(\d\d)(?!\d)", name):
        with suppress(ValueError):
            dates.add(dt.date(int(year), int(month), int(day)))
    return dates


def joined(found: dict[str, Metering], day: DeliveryDay) -> pd.DataFrame:
    """Files may repeat each other, but nothing says which of two that disagree is right."""
    if not found:
        return _typed()
    readings = pd.concat([_typed(one.readings).assign(file=name) for name, one in found.items()], ignore_index=True)
    readings = readings.drop_duplicates([column for column in _TYPES if column != "names_area"])
    twice = readings.duplicated(["provider", "bus", "step"], keep=False)
    mixed = readings.bus.isna() & readings.duplicated(["provider", "step"], keep=False)
    for one in readings[twice | mixed].head(1).itertuples():
        rivals = readings[(readings.provider == one.provider) & (readings.step == one.step)]
        rivals = rivals[(rivals.file != one.file) & ((rivals.bus == one.bus) | pd.isna(one.bus))]
        message = f"{quoted(one.provider)} has another reading for {day.describe(one.step)} in {rivals.file.iloc[0]}"
        refuse(f"{message}; keep only the right one in the folder", one.file)
    return readings.drop(columns="file").reset_index(drop=True)

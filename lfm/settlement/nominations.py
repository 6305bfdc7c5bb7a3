"""Which nomination is frozen. The evidence is its receipt; for a file, what the day's runs stored and when."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from lfm.day import DeliveryDay
from lfm.errors import Problem
from lfm.inputs.findings import quoted
from lfm.settings import PORTAL, Market, Schedule
from lfm.store import RunView, Store

# A run that is scheduled for gate closure itself needs a moment to start.
_STARTING = dt.timedelta(minutes=15)


@dataclass(frozen=True)
class Gate:
    """The first run that starts between `closes` and `seen_by` shows the nominations as they were at closure."""

    closes: dt.datetime
    seen_by: dt.datetime
    delivery: dt.datetime


@dataclass(frozen=True)
class Sighting:
    """The nominations that one run read.

    Of those that were submitted, the `receipted` providers' stood at gate closure, and the `replaced` ones' did not.
    """

    run_id: str
    at: dt.datetime
    nominations: pd.DataFrame
    receipted: frozenset[str] = frozenset()
    replaced: frozenset[str] = frozenset()

    def of(self, provider: str) -> pd.DataFrame:
        own = self.nominations[self.nominations["provider"] == provider]
        own = own[["bus", "step", "baseline_kw"]].astype({"bus": float, "step": int})
        return own.sort_values(["bus", "step"], ignore_index=True)


@dataclass(frozen=True)
class Nomination:
    """A provider's `bus`, `step` and `baseline_kw`. It is not `frozen` if no run saw it before delivery began."""

    values: pd.DataFrame
    frozen: bool
    problems: tuple[Problem, ...] = ()


def gate_of(settings: Mapping[str, Any], day: DeliveryDay) -> Gate:
    """`settings` are a run's, as stored."""
    run_at = Schedule.model_validate(settings.get("schedule", {})).run_at
    time = Market.model_validate(settings.get("market", {})).gate_closure or run_at
    closes = dt.datetime.combine(day.date - dt.timedelta(days=1), time, ZoneInfo(day.timezone))
    return Gate(closes, closes + _STARTING * (time == run_at), day.start_utc)


def sightings_of(store: Store, area: str, day: DeliveryDay, run_id: str | None = None) -> list[Sighting]:
    """Of the day's runs that read nominations, oldest first. Studies may read any file, so only `run_id` counts."""
    found = []
    for entry in store.index().runs.values():
        if (entry.summary.area, entry.summary.date) != (area, day.date) or (entry.study and entry.run_id != run_id):
            continue
        if entry.step_minutes is None:  # it stopped before it read anything
            continue
        store.require_intact(entry.run_id)
        with store.open(entry.run_id) as view:
            stored = view.table("nominations")
            files = view.table("table_readings").query("role == 'nominations'")["file"]
            if len(stored) or len(files):
                submitters = submitters_of(files)
                receipted = _still_standing(store, area, view, day, submitters)
                nominations = _on_steps(stored, entry.step_minutes, day)
                found.append(Sighting(entry.run_id, entry.started_at, nominations, receipted, submitters - receipted))
    return sorted(found, key=lambda sighting: sighting.at)


def submitters_of(files: Iterable[str]) -> frozenset[str]:
    """Whose submissions are among the files that a run read."""
    return frozenset(file.removeprefix(f"{PORTAL}/") for file in files if file.startswith(f"{PORTAL}/"))


def _still_standing(
    store: Store, area: str, view: RunView, day: DeliveryDay, providers: frozenset[str]
) -> frozenset[str]:
    """The journal gives no receipt after the gate, so the last one is that of gate closure."""
    if not providers:
        return providers
    standing = store.journal(area, day.date).standing("baseline")
    read = view.query("SELECT name, sha256 FROM sources WHERE role = ?", [f"nominations.{PORTAL}"])
    digests = dict(read.itertuples(index=False))
    return frozenset(
        name for name in providers if name in standing and standing[name].sha256 == digests.get(f"{PORTAL}/{name}")
    )


def _on_steps(nominations: pd.DataFrame, step_minutes: int, day: DeliveryDay) -> pd.DataFrame:
    """The area's steps may have been changed between two runs. A step that is covered in part is left out."""
    nominations = nominations.astype({"bus": float})
    if step_minutes == day.step_minutes:
        return nominations
    parts = nominations.merge(pd.DataFrame({"minute": range(0, step_minutes, 15)}), how="cross")
    parts["step"] = (parts["step"] * step_minutes + parts["minute"]) // day.step_minutes
    means = parts.groupby(["provider", "bus", "step"], dropna=False)["baseline_kw"].agg(["mean", "size"])
    return means["mean"][means["size"] * 15 == day.step_minutes].round(6).rename("baseline_kw").reset_index()


def nomination_of(provider: str, sightings: Sequence[Sighting], gate: Gate, run_id: str) -> Nomination:
    """The nomination that counts for run `run_id`, from at least one of `sightings`, oldest first."""
    if receipted := [sighting for sighting in sightings if provider in sighting.receipted]:
        return Nomination(receipted[-1].of(provider), True)
    own = next((sighting for sighting in sightings if sighting.run_id == run_id), sightings[-1])
    if own.run_id == run_id and provider in own.replaced:
        message = (
            f"{quoted(provider)} replaced or withdrew its nomination after run {run_id} and before gate closure, "
            "and no later run has read a new one; that of this run counts"
        )
        return Nomination(own.of(provider), True, (Problem("warning", message),))
    sightings = [sighting for sighting in sightings if provider not in sighting.replaced]
    if not sightings:
        return Nomination(own.of(provider).iloc[:0], True)
    return _nomination_in_files(provider, sightings, gate, run_id)


def _nomination_in_files(provider: str, sightings: Sequence[Sighting], gate: Gate, run_id: str) -> Nomination:
    witness = _witness(provider, sightings, gate)
    if witness is None:
        own = next((sighting for sighting in sightings if sighting.run_id == run_id), sightings[-1]).of(provider)
        message = (
            f"the nomination of {quoted(provider)} first appears in a run made after delivery began, "
            "so it is not frozen and counts only as declared"
        )
        return Nomination(own, False, (Problem("warning", message),) if len(own) else ())
    frozen = witness.of(provider)
    changed = [later for later in sightings if later.at > witness.at and not later.of(provider).equals(frozen)]
    if not changed:
        return Nomination(frozen, True)
    holds = f"that of run {witness.run_id} counts" if len(frozen) else f"run {witness.run_id} had none, so none counts"
    message = (
        f"the nomination of {quoted(provider)} has changed in run {changed[-1].run_id}, "
        f"after gate closure at {gate.closes:%Y-%m-%d %H:%M}; {holds}"
    )
    return Nomination(frozen, True, (Problem("warning", message),))


def _witness(provider: str, sightings: Sequence[Sighting], gate: Gate) -> Sighting | None:
    """The run at gate closure, else the last before it, else the first after it and before delivery."""
    before = [sighting for sighting in sightings if sighting.at < gate.closes]
    after = [sighting for sighting in sightings if gate.closes <= sighting.at < gate.delivery]
    if after and after[0].at <= gate.seen_by:
        return after[0]
    if before and len(before[-1].of(provider)):
        return before[-1]
    return after[0] if after else None


def findings_of(providers: Collection[str], sightings: Sequence[Sighting], gate: Gate) -> tuple[Problem, ...]:
    """What is wrong with the nominations of the last of `sightings`."""
    found = (nomination_of(provider, sightings, gate, sightings[-1].run_id) for provider in sorted(providers))
    return tuple(problem for nomination in found for problem in nomination.problems)

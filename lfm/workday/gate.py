"""Gate closure: which offers count for a day. Light to import, so that a scheduler can use it."""

import datetime as dt
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from zoneinfo import ZoneInfo

from lfm.errors import InputRejected
from lfm.inputs.area import Area, input_path, may_lack_offer_files, offer_times
from lfm.inputs.gathering import offer_files
from lfm.inputs.model import SUBMITTED_INPUTS, Source, submission
from lfm.store import Store, StoreError
from lfm.store.journal import Closure, Journal, Receipt
from lfm.workday import gate_findings, timetable

# For submissions that came in time and are still being checked, and files that are still being copied.
GRACE = dt.timedelta(seconds=5)
# In a closure, ends the name of a file that was written after the gate and counts all the same.
_LATE = " (late)"
# The journal takes a second closure only for a later gate.
_TICK = dt.timedelta(microseconds=1)


def offers_that_count(store: Store, area: Area, date: dt.date, now: dt.datetime) -> list[Source]:
    """The offer files, the submissions and the gate's findings, as a run would have them. Changes nothing."""
    return _Gate(store, area, date, now).sources(close=False)


def offers_for_run(store: Store, area: Area, date: dt.date, now: dt.datetime) -> list[Source]:
    """As `offers_that_count`, but after the gate it first closes the day, so that no later receipt is given."""
    waited = timetable.gate_closure(area.settings, date) + GRACE - now
    if area.settings.inputs.uses_portal and dt.timedelta(0) < waited <= GRACE:
        time.sleep(waited.total_seconds())
        now += waited
    gate = _Gate(store, area, date, now)
    return gate.sources(close=not gate.is_left_to_scheduler)


def close_gate_if_due(store: Store, area: Area, date: dt.date, now: dt.datetime) -> None:
    """Keep the offer files as they are, and take no more submissions. Cheap before the gate and once it is closed."""
    gate = _Gate(store, area, date, now)
    due = gate.closes + GRACE * area.settings.inputs.uses_portal
    if now >= due and gate.journal.closure(gate.closes) is None and gate.is_live:
        with suppress(InputRejected):  # too many files, which the run will report
            if not any(abs(now - written) < GRACE for written in offer_times(area, date).values()):
                gate.sources(close=True)


@dataclass
class _Gate:
    store: Store
    area: Area
    date: dt.date
    now: dt.datetime

    def __post_init__(self) -> None:
        self.settings, self.zone = self.area.settings, self.area.settings.timezone
        self.closes = timetable.gate_closure(self.settings, self.date)
        self.journal: Journal = self.store.journal(self.settings.name, self.date)

    @property
    def is_sample_day(self) -> bool:
        """An area's `default_date` is there to be tried again and again, unless the area also names a gate."""
        return self.date == self.settings.default_date and self.settings.market.gate_closure is None

    @property
    def is_left_to_scheduler(self) -> bool:
        """Whoever keeps one offer file, and names no time and no register, edits that file and clears again by hand."""
        inputs = self.settings.inputs
        if timetable.announces_gate(self.settings) or "run_at" in self.settings.schedule.model_fields_set:
            return False
        if inputs.providers or len(inputs.offer_patterns) != 1:
            return False
        _, path = input_path(self.area, inputs.offer_patterns[0], self.date)
        return path.is_file() and self.journal.closure(self.closes) is None

    @property
    def is_live(self) -> bool:
        return self.now < self._day_ends and not self.is_sample_day

    def sources(self, *, close: bool) -> list[Source]:
        try:
            sources = [*self._files(close), *self._submissions(), *self._moved()]
        except StoreError as damage:
            if self.settings.inputs.uses_portal:
                raise
            return [*self._present, gate_findings.unkept(damage)]  # the day must be cleared all the same
        if self.now < self.closes and timetable.announces_gate(self.settings):
            sources.append(gate_findings.still_open(self.closes, self.zone))
        return sources

    @property
    def _day_ends(self) -> dt.datetime:
        return dt.datetime.combine(self.date + timetable.DAY, dt.time(), ZoneInfo(self.zone))

    @cached_property
    def _present(self) -> list[Source]:
        return offer_files(self.area, self.date)

    @cached_property
    def _readable(self) -> dict[str, bytes]:
        return {source.name: source.content for source in self._present if source.role == "offers"}

    def _files(self, close: bool) -> list[Source]:
        if "inputs.offers" in self.area.overridden or self.is_sample_day:
            return self._present
        closure = self.journal.closure(self.closes)
        if closure and not self._is_dead_end(closure):
            return self._with_findings(self._kept(closure), closure.gate)
        if self.now < self.closes or not (self._readable or self._may_be_none):
            return self._present
        files = self._files_at_gate()
        if closure and timetable.announces_gate(self.settings):
            earlier = self._kept(closure)
            files = {name if earlier.get(name) == own else _as_late(name): own for name, own in files.items()}
        if close and self.is_live:
            gate = closure.gate + _TICK if closure else self.closes
            files = self._kept(self.journal.close(gate, self.now, files))
        return self._with_findings(files, self.closes)

    @property
    def _may_be_none(self) -> bool:
        """Whether a day without a readable file can be cleared. If not, the gate stays open for one."""
        return self.settings.inputs.uses_portal or (may_lack_offer_files(self.settings) and not self._present)

    def _files_at_gate(self) -> dict[str, bytes]:
        """For a gate that nobody watched. Without a named gate, offers may well come after `schedule.run_at`."""
        if self.settings.market.gate_closure is None:
            return self._readable
        # A file from after the day is a copy, made to clear the day in hindsight.
        written_at = offer_times(self.area, self.date)
        late = {name for name, written in written_at.items() if self.closes < written < self._day_ends}
        in_time = {name: content for name, content in self._readable.items() if name not in late}
        if in_time or self.settings.inputs.uses_portal:
            return in_time
        return {_as_late(name): content for name, content in self._readable.items()}

    def _kept(self, closure: Closure) -> dict[str, bytes]:
        return {name: self.journal.content(sha256) for name, sha256 in closure.files.items()}

    def _with_findings(self, files: Mapping[str, bytes], gate: dt.datetime) -> list[Source]:
        kept = _by_own_name(files)
        return [
            *(Source("offers", name, content) for name, content in sorted(kept.items())),
            *(source for source in self._present if source.role != "offers" and self._is_beside(source, kept)),
            *(gate_findings.used_though_late(name, gate, self.zone) for name in sorted(kept) if name not in files),
            *gate_findings.differences(kept, self._readable, gate, self.zone),
        ]

    def _is_beside(self, unread: Source, kept: Mapping[str, bytes]) -> bool:
        """A file that cannot be had stays a finding. It must not reject a day whose offers are kept."""
        return unread.name not in kept and bool(self._readable or self.settings.inputs.uses_portal)

    def _is_dead_end(self, closure: Closure) -> bool:
        """Whether the files that were kept cannot be cleared, and others have come since. Those then count."""
        kept = _by_own_name(self._kept(closure))
        if not kept or kept == self._readable:
            return False
        runs = self.store.runs(self.settings.name, self.date, self.date)
        summaries = [run.summary for run in runs if not run.study and run.started_at >= self.closes]
        if any(summary.cleared for summary in summaries):
            return False
        if summaries and any(found.severity == "error" and found.file in kept for found in summaries[0].problems):
            return True
        from lfm.inputs.offer_check import are_rejected  # late: it reads the network

        return are_rejected(self.area, self.date, [Source("offers", *file) for file in kept.items()])

    def _submissions(self) -> Iterator[Source]:
        if not self.settings.inputs.uses_portal:
            if unused := self.journal.standing("offers"):
                yield gate_findings.unused_submissions(list(unused))
            return
        for kind in SUBMITTED_INPUTS:
            for provider, receipt in self.journal.standing(kind).items():
                assert receipt.sha256
                yield submission(kind, provider, self.journal.content(receipt.sha256))

    def _moved(self) -> Iterator[Source]:
        """The journal shows it even if the gate has been moved back since."""
        lines = self.journal.lines()
        first = next((line for line in lines if isinstance(line, Closure)), None)
        if first is None or self.is_sample_day:
            return
        since = lines[lines.index(first) :]
        latest_gate = max(self.closes, *(line.gate for line in since if isinstance(line, Closure)))
        was_submitted = any(isinstance(line, Receipt) and line.kind in SUBMITTED_INPUTS for line in since)
        if was_submitted or latest_gate - first.gate >= dt.timedelta(seconds=1):
            yield gate_findings.moved(first.gate, self.zone)


def _as_late(name: str) -> str:
    return name.removesuffix(_LATE) + _LATE


def _by_own_name(files: Mapping[str, bytes]) -> dict[str, bytes]:
    return {name.removesuffix(_LATE): content for name, content in files.items()}

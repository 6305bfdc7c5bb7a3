"""Staff who are limited to some areas get a store, and area files, that hold no others.

The guard sets the areas for each request. So no page has to ask who is looking, and none can forget to.
"""

import datetime as dt
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NoReturn

from lfm.inputs.area import Area
from lfm.store import RunNotFound, Store
from lfm.store.entries import Entry, RunEntry
from lfm.store.journal import Journal
from lfm.store.records import Index

# Empty means all.
_areas: ContextVar[frozenset[str]] = ContextVar("areas in sight", default=frozenset())


@contextmanager
def limited_to(areas: Iterable[str]) -> Iterator[None]:
    token = _areas.set(frozenset(areas))
    try:
        yield
    finally:
        _areas.reset(token)


def in_sight(area: str) -> bool:
    return not (areas := _areas.get()) or area in areas


class StoreInSight(Store):
    """For reading. Whatever writes takes `whole`, after it has found its run here."""

    def __init__(self, whole: Store) -> None:
        super().__init__(whole.home)
        self.whole = whole
        self.ledger = whole.ledger
        self._indexes: dict[frozenset[str], tuple[tuple[Entry, ...], Index]] = {}

    def index(self) -> Index:
        if not (areas := _areas.get()):
            return self.whole.index()
        entries, known = self.ledger.entries(), self._indexes.get(areas)
        if known is None or known[0] is not entries:
            self._indexes[areas] = known = (entries, Index.of(_of_areas(entries, areas)))
        return known[1]

    def ended(self, area: str | None = None) -> tuple[Index, list[RunEntry]]:
        index, entries = super().ended(area)
        return index, [entry for entry in entries if in_sight(entry.summary.area)]

    def journal(self, area: str, date: dt.date) -> Journal:
        if not in_sight(area):
            raise RunNotFound("there is no area of that name")
        return super().journal(area, date)

    def begin(self, *_: object, **__: object) -> NoReturn:
        raise TypeError("a part of the store cannot start a run: it would take the others' runs for dead ones")


def _of_areas(entries: tuple[Entry, ...], areas: frozenset[str]) -> list[Entry]:
    """Every kind of entry is about one run."""
    run_ids = {entry.run_id for entry in entries if isinstance(entry, RunEntry) and entry.summary.area in areas}
    return [entry for entry in entries if entry.run_id in run_ids]


class AreaFilesInSight(Mapping[str, Area]):
    def __init__(self, area_files: Mapping[str, Area]) -> None:
        self._all = dict(area_files)

    def __getitem__(self, name: str) -> Area:
        if not in_sight(name):
            raise KeyError(name)
        return self._all[name]

    def __iter__(self) -> Iterator[str]:
        return filter(in_sight, self._all)

    def __len__(self) -> int:
        return len(list(filter(in_sight, self._all)))

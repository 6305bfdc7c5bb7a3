"""Work that is not in the ledger yet.

A draft is a folder `open/<id>/` and a marker `open/<id>.json`, which its process keeps locked. Committing moves the
folder to its place, appends to the ledger and removes the marker, in that order. The append alone decides: wherever a
crash falls, an unlocked marker without an entry means that the work failed, and names what to clear away.
"""

import fcntl
import os
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from lfm.store import files
from lfm.store.entries import Actuals, Approval, RunEntry, Settlement
from lfm.store.ledger import Ledger

SHELVES = ("runs", "settlements", "actuals")
Filed = TypeVar("Filed", RunEntry, Settlement, Actuals)


@dataclass(frozen=True)
class Marker:
    draft_id: str
    note: bytes
    touched: float
    alive: bool


def markers(home: Path) -> list[Marker]:
    """Call this before reading the ledger: the other order would take a run sealed in between for a dead one."""
    found = []
    for path in sorted((home / "open").glob("*.json")):
        with suppress(FileNotFoundError), path.open("rb") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                alive = False
            except BlockingIOError:
                alive = True
            if path.stem == path.stem.strip("."):
                found.append(Marker(path.stem, file.read(), os.fstat(file.fileno()).st_mtime, alive))
    return found


class Draft:
    """Claims `draft_id`, taking over from a dead process that had it."""

    def __init__(self, ledger: Ledger, draft_id: str, note: bytes) -> None:
        self._ledger = ledger
        self._id = draft_id
        self.folder = ledger.home / "open" / draft_id
        self._marker = self.folder.with_name(f"{draft_id}.json")
        self.folder.parent.mkdir(parents=True, exist_ok=True)
        with ledger.lock():
            if self._marker.exists():
                self._file = self._marker.open("r+b", buffering=0)
                fcntl.flock(self._file, fcntl.LOCK_EX)
                return
            # The marker gets its name only when locked, so no reader takes a new run for a dead one.
            unnamed = self.folder.with_name("next")
            self._file = unnamed.open("wb", buffering=0)
            fcntl.flock(self._file, fcntl.LOCK_EX)
            self.note(note)
            unnamed.rename(self._marker)

    def note(self, note: bytes) -> None:
        """Say what this draft is. On a full disk the marker stays empty, and its name must do."""
        with suppress(OSError):
            os.pwrite(self._file.fileno(), note, 0)
            self._file.truncate(len(note))

    def clear(self) -> None:
        """Remove the draft's files, also those that a commit moved before it was cut short."""
        with self._ledger.lock():
            filed = (entry for entry in self._ledger.entries() if not isinstance(entry, Approval))
            shelved = [folder for shelf in SHELVES if (folder := self._ledger.home / shelf / self._id).exists()]
            if shelved and any(entry.folder.endswith(f"/{self._id}") for entry in filed):
                shelved = []
            for folder in (self.folder, *shelved):
                if folder.exists():
                    shutil.rmtree(folder)

    def commit(self, entry: Filed) -> Filed:
        hashes = {}
        for path in sorted(self.folder.rglob("*")):
            files.sync(path)
            if path.is_file():
                hashes[path.relative_to(self.folder).as_posix()] = files.sha256_of(path)
        files.sync(self.folder)
        files.sync(self.folder.parent)
        destination = self._ledger.home / entry.folder
        with self._ledger.lock():
            destination.parent.mkdir(exist_ok=True)
            self.folder.rename(destination)
            files.sync(destination.parent)
            entry = self._ledger.append(entry.model_copy(update={"files": hashes}))
            self.finish()
        return entry

    def finish(self) -> None:
        with suppress(OSError):  # a marker that outlives its entry is ignored
            self._marker.unlink()
        self.release()

    def release(self) -> None:
        """From now on readers see the draft as failed, unless it was committed."""
        self._file.close()

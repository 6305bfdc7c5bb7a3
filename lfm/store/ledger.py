"""The ledger: one line of JSON per event, each holding the hash of the line before.

A line is `{"hash":"<64 hex digits>",` and then the entry without its opening brace. The hash is SHA-256 of the entry's
bytes, so checking it never depends on how a later release would write the same JSON.
"""

import hashlib
import operator
import os
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from pydantic import ValidationError

from lfm.collector import collector_paused, lasting
from lfm.store import files
from lfm.store.entries import ENTRY, Actuals, Approval, Entry, RunEntry, Settlement, to_json
from lfm.store.errors import StoreError
from lfm.store.schema import FORMAT_VERSION

GENESIS = "0" * 64
_TAIL_BYTES = 65_536
_BUFFER_BYTES = 1 << 20
# From this many entries on, each pass of the garbage collector over them would hold the process up noticeably.
_MANY_ENTRIES = 10_000
_OPENING = b'{"hash":"'
_BODY_START = len(_OPENING) + 64 + len('",')

E = TypeVar("E", RunEntry, Approval, Settlement, Actuals)


def stated_hash(line: bytes) -> str:
    return line[len(_OPENING) : len(_OPENING) + 64].decode("ascii", "replace")


def _line(body: bytes) -> bytes:
    return b'%s%s",%s' % (_OPENING, hashlib.sha256(body).hexdigest().encode(), body[1:])


def is_intact(line: bytes) -> bool:
    return line == _line(b"{" + line[_BODY_START:])


def split(content: bytes) -> tuple[list[bytes], bytes]:
    """The lines, and what an append that is under way or was cut short has left after them."""
    *lines, rest = content.split(b"\n")
    return ([*lines, rest], b"") if is_intact(rest) else (lines, rest)


def parsing(lines: int) -> AbstractContextManager[None]:
    """Entries are many objects and no garbage; looking for some would double the time."""
    return lasting() if lines >= _MANY_ENTRIES else collector_paused()


def _whole_lines(file: BinaryIO) -> Iterator[bytes]:
    """As `split` gives them, but with their breaks. It stops at the first end that it meets, though the file grows."""
    for line in file:
        if not line.endswith(b"\n"):
            if is_intact(line):
                yield line
            return
        yield line


class Ledger:
    """Readers take no lock. An entry counts once its line is whole."""

    def __init__(self, home: Path) -> None:
        self.home = home
        self.path = home / "ledger.jsonl"
        # A second note of the last hash: without it, dropping the last lines would leave a valid chain.
        self.head_path = home / "head"
        self._reading = threading.Lock()
        self._signature: tuple[int, ...] | None = None
        # The lines that were parsed, with their line breaks; their entries; and where those about each run are.
        self._lines: list[bytes] = []
        self._entries: tuple[Entry, ...] = ()
        self._positions: dict[str, list[int]] = {}

    def lock(self) -> AbstractContextManager[object]:
        return files.lock(self.home, "ledger")

    def content(self) -> bytes:
        try:
            return self.path.read_bytes()
        except FileNotFoundError:
            return b""

    def head(self) -> str:
        """The hash of the last whole line. Only the end of the file is read."""
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            size, length = file.seek(0, os.SEEK_END), _TAIL_BYTES
            while True:
                start = file.seek(max(0, size - length))
                lines, _ = split(file.read())
                if whole := lines[1:] if start else lines:
                    return stated_hash(whole[-1])
                if not start:
                    break
                length *= 4
        return GENESIS

    def noted_head(self) -> str | None:
        try:
            return self.head_path.read_bytes().decode("ascii", "replace").strip()
        except FileNotFoundError:
            return None

    def entries(self) -> tuple[Entry, ...]:
        """Oldest first; the same tuple until the file changes. Only new lines are parsed."""
        with self._reading:
            try:
                stat = self.path.stat()
            except FileNotFoundError:
                self._signature, self._lines, self._entries, self._positions = None, [], (), {}
                return ()
            signature = (stat.st_ino, stat.st_size, stat.st_mtime_ns)
            if signature != self._signature:
                self._take_in(*self._read())
                self._signature = signature
            return self._entries

    def require_unedited(self, run_id: str) -> None:
        """Raises if a line about this run does not match its hash."""
        self.entries()
        with self._reading:
            lines = {position + 1: self._lines[position] for position in self._positions.get(run_id, ())}
        for number, line in lines.items():
            if not is_intact(line.removesuffix(b"\n")):
                raise StoreError(f"line {number} of {self.path} was edited; run `lfm audit verify`")

    def _read(self) -> tuple[list[bytes], int]:
        """The whole lines with their breaks, and how many of them were parsed before.

        The known lines are compared with the file byte by byte, so an edit of an old one is never missed.
        """
        try:
            file = self.path.open("rb", buffering=_BUFFER_BYTES)
        except FileNotFoundError:
            return [], 0
        with file:
            known = self._lines
            if sum(map(operator.eq, known, file)) < len(known):
                known = []
                file.seek(0)
            lines = [*known, *_whole_lines(file)]
        return lines, len(known)

    def _take_in(self, lines: list[bytes], known: int) -> None:
        with parsing(len(lines) - known):
            numbered = enumerate(lines[known:], known + 1)
            new = tuple(self._parse(line.removesuffix(b"\n"), number) for number, line in numbered)
        self._lines, self._entries = lines, self._entries[:known] + new
        if not known:
            self._positions = {}
        for position, entry in enumerate(new, known):
            self._positions.setdefault(entry.run_id, []).append(position)

    def _parse(self, line: bytes, number: int) -> Entry:
        newer = f"line {number} of {self.path} was written by a later release of lfm; upgrade to read this store"
        try:
            entry = ENTRY.validate_json(line)
        except ValidationError:
            damaged = f"line {number} of {self.path} is damaged; run `lfm audit verify`, then restore it from a backup"
            raise StoreError(newer if is_intact(line) else damaged) from None
        if entry.format > FORMAT_VERSION:
            raise StoreError(newer)
        return entry

    def append(self, entry: E) -> E:
        """Either the whole entry is on disk when this returns, or it raises and the ledger is as it was."""
        with self.lock():
            with self._reading:
                lines, _ = self._read()
            if not lines and self.noted_head() is None:
                self._note_head(GENESIS)
            previous = stated_hash(lines[-1]) if lines else GENESIS
            entry = entry.model_copy(update={"number": len(lines) + 1, "previous": previous})
            line = _line(to_json(entry))
            ENTRY.validate_json(line)  # one unreadable line would close the store to every reader
            separator = b"\n" if lines and not lines[-1].endswith(b"\n") else b""
            files.append_at(self.path, separator + line + b"\n", sum(map(len, lines)))
            # A head that is not in the chain is evidence, and stays. One that lags does no harm.
            noted = self.noted_head()
            if noted == GENESIS or any(noted == stated_hash(each) for each in reversed(lines)):
                with suppress(OSError):
                    self._note_head(stated_hash(line))
            return entry

    def _note_head(self, head: str) -> None:
        files.replace_with(self.head_path, f"{head}\n".encode(), self.home / "cache")

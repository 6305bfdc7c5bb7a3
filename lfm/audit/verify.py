"""Checking the ledger's chain, and every file against it."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from lfm.audit.submissions import journal_findings, read_journals, read_receipt, receipt_findings, receipt_in_runs
from lfm.errors import InputRejected, Problem
from lfm.store import Store, StoreError, drafts, journal, signing, totals
from lfm.store.entries import ENTRY, Approval, Entry
from lfm.store.files import sha256_of
from lfm.store.ledger import GENESIS, is_intact, parsing, split, stated_hash
from lfm.store.provider_days import DELIVERED
from lfm.store.records import Index
from lfm.workday import access, needs

_OWN_NAMES = {"ledger.jsonl", "head", "cache", "locks", "open", "service", *drafts.SHELVES}
_OWN_NAMES |= {journal.FOLDER, signing.FOLDER, access.FOLDER, needs.FOLDER}


@dataclass(frozen=True)
class Verification:
    """`findings` fail the audit; `notes` do not. `head` is the hash of the last of the `entries`."""

    passed: bool
    head: str
    entries: int
    files: int
    findings: tuple[str, ...]
    notes: tuple[str, ...]
    submissions: int = 0
    public_key: str | None = None


def verify(store: Store, head: str | None = None, receipts: Sequence[Path | str] = ()) -> Verification:
    """Check the whole store. `head` is an earlier result's, kept elsewhere: the chain must still pass through it.

    So it must through the head in each of the files `receipts`, whose submissions must be there and have been used.
    """
    kept = None if head is None else head.strip().lower()
    if kept is not None and not re.fullmatch("[0-9a-f]{64}", kept):
        raise InputRejected([Problem("error", f"{head!r} is not a head; give all 64 digits that verify printed")])
    if not store.home.is_dir():
        raise StoreError(f"there is no store at {store.home}")
    kept_receipts = [read_receipt(path) for path in receipts]
    journals = read_journals(store.home)
    # In this order, a run that is sealed meanwhile is always explained by its marker or by its entry.
    noted = store.ledger.noted_head()
    shelved = [name for shelf in drafts.SHELVES for name in _files_under(store.home, shelf)]
    markers = drafts.markers(store.home)
    lines, torn = split(store.ledger.content())

    with parsing(len(lines)):
        entries = [_parse(line) for line in lines]
    hashes = [GENESIS, *map(stated_hash, lines)]
    expected = {
        f"{entry.folder}/{name}": digest
        for entry in entries
        if entry and not isinstance(entry, Approval)
        for name, digest in entry.files.items()
    }
    committed = {name.split("/")[1] for name in expected}
    unfinished = [marker for marker in markers if marker.draft_id not in committed]
    strangers = sorted({path.name for path in store.home.iterdir()} - _OWN_NAMES)
    shelved += [name for name in strangers if name.endswith(".duckdb")]
    findings = [
        *_chain(lines, entries, hashes),
        *_heads(hashes, noted or store.ledger.noted_head(), kept),
        *_changed_files(store.home, expected),
        *_added_files(store.home, set(shelved) - expected.keys(), {marker.draft_id for marker in unfinished}),
        *journal_findings(store.home, journals, set(hashes)),
        *(finding for each in kept_receipts for finding in receipt_findings(store, each, set(hashes))),
    ]
    notes = []
    if not findings:
        findings += _cache(store.home, Index.of(filter(None, entries)))
        for unused, remarks in (receipt_in_runs(store, each) for each in kept_receipts):
            findings += unused
            notes += remarks

    for marker in unfinished:
        notes.append(f"{marker.draft_id} {'is under way' if marker.alive else 'was cut short, and counts as failed'}")
    notes += [f"{name} is not part of the store, and was not checked" for name in strangers if name not in shelved]
    if torn:
        notes.append("the ledger ends in an unfinished line, which does not count and goes with the next entry")
    if kept in hashes:
        notes.append(f"the given head is that of entry {hashes.index(kept)} of {len(lines)}")
    return Verification(
        passed=not findings,
        head=hashes[-1],
        entries=len(lines),
        files=len(expected),
        findings=tuple(findings),
        notes=tuple(notes),
        submissions=sum(map(len, journals.values())),
        public_key=signing.public_key(store.home),
    )


def _parse(line: bytes) -> Entry | None:
    try:
        return ENTRY.validate_json(line)
    except ValidationError:
        return None


def _files_under(home: Path, folder: str) -> Iterator[str]:
    for parent, folders, names in os.walk(home / folder):
        links = [name for name in folders if Path(parent, name).is_symlink()]
        yield from (Path(parent, name).relative_to(home).as_posix() for name in (*names, *links))


def _chain(lines: list[bytes], entries: list[Entry | None], hashes: list[str]) -> Iterator[str]:
    first_seen = {digest: position for position, digest in reversed(list(enumerate(hashes)))}
    successors: dict[str, int] = {}
    for position, (line, entry) in enumerate(zip(lines, entries, strict=True), 1):
        what = (
            ""
            if entry is None
            else f" (run {entry.run_id})"
            if entry.kind == "run"
            else f" ({entry.kind} of {entry.run_id})"
        )
        place = f"ledger.jsonl, line {position}{what}"
        if not is_intact(line):
            yield f"{place} was edited or added: it does not match its hash"
        elif entry is None:
            yield f"{place} is no entry that this release of lfm knows"
        elif first_seen[hashes[position]] != position:
            yield f"{place} was added: it is a copy of line {first_seen[hashes[position]]}"
        elif (rival := successors.setdefault(entry.previous, position)) != position:
            rival_id = getattr(entries[rival - 1], "run_id", "")
            yield f"{place} and line {rival} ({rival_id}) both follow the same entry: one of them was added"
        elif entry.previous not in first_seen:
            yield f"{place} follows entry {entry.number - 1}, which was removed or rewritten"
        elif entry.previous != hashes[position - 1]:
            yield f"{place} is out of order: it was written as entry {entry.number}"


def _heads(hashes: list[str], noted: str | None, kept: str | None) -> Iterator[str]:
    if noted is None and len(hashes) > 1:
        yield "the file head was removed, so entries at the end of ledger.jsonl may have been too"
    elif noted is not None and noted not in hashes:
        yield (
            f"ledger.jsonl does not hold the entry {noted[:64]} that the file head names: "
            "entries were removed from its end or rewritten, or head was edited"
        )
    if kept is not None and kept not in hashes:
        yield f"the given head {kept} is not in the chain: the ledger was cut or rewritten, or this is another store"


def _changed_files(home: Path, expected: dict[str, str]) -> Iterator[str]:
    for name, digest in expected.items():
        if ".." in Path(name).parts:
            yield f"the ledger names {name}, which is outside its folder"
        elif not (home / name).is_file():
            yield f"{name} was removed"
        else:
            try:
                if sha256_of(home / name) != digest:
                    yield f"{name} was edited: its hash is not the one in the ledger"
            except OSError as error:
                yield f"{name} cannot be read: {error.strerror}"


def _added_files(home: Path, names: set[str], unfinished: set[str]) -> Iterator[str]:
    for name in sorted(names):
        if unfinished.isdisjoint(name.split("/")[1:2]) and os.path.lexists(home / name):
            yield f"{name} is in no entry of the ledger: it was added, or its entry was removed"


def _cache(home: Path, index: Index) -> Iterator[str]:
    current, settled = totals.by_month(index.current_entries()), totals.by_month(totals.settled_runs(index).values())
    caches = ((totals.PROVIDERS, current), (totals.ASSETS, current), (totals.PAID, settled), (DELIVERED, settled))
    for what, months in caches:
        for month, entries in months.items():
            with suppress(KeyError, ValueError, TypeError):
                if totals.is_faithful(home, what, entries):
                    continue
            name = totals.cache_path(home, what, month).relative_to(home)
            yield f"{name} does not match the runs; delete it, and it is made again"

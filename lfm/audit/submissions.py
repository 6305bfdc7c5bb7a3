"""Checking the journals of submissions, and a receipt that a provider kept, against the store."""

import json
from collections.abc import Container, Iterator
from dataclasses import dataclass
from pathlib import Path

from lfm.inputs.findings import quoted, refuse
from lfm.inputs.sources import read_source
from lfm.store import Store, journal, signing
from lfm.store.files import distinct_name, sha256_of
from lfm.store.journal import Closure, Line, Receipt
from lfm.store.ledger import GENESIS

_READ_BY_A_RUN = ("offers", "resources", "baseline")


@dataclass(frozen=True)
class KeptReceipt:
    """`is_signed` is judged on the file's own members, so one that was edited or added to fails."""

    file: str
    receipt: Receipt
    is_signed: bool


def read_receipt(path: Path | str) -> KeptReceipt:
    """The portal's whole answer to a submission, or the receipt in it alone."""
    source = read_source("receipt", path)
    try:
        document = json.loads(source.content)
        members = document.get("receipt", document)
        return KeptReceipt(source.name, Receipt.model_validate(members), signing.is_signed(members))
    except (ValueError, AttributeError, RecursionError):
        refuse("this is not a receipt; give the JSON that the portal answered with, unchanged", source.name)


def read_journals(home: Path) -> dict[Path, list[bytes]]:
    """Read these before the ledger: it then holds every head that they name."""
    paths = sorted((home / journal.FOLDER).glob(f"*/*/{journal.FILE}"))
    return {path: journal.whole_lines(path.read_bytes()) for path in paths}


def journal_findings(home: Path, journals: dict[Path, list[bytes]], heads: Container[str]) -> Iterator[str]:
    key = signing.public_key(home)
    for path, texts in journals.items():
        previous, lines = GENESIS, []
        for number, text in enumerate(texts, 1):
            place = f"{path.relative_to(home).as_posix()}, line {number}"
            if (line := journal.parse_line(text)) is None:
                yield f"{place} was edited or added: it does not match its signature"
            elif line.public_key != key:
                yield f"{place} is not signed with the key in {signing.FOLDER}/signing.pub"
            elif path.parent.parts[-2:] != (distinct_name(line.area), line.date.isoformat()):
                yield f"{place} was moved here: it is for {quoted(line.area)} on {line.date}"
            elif line.previous != previous:
                yield f"{place} follows a line that was removed, moved or rewritten"
            elif line.ledger_head not in heads:
                yield f"{place} names a head that the ledger lacks: the ledger was cut or rewritten since"
            lines += [line] if line else []
            previous = journal.digest_of(text)
        yield from _changed_contents(home, path.parent, lines)


def _changed_contents(home: Path, folder: Path, lines: list[Line]) -> Iterator[str]:
    named = (line.files.values() if isinstance(line, Closure) else [line.sha256] for line in lines)
    for digest in sorted({digest for digests in named for digest in digests if digest}):
        name = (folder / digest).relative_to(home).as_posix()
        if not (folder / digest).is_file():
            yield f"{name} was removed"
        elif sha256_of(folder / digest) != digest:
            yield f"{name} was edited: its hash is not the one in the journal"


def receipt_findings(store: Store, kept: KeptReceipt, heads: Container[str]) -> Iterator[str]:
    """Whoever holds the store's key can rewrite all of it, but not the receipts that were given out."""
    receipt = kept.receipt
    if not kept.is_signed:
        yield f"{kept.file} does not match its signature: it was edited, and proves nothing"
    elif receipt.public_key != signing.public_key(store.home):
        yield f"{kept.file} is not signed with this store's key: it is from elsewhere, or the key was replaced"
    else:
        if receipt.ledger_head not in heads:
            yield f"{kept.file} names a head that is not in the chain: the ledger was cut or rewritten since"
        if receipt not in store.journal(receipt.area, receipt.date).sound_lines():
            yield f"the submission of {kept.file} is not in its day's journal: it was removed or rewritten"


def receipt_in_runs(store: Store, kept: KeptReceipt) -> tuple[list[str], list[str]]:
    """Findings and notes on what became of the submission. For a store that has passed the other checks."""
    receipt = kept.receipt
    what = f"{kept.file} is the store's receipt to {quoted(receipt.provider)} for {receipt.kind} of {receipt.date}"
    if receipt.kind not in _READ_BY_A_RUN or receipt.sha256 is None:
        return [], [what]
    day = store.journal(receipt.area, receipt.date)
    if day.standing(receipt.kind).get(receipt.provider) != receipt:
        return [], [f"{what}; a later submission has replaced it"]
    if (run := store.current_run(receipt.area, receipt.date)) is None:
        return [], [f"{what}; the day is not cleared yet"]
    with store.open(run.run_id) as view:
        is_in_run = receipt.sha256 in set(view.query("SELECT sha256 FROM sources")["sha256"])
    if is_in_run:
        return [], [f"{what}; run {run.run_id} was cleared with it"]
    if not run.approved and run.started_at < receipt.received_at:
        return [], [f"{what}; it came after run {run.run_id}, and the day is still to be cleared with it"]
    return [f"the submission of {kept.file} stands, but run {run.run_id}, which counts for the day, lacks it"], []

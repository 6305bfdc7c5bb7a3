"""What providers sent for one area and day: signed receipts in the order of writing, each with the hash of the last.

Submissions are too many for the ledger, which every page reads whole. Each receipt holds the ledger's head instead.
"""

import datetime as dt
import hashlib
import json
from collections.abc import Mapping
from contextlib import AbstractContextManager
from functools import lru_cache
from typing import Annotated, Literal, TypeVar

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError

from lfm.errors import LfmError
from lfm.store import files
from lfm.store.errors import StoreError
from lfm.store.ledger import GENESIS, Ledger
from lfm.store.signing import Signer, is_signed

FOLDER = "submissions"
FILE = "journal.jsonl"

Kind = Literal["offers", "resources", "baseline", "readings", "acknowledgement"]
Digest = Annotated[str, Field(pattern="^[0-9a-f]{64}$")]


class GateClosed(LfmError):
    """The submission came too late for its day."""


class _Line(BaseModel):
    model_config = ConfigDict(frozen=True)

    area: str
    date: dt.date
    previous: str = Field(default="", description="SHA-256 of the line before in the day's journal")
    ledger_head: str = Field(default="", description="The hash of the ledger's last line at the time")
    public_key: str = Field(default="", description="The store's Ed25519 key, in hex")
    signature: str = Field(default="", description="In hex, of all other members as compact ASCII JSON, keys sorted")


class Receipt(_Line):
    """Proof that a submission is stored. One without `sha256` withdraws the provider's earlier ones of its kind."""

    kind: Kind
    provider: str
    received_at: AwareDatetime
    name: str = Field(description="The file's name, or what stands for it")
    sha256: Digest | None = Field(description="Of the bytes as they were sent")
    run_id: str | None = Field(default=None, description="The run whose orders or readings these are")


class Closure(_Line):
    """Nothing more was taken for `gate` from `at` on. `files` are the area's offer files then, by name."""

    kind: Literal["closure"] = "closure"
    gate: AwareDatetime
    at: AwareDatetime
    files: dict[str, Digest] = Field(default_factory=dict)


Line = Receipt | Closure
LINE: TypeAdapter[Line] = TypeAdapter(Annotated[Line, Field(discriminator="kind")])
L = TypeVar("L", Receipt, Closure)


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def whole_lines(content: bytes) -> list[bytes]:
    """A line without its break was cut short, and nobody got its receipt."""
    return content.split(b"\n")[:-1]


@lru_cache(maxsize=20_000)
def parse_line(line: bytes) -> Line | None:
    """None if it is damaged, or not as it was signed."""
    try:
        return LINE.validate_json(line) if is_signed(json.loads(line)) else None
    except (ValidationError, ValueError, TypeError):
        return None


class Journal:
    """Any number of processes and threads may add at once. Reading takes no lock."""

    def __init__(self, ledger: Ledger, area: str, date: dt.date) -> None:
        self._ledger, self.area, self.date = ledger, area, date
        self.folder = ledger.home / FOLDER / files.distinct_name(area) / date.isoformat()

    def lines(self) -> list[Line]:
        lines = []
        for number, text in enumerate(whole_lines(self._text()), 1):
            if (line := parse_line(text)) is None:
                raise StoreError(f"line {number} of {self.folder / FILE} is damaged; run `lfm audit verify`")
            lines.append(line)
        return lines

    def sound_lines(self) -> list[Line]:
        """Without the damaged ones, for the audit."""
        return [line for text in whole_lines(self._text()) if (line := parse_line(text))]

    def receipts(self, kind: Kind | None = None, provider: str | None = None) -> list[Receipt]:
        """In the order of arrival. A table that is slow to check may have been written after one that came later."""
        receipts = (line for line in self.lines() if isinstance(line, Receipt))
        chosen = (each for each in receipts if kind in (None, each.kind) and provider in (None, each.provider))
        return sorted(chosen, key=lambda receipt: receipt.received_at)

    def standing(self, kind: Kind) -> dict[str, Receipt]:
        """Each provider's last submission, unless that is a withdrawal."""
        last = {receipt.provider: receipt for receipt in self.receipts(kind)}
        return {provider: receipt for provider, receipt in sorted(last.items()) if receipt.sha256}

    def closure(self, gate: dt.datetime | None = None) -> Closure | None:
        """The last one. A `gate` that was moved to after it has opened the day again, and gives None."""
        last = next((line for line in reversed(self.lines()) if isinstance(line, Closure)), None)
        return None if last and gate and gate > last.gate else last

    def content(self, sha256: str) -> bytes:
        path = self.folder / sha256
        if not path.is_file() or digest_of(content := path.read_bytes()) != sha256:
            raise StoreError(f"{path} is missing or was changed after it was received; run `lfm audit verify`")
        return content

    def add(
        self,
        provider: str,
        kind: Kind,
        content: bytes | None,
        name: str,
        received_at: dt.datetime,
        *,
        gate: dt.datetime | None = None,
        run_id: str | None = None,
    ) -> Receipt:
        """It is on disk, synced, when this returns. Without `content` it is a withdrawal.

        With a `gate`, raises `GateClosed` for what came after it, and once the day is closed: a run may have read
        the submissions by then, and no receipt may be given for one that is not in it.
        """
        with self._lock():
            if gate and (received_at >= gate or self.closure(gate)):
                raise GateClosed(f"the gate for {self.date} has closed")
            receipt = Receipt(
                area=self.area,
                date=self.date,
                kind=kind,
                provider=provider,
                received_at=received_at.astimezone(dt.UTC),
                name=name,
                sha256=None if content is None else self._keep(content),
                run_id=run_id,
            )
            return self._append(receipt)

    def close(self, gate: dt.datetime, at: dt.datetime, offer_files: Mapping[str, bytes]) -> Closure:
        """Closing again changes nothing, and gives the first closure."""
        with self._lock():
            if closure := self.closure(gate):
                return closure
            kept = {name: self._keep(content) for name, content in offer_files.items()}
            gate, at = gate.astimezone(dt.UTC), at.astimezone(dt.UTC)
            return self._append(Closure(area=self.area, date=self.date, gate=gate, at=at, files=kept))

    def _lock(self) -> AbstractContextManager[object]:
        return files.lock(self._ledger.home, f"submissions-{files.distinct_name(self.area)}")

    def _text(self) -> bytes:
        try:
            return (self.folder / FILE).read_bytes()
        except FileNotFoundError:
            return b""

    def _keep(self, content: bytes) -> str:
        digest = digest_of(content)
        files.keep(self.folder / digest, content)
        return digest

    def _append(self, line: L) -> L:
        text = self._text()
        earlier = whole_lines(text)
        links = {"previous": digest_of(earlier[-1]) if earlier else GENESIS, "ledger_head": self._ledger.head()}
        signed = Signer(self._ledger.home).sign(line.model_dump(mode="json") | links)
        files.make_folder(self.folder)
        files.append_at(self.folder / FILE, json.dumps(signed).encode() + b"\n", text.rfind(b"\n") + 1)
        return type(line).model_validate(signed)

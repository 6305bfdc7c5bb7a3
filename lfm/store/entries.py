"""What a line of the ledger can say."""

import datetime as dt
import getpass
import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from lfm.store.realised import Realised
from lfm.store.schema import FORMAT_VERSION
from lfm.summary import Summary

# An id becomes part of a path, so one that is read from disk may hold nothing else.
Id = Annotated[str, Field(pattern=r"^[a-z0-9][a-z0-9-]*$")]
_acting: ContextVar[str | None] = ContextVar("acting", default=None)


def now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


@contextmanager
def acting_as(name: str) -> Iterator[None]:
    """Entries made within bear the name of a signed-in person, not that of the server's user."""
    token = _acting.set(name)
    try:
        yield
    finally:
        _acting.reset(token)


def whoami() -> str:
    if name := _acting.get():
        return name
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = f"uid {os.getuid()}"
    return f"{user}@{socket.gethostname()}"


def to_json(model: BaseModel) -> bytes:
    """Pydantic's own JSON turns NaN into null, which it then refuses to read as a number."""
    text = json.dumps(
        model.model_dump(), default=lambda time: time.isoformat(), ensure_ascii=False, separators=(",", ":")
    )
    return text.encode(errors="replace")


class _Entry(BaseModel):
    model_config = ConfigDict(frozen=True)

    # The ledger fills in the first two.
    number: int = 0
    previous: str = ""
    format: int = FORMAT_VERSION
    at: dt.datetime = Field(default_factory=now)
    by: str = Field(default_factory=whoami)


class RunEntry(_Entry):
    """A sealed run. `summary` has only the first few problems and violations; `files` maps names to SHA-256."""

    kind: Literal["run"] = "run"
    run_id: Id
    started_at: dt.datetime
    study: bool
    timezone: str | None = None
    step_minutes: int | None = None
    previous_run_id: str | None = None
    prefect_flow_run_id: str | None = None
    prefect_url: str | None = None
    error_count: int = 0
    warning_count: int = 0
    problem_count: int = 0
    remaining_count: int = 0
    summary: Summary
    files: dict[str, str] = Field(default_factory=dict)

    @property
    def folder(self) -> str:
        return f"runs/{self.run_id}"

    @property
    def database(self) -> str:
        return f"{self.folder}/{self.run_id}.duckdb"


class Approval(_Entry):
    """`run_id` became binding, in place of `supersedes` if another run was. `despite` is a verdict overruled."""

    kind: Literal["approval"] = "approval"
    run_id: Id
    area: str
    date: dt.date
    supersedes: str | None = None
    reason: str | None = None
    despite: str | None = None


class Settlement(_Entry):
    """One version of a run's settlement. `missing` counts the orders that wait for a reading.

    On a `closed` day none does. `early` counts those whose reading was given before delivery.
    """

    kind: Literal["settlement"] = "settlement"
    settlement_id: Id
    run_id: Id
    version: int
    reason: str | None = None
    penalty_eur_per_mwh: float
    net_cents: int
    missing: int
    closed: bool = False
    early: int = 0
    files: dict[str, str] = Field(default_factory=dict)

    @property
    def provisional(self) -> bool:
        return self.early > 0

    @property
    def folder(self) -> str:
        return f"settlements/{self.settlement_id}"

    @property
    def database(self) -> str:
        return f"{self.folder}/{self.settlement_id}.duckdb"


class Actuals(_Entry):
    """One version of a day's measured loads, judged on the inputs of `run_id`. Versions count by area and day.

    `approved` and `settlement_id` are how that run stood at the time. `loads_digest` is of the values as read.
    """

    kind: Literal["actuals"] = "actuals"
    actuals_id: Id
    run_id: Id
    area: str
    date: dt.date
    version: int
    reason: str | None = None
    approved: bool
    settlement_id: str | None
    loads_digest: str
    realised: Realised
    files: dict[str, str] = Field(default_factory=dict)

    @property
    def folder(self) -> str:
        return f"actuals/{self.actuals_id}"

    @property
    def database(self) -> str:
        return f"{self.folder}/{self.actuals_id}.duckdb"


Entry = RunEntry | Approval | Settlement | Actuals
ENTRY: TypeAdapter[Entry] = TypeAdapter(Annotated[Entry, Field(discriminator="kind")])

"""The needs that were published for a day: where, when and in which direction flexibility is wanted."""

import datetime as dt
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Literal, get_args

import pandas as pd
from pydantic import AwareDatetime, BaseModel, ConfigDict, ValidationError

from lfm.day import DeliveryDay
from lfm.store import Store, StoreError, files

FOLDER = "needs"
Level = Literal["low", "medium", "high"]
LEVELS: tuple[Level, ...] = get_args(Level)
# What providers are told. No class depends on a price, a cost or a penalty.
MEANINGS: dict[Level, str] = {
    "high": "needed if the forecast comes true",
    "medium": "wanted as a margin against forecast errors",
    "low": "useful, and bought if it is cheap enough",
}


class Need(BaseModel):
    model_config = ConfigDict(frozen=True)

    zone: str
    step: int
    direction: Literal["up", "down"]
    need: Level


class Needs(BaseModel):
    """One publication. Only `published_at` and `table` are for providers: `zones` lists the grid's buses."""

    model_config = ConfigDict(frozen=True)

    area: str
    date: dt.date
    timezone: str
    step_minutes: int
    published_at: AwareDatetime
    inputs_digest: str
    rows: tuple[Need, ...]
    zones: dict[int, str]

    @property
    def table(self) -> pd.DataFrame:
        """`zone`, `time`, `end`, `step`, `direction` and `need`. Where nothing is wanted there is no row."""
        rows = pd.DataFrame([row.model_dump() for row in self.rows], columns=list(Need.model_fields))
        rows = rows.astype({"step": "int64"})
        starts = DeliveryDay(self.date, self.timezone, self.step_minutes).times[rows["step"].to_numpy()]
        rows.insert(1, "time", starts)
        rows.insert(2, "end", starts + pd.Timedelta(minutes=self.step_minutes))
        return rows


def published_needs(store: Store, area_name: str, date: dt.date) -> Needs | None:
    """The latest publication for the day."""
    versions = _versions(_folder(store, area_name) / date.isoformat())
    return _read(versions[-1]) if versions else None


def zones_of(store: Store, area_name: str, date: dt.date, buses: Iterable[int]) -> dict[int, str]:
    """The zones under which the day's needs name these buses; before there are any, those of the last needs.

    A bus that no publication knows is left out.
    """
    for day in sorted(_folder(store, area_name).glob("????-??-??"), reverse=True):
        if day.name <= date.isoformat() and (versions := _versions(day)):
            zones = _read(versions[-1]).zones
            return {int(bus): zones[bus] for bus in buses if bus in zones}
    return {}


def keep_needs(store: Store, needs: Needs) -> None:
    """Publish them. Earlier publications stay, since providers may have offered on them."""
    folder = _folder(store, needs.area) / needs.date.isoformat()
    with files.lock(store.home, f"needs-{files.distinct_name(needs.area)}"):
        number = max((int(path.stem) for path in _versions(folder)), default=0) + 1
        files.keep(folder / f"{number:04d}.json", needs.model_dump_json().encode())


def _folder(store: Store, area_name: str) -> Path:
    return store.home / FOLDER / files.distinct_name(area_name)


def _versions(folder: Path) -> list[Path]:
    return sorted((path for path in folder.glob("*.json") if path.stem.isdecimal()), key=lambda path: int(path.stem))


def _read(path: Path) -> Needs:
    try:
        return _parse(path.read_bytes())
    except ValidationError:
        raise StoreError(f"{path} is damaged; publish the needs again with `lfm needs`") from None


@lru_cache(maxsize=64)
def _parse(content: bytes) -> Needs:
    return Needs.model_validate_json(content)

"""Whose offers a file holds, as far as that shows without the grid."""

from collections.abc import Collection
from contextlib import suppress
from pathlib import PurePath

from lfm.day import DeliveryDay
from lfm.errors import InputRejected
from lfm.inputs.findings import Findings
from lfm.inputs.model import Source
from lfm.inputs.offers import MAX_NAME_LENGTH, offer_spans, offer_table
from lfm.inputs.tables.headers import words
from lfm.settings import Files
from lfm.store.journal import digest_of

_FILES_REMEMBERED = 20_000
# By a file's hash, so that an overview neither reads its table again nor keeps its bytes.
_OFFERING: dict[tuple[str, DeliveryDay, str], tuple[str, ...] | None] = {}


def offering_in(source: Source, day: DeliveryDay, files: Files) -> tuple[str, ...] | None:
    """The providers with a row for the day. None if the file is no table of offers for it."""
    key = digest_of(source.content), day, files.model_dump_json()
    with suppress(KeyError):
        return _OFFERING[key]
    if len(_OFFERING) > _FILES_REMEMBERED:
        _OFFERING.clear()
    return _OFFERING.setdefault(key, _offering_in(source, day, files))


def _offering_in(source: Source, day: DeliveryDay, files: Files) -> tuple[str, ...] | None:
    try:
        table, at = offer_table(source, Findings(files, screened=True))
        today = offer_spans(table, at, day).table
    except InputRejected:
        return None
    if len(table.rows) and not len(today.rows):
        return None
    return tuple(name[:MAX_NAME_LENGTH] for name in dict.fromkeys(today.text(at["provider"])) if name)


def owners_of_broken(source: Source, files: Files, registered: Collection[str]) -> list[str]:
    """Those that its rows name, else the registered provider that it is named after, else the file's own name."""
    named: list[str] = []
    with suppress(InputRejected):
        if source.role == "offers":
            table, at = offer_table(source, Findings(files, screened=True))
            named = [name[:MAX_NAME_LENGTH] for name in dict.fromkeys(table.text(at["provider"])) if name]
    if known := [name for name in named if name in registered or not registered]:
        return known
    stem = f"_{words(PurePath(source.name).stem)}_"
    namesakes = sorted((name for name in registered if f"_{words(name)}_" in stem), key=len)
    return namesakes[-1:] or named or [source.name]
